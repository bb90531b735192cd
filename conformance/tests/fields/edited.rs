//! A sample that is changed in place, step by step, while its map stays that of the sound volume.

use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice, Volume, Window};
use fsref_spec::{Field, Finding, Path, Rule};

use crate::sample::Sample;

pub const NO_RULES: [&Rule; 0] = [];

pub fn path(text: &str) -> Path {
    text.parse().unwrap()
}

pub struct Edited<'a> {
    pub sample: &'a Sample,
    pub image: Arc<MemoryDevice>,
    pub located: Located,
}

impl<'a> Edited<'a> {
    pub fn of(sample: &'a Sample) -> Self {
        let image = Arc::new(sample.image.clone());
        let located = Located::assume(Window::new(image.clone(), 0, None), sample.profile);
        Self { sample, image, located }
    }

    /// Where each region of this name begins. The `owner` of the volume's own is empty.
    pub fn all(&self, name: &'static str, owner: &str) -> Vec<u64> {
        let owner = (!owner.is_empty()).then(|| path(owner));
        let regions = self.sample.named(name).filter(|region| region.owner == owner);
        regions.map(|region| region.offset).collect()
    }

    pub fn at(&self, name: &'static str, owner: &str) -> u64 {
        self.all(name, owner)[0]
    }

    pub fn block(&self, name: &'static str, owner: &str) -> u64 {
        self.sample.block_at(self.at(name, owner)).unwrap()
    }

    pub fn get(&self, structure: u64, field: Field) -> u64 {
        field.read(&self.image.bytes(structure, field.offset as usize + field.size))
    }

    pub fn set(&self, structure: u64, field: Field, value: u64) {
        self.write(field.at(structure), &field.encode(value));
    }

    /// Keeps the checksum right.
    pub fn write(&self, offset: u64, bytes: &[u8]) {
        self.image.overwrite(offset, bytes);
        self.sample.map.reseal(&self.image, offset);
    }

    /// Leaves the checksum as it was.
    pub fn spoil(&self, offset: u64) {
        self.image.overwrite(offset, &[!self.image.bytes(offset, 1)[0]]);
    }

    pub fn findings(&self) -> Vec<Finding> {
        self.located.check().unwrap().findings
    }

    pub fn rules(&self) -> Vec<&'static Rule> {
        self.findings().iter().map(|found| found.rule).collect()
    }

    /// Where `rule` is broken.
    pub fn breaches(&self, rule: &Rule) -> Vec<u64> {
        let findings = self.findings().into_iter().filter(|found| found.rule == rule);
        findings.map(|found| found.offset).collect()
    }

    /// The rules that are still broken afterwards.
    pub fn repair(&self) -> Vec<&'static Rule> {
        self.located.repair().unwrap().remaining.findings.iter().map(|found| found.rule).collect()
    }

    pub fn reader(&self) -> Volume {
        self.located.open(Context::fixed(0)).unwrap()
    }

    pub fn writer(&self) -> Volume {
        self.located.open_writable(Context::fixed(0)).unwrap()
    }

    pub fn list(&self, dir: &str) -> Vec<String> {
        self.reader().list(&path(dir)).unwrap().iter().map(ToString::to_string).collect()
    }
}
