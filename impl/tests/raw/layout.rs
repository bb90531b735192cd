//! Structures and content lie where the pages put them.

use fsref_impl::Placement;
use fsref_spec::{Profile, xos};
use pretty_assertions::assert_eq;
use proptest::prelude::*;

use crate::afs_blocks::Blocks;
use crate::image::{Image, small};
use crate::{noise, path, placement, seeded, walk};

const FILE: &str = "/wanted.dat";

fn assert_stores(mkfs: &str, placement: Placement, len: usize) {
    let (mut image, content) = (Image::new(mkfs), noise(1, len));
    image.volume.place(placement);
    image.put(FILE, &content);
    let file = walk::file(&image, FILE);
    let unit = match image.located.profile().format().name {
        "xos" => 8192,
        "expfs" => 16,
        _ => 1,
    };
    assert_eq!(file.size, len.next_multiple_of(unit) as u64, "{mkfs}");
    assert!(image.joined(&file.data).starts_with(&content), "{mkfs}: {len} bytes");
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_second_reader_finds_the_content(
        placement in placement(),
        (shift, sectors, reserved) in (0..4u32, 1..6u32, 1..20u32),
        len in 0..50_000usize,
    ) {
        let unit = 512 << shift;
        for profile in Profile::all() {
            let rest = match profile.format().name {
                "exos" => format!("20M cluster-size={}", 2 * unit),
                "wlfs" => format!("2M cluster-size={unit}"),
                "kos" => format!("{sectors}M indexes={}", 100 + reserved),
                "afs" => format!("4G sector-size={unit} block-size={} reserved-sectors={reserved}", unit * sectors),
                _ => "4M".to_owned(),
            };
            let len = if profile.format().name == "expfs" { len % 32_769 } else { len };
            assert_stores(&format!("{profile} {rest}"), placement, len);
        }
    }
}

#[test]
fn content_goes_on_behind_a_full_list_or_cluster() {
    for (mkfs, full) in [
        ("exos 1M cluster-size=1K", 255 * 1024),
        ("exos-upstream 1M cluster-size=1K", 255 * 1024),
        ("wlfs 1M cluster-size=512", 496),
        ("wlfs-upstream 1M cluster-size=512", 504),
        ("afs 5M block-size=512", 60 * 512),
    ] {
        for len in [full - 1, full, full + 1, 2 * full, 2 * full + 1] {
            assert_stores(mkfs, Placement::Compact, len);
        }
    }
    assert_stores("afs 5M block-size=512", Placement::Compact, 2_200_000);
}

#[test]
fn a_new_volume_has_all_other_blocks_free() {
    for (mkfs, free) in [
        ("exos 1M cluster-size=1K", 1022 - 3),
        ("exos-upstream 1M cluster-size=1K", 1022 - 3),
        ("wlfs 1M cluster-size=512", 2048 - 2 - 3 - 2),
        ("wlfs-upstream 1M cluster-size=4K", 256 - 1 - 1 - 2),
        ("kos 1M indexes=64", 2048 - 1 - 8 - 1),
        ("kos-upstream 1M", 2048 - 1 - 32 - 1),
        ("xos 4M", 432),
        ("xos-upstream 4M", 424),
        ("afs 5M block-size=512", 2 * 4064 - 5 - 1),
    ] {
        assert_eq!(Image::new(mkfs).volume.usage().unwrap().free_blocks, free, "{mkfs}");
    }
}

#[test]
fn exos_superblock_counts_what_the_volume_holds() {
    for (profile, bitmap, root) in [("exos", 2, 3), ("exos-upstream", 1, 2)] {
        let mut image = Image::new(&format!("{profile} 1M cluster-size=2K"));
        image.volume.mkdir(&path("/d")).unwrap();
        ["/a", "/b"].into_iter().for_each(|name| image.put(name, b"x"));
        let fields = [4, 8, 12, 16, 20, 28, 40, 44, 48].map(|at| image.number(1024 + at, 4));
        assert_eq!(fields, [0x1_0000, 2048, 511, 511 - 3 - 6, bitmap, root, 1, 2, 128]);
        assert_eq!((image.bytes(1024..1028), image.number(510, 2)), (b"EXOS".to_vec(), 0xAA55));
    }
    let image = Image::new("exos-upstream 1M cluster-size=2K");
    assert_eq!(image.bytes(4..24), b"EXOS    \xF8\0\0\0\0\0\0\0\0\x02\x04\0");
}

#[test]
fn afs_rdb_and_name_entry() {
    let mut image = Image::new("afs 9M block-size=1K rdb-copies=2 udb=true journal=16K");
    assert_eq!(image.bytes(504..512), b"AFS\0\x10\0\x55\xAA");
    let fields = [0, 8, 24, 32, 40, 48, 56].map(|at| image.number(8192 + at, 8));
    assert_eq!(fields, [18_432, 9208, 4, 6, 7, 2, 3]);
    assert_eq!(image.bytes(8192 + 16..8192 + 20), [2, 2, 0, 2]);
    assert_eq!(image.bytes(8192..9216), image.bytes(9216..10_240));

    // The check value of zlib's CRC-32.
    image.put("/123456789", b"");
    let blocks = Blocks::of(&image);
    let (name, dhb) = (blocks.attribute("/123456789", 1).unwrap(), 8192 + 5 * 1024);
    assert_eq!([name.start, dhb + 24].map(|at| image.number(at, 4)), [0xCBF4_3926; 2]);
    assert_eq!((name.end - name.start, image.number(name.start + 8, 1)), (264, 9));
    assert_eq!(blocks.follow(dhb + 16), Some(blocks.mdb("/123456789")));
}

#[test]
fn xos_code_fills_its_slot_and_no_more() {
    for (profile, slot, first, blocks) in [
        (xos::DOCUMENT, "timer", 2, 1),
        (xos::DOCUMENT, "init", 13, 3),
        (xos::UPSTREAM, "int6", 15, 2),
        (xos::UPSTREAM, "init", 21, 3),
    ] {
        let (mut image, code) = (Image::new(&small(profile)), noise(1, blocks * 8192));
        let (start, end) = (first * 8192, first * 8192 + code.len() as u64);
        image.volume.write_slot(slot, &code).unwrap();
        assert!(image.bytes(start..end) == code, "{profile} {slot}");
        assert!(image.is_zero(end..end + 8192));
        image.volume.write_slot(slot, &code[..32]).unwrap();
        assert!(image.is_zero(start + 32..end), "{profile} {slot}");
    }
}
