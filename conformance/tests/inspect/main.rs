//! The inspector, held against the image's own bytes and against changes and faults that are known.

mod diff;
mod explain;
mod golden;
mod page;

use std::ops::Range;
use std::sync::Arc;

use fsref_conformance::{Reference, Script, Subject};
use fsref_impl::{Device, Inspector, Located, Map, MemoryDevice, Role, Window};
use fsref_spec::{Block, Profile};
use serde_json::Value;

/// A volume, at some offset of its image.
struct Sample {
    image: MemoryDevice,
    located: Located,
    map: Map,
    inspector: Inspector,
}

impl Sample {
    fn of(image: MemoryDevice, origin: u64, profile: Profile) -> Self {
        let located = Located::assume(Window::new(Arc::new(image.clone()), origin, None), profile);
        let (map, inspector) = (located.map().expect("a map").1, Inspector::new(&located));
        Self { image, located, map, inspector: inspector.expect("an inspector") }
    }

    /// What a script leaves, `origin` bytes into an image.
    fn scripted(text: &str, origin: u64) -> Self {
        let script = Script::parse(text.as_bytes()).expect("a script");
        let mut subject = Reference::new(&script.blueprint).expect("a volume");
        script.ops.iter().for_each(|op| _ = subject.apply(op).expect("an outcome"));
        let image = MemoryDevice::new(origin + subject.device.size());
        subject.device.pages().for_each(|(offset, page)| image.overwrite(origin + offset, &page));
        Self::of(image, origin, script.blueprint.profile)
    }

    /// A few files with a gap between them, and then the lines of `more`.
    fn small(profile: Profile, origin: u64, more: &str) -> Self {
        let size = match profile.format().name {
            "exos" => "200K cluster-size=1K",
            "wlfs" => "100K cluster-size=512",
            "kos" => "64K indexes=16",
            _ => "4M",
        };
        let files = "put /a.dat lines:1:1600\nput /gap.dat lines:2:1600\nput /b.dat lines:3:9000";
        Self::scripted(&format!("mkfs {profile} {size}\n{files}\nunlink /gap.dat\n{more}"), origin)
    }

    /// A copy with each of the bytes at `offsets` inverted.
    fn flipped(&self, offsets: impl IntoIterator<Item = u64>) -> Self {
        let image = self.image.clone();
        offsets.into_iter().for_each(|at| image.overwrite(at, &[!self.image.bytes(at, 1)[0]]));
        Self::of(image, self.located.offset(), self.located.profile())
    }

    fn bytes(&self, range: Range<u64>) -> Vec<u8> {
        self.image.bytes(range.start, (range.end - range.start) as usize)
    }

    /// The same as they are shown, with a mask over each password that is set.
    fn masked(&self, range: Range<u64>) -> Vec<u8> {
        let is_password = |at| {
            let (start, field) =
                self.map.at(at)?.field_at(at).filter(|(_, field)| field.is_secret)?;
            let stored = self.image.bytes(field.at(start), 3);
            Some(stored[0] != 0 && stored != b"-1\0")
        };
        let bytes = range.clone().zip(self.bytes(range));
        bytes.map(|(at, byte)| if is_password(at) == Some(true) { b'*' } else { byte }).collect()
    }

    fn start_of(&self, role: Role) -> u64 {
        self.map.regions.iter().find(|region| region.role == role).expect("a region").offset
    }

    fn is_free(&self, block: u64) -> bool {
        let offset = self.map.grid.expect("a grid").offset(Block(block));
        self.map.at(offset).is_some_and(|region| region.name == "free space")
    }
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no number"))
}

/// The items of a list, which may be left out.
fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn span(value: &Value) -> Range<u64> {
    number(&value["offset"])..number(&value["offset"]) + number(&value["length"])
}

/// Each block of a list of runs, and whether it is used.
fn marked(runs: &Value) -> Vec<(u64, bool)> {
    let blocks = |run: &Value| {
        let (first, is_used) = (number(&run["first"]), run["used"] == true);
        (first..first + number(&run["count"])).map(move |block| (block, is_used))
    };
    items(runs).iter().flat_map(blocks).collect()
}
