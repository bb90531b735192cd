//! A sample that is changed in place, step by step, while its map stays that of the sound volume.

use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice, Volume, Window};
use fsref_spec::{Field, Finding, Path, Rule, Tree};

use crate::sample::Sample;

pub const NO_RULES: [&Rule; 0] = [];
pub const CLEAN: [&str; 0] = [];

pub fn path(text: &str) -> Path {
    text.parse().unwrap()
}

pub struct Edited {
    pub sample: Sample,
    pub image: Arc<MemoryDevice>,
    pub located: Located,
}

/// The names of the rules that are broken, without their format, in order and each once.
fn topics(findings: &[Finding]) -> Vec<&'static str> {
    let topic = |found: &Finding| found.rule.id.split_once('/').expect("FORMAT/TOPIC").1;
    let mut topics = Vec::from_iter(findings.iter().map(topic));
    topics.sort_unstable();
    topics.dedup();
    topics
}

impl Edited {
    pub fn of(sample: &Sample) -> Self {
        let image = Arc::new(sample.image.clone());
        let located = Located::assume(Window::new(image.clone(), 0, None), sample.profile);
        Self { sample: sample.clone(), image, located }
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

    pub fn with(self, structure: u64, field: Field, value: u64) -> Self {
        self.with_bytes(field.at(structure), &field.encode(value))
    }

    pub fn with_bytes(self, offset: u64, bytes: &[u8]) -> Self {
        self.write(offset, bytes);
        self
    }

    /// Writes words of 16 bytes from `offset` on.
    pub fn with_words(self, offset: u64, texts: &[&str]) -> Self {
        let words = texts.iter().flat_map(|text| text.bytes().chain([0; 16]).take(16));
        self.with_bytes(offset, &Vec::from_iter(words))
    }

    pub fn word(&self, offset: u64) -> String {
        let bytes = self.image.bytes(offset, 16);
        bytes.into_iter().take_while(|&byte| byte != 0).map(char::from).collect()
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

    pub fn broken(&self) -> Vec<&'static str> {
        topics(&self.findings())
    }

    /// The one finding of `rule`.
    #[track_caller]
    pub fn finding(&self, rule: &Rule) -> Finding {
        let mut findings = self.findings();
        findings.retain(|found| found.rule == rule);
        assert_eq!(findings.len(), 1, "{}: {findings:?}", rule.id);
        findings.remove(0)
    }

    /// Repairs it, and names what is still broken.
    pub fn broken_after_repair(&self) -> Vec<&'static str> {
        topics(&self.located.repair().expect("a repair").remaining.findings)
    }

    /// Asserts that just `broken` is, and that repair brings back every byte of `sample`.
    #[track_caller]
    pub fn assert_restored(&self, sample: &Sample, broken: &[&str]) {
        assert_eq!(self.broken(), broken);
        assert_eq!(self.broken_after_repair(), CLEAN, "{broken:?}");
        assert!(self.image.pages().eq(sample.image.pages()), "{broken:?}: other bytes");
    }

    /// Asserts that repair changes no byte.
    #[track_caller]
    pub fn assert_left(&self) {
        let before = (*self.image).clone();
        assert_ne!(self.broken_after_repair(), CLEAN);
        assert!(self.image.pages().eq(before.pages()), "repair has written");
    }

    pub fn reader(&self) -> Volume {
        self.located.open(Context::fixed(0)).unwrap()
    }

    pub fn writer(&self) -> Volume {
        self.located.open_writable(Context::fixed(0)).unwrap()
    }

    pub fn content(&self, name: &str) -> Vec<u8> {
        self.reader().get(&path(name)).expect(name)
    }

    pub fn tree(&self) -> Tree {
        self.reader().tree().expect("a tree").0
    }

    pub fn list(&self, dir: &str) -> Vec<String> {
        self.reader().list(&path(dir)).unwrap().iter().map(ToString::to_string).collect()
    }
}
