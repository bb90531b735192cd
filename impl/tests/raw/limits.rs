//! Each limit takes its last value and refuses the next.

use fsref_impl::Context;
use fsref_spec::{Refusal, xos};
use pretty_assertions::assert_eq;

use crate::image::{Image, refusal, small};
use crate::{path, walk};

#[test]
fn names_of_every_length_are_stored_whole_or_refused() {
    for (profile, letter, longest) in [
        ("exos", "n", 127),
        ("exos", "é", 63),
        ("exos", "𝄞", 31),
        ("exos-upstream", "n", 127),
        ("exos-upstream", "é", 63),
        ("wlfs", "n", 15),
        ("wlfs-upstream", "n", 11),
        ("kos", "n", 31),
        ("kos-upstream", "n", 31),
        ("kos", "é", 15),
        ("xos", "n", 15),
        ("xos-upstream", "n", 15),
        ("afs", "n", 255),
        ("expfs", "n", 15),
    ] {
        let mut image = Image::new(&small(profile.parse().unwrap()));
        for len in 1..longest + 3 {
            let refused = refusal(image.volume.create(&path(&format!("/{}", letter.repeat(len)))));
            assert_eq!(refused, (len > longest).then_some(Refusal::NameTooLong), "{profile} {len}");
        }
        let names = image.located.open(Context::fixed(0)).unwrap().list(&path("/")).unwrap();
        let expected: Vec<_> = (1..=longest).map(|len| letter.repeat(len)).collect();
        assert_eq!(Vec::from_iter(names.into_iter().map(String::from)), expected, "{profile}");
    }
}

#[test]
fn a_32_bit_length_lacks_only_space_until_it_is_too_large() {
    for profile in ["kos", "kos-upstream", "wlfs", "wlfs-upstream"] {
        let mut image = Image::new(&small(profile.parse().unwrap()));
        image.put("/a", b"");
        let refusals =
            [0xFFFF_FFFF, 1 << 32].map(|n| refusal(image.volume.truncate(&path("/a"), n)));
        assert_eq!(refusals, [Refusal::NoSpace, Refusal::TooLarge].map(Some), "{profile}");
    }
}

#[test]
fn xos_files_have_their_least_and_most_blocks() {
    for (profile, name, least, most) in [
        (xos::DOCUMENT, "/file.dat", 0, 256),
        (xos::UPSTREAM, "/file.dat", 0, 256),
        (xos::DOCUMENT, "/file.xsm", 3, 3),
        (xos::UPSTREAM, "/file.xsm", 1, 3),
    ] {
        let mut image = Image::new(&small(profile));
        image.put(name, b"");
        assert_eq!(walk::file(&image, name).data.len(), least, "{profile} {name}");
        image.volume.truncate(&path(name), most * 8192).unwrap();
        assert_eq!(walk::file(&image, name).data.len() as u64, most, "{profile} {name}");
        assert_eq!(refusal(image.volume.append(&path(name), b"x")), Some(Refusal::TooLarge));
    }
}

#[test]
fn xos_fat_holds_64_files() {
    for profile in xos::FORMAT.profiles() {
        let mut image = Image::new(&small(profile));
        (0..64).for_each(|n| image.put(&format!("/{n}.dat"), b""));
        assert_eq!(refusal(image.volume.create(&path("/64.dat"))), Some(Refusal::NoSpace));
    }
}

#[test]
fn xos_header_holds_up_to_256_words_of_16_bytes() {
    for profile in xos::FORMAT.profiles() {
        let mut image = Image::new(&small(profile));
        image.put("/file.dat", b"content");
        let header = walk::file(&image, "/file.dat").lists[0].start + 4096;
        let words: Vec<String> = (0..=256).map(|n| format!("{n:x>16}")).collect();
        for too_much in [words.join(","), "x".repeat(17)] {
            let set = image.volume.set(&path("/file.dat"), &[("header", too_much.into())]);
            assert_eq!(refusal(set), Some(Refusal::InvalidValue));
        }
        // Longest first, so that each must also clear the end of the one before.
        for count in (1..=256).rev() {
            let (text, end) = (words[..count].join(","), header + 16 * count as u64);
            image.set("/file.dat", "header", text.clone());
            assert_eq!(image.bytes(header..end), words[..count].concat().as_bytes());
            assert!(image.is_zero(end..header + 4096));
            assert_eq!(image.attribute("/file.dat", "header"), Some(text.into()));
        }
    }
}

#[test]
fn numbers_end_with_their_fields() {
    for (mkfs, key, largest) in [
        ("kos 1M", "device", 0xFFFFu64),
        ("exos 1M", "owner", 0xFFFF_FFFF),
        ("exos 1M", "group", 0xFFFF_FFFF),
    ] {
        let mut image = Image::new(mkfs);
        image.put("/a", b"");
        image.set("/a", key, largest);
        let refused = refusal(image.volume.set(&path("/a"), &[(key, (largest + 1).into())]));
        assert_eq!(refused, Some(Refusal::InvalidValue), "{key}");
        assert_eq!(image.attribute("/a", key), Some(largest.into()));
    }
}

#[test]
fn afs_boot_code_ends_before_the_fields_of_the_first_sector() {
    let mut image = Image::new("afs 3M");
    let fields = image.bytes(496..512);
    image.volume.write_slot("boot-code", &[0x90; 496]).unwrap();
    assert_eq!(refusal(image.volume.write_slot("boot-code", &[1; 497])), Some(Refusal::TooLarge));
    assert_eq!(image.bytes(0..512), [vec![0x90; 496], fields].concat());
}
