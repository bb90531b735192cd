//! The sizes and places that each format's document works out.

use fsref_spec::{Block, Blueprint, Dialect, Run, afs, exos, kos, xos};
use pretty_assertions::assert_eq;

#[test]
fn kos_bitmap_takes_a_second_sector_just_when_it_must() {
    for (sectors, bitmap, data) in [(4099, 1, 4096), (4100, 2, 4096), (4101, 2, 4097)] {
        let blueprint = Blueprint::new(kos::DOCUMENT, sectors * 512).with("indexes", "8").unwrap();
        let geometry = kos::Geometry::plan(&blueprint).unwrap();
        assert_eq!((geometry.bitmap_sectors, geometry.data_sectors), (bitmap, data));
        assert_eq!(geometry.grid().origin, (2 + bitmap) * 512);
    }
}

#[test]
fn xos_layouts() {
    let slots = |geometry: xos::Geometry| {
        let run = |slot| geometry.slot(slot).map(|run| (run.start.0, run.len)).unwrap();
        ["os", "exhandler", "timer", "int1", "int7", "init"].map(run)
    };
    let (document, upstream) = (xos::Geometry(Dialect::Document), xos::Geometry(Dialect::Upstream));
    assert_eq!(slots(document), [(0, 1), (1, 1), (2, 1), (3, 1), (9, 1), (13, 3)]);
    assert_eq!(slots(upstream), [(0, 1), (1, 2), (3, 2), (5, 2), (17, 2), (21, 3)]);
    assert_eq!(
        [document.fat(), document.free_list(), upstream.fat(), upstream.free_list()],
        [10, 11, 19, 20].map(Block)
    );
    assert_eq!(document.user_area(), Run::between(Block(16), Block(448)));
    assert_eq!(upstream.user_area(), Run::between(Block(24), Block(448)));
}

#[test]
fn exos_tables_of_sizes() {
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
fn afs_formatting_example() {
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
