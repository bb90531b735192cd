//! The areas of a kOS.FS volume.

use fsref_spec::{Blueprint, kos};
use pretty_assertions::assert_eq;
use proptest::prelude::*;

use crate::{blueprint, fewest, range, seeded};

fn plan(sectors: u64, options: &[(&str, u64)]) -> Option<kos::Geometry> {
    kos::Geometry::plan(&blueprint(kos::DOCUMENT, sectors * 512, options)).ok()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn areas_lie_end_to_end_and_none_is_longer_than_it_must_be(
        profile in prop::sample::select(vec![kos::DOCUMENT, kos::UPSTREAM]),
        indexes in 1..200u64,
        rest in prop_oneof![2..20_000u64, (1..6u64, 0..12u64).prop_map(|(n, past)| n * 4096 - 2 + past)],
        odd_bytes in 0..512u64,
    ) {
        let index = fewest(|sectors| sectors * 8 >= indexes);
        let bitmap = fewest(|sectors| sectors * 4096 >= rest - sectors);
        let (data, sectors) = (rest - bitmap, 1 + index + rest);
        let wanted = blueprint(profile, sectors * 512 + odd_bytes, &[("indexes", indexes)]);
        let geometry = kos::Geometry::plan(&wanted)?;
        let (header, grid) = (geometry.header(), geometry.grid());

        prop_assert_eq!(
            [header.sector_count, header.index_count, header.index_sectors, header.bitmap_sectors].map(u64::from),
            [sectors, index * 8, index, bitmap]
        );
        prop_assert_eq!(u64::from(header.bitmap_bytes), fewest(|bytes| bytes * 8 >= data));
        prop_assert_eq!((geometry.index_room(), geometry.bitmap_room()), (index * 8, bitmap * 4096));
        prop_assert_eq!(kos::Geometry::node_offset(indexes - 1), 448 + 64 * indexes);
        prop_assert_eq!(geometry.bitmap_offset(), 512 + index * 512);
        prop_assert_eq!((range(grid.blocks), grid.block_size), (0..data, 512));
        prop_assert_eq!(grid.origin, (sectors - data) * 512);
        prop_assert_eq!(kos::Geometry::of(&header), Ok(geometry));
    }
}

#[test]
fn bitmap_takes_a_second_sector_just_when_it_must() {
    for (sectors, bitmap, data) in [(4099, 1, 4096), (4100, 2, 4096), (4101, 2, 4097)] {
        let blueprint = Blueprint::new(kos::DOCUMENT, sectors * 512).with("indexes", "8").unwrap();
        let geometry = kos::Geometry::plan(&blueprint).unwrap();
        assert_eq!((geometry.bitmap_sectors, geometry.data_sectors), (bitmap, data));
        assert_eq!(geometry.grid().origin, (2 + bitmap) * 512);
    }
}

#[test]
fn default_index_has_a_node_for_eight_sectors_within_its_bounds() {
    let nodes = |sectors| plan(sectors, &[]).unwrap().index_count;
    assert_eq!([5, 135, 136, 2048].map(nodes), [16, 16, 24, 256]);
    assert_eq!([524_224, 524_288, 1 << 24].map(nodes), [65_528, 65_536, 65_536]);
}

#[test]
fn smallest_and_largest_volume() {
    let fits = |(sectors, indexes)| plan(sectors, &[("indexes", indexes)]).is_some();
    let sound = [(4, 1), (4, 8), (5, 9), (0xFFFF_FFFF, 8), (0xFFFF_FFFF, 0xFFFF_FFF8)];
    let unsound = [(4, 0), (3, 8), (4, 9), (1 << 32, 8), (0xFFFF_FFFF, 0xFFFF_FFF9)];
    assert_eq!((sound.map(fits), unsound.map(fits)), ([true; 5], [false; 5]));
}

#[test]
fn a_header_needs_a_sector_for_each_area() {
    let header = plan(4, &[("indexes", 8)]).unwrap().header();
    let headers = [
        header,
        kos::Header { sector_count: 3, ..header },
        kos::Header { index_sectors: 0, ..header },
        kos::Header { bitmap_sectors: 0, ..header },
    ];
    let are_sound = headers.map(|header| kos::Geometry::of(&header).is_ok());
    assert_eq!(are_sound, [true, false, false, false]);
}
