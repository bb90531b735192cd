//! The clusters and the two tables of a WLFS volume.

use fsref_spec::{Block, Dialect, Profile, wlfs};
use pretty_assertions::assert_eq;
use proptest::prelude::*;
use proptest::sample::select;

use crate::{blueprint, fewest, most, range, seeded};

/// Each profile, with the bytes in its cluster header and in its longest name.
const PROFILES: [(Profile, u64, usize); 2] = [(wlfs::DOCUMENT, 16, 15), (wlfs::UPSTREAM, 8, 11)];
const CLUSTER_SIZES: [u64; 7] = [512, 1024, 2048, 4096, 8192, 16_384, 32_768];

fn plan(profile: Profile, size: u64, cluster_size: u64) -> Option<wlfs::Plan> {
    wlfs::Plan::new(&blueprint(profile, size, &[("cluster-size", cluster_size)])).ok()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn cluster_table_is_the_shortest_with_a_nibble_for_each_cluster(
        (profile, header, longest_name) in select(&PROFILES[..]),
        size in select(&CLUSTER_SIZES[..]),
        (full, past) in (1..5u64, prop_oneof![0..3u64, 0..900u64]),
        odd_bytes in 0..512u64,
    ) {
        let count = full * 2 * (size - header) - 1 + past;
        let plan = plan(profile, count * size + odd_bytes, size).unwrap();
        let first = fewest(|cluster| cluster * size >= 540);
        let table = fewest(|clusters| clusters * (size - header) * 2 >= count);
        let geometry = plan.geometry;

        prop_assert_eq!(range(plan.cluster_table), first..first + table);
        prop_assert_eq!([geometry.grid().blocks, geometry.chainable()].map(range), [0..count, first..count]);
        prop_assert_eq!(geometry.grid().offset(Block(past)), past * size);
        prop_assert_eq!((geometry.header_size(), geometry.payload()), (header, size - header));
        prop_assert_eq!(geometry.eof_when_continued(), if header == 16 { size } else { 0 });
        prop_assert_eq!(geometry.max_name_bytes(), longest_name);
    }
}

#[test]
fn file_entries_begin_at_byte_16_of_each_cluster_and_never_straddle() {
    for (profile, header, _) in PROFILES {
        for size in CLUSTER_SIZES {
            let geometry = plan(profile, 1 << 20, size).unwrap().geometry;
            assert_eq!(geometry.entries_per_cluster(), most(|entries| 16 + entries * 32 <= size));
            let (mut in_earlier_clusters, mut byte) = (0, 16);
            for index in 0..2100 {
                if byte + 32 > size {
                    (in_earlier_clusters, byte) = (in_earlier_clusters + size - header, 16);
                }
                let position = in_earlier_clusters + byte - header;
                assert_eq!(geometry.entry_position(index), position, "{profile}, {size}");
                let whole = [0, 31, 32].map(|bytes| geometry.entries_in(position + bytes));
                assert_eq!(whole, [index, index, index + 1], "{profile}, {size}");
                byte += 32;
            }
        }
    }
}

#[test]
fn smallest_and_largest_volume() {
    for (profile, ..) in PROFILES {
        let fits = |(size, cluster_size)| plan(profile, size, cluster_size).is_some();
        assert_eq!([(2560, 512), (4096, 1024), ((1 << 41) - 1, 512)].map(fits), [true; 3]);
        assert_eq!([(2559, 512), (4095, 1024), (1 << 41, 512)].map(fits), [false; 3]);
        assert_eq!([256, 1536, 65_536].map(|size| fits((1 << 20, size))), [false; 3]);
    }
}

#[test]
fn a_superblock_may_give_small_sectors() {
    let first_chainable = |(sector_size, sectors_per_cluster, cluster_count)| {
        let superblock = wlfs::Superblock {
            sector_size,
            sectors_per_cluster,
            cluster_count,
            ..Default::default()
        };
        let geometry = wlfs::Geometry::of(&superblock, Dialect::Document).ok()?;
        Some(geometry.chainable().start.0)
    };
    let sound = [(128, 1, 8), (256, 1, 6), (128, 4, 5), (4096, 64, 4)];
    assert_eq!(sound.map(first_chainable), [5, 3, 2, 1].map(Some));
    let unsound = [(128, 1, 7), (64, 8, 99), (8192, 1, 99), (512, 3, 99), (512, 128, 99)];
    assert_eq!(unsound.map(first_chainable), [None; 5]);
}

#[test]
fn bad_clusters_lie_in_the_volume_and_are_at_most_two_to_the_twentieth() {
    let count = |list| {
        let wanted = blueprint(wlfs::DOCUMENT, 1 << 40, &[]).with("bad-clusters", list).unwrap();
        wlfs::Plan::new(&wanted).ok().map(|plan| plan.bad.len())
    };
    assert_eq!(count("99999,0x100001-0x1FFFFF"), Some(1 << 20));
    let refused = ["99999,0x100000-0x1FFFFF", "0x100000-0x2FFFFF", "0x10000000", "99999-99998"];
    assert_eq!(refused.map(count), [None; 4]);
}
