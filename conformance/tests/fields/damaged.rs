//! A copy of a sample that is changed in place, then checked, repaired and mounted.

use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice, Volume, Window};
use fsref_spec::{Field, Finding, Path, Rule, Tree};

use crate::sample::Sample;

pub const CLEAN: [&str; 0] = [];

pub fn path(text: &str) -> Path {
    text.parse().expect("a path")
}

pub struct Damaged {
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

impl Damaged {
    pub fn of(sample: &Sample) -> Self {
        let image = Arc::new(sample.image.clone());
        let located = Located::assume(Window::new(image.clone(), 0, None), sample.profile);
        Self { image, located }
    }

    /// Sets `field` of the structure at `at`.
    pub fn set(self, at: u64, field: Field, value: u64) -> Self {
        self.write(field.at(at), &field.encode(value))
    }

    pub fn write(self, offset: u64, bytes: &[u8]) -> Self {
        self.image.overwrite(offset, bytes);
        self
    }

    /// Writes words of 16 bytes from `offset` on.
    pub fn words(self, offset: u64, texts: &[&str]) -> Self {
        let words = texts.iter().flat_map(|text| text.bytes().chain([0; 16]).take(16));
        self.write(offset, &Vec::from_iter(words))
    }

    pub fn number(&self, at: u64, field: Field) -> u64 {
        field.read(&self.image.bytes(at, field.offset as usize + field.size))
    }

    pub fn word(&self, offset: u64) -> String {
        let bytes = self.image.bytes(offset, 16);
        bytes.into_iter().take_while(|&byte| byte != 0).map(char::from).collect()
    }

    pub fn broken(&self) -> Vec<&'static str> {
        topics(&self.located.check().expect("a check").findings)
    }

    /// The one finding of `rule`.
    #[track_caller]
    pub fn finding(&self, rule: &Rule) -> Finding {
        let mut findings = self.located.check().expect("a check").findings;
        findings.retain(|found| found.rule == rule);
        assert_eq!(findings.len(), 1, "{}: {findings:?}", rule.id);
        findings.remove(0)
    }

    /// Repairs it, and names what is still broken.
    pub fn repair(&self) -> Vec<&'static str> {
        topics(&self.located.repair().expect("a repair").remaining.findings)
    }

    /// Asserts that just `broken` is, and that repair brings back every byte of `sample`.
    #[track_caller]
    pub fn assert_restored(&self, sample: &Sample, broken: &[&str]) {
        assert_eq!(self.broken(), broken);
        assert_eq!(self.repair(), CLEAN, "{broken:?}");
        assert!(self.image.pages().eq(sample.image.pages()), "{broken:?}: other bytes");
    }

    /// Asserts that repair changes no byte.
    #[track_caller]
    pub fn assert_left(&self) {
        let before = (*self.image).clone();
        assert_ne!(self.repair(), CLEAN);
        assert!(self.image.pages().eq(before.pages()), "repair has written");
    }

    pub fn reader(&self) -> Volume {
        self.located.open(Context::fixed(0)).expect("a mount")
    }

    pub fn writer(&self) -> Volume {
        self.located.open_writable(Context::fixed(0)).expect("a mount")
    }

    pub fn content(&self, name: &str) -> Vec<u8> {
        self.reader().get(&path(name)).expect(name)
    }

    pub fn tree(&self) -> Tree {
        self.reader().tree().expect("a tree").0
    }
}
