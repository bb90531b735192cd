//! What AFS's encryption promises, as someone sees it who holds the image.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use fsref_impl::{Context, Error, Placement};
use fsref_spec::{Caller, Refusal, Timestamp};
use proptest::prelude::*;
use proptest::sample::select;

use crate::afs_blocks::Blocks;
use crate::image::{Image, refusal};
use crate::{noise, path, seeded};

const FILES: [&str; 2] = ["/first-file", "/second-file"];
const FILE: &str = FILES[0];
const PASSPHRASE: &str = "öpen sesame";
/// The content of a chunk, where blocks have 512 bytes.
const CHUNK: usize = 4048;

fn knowing(passphrase: &str, seed: u64) -> Context {
    let mut context = Context::fixed(seed);
    context.caller = Caller::default().knowing(passphrase);
    context
}

fn mounted(options: &str) -> Image {
    let mut image = Image::new(&format!("afs 20M block-size=512 {options}"));
    *image.volume.context() = knowing(PASSPHRASE, 0);
    image
}

/// Both files, with the same content under the same passphrase.
fn encrypted(content: &[u8]) -> Image {
    let mut image = mounted("");
    for name in FILES {
        image.put(name, content);
        image.set(name, "encrypted", true);
    }
    image
}

/// Where the test data of a file's key begins.
fn key_test(image: &Image, name: &str) -> u64 {
    Blocks::of(image).attribute(name, 5).expect("an EAE").start + 16
}

fn open(key: [u8; 32], nonce: &[u8], aad: &[u8], msg: &[u8]) -> Vec<u8> {
    let nonce: [u8; 24] = nonce.try_into().expect("24 bytes");
    let cipher = XChaCha20Poly1305::new(&key.into());
    cipher.decrypt(&nonce.into(), Payload { msg, aad }).expect("a tag that holds")
}

/// The content of each chunk, and whether it was compressed.
fn decrypt(image: &Image, name: &str) -> Vec<(Vec<u8>, bool)> {
    let test = key_test(image, name);
    let [memory, passes] = [test, test + 4].map(|at| image.number(at, 4) as u32);
    let test = image.bytes(test..test + 64);
    let (params, mut key) = (Params::new(memory, passes, 1, Some(32)).expect("a cost"), [0; 32]);
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into(PASSPHRASE.as_bytes(), &test[8..24], &mut key)
        .expect("a key");
    assert_eq!(open(key, &test[24..48], b"fsref key test", &test[48..]), b"");

    let mut chunks = Vec::new();
    for (index, blocks) in (0u64..).zip(Blocks::of(image).chunks(name)) {
        let [plain, stored] = [0, 4].map(|at| image.number(blocks[0].start + at, 4) as usize);
        let bytes = image.joined(&blocks);
        let bound = [&index.to_le_bytes(), &bytes[..8]].concat();
        let mut content = open(key, &bytes[8..32], &bound, &bytes[32..32 + stored + 16]);
        if stored < plain {
            content = lz4_flex::block::decompress(&content, plain).expect("an LZ4 block");
        }
        chunks.push((content, stored < plain));
    }
    chunks
}

/// Whether some of `content` is in the image. Any 15 bytes in a row hold an aligned 8.
fn shows(image: &Image, content: &[u8]) -> bool {
    let pieces: HashSet<&[u8]> = content.windows(8).collect();
    image.device.pages().any(|(_, page)| page.chunks(8).any(|piece| pieces.contains(piece)))
}

fn is_readable(image: &Image, name: &str, chunk: usize) -> bool {
    let mut volume = image.located.open(knowing(PASSPHRASE, 0)).expect("a mount");
    let mut buffer = [0; 64];
    let Err(error) = volume.read(&path(name), (chunk * CHUNK) as u64, &mut buffer) else {
        return true;
    };
    assert!(matches!(error, Error::Corrupt(_)) && buffer == [0; 64], "{error}");
    false
}

fn swap(image: &Image, these: &[Range<u64>], those: &[Range<u64>]) {
    for (this, that) in these.iter().zip(those) {
        let kept = image.bytes(this.clone());
        image.device.overwrite(this.start, &image.bytes(that.clone()));
        image.device.overwrite(that.start, &kept);
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// Writes the bytes that this chunk holds already, so that only a nonce can make it differ.
    Rewrite(usize),
    Put,
    CutAndRefill,
    Recompress,
    EncryptAgain,
    Remount,
    MountAnew,
}

fn step() -> impl Strategy<Value = Step> {
    use Step::*;
    let others = vec![Put, CutAndRefill, Recompress, EncryptAgain, Remount, MountAnew];
    prop_oneof![1 => (0..3usize).prop_map(Rewrite), 2 => select(others)]
}

/// Takes a step on a file of three chunks of sevens, and gives the chunks that it must have written.
fn take(image: &mut Image, name: &str, step: Step, seed: u64) -> fsref_impl::Result<Range<usize>> {
    let (volume, file) = (&mut image.volume, path(name));
    match step {
        Step::Rewrite(n) => volume.write(&file, (n * CHUNK) as u64, &[7]).map(|()| n..n + 1),
        Step::Put => volume.put(&file, &[7; 3 * CHUNK]).map(|()| 0..3),
        Step::CutAndRefill => {
            volume.truncate(&file, CHUNK as u64 + 1)?;
            volume.append(&file, &[7; 2 * CHUNK - 1]).map(|()| 1..3)
        }
        Step::Recompress => {
            let is_on = volume.stat(&file)?.attributes.contains_key("compressed");
            volume.set(&file, &[("compressed", (!is_on).into())]).map(|()| 0..3)
        }
        Step::EncryptAgain => {
            image.set(name, "encrypted", false);
            image.set(name, "encrypted", true);
            Ok(0..3)
        }
        Step::Remount => volume.remount().map(|()| 0..0),
        Step::MountAnew => {
            *volume = image.located.open_writable(knowing(PASSPHRASE, seed))?;
            Ok(0..0)
        }
    }
}

fn nonces(image: &Image, name: &str) -> Vec<Vec<u8>> {
    let chunks = Blocks::of(image).chunks(name);
    chunks.iter().map(|blocks| image.bytes(blocks[0].start + 8..blocks[0].start + 32)).collect()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_page_is_enough_to_decrypt(
        sectors in 1..=3usize,
        len in prop_oneof![1..70_000usize, (1..16usize, 0..3usize).prop_map(|(n, past)| n * CHUNK - 1 + past)],
        (compressed, repeats) in any::<(bool, bool)>(),
    ) {
        let content = if repeats { noise(1, 9).repeat(len)[..len].to_vec() } else { noise(1, len) };
        let mut image = mounted(&format!("block-size={}", sectors * 512));
        image.volume.place(Placement::Scattered);
        image.put(FILE, &content);
        image.set(FILE, "compressed", compressed);
        image.set(FILE, "encrypted", true);

        let (chunks, expected) = (decrypt(&image, FILE), content.chunks(sectors * 4096 - 48));
        prop_assert_eq!(chunks.len(), expected.len());
        for ((found, was_compressed), expected) in chunks.into_iter().zip(expected) {
            prop_assert!(found == expected);
            prop_assert!(expected.len() < 100 || was_compressed == (compressed && repeats));
        }
    }

    #[test]
    fn every_write_of_a_chunk_has_a_fresh_nonce(
        steps in prop::collection::vec((select(&FILES[..]), step()), 8..16),
    ) {
        let mut image = encrypted(&[7; 3 * CHUNK]);
        let (mut seen, mut salts) = (BTreeSet::new(), BTreeSet::new());
        let first = FILES.map(|name| (name, None));
        let later = steps.into_iter().map(|(name, step)| (name, Some(step)));
        for (seed, (name, step)) in (1..).zip(first.into_iter().chain(later)) {
            let written = step.map_or(Ok(0..3), |step| take(&mut image, name, step, seed))?;
            let mut fresh = nonces(&image, name)[written].to_vec();
            if matches!(step, None | Some(Step::EncryptAgain)) {
                let test = key_test(&image, name);
                fresh.push(image.bytes(test + 24..test + 48));
                prop_assert!(salts.insert(image.bytes(test + 8..test + 24)), "a salt came twice");
            }
            for nonce in fresh {
                prop_assert!(seen.insert(nonce), "{:?} on {}", step, name);
            }
        }
        for byte in 0..24 {
            let values: BTreeSet<u8> = seen.iter().map(|nonce| nonce[byte]).collect();
            prop_assert!(values.len() > 2, "byte {} of a nonce is not random", byte);
        }
    }

    #[test]
    fn no_plaintext_is_left_anywhere(
        options in select(vec!["", "journal=64K", "journal=64K udb=true"]),
        (scattered, compressed) in any::<(bool, bool)>(),
        (len, later) in (64..40_000usize, 0..20_000usize),
    ) {
        let (mut image, content) = (mounted(options), noise(1, len + 9000));
        image.volume.place(if scattered { Placement::Scattered } else { Placement::Compact });
        image.put(FILE, b"");
        image.set(FILE, "compressed", compressed);
        image.volume.append(&path(FILE), &content[..len])?;
        if !compressed {
            // A write in place must not pass through the journal.
            image.volume.write(&path(FILE), 0, &content[..len / 2])?;
        }
        prop_assert!(shows(&image, &content));

        image.set(FILE, "encrypted", true);
        prop_assert!(!shows(&image, &content));
        image.volume.write(&path(FILE), later as u64, &content[len..])?;
        image.volume.truncate(&path(FILE), later as u64 + 100)?;
        image.set(FILE, "compressed", !compressed);
        image.put(FILE, &content);
        prop_assert!(!shows(&image, &content));
    }

    #[test]
    fn a_chunk_is_refused_in_any_other_place(from in 0..9usize, to in 0..9usize, same_file: bool) {
        let other = if same_file && from != to { FILE } else { FILES[1] };
        let to = if same_file { to } else { from };
        let image = encrypted(&[7; 9 * CHUNK]);
        let blocks = Blocks::of(&image);
        swap(&image, &blocks.chunks(FILE)[from], &blocks.chunks(other)[to]);
        for name in FILES {
            for chunk in 0..9 {
                let is_moved = [(FILE, from), (other, to)].contains(&(name, chunk));
                prop_assert_eq!(is_readable(&image, name, chunk), !is_moved, "{} {}", name, chunk);
            }
        }
    }

    #[test]
    fn a_wrong_passphrase_does_nothing_even_right_after_the_right_one(
        wrong in prop::option::of(prop_oneof!["", "öpen sesam", "öpen sesame.", "Öpen sesame", ".{1,20}"]),
        len in 1..9000usize,
    ) {
        let content = noise(1, len);
        let (mut image, file) = (encrypted(&content), path(FILE));
        let before: Vec<_> = image.device.pages().collect();
        for attempt in 0..7 {
            let (volume, mut buffer) = (&mut image.volume, [0; 64]);
            volume.context().caller.passphrase = Some(PASSPHRASE.to_owned());
            prop_assert!(volume.get(&file)? == content);
            volume.context().caller.passphrase.clone_from(&wrong);
            let refused = refusal(match attempt {
                0 => volume.read(&file, len as u64 - 1, &mut buffer).map(drop),
                1 => volume.copy_to(&file, &mut &mut buffer[..]),
                2 => volume.write(&file, 0, b"x"),
                3 => volume.put(&file, b"x"),
                4 => volume.truncate(&file, 0),
                5 => volume.set(&file, &[("compressed", true.into())]),
                _ => volume.set(&file, &[("encrypted", false.into())]),
            });
            prop_assert_eq!((refused, buffer), (Some(Refusal::WrongKey), [0; 64]), "attempt {}", attempt);
        }
        prop_assert!(image.device.pages().eq(before));
    }
}

#[test]
fn a_chunk_with_any_byte_changed_is_refused() {
    let image = encrypted(&noise(1, 100));
    let start = Blocks::of(&image).chunks(FILE)[0][0].start;
    for at in start..start + 32 + 100 + 16 {
        let right = image.number(at, 1) as u8;
        image.device.overwrite(at, &[right ^ 1]);
        assert!(!is_readable(&image, FILE, 0), "byte {}", at - start);
        image.device.overwrite(at, &[right]);
    }
    assert!(is_readable(&image, FILE, 0));
}

#[test]
fn a_key_for_real_secrets_is_costly_and_salted_by_the_seed() {
    let [first, second] = [1, 2].map(|seed| {
        let mut image = mounted("");
        *image.volume.context() = Context::new(Timestamp::default(), [seed; 32]);
        image.volume.context().caller = Caller::default().knowing(PASSPHRASE);
        image.put(FILE, b"");
        image.set(FILE, "encrypted", true);
        let test = key_test(&image, FILE);
        assert!((19 << 10..=64 << 10).contains(&image.number(test, 4)));
        assert!((2..=8).contains(&image.number(test + 4, 4)));
        image.bytes(test + 8..test + 24)
    });
    assert!(first.iter().zip(&second).filter(|(a, b)| a == b).count() < 3, "{first:?} {second:?}");
}
