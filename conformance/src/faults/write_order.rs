//! Cutting the power after each write of someone else's driver.
//!
//! No document promises what survives, so little is asked. The writes are taken to reach the disk in
//! their order. A cut must spare the files that the operation did not touch, and leave no used block
//! marked free.

use std::ops::Range;
use std::sync::Arc;

use fsref_impl::{Device, Located, MemoryDevice, Stance, Window};
use fsref_spec::{Op, Profile};

use super::promises::is_touched;
use super::recorder::atom_of;
use super::snapshot::{self, Snapshot};
use crate::Broke;
use crate::golden::cookbook;
use crate::trace::{Atlas, Written};

/// What may be read for one case, counted in files and in pages of 4 KiB. Each cut reads the whole
/// volume, so the later operations on a large one go untested.
const MOST_READS: u64 = 40_000;

pub(crate) struct WriteOrder {
    profile: Profile,
    stance: Stance,
    passphrases: Vec<String>,
    reads_left: u64,
}

/// The part of a write that changes one structure, or one sector of metadata. A cut may fall between any two.
struct Step<'a> {
    /// The number of its write, from 1.
    write: usize,
    offset: u64,
    data: &'a [u8],
    name: String,
}

impl Step<'_> {
    fn bytes(&self) -> Range<u64> {
        self.offset..self.offset + self.data.len() as u64
    }
}

/// What a cut has done.
struct Harm {
    /// The same for all harm of its kind.
    kind: &'static str,
    detail: String,
}

impl WriteOrder {
    pub fn new(profile: Profile, stance: Stance) -> Self {
        Self { profile, stance, passphrases: Vec::new(), reads_left: MOST_READS }
    }

    /// Takes note of a passphrase that files may be encrypted with.
    pub fn learn(&mut self, passphrase: &str) {
        if self.passphrases.iter().all(|known| known != passphrase) {
            self.passphrases.push(passphrase.to_owned());
        }
    }

    /// Judges the `writes` by which `op` has turned one image into the other.
    pub fn judge(
        &mut self,
        op: &Op,
        before: MemoryDevice,
        writes: &[Written],
        after: MemoryDevice,
    ) -> Result<(), Broke> {
        ensure_complete(&before, writes, &after)?;
        // A fault that needs no cut is found by the next look at the image.
        let Ok(mut others) = snapshot::take(&self.locate(&before), &self.passphrases) else {
            return Ok(());
        };
        let pages: u64 = others.values().map(|entry| 1 + entry.stat.size / 4096).sum();
        others.retain(|path, _| !is_touched(op, path));
        if writes.is_empty()
            || [&before, &after].iter().any(|end| self.harm(end, &others).is_some())
        {
            return Ok(());
        }
        let images = [&before, &after].map(|image| Arc::new(image.clone()) as Arc<dyn Device>);
        let atlas = Atlas::of(&images, self.profile, self.stance);
        let steps = self.steps(&before, writes, &atlas);
        let Some(left) = self.reads_left.checked_sub(pages.saturating_mul(steps.len() as u64))
        else {
            return Ok(());
        };
        self.reads_left = left;

        let mut cuts = steps.iter().map(|step| {
            before.overwrite(step.offset, step.data);
            (step, self.harm(&before, &others))
        });
        let Some((early, Harm { kind, detail })) =
            cuts.find_map(|(step, harm)| Some((step, harm?)))
        else {
            return Ok(());
        };
        let (late, _) = cuts.find(|(_, harm)| harm.is_none()).ok_or("the harm stays")?;
        let [early, late] = [early, late].map(|step| {
            let (count, place) = (writes.len(), atlas.place(&step.bytes()));
            format!("write {} of {count}, {place}: {}", step.write, step.name)
        });
        Err(format!(
            "a power cut {kind}; these two writes are in the wrong order:\n  {early}\n  {late}\n\
             after a cut between them, {detail}"
        )
        .into())
    }

    fn locate(&self, image: &MemoryDevice) -> Located {
        let window = Window::new(Arc::new(image.clone()), 0, None);
        Located::assume(window, self.profile).under(self.stance)
    }

    fn harm(&self, image: &MemoryDevice, others: &Snapshot) -> Option<Harm> {
        let located = self.locate(image);
        let found = snapshot::take(&located, &self.passphrases).unwrap_or_default();
        let damage = others.iter().find_map(|(path, old)| match found.get(path) {
            None => Some(format!("{path} is lost")),
            Some(new) if new.substance() == old.substance() => None,
            Some(_) => Some(format!("{path} no longer reads as it did")),
        });
        if let Some(detail) = damage {
            return Some(Harm { kind: "damages a file that the operation did not touch", detail });
        }
        let rule = cookbook(self.profile).used_marked_free?;
        let finding =
            located.check().ok()?.findings.into_iter().find(|found| found.rule == rule)?;
        let detail = format!("the image has {finding}");
        Some(Harm { kind: "leaves a used block marked free", detail })
    }

    /// A long write may be cut too, at the edges of what the medium writes at once.
    fn steps<'a>(
        &self,
        before: &MemoryDevice,
        writes: &'a [Written],
        atlas: &Atlas,
    ) -> Vec<Step<'a>> {
        let (size, origin) = atom_of(self.profile, atlas.maps().first());
        let (image, mut steps) = (before.clone(), Vec::<Step>::new());
        for (write, (start, data)) in (1..).zip(writes) {
            let (old, mut from) = (image.bytes(*start, data.len()), 0);
            while from < data.len() {
                let offset = start + from as u64;
                let to_edge = size - (offset + size - origin % size) % size;
                let part = from..data.len().min(from + to_edge as usize);
                from = part.end;
                let Some(changed) = part.clone().find(|&at| data[at] != old[at]) else { continue };
                let changed = start + changed as u64;
                let name = atlas.name_at(changed).unwrap_or("no structure".into());
                // Cuts inside a file's content, or inside a bitmap, all come to the same.
                let goes_on = |last: &&mut Step| {
                    last.write == write && last.name == name && !atlas.is_metadata(changed)
                };
                match steps.last_mut().filter(goes_on) {
                    Some(last) => last.data = &data[(last.offset - start) as usize..part.end],
                    None => steps.push(Step { write, offset, data: &data[part], name }),
                }
            }
            image.overwrite(*start, data);
        }
        steps
    }
}

/// A verdict on a part of the writes would be worthless.
fn ensure_complete(
    before: &MemoryDevice,
    writes: &[Written],
    after: &MemoryDevice,
) -> Result<(), Broke> {
    let replayed = before.clone();
    writes.iter().for_each(|(offset, data)| replayed.overwrite(*offset, data));
    let first_difference = |one: &MemoryDevice, other: &MemoryDevice| {
        one.pages().find_map(|(offset, page)| {
            let theirs = other.bytes(offset, page.len());
            let differs = |&at: &usize| page[at] != theirs[at];
            (page != theirs).then(|| offset + (0..page.len()).find(differs).unwrap_or(0) as u64)
        })
    };
    match first_difference(after, &replayed).or_else(|| first_difference(&replayed, after)) {
        Some(offset) => Err(format!(
            "the trace lacks a write: byte {offset} of the image is not what the traced writes make it"
        )
        .into()),
        None => Ok(()),
    }
}
