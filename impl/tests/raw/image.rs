//! A mounted volume whose bytes can be looked at.

use std::ops::Range;
use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice, Volume};
use fsref_spec::text::parse_size;
use fsref_spec::{Blueprint, Profile, Refusal, Value};

use crate::path;

/// The blueprint for text such as `exos 1M cluster-size=1K`.
pub fn blueprint(mkfs: &str) -> Blueprint {
    let mut words = mkfs.split_whitespace();
    let profile = words.next().and_then(|word| word.parse().ok()).expect("a profile");
    let size = words.next().and_then(|word| parse_size(word).ok()).expect("a size");
    words.fold(Blueprint::new(profile, size), |blueprint, option| {
        let (key, value) = option.split_once('=').expect("KEY=VALUE");
        blueprint.with(key, value).expect("an option")
    })
}

/// The text for a small volume of `profile`, with the smallest blocks that it has.
pub fn small(profile: Profile) -> String {
    let rest = match profile.format().name {
        "exos" => "1M cluster-size=1K",
        "wlfs" => "1M cluster-size=512",
        "kos" => "1M",
        _ => "4M",
    };
    format!("{profile} {rest}")
}

pub fn refusal<T>(result: fsref_impl::Result<T>) -> Option<Refusal> {
    result.err().map(|error| error.refusal().expect("a refusal, and no failure"))
}

pub struct Image {
    pub device: Arc<MemoryDevice>,
    pub located: Located,
    pub volume: Volume,
}

impl Image {
    pub fn new(mkfs: &str) -> Self {
        let blueprint = blueprint(mkfs);
        let device = Arc::new(MemoryDevice::new(blueprint.size));
        let located = Located::format(device.clone(), &blueprint, Context::fixed(0)).expect(mkfs);
        let volume = located.open_writable(Context::fixed(0)).expect("a mount");
        Self { device, located, volume }
    }

    pub fn put(&mut self, name: &str, content: &[u8]) {
        self.volume.put(&path(name), content).expect("a put");
    }

    pub fn set(&mut self, name: &str, key: &str, value: impl Into<Value>) {
        self.volume.set(&path(name), &[(key, value.into())]).expect(key);
    }

    /// An attribute, as a new mount reads it from the image.
    pub fn attribute(&self, name: &str, key: &str) -> Option<Value> {
        let mut volume = self.located.open(Context::fixed(0)).expect("a mount");
        volume.stat(&path(name)).expect("a stat").attributes.remove(key)
    }

    pub fn bytes(&self, range: Range<u64>) -> Vec<u8> {
        self.device.bytes(range.start, (range.end - range.start) as usize)
    }

    pub fn joined(&self, ranges: &[Range<u64>]) -> Vec<u8> {
        ranges.iter().map(|range| self.bytes(range.clone())).collect::<Vec<_>>().concat()
    }

    pub fn is_zero(&self, range: Range<u64>) -> bool {
        let bytes = self.bytes(range);
        bytes == vec![0; bytes.len()]
    }

    /// The little-endian number in the `width` bytes at `offset`.
    pub fn number(&self, offset: u64, width: u64) -> u64 {
        let bytes = self.bytes(offset..offset + width);
        bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    /// The text of the word at `offset`.
    pub fn word(&self, offset: u64) -> String {
        let bytes = self.bytes(offset..offset + 16);
        bytes.into_iter().take_while(|&byte| byte != 0).map(char::from).collect()
    }

    /// Where a name is stored, which leads to its entry without a walk of directories. An AFS
    /// journal holds copies, but lies in front of all files.
    pub fn find(&self, name: &str) -> u64 {
        let name = name.trim_start_matches('/').as_bytes();
        let places = self.device.pages().filter_map(|(offset, page)| {
            let is_name = |bytes: &[u8]| bytes[0] == name[0] && bytes == name;
            Some(offset + page.windows(name.len()).rposition(is_name)? as u64)
        });
        places.last().expect("the name is in the image")
    }
}
