//! The groups of an AFS volume, and what fits in its blocks.

use fsref_spec::{Blueprint, afs};
use pretty_assertions::assert_eq;
use proptest::prelude::*;

use crate::{blueprint, fewest, most, range, seeded};

fn plan(size: u64, options: &[(&str, u64)]) -> Option<afs::Plan> {
    afs::Plan::new(&blueprint(afs::DOCUMENT, size, options)).ok()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn groups_are_whole_and_structures_lie_end_to_end(
        sector in prop::sample::select(vec![512u64, 1024, 2048, 4096]),
        (sectors, reserved, copies) in (1..=16u64, 1..40u64, 1..=255u64),
        (full_rbbs, more_groups, more_blocks) in (0..3u64, 0..3u64, 0..3u64),
        (udb, journal) in (0..=1u64, prop_oneof![Just(0), 16..40u64]),
    ) {
        let size = sector * sectors;
        let group = size * 8 - 32;
        // Both counts fall one short of an edge, on it, or one past it.
        let groups = (full_rbbs * group + more_groups).max(3) - 1;
        let blocks = groups * group + more_blocks - 1;
        let groups = if more_blocks == 0 { groups - 1 } else { groups };
        let options = [
            ("sector-size", sector),
            ("block-size", size),
            ("reserved-sectors", reserved),
            ("rdb-copies", copies),
            ("udb", udb),
            ("journal", (journal * size).saturating_sub(1)),
        ];
        let plan = plan(reserved * sector + blocks * size + (size - 1), &options).unwrap();
        let (geometry, grid) = (plan.geometry, plan.geometry.grid());
        let gbb = copies + fewest(|rbbs| rbbs * group >= groups);

        prop_assert_eq!([geometry.block_count, geometry.group_size(), geometry.group_count()], [blocks, group, groups]);
        prop_assert_eq!((grid.origin, grid.block_size, range(grid.blocks)), (reserved * sector, size, 0..groups * group));
        prop_assert_eq!((range(plan.rbbs), plan.root.0), (copies..gbb, gbb + 1));
        prop_assert_eq!(range(plan.udb), gbb + 3..gbb + 3 + udb);
        prop_assert_eq!(range(plan.journal), gbb + 3 + udb..gbb + 3 + udb + journal);
        // Each group gives one block to its bitmap.
        prop_assert_eq!(plan.capacity(), groups * (group - 1) - gbb - udb - journal);
    }
}

#[test]
fn formatting_example() {
    let geometry =
        afs::Plan::new(&Blueprint::new(afs::DOCUMENT, 1_073_741_824 * 512)).unwrap().geometry;
    let found = [
        geometry.block_count,
        geometry.block_size,
        geometry.group_size(),
        geometry.group_count(),
        geometry.rbb_count(),
    ];
    assert_eq!(found, [134_217_726, 4096, 32_736, 4100, 1]);
    assert_eq!(
        [
            geometry.dhb_entries(),
            geometry.ddb_slots(),
            geometry.acb_entries(),
            geometry.qcb_entries()
        ],
        [84, 508, 127, 56]
    );
}

#[test]
fn entries_fill_a_block_of_any_size_up_to_its_checksum() {
    for size in (512..=65_536).step_by(512) {
        let geometry = plan(1 << 40, &[("block-size", size)]).unwrap().geometry;
        let room = |header, entry, tail| most(|count| header + count * entry + tail <= size);
        assert_eq!(geometry.dhb_entries(), room(16, 48, 4), "{size}");
        assert_eq!(geometry.ddb_slots(), room(16, 8, 16), "{size}");
        assert_eq!(geometry.acb_entries(), room(24, 32, 8), "{size}");
        assert_eq!(geometry.qcb_entries(), room(24, 72, 4), "{size}");
        assert_eq!(geometry.udb_entries(), room(16, 16, 4), "{size}");
        assert_eq!(geometry.chunks_per_ddb(), room(16, 64, 16), "{size}");
        assert_eq!((geometry.attribute_room(), geometry.chunk_size()), (size - 52, 8 * size - 48));
    }
}

#[test]
fn default_block_is_the_largest_of_which_a_group_fits() {
    let block_size = |size| plan(size, &[]).map(|plan| plan.geometry.block_size);
    let least_sizes = [2_088_960, 8_364_032, 33_497_088, 134_094_848];
    assert_eq!(least_sizes.map(block_size), [512, 1024, 2048, 4096].map(Some));
    let one_byte_less = least_sizes.map(|size| block_size(size - 1));
    assert_eq!(one_byte_less, [None, Some(512), Some(1024), Some(2048)]);
}

#[test]
fn options_end_at_their_limits() {
    for (key, last_sound, first_unsound) in [
        ("block-size", 65_536, 66_048),
        ("block-size", 512, 511),
        ("sector-size", 4096, 8192),
        ("sector-size", 512, 256),
        ("reserved-sectors", 1, 0),
        ("reserved-sectors", 65_535, 65_536),
        ("rdb-copies", 1, 0),
        ("rdb-copies", 255, 256),
        ("journal", 15 * 4096 + 1, 15 * 4096),
        ("journal", 32_731 * 4096, 32_731 * 4096 + 1),
    ] {
        let fits = |value| plan(1 << 40, &[(key, value)]).is_some();
        assert_eq!([last_sound, first_unsound].map(fits), [true, false], "{key}={last_sound}");
    }
}

#[test]
fn an_rdb_needs_both_a_known_sector_and_a_block_of_up_to_64_kibibytes() {
    let is_sound = |(sector_size, sectors_per_block)| {
        let rest = afs::Rdb { version: 1, copies: 1, block_count: 1 << 30, ..Default::default() };
        afs::Geometry::of(&afs::Rdb { sector_size, sectors_per_block, ..rest }, 16, 0).is_ok()
    };
    assert_eq!([(512, 1), (4096, 16)].map(is_sound), [true; 2]);
    assert_eq!([(256, 2), (512, 0), (4096, 17)].map(is_sound), [false; 3]);
}
