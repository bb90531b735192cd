//! Random scripts that use only the calls that a kernel has.

use super::call::{Argument, Call, Handle, Kind, Process};
use super::script::Script;
use super::state::ROOT;
use super::survey::Survey;
use crate::generate::Dice;

const CALLS: usize = 30;
const NAMES: [&str; 4] = ["a.dat", "b.dat", "c.dat", "d.dat"];
/// File sizes in words: zero, a few, and both sides of a block boundary.
const SIZES: [usize; 8] = [0, 1, 3, 511, 512, 513, 1024, 2047];
const OTHER_USERS: [&str; 2] = ["ann", "bob"];
/// The calls to choose from. A repeated call is chosen more often.
const KINDS: [Kind; 16] = {
    use Kind::*;
    [
        Create, Create, Delete, Delete, Open, Open, Open, Close, Read, Read, Read, Seek, Seek,
        Write, Write, Write,
    ]
};

struct Maker<'a> {
    survey: &'a Survey,
    dice: Dice,
    script: Script,
    /// The handles that the present process has used.
    handles: u8,
}

/// The random script with this `index` for `seed`. It has no calls if the kernel supports none of
/// them.
pub(crate) fn random_script(survey: &Survey, seed: u64, index: u64) -> Script {
    let dice = Dice::new(seed.wrapping_mul(1_000_003).wrapping_add(index));
    let mut maker = Maker { survey, dice, script: Script::default(), handles: 0 };
    let has_users =
        survey.can_use(Kind::Login) && survey.can_use(Kind::Logout) && maker.dice.one_in(3);
    maker.stock(has_users);
    for _ in 0..CALLS {
        if has_users && maker.dice.one_in(10) {
            let user = maker.user();
            maker.script = maker.script.login(user);
            maker.handles = 0;
        }
        let call = maker.call().filter(|call| survey.can_use(call.kind));
        maker.script.calls.extend(call);
    }
    maker.script
}

impl Maker<'_> {
    fn user(&mut self) -> &'static str {
        self.dice.one_of(&[ROOT, OTHER_USERS[0], OTHER_USERS[1]])
    }

    fn stock(&mut self, has_users: bool) {
        let mut script = Script::default().users(if has_users { &OTHER_USERS } else { &[] });
        for name in &NAMES[..NAMES.len() - 1] {
            let owner = if has_users { self.user() } else { ROOT };
            let is_exclusive = self.dice.one_in(2);
            script = script.owned_file(name, self.dice.one_of(&SIZES), owner, is_exclusive);
        }
        self.script = match self.dice.below(6) {
            0 => script.free_blocks(self.dice.below(3)),
            1 => script.free_entries(self.dice.below(2)),
            _ => script,
        };
    }

    fn call(&mut self) -> Option<Call> {
        let (kind, name) = (self.dice.one_of(&KINDS), self.dice.one_of(&NAMES));
        let kind = if kind.takes_descriptor() && self.handles == 0 { Kind::Open } else { kind };
        // The most recently opened handles are the most likely to be still open.
        let back = self.dice.below(self.handles.min(3).into()) as u8;
        let handle = Handle(self.handles.saturating_sub(back + 1));
        let call = match kind {
            Kind::Create => {
                let mut call = self.survey.kernel.course.create(name);
                if call.second != Argument::None {
                    call.second = self.dice.one_of(&[0, 1]).into();
                }
                call
            }
            Kind::Delete => Call::new(kind, name, ()),
            Kind::Open => {
                let handle = Some(self.handles).filter(|&next| next < Handle::COUNT)?;
                self.handles += 1;
                Call::new(kind, name, Handle(handle))
            }
            Kind::Seek => {
                Call::new(kind, handle, self.dice.one_of(&[0, 1, 2, -1, 510, 511, 512, 1023, 2047]))
            }
            Kind::Write => Call::new(kind, handle, &*format!("w{}", self.script.calls.len())),
            _ => Call::new(kind, handle, ()),
        };
        Some(call.by(Process::Child))
    }
}
