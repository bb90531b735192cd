//! The clusters and the bitmap of an EXOS XFS volume.

use fsref_spec::{Block, Blueprint, Dialect, exos};
use pretty_assertions::assert_eq;
use proptest::prelude::*;
use proptest::sample::select;

use crate::{blueprint, fewest, most, range, seeded};

/// A cluster size, and a count of clusters that is often near what fills a cluster of the bitmap.
fn sizes() -> impl Strategy<Value = (u64, u64)> {
    select(vec![1024u64, 2048, 4096, 8192]).prop_flat_map(|size| {
        let near_edge = (1..4u64, 0..14u64).prop_map(move |(n, past)| n * 8 * size - 4 + past);
        (Just(size), prop_oneof![1 => 40..200_000u64, 3 => near_edge])
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn document_counts_clusters_from_two((size, count) in sizes(), odd_bytes in 0..1024u64) {
        let options = [("cluster-size", size), ("security", 1)];
        let plan = exos::Plan::new(&blueprint(exos::DOCUMENT, 2048 + count * size + odd_bytes, &options))?;
        let in_front = if size == 1024 { 2 } else { 1 };
        let bitmap = fewest(|clusters| clusters * size >= (in_front + count) / 8);
        let geometry = plan.geometry;

        prop_assert_eq!(geometry.cluster_count, count);
        prop_assert_eq!([2, 3].map(|n| geometry.grid().offset(Block(n))), [2048, 2048 + size]);
        prop_assert_eq!(range(geometry.addressable()), 2..count + 2);
        prop_assert_eq!(range(geometry.allocatable()), 2..(count + 2).min(bitmap * size * 8));
        prop_assert_eq!(
            [plan.bitmap, plan.root_record, plan.root_page, plan.security].map(range),
            [2..bitmap + 2, bitmap + 2..bitmap + 3, bitmap + 3..bitmap + 4, bitmap + 4..bitmap + 5]
        );
    }

    #[test]
    fn upstream_counts_clusters_from_zero((size, count) in sizes(), odd_bytes in 0..1024u64) {
        let options = [("cluster-size", size)];
        let plan = exos::Plan::new(&blueprint(exos::UPSTREAM, 2048 + count * size + odd_bytes, &options))?;
        let bitmap = fewest(|clusters| clusters * size * 8 > count);
        let geometry = plan.geometry;

        prop_assert_eq!(geometry.cluster_count, count);
        prop_assert_eq!([0, 1].map(|n| geometry.grid().offset(Block(n))), [2048, 2048 + size]);
        prop_assert_eq!([geometry.addressable(), geometry.allocatable()].map(range), [1..count, 1..count]);
        prop_assert_eq!(
            [plan.bitmap, plan.root_page, plan.structures()].map(range),
            [1..bitmap + 1, bitmap + 1..bitmap + 2, 1..bitmap + 2]
        );
    }
}

#[test]
fn tables_of_sizes() {
    const SIZES: [u64; 4] = [1024, 2048, 4096, 8192];
    assert_eq!(
        SIZES.map(exos::max_addressable_bytes),
        [4_398_046_510_080, 8_796_093_020_160, 17_592_186_040_320, 35_184_372_080_640]
    );
    let counts = |volume| SIZES.map(|size| exos::cluster_count(volume, size));
    assert_eq!(counts(536_870_912), [524_286, 262_143, 131_071, 65_535]);
    assert_eq!(counts(4_294_967_296), [4_194_302, 2_097_151, 1_048_575, 524_287]);

    let bitmaps = |volume| {
        SIZES.map(|size| {
            let blueprint = Blueprint::new(exos::DOCUMENT, volume)
                .with("cluster-size", &size.to_string())
                .unwrap();
            (exos::bitmap_bytes(volume, size), exos::Plan::new(&blueprint).unwrap().bitmap.len)
        })
    };
    assert_eq!(bitmaps(536_870_912), [(65_536, 64), (32_768, 16), (16_384, 4), (8_192, 1)]);
    assert_eq!(
        bitmaps(4_294_967_296),
        [(524_288, 512), (262_144, 128), (131_072, 32), (65_536, 8)]
    );
    // The document's first row here is wrong: it says 4,194,304 and 8,192.
    assert_eq!(
        bitmaps(17_179_869_184),
        [(2_097_152, 2_048), (1_048_576, 512), (524_288, 128), (262_144, 32)]
    );
}

#[test]
fn pages_and_folders_fill_their_clusters() {
    for size in [1024, 2048, 4096, 8192] {
        let plan = exos::Plan::new(&blueprint(exos::DOCUMENT, 1 << 20, &[("cluster-size", size)]));
        let geometry = plan.unwrap().geometry;
        assert_eq!(geometry.clusters_per_page(), most(|listed| listed * 4 + 4 <= size));
        assert_eq!(geometry.records_per_cluster(), most(|records| records * 256 <= size));
    }
}

#[test]
fn bad_clusters_take_a_second_page_from_256_on() {
    let pages = |bad| {
        let wanted = blueprint(exos::DOCUMENT, 1 << 20, &[("cluster-size", 1024)]);
        exos::Plan::new(&wanted.with("bad-clusters", bad).unwrap()).unwrap().bad_pages
    };
    assert_eq!(["101", "101-355", "101-356"].map(pages).map(range), [5..6, 5..6, 5..7]);
}

#[test]
fn smallest_and_largest_volume() {
    for profile in [exos::DOCUMENT, exos::UPSTREAM] {
        let fits = |size, cluster_size| {
            exos::Plan::new(&blueprint(profile, size, &[("cluster-size", cluster_size)])).is_ok()
        };
        let sizes = [5119, 5120, 4_398_046_510_080, 4_398_046_510_081];
        assert_eq!(sizes.map(|size| fits(size, 1024)), [false, true, true, false], "{profile}");
        assert_eq!([512, 3072, 16_384].map(|cluster_size| fits(1 << 20, cluster_size)), [false; 3]);
    }
}

#[test]
fn no_cluster_has_the_number_of_the_end_mark() {
    let superblock = exos::Superblock {
        version: 0x0001_0000,
        cluster_size: 1024,
        cluster_count: u32::MAX,
        ..Default::default()
    };
    let geometry = exos::Geometry::of(&superblock, Dialect::Document).unwrap();
    assert_eq!(range(geometry.addressable()), 2..0xFFFF_FFFF);
}

#[test]
fn a_superblock_needs_three_clusters_of_a_power_of_two_from_512_to_64_kibibytes() {
    let is_usual = |(cluster_size, cluster_count)| {
        let version = exos::Superblock::VERSION;
        let superblock =
            exos::Superblock { version, cluster_size, cluster_count, ..Default::default() };
        Some(exos::Geometry::of(&superblock, Dialect::Document).ok()?.has_usual_clusters())
    };
    assert_eq!([(512, 3), (1024, 3), (65_536, 3)].map(is_usual), [false, true, false].map(Some));
    assert_eq!([(256, 3), (1536, 3), (131_072, 3), (1024, 2)].map(is_usual), [None; 4]);
}
