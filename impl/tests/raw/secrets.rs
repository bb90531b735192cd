//! After any sequence of changes, a power cut and a repair, the image has no byte of an encrypted
//! file in the clear, and none that a file with `wipe` has given up.

use std::collections::BTreeSet;

use fsref_impl::{Context, Located, MemoryDevice, Volume};
use fsref_spec::{Caller, Kind, Path};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cuts::{Logged, assert_repairs_to_clean};
use crate::image::{Image, refusal};
use crate::path;

const PREFIX: &[u8] = b"SECRET";
const MARKER_LEN: usize = 16;

fn mount(located: &Located) -> Volume {
    let mut volume = located.open_writable(Context::fixed(1)).expect("a mount");
    volume.context().caller = Caller::default().knowing("passphrase");
    volume
}

/// Markers that differ from all others, and so do not compress away.
fn markers(random: &mut ChaCha8Rng) -> Vec<u8> {
    let count = random.random_range(1..400);
    let marker = |_| [PREFIX, &[(); 10].map(|()| random.random_range(b'a'..=b'z'))].concat();
    (0..count).flat_map(marker).collect()
}

/// The letters that tell each marker from the others. Compression leaves them as they are.
fn ids(markers: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let whole = markers.chunks_exact(MARKER_LEN).filter(|marker| marker.starts_with(PREFIX));
    whole.map(|marker| marker[PREFIX.len()..].to_vec())
}

fn count_in(image: &MemoryDevice, ids: &BTreeSet<Vec<u8>>) -> usize {
    let in_page = |(_, page): (u64, Vec<u8>)| {
        let words = page.split(|byte| !byte.is_ascii_lowercase());
        words
            .flat_map(|word| word.windows(MARKER_LEN - PREFIX.len()))
            .filter(|id| ids.contains(*id))
            .count()
    };
    image.pages().map(in_page).sum()
}

/// One change to the file, or to a bystander that takes up the blocks which it frees.
fn change(
    volume: &mut Volume,
    file: &Path,
    stored: &mut BTreeSet<Vec<u8>>,
    random: &mut ChaCha8Rng,
) {
    let data = markers(random);
    stored.extend(ids(&data));
    let place = (MARKER_LEN * random.random_range(0..300)) as u64;
    refusal(match random.random_range(0..7) {
        0 => volume.put(file, &data),
        1 => volume.append(file, &data),
        2 => volume.write(file, place, &data),
        3 | 4 => volume.truncate(file, place),
        5 => volume.set(file, &[("compressed", random.random::<bool>().into())]),
        _ => volume.put(&path("/bystander"), &vec![b'.'; place as usize]),
    });
}

/// Those of the `stored` markers that must not be in the clear. `None` until the file is a secret.
fn hidden(located: &Located, key: &str, stored: &BTreeSet<Vec<u8>>) -> Option<BTreeSet<Vec<u8>>> {
    let (mut volume, mut hidden) = (mount(located), stored.clone());
    for item in volume.list_content().expect("a survey").items {
        if item.stat.kind == Kind::Dir || !item.path.as_bytes().starts_with(b"/secret") {
            continue;
        }
        let content = volume.get(&item.path).expect("content");
        match (item.stat.attributes.contains_key(key), key) {
            (true, "wipe") => ids(&content).for_each(|id| _ = hidden.remove(&id)),
            (true, _) => {}
            (false, _) => return None,
        }
    }
    Some(hidden)
}

fn assert_keeps_its_secret(mkfs: &str, key: &str, seed: u64) {
    let (random, file) = (&mut ChaCha8Rng::seed_from_u64(seed), path("/secret"));
    let (mut image, first) = (Image::new(mkfs), markers(random));
    let mut stored = BTreeSet::from_iter(ids(&first));
    image.put("/secret", &first);
    (0..seed % 5).for_each(|_| change(&mut image.volume, &file, &mut stored, random));

    let (device, located) = Logged::copy_of(&image.device, &image.located);
    let mut attributes = vec![(key, true.into())];
    if key == "encrypted" && seed % 2 == 1 {
        attributes.insert(random.random_range(0..2), ("compressed", true.into()));
    }
    mount(&located).set(&file, &attributes).expect("a secret");
    // Each change has a mount of its own, as with the command line.
    (0..3).for_each(|_| change(&mut mount(&located), &file, &mut stored, random));
    mount(&located).unlink(&file).expect("a removal");
    assert_eq!(count_in(&device.memory, &stored), 0, "{mkfs}, seed {seed}");

    for (number, (bytes, cut)) in device.cuts(&[0.5, 1.0], random).into_iter().enumerate() {
        assert_repairs_to_clean(&cut);
        if hidden(&cut, key, &stored).is_none() {
            mount(&cut).set(&file, &attributes).expect("a secret");
        }
        let hidden = hidden(&cut, key, &stored).expect("a secret");
        assert_eq!(count_in(&bytes, &hidden), 0, "{mkfs}, seed {seed}, cut {number}");
    }
}

#[test]
fn no_plaintext_of_an_encrypted_file_is_left() {
    for mkfs in ["afs 3M block-size=512", "afs 3M block-size=512 journal=64K"] {
        (0..10).for_each(|seed| assert_keeps_its_secret(mkfs, "encrypted", seed));
    }
}

#[test]
fn nothing_that_a_file_with_wipe_gives_up_is_left() {
    for mkfs in ["exos 1M cluster-size=1K", "exos-upstream 1M"] {
        (0..10).for_each(|seed| assert_keeps_its_secret(mkfs, "wipe", seed));
    }
}

/// An earlier release, or another driver, may have left plaintext in free blocks.
#[test]
fn setting_the_attribute_again_cleans_the_free_blocks() {
    for (mkfs, key) in [("afs 3M", "encrypted"), ("exos 1M", "wipe")] {
        let (mut image, file) = (Image::new(mkfs), path("/secret"));
        image.put("/secret", b"content");
        mount(&image.located).set(&file, &[(key, true.into())]).unwrap();
        let left = markers(&mut ChaCha8Rng::seed_from_u64(1));
        image.device.overwrite(900_000, &left);
        mount(&image.located).set(&file, &[(key, true.into())]).unwrap();
        assert_eq!(count_in(&image.device, &ids(&left).collect()), 0, "{mkfs}");
    }
}
