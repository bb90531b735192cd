//! An image that was copied as text is neither read nor written.

use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice};
use fsref_spec::{Profile, Severity};

use crate::sample::{Sample, contents, locate};

/// The smallest volumes with room for a file of 160 KiB, or for as much as the format takes.
const VOLUMES: [&str; 6] =
    ["exos 256K", "wlfs 256K", "kos 256K", "afs 2200K block-size=512", "xos 4M", "expfs 4M"];

/// A volume whose one file has `count` times `line`, a word each.
fn holding(mkfs: &str, line: &str, count: usize) -> Sample {
    let words = format!("{line:\0<16}").repeat(count);
    Sample::new(mkfs, &format!("put /a.dat hex:{}", hex::encode(words)))
}

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut result, mut rest) = (Vec::new(), bytes);
    while let Some(at) = memchr::memmem::find(rest, old) {
        result.extend([&rest[..at], new].concat());
        rest = &rest[at + old.len()..];
    }
    [&result, rest].concat()
}

fn to_crlf(bytes: &[u8]) -> Vec<u8> {
    replaced(bytes, b"\n", b"\r\n")
}

fn to_lf(bytes: &[u8]) -> Vec<u8> {
    replaced(bytes, b"\r\n", b"\n")
}

/// The image up to the end of the volume's last block.
fn without_spare_bytes(sample: &Sample) -> Vec<u8> {
    let grid = sample.map.grid.unwrap();
    sample.image.bytes(0, grid.offset(grid.blocks.end()) as usize)
}

fn image_of(bytes: &[u8], profile: Profile) -> Located {
    locate(Arc::new(MemoryDevice::holding(bytes)), profile)
}

#[track_caller]
fn assert_refused(bytes: &[u8], profile: Profile) {
    let located = image_of(bytes, profile);
    let reader = located.open(Context::fixed(0)).err();
    let writer = located.open_writable(Context::fixed(0)).err();
    for error in [reader, writer] {
        let said = error.map(|error| error.to_string()).unwrap_or_default();
        assert!(said.contains("line ends were converted"), "{profile}: {said:?}");
    }
    let repair = located.repair().unwrap();
    assert!(repair.changes.is_empty(), "{profile}");
    let worst = repair.remaining.worst_finding().unwrap().rule;
    assert!(worst.id.ends_with("/line-ends-converted") && worst.severity == Severity::Error);
}

#[test]
fn a_conversion_either_way_is_refused_in_every_format() {
    for mkfs in VOLUMES {
        for count in [1, 99, 700] {
            let (unix, dos) =
                (holding(mkfs, "fifteen bytes\n", count), holding(mkfs, "a line\r\n", count));
            let full = Sample::new(mkfs, &format!("put /a.dat lines:1:{}", 16 * count + 16));
            assert_refused(&to_crlf(&full.bytes()), full.profile);
            assert_refused(&to_lf(&without_spare_bytes(&dos)), dos.profile);
            // The bytes that leave this file are zeroes.
            let converted = image_of(&to_crlf(&unix.bytes()), unix.profile);
            assert!(contents(&converted).is_err(), "{mkfs} {count}");
        }
    }
}

#[test]
fn a_conversion_is_seen_even_if_it_leaves_a_whole_number_of_blocks() {
    let (kos, xos) = (holding("kos 256K", "a line\n", 512), holding("xos 4M", "a line\n", 8192));
    for sample in [kos, xos] {
        let converted = to_crlf(&sample.bytes());
        assert_eq!(converted.len() % 512, 0);
        assert_refused(&converted, sample.profile);
    }
}

#[test]
fn a_conversion_of_only_some_line_ends_is_seen() {
    for mkfs in VOLUMES {
        let mixed = hex::encode(format!("{:\0<16}{:\0<16}", "dos\r\n", "unix\n").repeat(50));
        let sample = Sample::new(mkfs, &format!("put /a.dat hex:{mixed}"));
        let unix = to_lf(&without_spare_bytes(&sample));
        assert_refused(&unix, sample.profile);
        assert_refused(&to_crlf(&to_lf(&sample.bytes())), sample.profile);
    }
}

#[test]
fn a_sound_image_with_crlf_in_its_files_is_read_whatever_follows_it() {
    for mkfs in ["kos 256K", "wlfs 256K"] {
        for (count, more) in [(5, 5), (99, 5), (512, 512)] {
            let text = hex::encode("a line\r\n".repeat(count));
            let sample = Sample::new(mkfs, &format!("put /a hex:{text}"));
            let located = image_of(&[sample.bytes(), vec![0; more]].concat(), sample.profile);
            assert!(contents(&located).unwrap().values().all(Result::is_ok));
            assert_eq!(located.check().unwrap().findings, []);
        }
    }
}

#[test]
fn a_conversion_to_lf_is_seen_even_if_the_volume_still_fits() {
    let sample = Sample::new("kos 256K", &format!("put /a hex:{}", hex::encode("a\r\n".repeat(9))));
    let longer = [sample.bytes(), vec![0; 512]].concat();
    assert_refused(&to_lf(&longer), sample.profile);
}

/// Their sizes fit a conversion, and no file is seen to stop just at its end.
#[test]
fn a_sound_image_is_not_taken_for_a_converted_one_by_chance() {
    let [unix, dos] =
        ["fifteen letters\n", "fourteen bytes\r\n"].map(|line| hex::encode(line.repeat(256)));
    for (mkfs, script) in [
        ("kos 262400", format!("put /a hex:{unix}; truncate /a 2048")),
        ("exos 262400", format!("put /a hex:{unix}; truncate /a 5000")),
        ("wlfs 262200", format!("put /a hex:{dos}; truncate /a 1000")),
        ("exos 258K", format!("put /a hex:{dos}; put /b hex:{dos}; unlink /b")),
    ] {
        let sample = Sample::new(mkfs, &script.replace("; ", "\n"));
        let located = image_of(&sample.bytes(), sample.profile);
        assert_eq!(located.check().unwrap().findings, [], "{mkfs}");
        assert!(contents(&located).unwrap().values().all(Result::is_ok), "{mkfs}");
    }
}
