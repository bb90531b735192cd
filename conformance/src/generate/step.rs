//! One step of a case, and the operations that it becomes.

use arbitrary::Arbitrary;
use fsref_model::Model;
use fsref_spec::{Data, Kind, Name, Op, Path, Timestamp};
use proptest::prelude::*;

use super::choice::{MOST_BYTES, Scene, callers, pick};
use crate::Payload;

/// The most entries that one step makes.
const MOST_ENTRIES: u64 = 1100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Arbitrary)]
enum Action {
    Stat,
    List,
    Read,
    Create,
    Mkdir,
    Put,
    Write,
    Append,
    Truncate,
    Rename,
    Remove,
    Set,
    Slot,
    Become,
    Clock,
    /// Asks for more than any volume holds.
    Overreach,
    /// Leaves holes in the free space.
    Comb,
    /// Makes about as many entries as fit one block.
    Crowd,
    /// Removes every other entry of a directory.
    Thin,
    /// Takes about all of the free space.
    Fill,
}

const WEIGHTS: &[(usize, Action)] = &[
    (4, Action::Stat),
    (4, Action::List),
    (12, Action::Read),
    (8, Action::Create),
    (12, Action::Mkdir),
    (20, Action::Put),
    (20, Action::Write),
    (14, Action::Append),
    (14, Action::Truncate),
    (18, Action::Rename),
    (14, Action::Remove),
    (22, Action::Set),
    (3, Action::Slot),
    (7, Action::Become),
    (3, Action::Clock),
    (1, Action::Overreach),
    (3, Action::Comb),
    (2, Action::Crowd),
    (2, Action::Thin),
    (2, Action::Fill),
];

/// An action and the numbers from which its paths and sizes are chosen.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub struct Step {
    action: Action,
    target: u16,
    first: u16,
    second: u16,
    seed: u8,
}

pub(super) fn steps() -> impl Strategy<Value = Step> {
    let actions: Vec<Action> =
        WEIGHTS.iter().flat_map(|&(weight, action)| vec![action; weight]).collect();
    let choices = (prop::sample::select(actions), any::<(u16, u16, u16, u8)>());
    choices.prop_map(|(action, (target, first, second, seed))| Step {
        action,
        target,
        first,
        second,
        seed,
    })
}

impl Step {
    /// The operations that it stands for, on a volume that holds what `model` does.
    pub fn ops(self, model: &Model) -> Vec<Op> {
        let scene = Scene { model, entries: model.entries() };
        let Self { target, first, second, seed, .. } = self;
        let (path, any) = (scene.existing(Some(Kind::File), target), scene.existing(None, target));
        let size = scene.size_of(&path);
        let (offset, length) = (scene.amount(first, size), scene.amount(second, 0));
        let op = match self.action {
            Action::Stat => Op::Stat { path: any },
            Action::List => Op::List { path: if seed < 240 { scene.dir(target) } else { any } },
            Action::Read => Op::Read { path, offset, length },
            Action::Create => Op::Create { path: scene.new_path(target) },
            Action::Mkdir => Op::Mkdir { path: scene.new_path(target) },
            Action::Put => Op::Put {
                path: if seed % 3 == 2 { path } else { scene.new_path(target) },
                data: self.data(length),
            },
            Action::Write => Op::Write { path, offset, data: self.data(length) },
            Action::Append => Op::Append { path, data: self.data(length) },
            Action::Truncate => Op::Truncate { path, size: offset },
            Action::Rename if seed % 3 == 2 => {
                Op::Rename { from: any, to: scene.existing(None, first) }
            }
            Action::Rename => Op::Rename { from: any, to: scene.new_path(first) },
            Action::Remove if seed % 3 == 2 => {
                Op::Rmdir { path: scene.existing(Some(Kind::Dir), target) }
            }
            Action::Remove => Op::Unlink { path },
            Action::Set => self.set(model, any),
            Action::Slot => {
                let slot = pick(model.profile().format().slots, target).map_or("none", |slot| slot);
                let write = Op::WriteSlot { slot: slot.to_owned(), data: self.data(length) };
                return vec![write, Op::ReadSlot { slot: slot.to_owned() }];
            }
            Action::Become => {
                Op::Become { caller: pick(&callers(), target).cloned().unwrap_or_default() }
            }
            Action::Clock => Op::Clock {
                now: Timestamp::from_millis(i64::from(first) * i64::from(second) * 1777),
            },
            Action::Overreach if seed % 2 == 0 => {
                Op::Truncate { path, size: u64::MAX >> (seed % 3) }
            }
            Action::Overreach => Op::Write { path, offset: u64::MAX - 15, data: self.data(32) },
            Action::Comb => return self.comb(&scene),
            Action::Crowd => return self.crowd(&scene),
            Action::Thin => return self.thin(&scene),
            Action::Fill => return self.fill(&scene),
        };
        vec![op]
    }

    fn data(self, len: u64) -> Data {
        let make = if self.seed % 5 == 4 { Payload::Noise } else { Payload::Lines };
        make(self.seed, len).data()
    }

    fn set(self, model: &Model, path: Path) -> Op {
        let known =
            pick(model.profile().format().attributes, self.first).filter(|_| self.seed < 250);
        let example = known.and_then(|known| {
            Some((known.key, known.parse(pick(known.examples, self.second)?).ok()?))
        });
        let (key, value) = example.unwrap_or(("colour", "blue".into()));
        Op::Set { path, key: key.to_owned(), value }
    }

    fn numbered(self, dir: &Path, index: u64) -> Path {
        dir.join(&Name::salvage(format!("{}-{index}.dat", self.seed % 8).as_bytes()))
    }

    fn comb(self, scene: &Scene) -> Vec<Op> {
        let (dir, block) = (scene.dir(self.target), scene.model.usage().block_size);
        let paths: Vec<Path> =
            (0..2 + u64::from(self.first % 10)).map(|index| self.numbered(&dir, index)).collect();
        let data = Payload::Lines(self.seed, block / 2 * (1 + u64::from(self.second % 3))).data();
        let teeth = paths.iter().map(|path| Op::Put { path: path.clone(), data: data.clone() });
        teeth.chain(paths.iter().step_by(2).map(|path| Op::Unlink { path: path.clone() })).collect()
    }

    fn crowd(self, scene: &Scene) -> Vec<Op> {
        let (dir, edges) = (scene.dir(self.target), scene.model.edges().entry_counts);
        let room = scene.model.usage().free_blocks.min(MOST_ENTRIES);
        let edge = pick(&edges, self.first).copied().filter(|&edge| edge <= room).unwrap_or(9);
        (0..edge + u64::from(self.second % 4))
            .map(|index| Op::Create { path: self.numbered(&dir, index) })
            .collect()
    }

    fn thin(self, scene: &Scene) -> Vec<Op> {
        let dir = scene.dir(self.target);
        let files = scene
            .entries
            .iter()
            .filter(|(path, stat)| stat.kind == Kind::File && path.is_inside(&dir));
        files
            .step_by(1 + usize::from(self.first % 3))
            .map(|(path, _)| Op::Unlink { path: path.clone() })
            .collect()
    }

    /// Appends in halves, so that it ends at the last free block whatever the format's overhead.
    fn fill(self, scene: &Scene) -> Vec<Op> {
        let (usage, mut ops) = (scene.model.usage(), Vec::new());
        let unit = scene.model.edges().file_sizes.first().copied().unwrap_or(usage.block_size);
        if usage.free_blocks.saturating_mul(unit) > 2 * MOST_BYTES {
            return ops;
        }
        let paths = [0, 1].map(|index| self.numbered(&scene.dir(self.target), 100 + index));
        ops.extend(paths.iter().map(|path| Op::Create { path: path.clone() }));
        let halves = std::iter::successors(Some(usage.free_blocks / 2), |&blocks| {
            (blocks > 1).then(|| blocks.div_ceil(2))
        });
        for (blocks, path) in halves.chain([1; 3]).zip(paths.iter().cycle()) {
            ops.push(Op::Append {
                path: path.clone(),
                data: Payload::Lines(self.seed, blocks * unit).data(),
            });
        }
        ops.push(Op::Statfs);
        ops
    }
}
