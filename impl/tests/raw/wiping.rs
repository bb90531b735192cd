//! What XOS, and EXOS with `wipe`, give up is zero afterwards.

use fsref_impl::Placement;
use fsref_spec::{Profile, exos, xos};
use proptest::prelude::*;
use proptest::sample::select;

use crate::image::{Image, refusal, small};
use crate::{noise, path, placement, seeded, walk};

const FILE: &str = "/secret.dat";

/// Puts `len` bytes in a file, gives them up in each way there is, and looks where they were.
fn assert_wipes(profile: Profile, placement: Placement, len: usize, kept: usize) {
    let content = noise(1, len);
    for way in ["unlink", "replace", "put", "truncate"] {
        let mut image = Image::new(&small(profile));
        image.volume.place(placement);
        image.put(FILE, &content);
        image.put("/other.dat", b"other");
        match profile.format().name {
            "exos" => image.set(FILE, "wipe", true),
            _ => image.set(FILE, "header", "owner,rw"),
        }
        let (old, file) = (walk::file(&image, FILE), path(FILE));
        assert!(image.joined(&old.data).starts_with(&content));
        let done = match way {
            "unlink" => image.volume.unlink(&file),
            "replace" => image.volume.rename(&path("/other.dat"), &file),
            "put" => image.volume.put(&file, &noise(2, kept)),
            _ => image.volume.truncate(&file, kept as u64),
        };
        done.expect(way);

        let (kept, lists) = match way {
            "truncate" => (kept, walk::file(&image, FILE).lists),
            _ => (0, Vec::new()),
        };
        let mut expected = content[..kept].to_vec();
        let found = image.joined(&old.data);
        expected.resize(found.len(), 0);
        assert!(found == expected, "{profile}: {way} leaves content");
        for list in old.lists.into_iter().filter(|list| !lists.contains(list)) {
            assert!(image.is_zero(list), "{profile}: {way} leaves a list");
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn exos_wipes_all_that_a_marked_file_gives_up(
        profile in select(vec![exos::DOCUMENT, exos::UPSTREAM]),
        placement in placement(),
        // From 255 clusters on, there is a second page to give up.
        len in prop_oneof![1..1024usize, 1..9000usize, 260_000..270_000usize],
        kept in any::<prop::sample::Index>(),
    ) {
        assert_wipes(profile, placement, len, kept.index(len));
    }

    #[test]
    fn xos_clears_all_that_a_file_gives_up(
        profile in select(vec![xos::DOCUMENT, xos::UPSTREAM]),
        placement in placement(),
        words in 1..3000usize,
        kept in any::<prop::sample::Index>(),
    ) {
        assert_wipes(profile, placement, words * 16, kept.index(words) * 16);
    }

    #[test]
    fn every_free_xos_block_is_zero_after_any_operations(
        (profile, free_list, first) in select(vec![(xos::DOCUMENT, 11u64, 16u64), (xos::UPSTREAM, 20, 24)]),
        steps in prop::collection::vec((0..6, 0..3usize, 0..3usize, 0..1800usize), 20),
    ) {
        let mut image = Image::new(&small(profile));
        let names = ["/a.dat", "/b.dat", "/c.xsm"].map(path);
        for (step, name, other, words) in steps {
            let (volume, name, bytes) = (&mut image.volume, &names[name], noise(1, words * 16));
            // What is refused must leave free blocks as they were, too.
            refusal(match step {
                0 | 1 => volume.put(name, &bytes),
                2 => volume.append(name, &bytes),
                3 => volume.truncate(name, bytes.len() as u64),
                4 => volume.rename(name, &names[other]),
                _ => volume.unlink(name),
            });
            for block in image.device.pages().map(|(offset, _)| offset / 8192).filter(|&block| block >= first) {
                prop_assert_eq!(image.word(free_list * 8192 + block * 16), "1", "block {}", block);
            }
        }
    }
}

#[test]
fn exos_wipes_the_records_and_the_page_of_a_marked_folder() {
    for profile in exos::FORMAT.profiles() {
        for count in 0..10 {
            let mut image = Image::new(&small(profile));
            image.volume.mkdir(&path("/folder")).unwrap();
            image.set("/folder", "wipe", true);
            let names: Vec<_> = (0..count).map(|n| format!("/folder/{n}")).collect();
            names.iter().for_each(|name| image.put(name, b""));
            let (old, record) = (walk::file(&image, "/folder"), image.find("/folder"));
            names.iter().for_each(|name| image.volume.unlink(&path(name)).unwrap());
            image.volume.rmdir(&path("/folder")).unwrap();
            for range in old.data.into_iter().chain(old.lists).chain(Some(record..record + 128)) {
                assert!(image.is_zero(range.clone()), "{profile}, {count} files: {range:?}");
            }
        }
    }
}
