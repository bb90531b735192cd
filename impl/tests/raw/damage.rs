//! The checker on generated volumes, with generated values at offsets typed from the pages. The
//! tables in `conformance/tests/fields/` try chosen values at the places that the map gives.

use fsref_spec::{Profile, Rule, exos, wlfs, xos};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::image::{Image, small};
use crate::{noise, placement, seeded, walk};

const FILE: &str = "/wanted.dat";

fn holding(profile: Profile, len: usize) -> Image {
    let mut image = Image::new(&small(profile));
    image.put(FILE, &noise(1, len));
    image
}

fn breaks(image: &Image, rule: &Rule) -> bool {
    image.located.check().expect("a check").findings.iter().any(|found| found.rule == rule)
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn each_time_of_an_exos_record_must_be_on_the_calendar(
        profile in select(vec![exos::DOCUMENT, exos::UPSTREAM]),
        field in select(vec![8, 16, 24]),
        // Days that only some months have are left to `spec/tests/times.rs`.
        (year, month, day) in (1..1u64 << 22, 0..14u64, prop_oneof![9 => 0..28u64, 1 => 32..64u64]),
        (hour, minute, second, milli) in (0..26u64, 0..64u64, 0..64u64, 0..1024u64),
    ) {
        let image = holding(profile, 0);
        let packed = year | month << 22 | day << 26 | hour << 32 | minute << 38 | second << 44 | milli << 50;
        image.device.overwrite(image.find(FILE) - 128 + field, &packed.to_le_bytes());
        // Months and days may each count from 0 or from 1.
        let is_date = month <= 12 && day < 32;
        let is_time = hour < 24 && minute < 60 && second < 60 && milli < 1000;
        prop_assert_eq!(breaks(&image, exos::rules::IMPOSSIBLE_DATE), !(is_date && is_time));
    }

    #[test]
    fn every_wlfs_cluster_must_point_back_and_the_last_must_end_inside_itself(
        (placement, len) in (placement(), 1..5000usize),
        (cluster, wrong_bits) in (any::<Index>(), 1..=u32::MAX),
        eof in prop_oneof![0..32u32, 496..528u32, any::<u32>()],
    ) {
        let mut image = Image::new(&small(wlfs::DOCUMENT));
        image.volume.place(placement);
        image.put(FILE, &noise(1, len));
        let headers = Vec::from_iter(walk::file(&image, FILE).data.iter().map(|data| data.start - 16));

        let previous = *cluster.get(&headers);
        let right = image.number(previous, 4) as u32;
        image.device.overwrite(previous, &(right ^ wrong_bits).to_le_bytes());
        prop_assert!(breaks(&image, wlfs::rules::PREVIOUS_WRONG));

        image.device.overwrite(previous, &right.to_le_bytes());
        image.device.overwrite(headers[headers.len() - 1] + 8, &eof.to_le_bytes());
        prop_assert_eq!(breaks(&image, wlfs::rules::EOF_OUT_OF_RANGE), !(16..=512).contains(&eof));
    }

    #[test]
    fn an_xos_file_may_list_no_block_of_the_system_or_behind_the_disk(
        (profile, first) in select(vec![(xos::DOCUMENT, 16), (xos::UPSTREAM, 24)]),
        (len, slot) in (1..30_000usize, any::<Index>()),
        block in prop_oneof![3 => 12..28u64, 1 => 508..516u64, 1 => 1..1000u64],
    ) {
        let image = holding(profile, len);
        let file = walk::file(&image, FILE);
        let word = file.lists[0].start + 16 * slot.index(file.data.len()) as u64;
        image.device.overwrite(word, format!("{block}\0").as_bytes());
        prop_assert_eq!(breaks(&image, xos::rules::BLOCK_OUT_OF_RANGE), !(first..512).contains(&block));
    }

    #[test]
    fn a_slash_anywhere_in_a_name_is_found(
        profile in select(Vec::from_iter(Profile::all())),
        place in 0.."wanted".len() as u64,
    ) {
        let image = holding(profile, 16);
        let (map, name) = (image.located.map()?.1, walk::name(&image, FILE));
        image.device.overwrite(name + place, b"/");
        map.reseal(&image.device, name);
        let findings = image.located.check()?.findings;
        prop_assert!(findings.iter().any(|found| found.rule.id.ends_with("/invalid-name")), "{:?}", findings);
    }
}
