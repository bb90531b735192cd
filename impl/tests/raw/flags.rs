//! Each attribute sets the bit or the field that its page gives it, and is read from there.

use fsref_impl::Placement;
use fsref_spec::{Caller, Refusal, Timestamp, Uuid, Value, exos, kos, wlfs};
use pretty_assertions::assert_eq;
use proptest::prelude::*;

use crate::afs_blocks::Blocks;
use crate::image::{Image, refusal, small};
use crate::{noise, path, seeded};

const FILE: &str = "/the-file";
const DIR: &str = "/the-dir";

fn with_file_and_dir(mkfs: &str) -> Image {
    let mut image = Image::new(mkfs);
    image.put(FILE, b"");
    image.volume.mkdir(&path(DIR)).expect("a directory");
    image
}

/// Sets every combination of `flags` on a file and on a directory, whose own mark is bit 0.
fn assert_bits(mkfs: &str, flags: &[(&str, u64)], stored: impl Fn(&Image, u64) -> u64) {
    let mut image = with_file_and_dir(mkfs);
    for (name, kind) in [(FILE, 0), (DIR, 1)] {
        let name_at = image.find(name);
        for chosen in (0..1 << flags.len()).rev() {
            let mut expected = kind;
            for (index, &(key, bit)) in flags.iter().enumerate() {
                let on = chosen >> index & 1 == 1;
                image.set(name, key, on);
                expected |= u64::from(on) << bit;
            }
            assert_eq!(stored(&image, name_at), expected, "{mkfs}: {name}");
            for &(key, bit) in flags {
                assert_eq!(image.attribute(name, key).is_some(), expected >> bit & 1 == 1, "{key}");
            }
        }
    }
}

#[test]
fn exos_standard_and_security_bits() {
    // The security field follows the standard one, so together they are one number.
    let flags = [
        ("read-only", 1),
        ("system", 2),
        ("archive", 3),
        ("hidden", 4),
        ("executable", 5),
        ("kernel-only", 32),
        ("wipe", 33),
    ];
    for profile in exos::FORMAT.profiles() {
        assert_bits(&small(profile), &flags, |image, name| image.number(name - 128 + 36, 8));
    }
}

#[test]
fn exos_owners_name_format_and_kernel() {
    for profile in exos::FORMAT.profiles() {
        let mut image = with_file_and_dir(&small(profile));
        image.put("/Zq", b"");
        let record = image.find("/Zq") - 128;
        image.set("/Zq", "owner", 0x0102_0304);
        image.set("/Zq", "group", 0x0506_0708);
        image.set("/Zq", "unicode-name", true);
        image.set("/Zq", "kernel", true);
        assert_eq!(image.bytes(record + 44..record + 56), [8, 7, 6, 5, 4, 3, 2, 1, 1, 0, 0, 0]);
        assert_eq!(image.bytes(record + 128..record + 134), b"Z\0q\0\0\0");
        assert_eq!(image.number(1024 + 36, 4), 2);
    }
}

#[test]
fn wlfs_attribute_bits() {
    for (profile, field) in [(wlfs::DOCUMENT, 15), (wlfs::UPSTREAM, 11)] {
        let flags = [("hidden", 1), ("read-only", 2)];
        assert_bits(&small(profile), &flags, |image, name| image.number(name + field, 1));
    }
}

#[test]
fn wlfs_cluster_nibbles() {
    // The superblock, the two tables, the root, a free cluster, a bad one and two more free.
    for (profile, nibbles) in
        [("wlfs", [0x33, 0x13, 0x80, 0]), ("wlfs-upstream", [0x11, 0x11, 0x80, 0])]
    {
        let image = Image::new(&format!("{profile} 1M cluster-size=4K bad-clusters=5"));
        let table = 4096 + if profile == "wlfs" { 16 } else { 8 };
        assert_eq!(image.bytes(table..table + 4), nibbles, "{profile}");
    }
}

#[test]
fn wlfs_marks_a_removed_slot_in_its_own_way() {
    for (profile, header, mark) in [("wlfs", 16, 0xFFFF), ("wlfs-upstream", 8, 0xFFFF_FFFF)] {
        let mut image = with_file_and_dir(&format!("{profile} 1M cluster-size=4K"));
        image.volume.unlink(&path(FILE)).unwrap();
        assert_eq!([0, 4].map(|slot| image.number(3 * 4096 + header + slot, 4)), [mark, 2]);
    }
}

#[test]
fn kos_node_flags_device_and_bootloader() {
    for profile in kos::FORMAT.profiles() {
        let mut image = with_file_and_dir(&small(profile));
        let field =
            |image: &Image, name, at, width| image.number(image.find(name) - 32 + at, width);
        assert_eq!(image.bytes(512..522), [1, 0, 0, 0, 3, 0, 0, 0, 0, 0], "the root");
        assert_eq!([FILE, DIR].map(|name| field(&image, name, 4, 2)), [2, 3]);

        [FILE, DIR].into_iter().for_each(|name| image.set(name, "device", 0x1234));
        assert_eq!([FILE, DIR].map(|name| field(&image, name, 4, 2)), [6, 7]);
        assert_eq!([FILE, DIR].map(|name| field(&image, name, 10, 2)), [0x1234; 2]);

        image.put("/first", &noise(1, 1000));
        image.put("/loader", &noise(2, 1500));
        image.volume.place(Placement::Scattered);
        image.put("/pieces", &noise(3, 1500));
        assert_eq!(["/loader", "/pieces"].map(|name| field(&image, name, 4, 2)), [26, 10]);

        image.set("/loader", "bootloader", true);
        let (id, extent) = (field(&image, "/loader", 0, 4), u64::from(profile.is_upstream()));
        assert_eq!([28, 32, 36].map(|at| image.number(at, 4)), [id, 2 * extent, 3 * extent]);
    }
}

#[test]
fn afs_directory_flag_and_presence_bits() {
    let mut image = with_file_and_dir("afs 9M");
    image.volume.context().caller = Caller::default().knowing("secret");
    let flags =
        |image: &Image, name| [16, 20].map(|at| image.number(Blocks::of(image).mdb(name) + at, 4));
    assert_eq!([flags(&image, FILE), flags(&image, DIR)], [[0, 0b11], [1, 0b11]]);
    for (name, key, on, off, kind, length) in [
        (FILE, "acl", "everyone:r".into(), "none".into(), 3, 8),
        (DIR, "quota", "everyone".into(), "none".into(), 4, 8),
        (FILE, "encrypted", Value::from(true), Value::from(false), 5, 80),
        (FILE, "compressed", true.into(), false.into(), 6, 16),
    ] {
        image.set(name, key, on);
        let body = Blocks::of(&image).attribute(name, kind).unwrap();
        assert_eq!(flags(&image, name)[1], 0b11 | 1 << (kind - 1), "{key}");
        assert_eq!(body.end - body.start, length, "{key}");
        assert!(kind < 5 || image.number(body.start, 1) == 0x80, "{key}");
        image.set(name, key, off);
        assert_eq!(flags(&image, name)[1], 0b11, "{key}");
    }
}

/// The text of a user, a group or everyone, and the UUID and flags of an entry for it.
fn principal() -> impl Strategy<Value = (String, [u8; 16], u64)> {
    (0..3, 1..=u128::MAX).prop_map(|(kind, id)| match kind {
        0 => ("everyone".to_owned(), [0; 16], 0x8000),
        1 => (format!("user:{}", Uuid::from_u128(id)), id.to_be_bytes(), 0x8000),
        _ => (format!("group:{}", Uuid::from_u128(id)), id.to_be_bytes(), 0x8001),
    })
}

fn letters(rights: u64) -> String {
    (0..).zip("rwxda".chars()).filter(|(bit, _)| rights >> bit & 1 == 1).map(|(_, c)| c).collect()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn afs_access_list_entries(entries in prop::collection::vec((principal(), 0..32u64), 1..40)) {
        let mut image = with_file_and_dir("afs 3M block-size=512");
        let texts = entries.iter().map(|((who, ..), rights)| format!("{who}:{}", letters(*rights)));
        let text = texts.collect::<Vec<_>>().join(",");
        image.set(FILE, "acl", text.clone());
        prop_assert_eq!(image.attribute(FILE, "acl"), Some(text.into()));

        let blocks = Blocks::of(&image);
        let mut next = blocks.follow(blocks.attribute(FILE, 3).unwrap().start);
        for in_block in entries.chunks(15) {
            let acb = next.unwrap();
            prop_assert_eq!(image.number(acb + 16, 2), in_block.len() as u64);
            for (at, ((_, uuid, flags), rights)) in (acb + 24..).step_by(32).zip(in_block) {
                prop_assert_eq!(image.bytes(at..at + 16), uuid);
                prop_assert_eq!([16, 18].map(|field| image.number(at + field, 2)), [*rights, *flags]);
            }
            next = blocks.follow(acb + 8);
        }
        prop_assert_eq!(next, None);
    }

    #[test]
    fn afs_quota_entries(
        entries in prop::collection::vec((principal(), 2..=u64::MAX, 1..12u64, 10..=u64::MAX), 1..15),
        (len, now) in (0..5120usize, 1..1u64 << 40),
    ) {
        let mut image = with_file_and_dir("afs 3M block-size=512");
        let texts = entries.iter().map(|((who, ..), files, soft, hard)| format!("{who}:files={files}:soft={soft}:hard={hard}"));
        let text = texts.collect::<Vec<_>>().join(",");
        image.set(DIR, "quota", text.clone());
        prop_assert_eq!(image.attribute(DIR, "quota"), Some(text.into()));
        image.volume.context().now = Timestamp::from_unsigned(now);
        image.volume.mkdir(&path("/the-dir/below"))?;
        image.put("/the-dir/below/a", &noise(1, len));

        let (blocks, used) = (Blocks::of(&image), len.div_ceil(512) as u64);
        let mut next = blocks.follow(blocks.attribute(DIR, 4).unwrap().start);
        for in_block in entries.chunks(6) {
            let qcb = next.unwrap();
            prop_assert_eq!(image.number(qcb + 8, 2), in_block.len() as u64);
            for (at, &((_, uuid, flags), files, soft, hard)) in (qcb + 24..).step_by(72).zip(in_block) {
                prop_assert_eq!(image.bytes(at..at + 16), uuid);
                prop_assert_eq!(
                    [16, 24, 32, 40, 48, 56, 64].map(|field| image.number(at + field, 8)),
                    [2, files, soft, hard, used, if used > soft { now } else { 0 }, flags]
                );
            }
            next = blocks.follow(qcb);
        }
        prop_assert_eq!(next, None);
    }
}

#[test]
fn each_afs_right_allows_its_own_operation() {
    for rights in 0..32 {
        let mut image = with_file_and_dir("afs 3M");
        image.put("/the-dir/inner", b"");
        image.set("/the-dir/inner", "acl", "everyone:r");
        for name in [FILE, DIR] {
            image.set(name, "acl", format!("user:1:{}", letters(rights)));
        }
        let (volume, file) = (&mut image.volume, path(FILE));
        volume.context().caller = Caller::user(Uuid::from_u128(1), []);
        let read = refusal(volume.get(&file));
        let write = refusal(volume.append(&file, b"x"));
        let traverse = refusal(volume.get(&path("/the-dir/inner")));
        let administer = refusal(volume.set(&file, &[("created", "1".into())]));
        let delete = refusal(volume.unlink(&file));
        let expected =
            [0, 1, 2, 3, 4].map(|bit| (rights >> bit & 1 == 0).then_some(Refusal::AccessDenied));
        assert_eq!([read, write, traverse, delete, administer], expected, "{}", letters(rights));
    }
}
