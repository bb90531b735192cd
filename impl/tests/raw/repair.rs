//! What repair must leave alone: times, shared blocks, and leaks that may have an owner.

use std::sync::Arc;

use fsref_impl::{Context, Located, Map, MemoryDevice, Placement, Role, Window};
use fsref_spec::{Field, Profile, Shape, Timestamp, TreeEntry, exos};
use pretty_assertions::assert_eq;
use proptest::prelude::*;

use crate::image::{Image, small};
use crate::{noise, path, placement, seeded};

const VICTIM: &str = "/victim.dat";

/// A sound image to damage copies of.
struct Sound {
    image: Image,
    map: Map,
    /// A second file, in a directory if the format has any.
    other: &'static str,
}

/// A field and the offset of its structure.
type Place = (u64, Field);

impl Sound {
    fn new(profile: Profile) -> Self {
        Self::placed(profile, Placement::Compact, 1024)
    }

    /// Each of its two files is written in two halves of `half` bytes.
    fn placed(profile: Profile, placement: Placement, half: usize) -> Self {
        let mut image = Image::new(&small(profile));
        image.volume.place(placement);
        image.volume.context().now = Timestamp::from_seconds(1_000_000_000);
        let other = if image.volume.mkdir(&path("/d")).is_ok() { "/d/b.dat" } else { "/b.dat" };
        let content = |seed| {
            let mut bytes = noise(seed, half);
            if profile.format().words.is_some() {
                bytes.chunks_mut(16).for_each(|word| word[15] = 0);
            }
            bytes
        };
        for (seed, name) in (1..).zip([other, VICTIM]) {
            image.volume.context().now = Timestamp::from_seconds(1_100_000_000);
            image.put(name, &content(seed));
            image.volume.context().now = Timestamp::from_seconds(1_200_000_000);
            image.volume.append(&path(name), &content(seed + 2)).expect("room");
        }
        let map = image.located.map().expect("a map").1;
        Self { image, map, other }
    }

    fn fields(&self, owner: &str) -> Vec<Place> {
        let owner = Some(path(owner));
        let regions = self.map.regions.iter().filter(|region| region.owner == owner);
        regions.flat_map(|region| region.fields().take(16)).collect()
    }

    fn value(&self, (start, field): Place) -> u64 {
        field.read(&self.image.device.bytes(start, field.offset as usize + field.size))
    }

    fn block_at(&self, offset: u64) -> Option<u64> {
        Some(self.map.grid?.block_at(offset)?.0)
    }

    /// The pointer to the first block of a file's content.
    fn content_pointer(&self, owner: &str) -> Place {
        let names = ["cluster", "start", "first_sector", "block", "block_0"];
        self.fields(owner).into_iter().find(|(_, field)| names.contains(&field.name)).expect(owner)
    }

    fn damaged(&self, damage: &[(Place, u64)]) -> Located {
        let device = MemoryDevice::clone(&self.image.device);
        for &((start, field), value) in damage {
            device.overwrite(field.at(start), &field.encode(value));
            self.map.reseal(&device, start);
        }
        Located::assume(Window::new(Arc::new(device), 0, None), self.image.located.profile())
    }
}

fn tree(located: &Located) -> Vec<TreeEntry> {
    located.open(Context::fixed(0)).expect("a mount").tree().expect("a tree").0.tree
}

fn free_bytes(located: &Located) -> u64 {
    let regions = located.map().expect("a map").1.regions;
    regions.iter().filter(|region| region.role == Role::Free).map(|region| region.len).sum()
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn a_file_that_is_given_its_own_copy_keeps_its_times_and_content(
        (placement, words) in (placement(), 1..600usize),
    ) {
        for profile in Profile::all() {
            let sound = Sound::placed(profile, placement, words * 16);
            for (from, to) in [(VICTIM, sound.other), (sound.other, VICTIM)] {
                let shared = sound.value(sound.content_pointer(to));
                let damaged = sound.damaged(&[(sound.content_pointer(from), shared)]);
                let (before, repair) = (tree(&damaged), damaged.repair()?);
                let mut rules = repair.changes.iter().map(|change| change.finding.rule.id);
                prop_assert!(rules.any(|rule| rule.ends_with("/cross-link")), "{}", profile);
                prop_assert_eq!((tree(&damaged), repair.remaining.findings), (before, vec![]), "{}", profile);
            }
        }
    }

    #[test]
    fn nothing_is_freed_while_a_pointer_leads_out_of_the_volume(
        (placement, words, outside) in (placement(), 1..600usize, 10_000..1u64 << 30),
    ) {
        let is_pointer = |(_, field): &Place| {
            field.shape == Shape::Pointer || ["block", "basic_block", "block_0"].contains(&field.name)
        };
        for profile in Profile::all() {
            let (sound, mut kept) = (Sound::placed(profile, placement, words * 16), 0);
            let fields = ["/d", sound.other, VICTIM].map(|owner| sound.fields(owner)).concat();
            for place in fields.into_iter().filter(is_pointer) {
                let damaged = sound.damaged(&[(place, outside)]);
                let (before, repair) = (free_bytes(&damaged), damaged.repair()?);
                prop_assert!(free_bytes(&damaged) <= before, "{}: {} at {}", profile, place.1.name, place.0);
                let findings = repair.remaining.findings;
                kept += findings.iter().filter(|finding| finding.rule.id.contains("leaked")).count();
            }
            prop_assert_ne!(kept, 0, "{}", profile);
        }
    }
}

#[test]
fn a_cross_linked_file_stays_when_there_is_no_room_for_its_copy() {
    for profile in Profile::all() {
        let mut sound = Sound::new(profile);
        let (mut size, mut count) = (1 << 20, 0);
        while size >= 16 {
            match sound.image.volume.put(&path(&format!("/{count}.dat")), &vec![0; size]) {
                Ok(()) => count += 1,
                Err(_) => size /= 2,
            }
        }
        for (from, to) in [(VICTIM, sound.other), (sound.other, VICTIM)] {
            let shared = sound.value(sound.content_pointer(to));
            let damaged = sound.damaged(&[(sound.content_pointer(from), shared)]);
            let before = tree(&damaged);
            damaged.repair().unwrap();
            assert_eq!(tree(&damaged), before, "{profile}");
        }
    }
}

#[test]
fn the_files_of_an_exos_folder_on_a_bad_cluster_are_all_walked() {
    let mut image = Image::new("exos 1M cluster-size=1K bad-clusters=900");
    image.volume.mkdir(&path("/d")).unwrap();
    let names = Vec::from_iter((0..9).map(|index| format!("/d/{index}.dat")));
    names.iter().for_each(|name| image.put(name, b"x"));
    let sound = Sound { map: image.located.map().unwrap().1, image, other: "/d" };
    let (pointer, start) = (sound.content_pointer("/d"), |cluster| 2048 + (cluster - 2) * 1024);
    let records = sound.image.device.bytes(start(sound.value(pointer)), 1024);
    sound.image.device.overwrite(start(900), &records);
    let (report, map) = sound.damaged(&[(pointer, 900)]).map().unwrap();
    assert!(report.findings.iter().any(|found| found.rule == exos::rules::BAD_CLUSTER_IN_USE));
    for name in names {
        assert!(map.regions.iter().any(|region| region.owner == Some(path(&name))), "{name}");
    }
}

fn content(located: &Located) -> Option<Vec<u8>> {
    located.open(Context::fixed(0)).ok()?.get(&path(VICTIM)).ok()
}

/// The content then reads as records with invalid names, and renaming those would write over it.
#[test]
fn a_file_keeps_its_content_when_an_exos_folder_lists_its_cluster() {
    for profile in exos::FORMAT.profiles() {
        let sound = Sound::new(profile);
        let cluster = sound.value(sound.content_pointer(VICTIM));
        let damaged = sound.damaged(&[(sound.content_pointer("/d"), cluster)]);
        assert_ne!(damaged.repair().unwrap().changes, []);
        assert!(content(&damaged) == Some([noise(2, 1024), noise(4, 1024)].concat()), "{profile}");
    }
}

/// In kOS and XOS, what repair patches lies outside the blocks that a file can name.
#[test]
fn a_fault_in_a_block_that_is_also_content_is_not_patched_into_that_content() {
    for profile in ["exos", "exos-upstream", "wlfs-upstream", "afs"] {
        let (sound, mut mended) = (Sound::new(profile.parse().unwrap()), 0);
        let fields = [sound.fields("/d"), sound.fields(sound.other)].concat();
        // A wrong `content` is mended by a copy, not a patch, and that must point the MDB at it.
        let is_patched = |(_, field): &Place| field.size <= 8 && field.name != "content";
        for place @ (start, field) in fields.into_iter().filter(is_patched) {
            let block = sound.block_at(start).unwrap();
            // The entry of the victim must change for it to get a copy.
            if sound.fields(VICTIM).iter().any(|&(own, _)| sound.block_at(own) == Some(block)) {
                continue;
            }
            let wrong = sound.value(place) ^ 0x42;
            let damaged = sound.damaged(&[(sound.content_pointer(VICTIM), block), (place, wrong)]);
            let Some(before) = content(&damaged) else { continue };
            let changes = damaged.repair().unwrap().changes;
            mended += changes.len();
            assert!(
                content(&damaged) == Some(before),
                "{profile}: {} at {start}: {changes:?}",
                field.name
            );
        }
        assert_ne!(mended, 0, "{profile}");
    }
}
