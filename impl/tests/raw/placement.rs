//! Where new things go, and what is left of the old.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fsref_impl::{Context, Hint, Located, MemoryDevice, Space};
use fsref_spec::{Profile, Refusal, kos};
use proptest::prelude::*;

use crate::image::{Image, blueprint, refusal, small};
use crate::{noise, path, seeded, walk};

/// The lowest `len` bytes from `start` on that none of `used` touches.
fn first_fit(start: u64, len: u64, used: &BTreeMap<String, Range<u64>>) -> Range<u64> {
    let starts = used.values().map(|range| range.end).chain([start]);
    let is_free = |&at: &u64| used.values().all(|used| used.end <= at || at + len <= used.start);
    let lowest = starts.filter(is_free).min().expect("room behind the last");
    lowest..lowest + len
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_new_kos_file_takes_the_lowest_run_that_holds_it(
        steps in prop::collection::vec((0..8usize, 1..5u64), 40),
    ) {
        let mut image = Image::new(&small(kos::DOCUMENT));
        let (mut used, mut start) = (BTreeMap::new(), None);
        for (name, sectors) in steps {
            let name = format!("/file-{name}.dat");
            if used.remove(&name).is_some() {
                image.volume.unlink(&path(&name)).unwrap();
                continue;
            }
            image.put(&name, &noise(1, sectors as usize * 512));
            let data = walk::file(&image, &name).data;
            let found = data[0].start..data[data.len() - 1].end;
            let expected = first_fit(*start.get_or_insert(found.start), sectors * 512, &used);
            prop_assert_eq!(&found, &expected);
            used.insert(name, expected);
        }
    }

    #[test]
    fn nothing_that_a_device_held_before_shows_in_a_new_volume(
        profile in prop::sample::select(Vec::from_iter(Profile::all())),
        seed: u64,
    ) {
        let (mkfs, used) = (small(profile), Arc::new(MemoryDevice::holding(&noise(seed, 4 << 20))));
        let located = Located::format(used.clone(), &blueprint(&mkfs), Context::fixed(0))?;
        prop_assert_eq!(located.check()?.findings, []);
        // Any format's signature would lie in these bytes.
        let start = 0..192 << 10;
        prop_assert!(used.bytes(0, start.end as usize) == Image::new(&mkfs).bytes(start), "{}", mkfs);
    }
}

#[test]
fn a_new_volume_over_any_old_one_is_found_as_itself() {
    for (old, new) in Profile::all().flat_map(|old| Profile::all().map(move |new| (old, new))) {
        let device = Arc::new(MemoryDevice::new(4 << 20));
        for profile in [old, new] {
            Located::format(device.clone(), &blueprint(&small(profile)), Context::fixed(0))
                .unwrap();
        }
        let found = Located::find(device, &Hint::default());
        let found = found.unwrap_or_else(|error| panic!("{new} over {old}: {error}"));
        assert_eq!(found.profile().format(), new.format(), "over {old}");
        assert_eq!(found.check().unwrap().findings, [], "{new} over {old}");
    }
}

#[test]
fn a_file_grows_behind_its_last_block_although_lower_ones_are_free() {
    let mut image = Image::new("exos 1M cluster-size=1K");
    image.put("/gone.dat", &noise(1, 8192));
    image.put("/grows.dat", &noise(2, 1024));
    // Its page lies behind its first cluster, so only from the second on is there room behind.
    image.volume.append(&path("/grows.dat"), &noise(3, 1024)).unwrap();
    image.volume.unlink(&path("/gone.dat")).unwrap();
    image.volume.append(&path("/grows.dat"), &noise(4, 1024)).unwrap();
    let data = walk::file(&image, "/grows.dat").data;
    assert_eq!(data[2].start, data[1].end);
}

#[test]
fn every_data_sector_of_a_new_kos_volume_can_be_taken_again_and_again() {
    // The header, two sectors of index and one of bitmap leave 60.
    let mkfs = "kos 32K indexes=16";
    assert_eq!(Image::new(mkfs).volume.block_count(), 60);
    let mut space = Space::new(&blueprint(mkfs), |_, _| false).unwrap();
    let refusals = [60, 60, 61].map(|count| refusal(space.cycle(count)));
    assert_eq!(refusals, [None, None, Some(Refusal::NoSpace)]);
}

#[test]
fn the_root_of_a_flat_format_has_no_list_of_blocks() {
    for mkfs in ["xos 4M", "expfs 4M"] {
        assert_eq!(Image::new(mkfs).volume.block_list(&path("/")).unwrap(), None, "{mkfs}");
    }
}
