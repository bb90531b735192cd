//! A disk of words that is cut short, wherever that is.

use std::sync::Arc;

use fsref_impl::{Context, Device, Located, MemoryDevice, Role};
use fsref_spec::Severity;
use fsref_spec::xsm::BLOCK_SIZE;
use rayon::prelude::*;

use crate::sample::{Sample, contents, locate};

const PROFILES: [&str; 3] = ["xos", "xos-upstream", "expfs"];
const FILES: &str = "put /a.dat lines:1:9008; create /e.dat; put /b.dat lines:2:32";
/// Code that fills the first block of its slot, and goes on in the next.
const CODE: &str = "write-slot init lines:3:9008";

/// The end of all that a loader would have written.
fn end_of_content(sample: &Sample) -> u64 {
    let bytes = sample.bytes();
    (bytes.iter().rposition(|&byte| byte != 0).unwrap() as u64 + 1).next_multiple_of(BLOCK_SIZE)
}

/// Each block boundary up to `end`, and places inside a word, between words and near a block's end.
fn cuts(end: u64) -> Vec<u64> {
    let within = [0, 24, 272, BLOCK_SIZE - 1];
    (0..end).step_by(BLOCK_SIZE as usize).flat_map(|block| within.map(|at| block + at)).collect()
}

fn init(located: &Located) -> fsref_impl::Result<Vec<u8>> {
    located.open(Context::fixed(0))?.read_slot("init")
}

/// Asserts that the disk has an error that names the cut, and that nothing writes to it.
fn assert_known_as_cut(located: &Located, name: &str) {
    let report = located.check().unwrap();
    assert_eq!(report.worst(), Some(Severity::Error), "{name}");
    assert!(report.cause.unwrap().contains("cut short"), "{name}");
    let refusal = located.open_writable(Context::fixed(0)).err().expect(name);
    assert!(refusal.to_string().contains("cut short"), "{name}: {refusal}");
    assert!(located.repair().unwrap().changes.is_empty(), "{name}");
}

#[test]
fn each_file_and_slot_of_a_cut_disk_is_read_whole_or_fails() {
    for profile in PROFILES {
        let sample = Sample::new(&format!("{profile} 4M"), &format!("{CODE}; {FILES}"));
        let (files, code) = (contents(&sample.sound()).unwrap(), init(&sample.sound()).unwrap());
        cuts(end_of_content(&sample)).into_par_iter().for_each(|size| {
            let (cut, name) =
                (sample.copy(|image| image.resize(size)), format!("{profile} {size}"));
            let mut reads = vec![(init(&cut), &code)];
            match contents(&cut) {
                Err(error) => reads.push((Err(error), &code)),
                Ok(found) => {
                    assert!(found.keys().eq(files.keys()), "{name}");
                    reads.extend(found.into_values().zip(files.values().flatten()));
                }
            }
            let is_whole = reads.iter().all(|(read, _)| read.is_ok());
            for (read, meant) in reads {
                match read {
                    Ok(content) => assert!(content == *meant, "{name}"),
                    Err(error) => {
                        assert!(error.to_string().contains("cut short"), "{name}: {error}")
                    }
                }
            }
            match is_whole {
                true => assert!(cut.check().unwrap().worst() <= Some(Severity::Note), "{name}"),
                false => assert_known_as_cut(&cut, &name),
            }
        });
    }
}

#[test]
fn a_file_before_the_cut_is_still_read() {
    for profile in PROFILES {
        let sample = Sample::new(&format!("{profile} 4M"), FILES);
        let last = sample.map.regions.iter().rfind(|it| it.name == "content").unwrap();
        for size in [last.offset, last.offset + 20] {
            let found = contents(&sample.copy(|image| image.resize(size))).unwrap();
            assert_eq!(Vec::from_iter(found.values().map(Result::is_ok)), [true, false, true]);
        }
    }
}

#[test]
fn code_is_lost_if_the_image_ends_inside_a_block_of_it_or_where_it_goes_on() {
    for profile in ["xos-upstream", "expfs"] {
        let sample = Sample::new(&format!("{profile} 4M"), CODE);
        let is_init =
            |region: &&fsref_impl::Region| (region.name, region.role) == ("init", Role::Content);
        let start = sample.map.regions.iter().find(is_init).unwrap().offset;
        for size in [start + 100, start + BLOCK_SIZE, start + BLOCK_SIZE + 32] {
            let cut = sample.copy(|image| image.resize(size));
            assert!(init(&cut).is_err(), "{profile} {size}");
            assert_known_as_cut(&cut, &format!("{profile} {size}"));
        }
        // So the loader leaves shorter code, or none.
        let short = Sample::new(&format!("{profile} 4M"), "write-slot init lines:3:320");
        for size in [start, start + BLOCK_SIZE] {
            let early = short.copy(|image| image.resize(size));
            assert!(init(&early).is_ok() && early.check().unwrap().findings.is_empty());
        }
    }
}

#[test]
fn a_write_to_a_disk_that_ends_early_stores_each_of_its_blocks() {
    for profile in PROFILES {
        let sample = Sample::new(&format!("{profile} 4M"), "");
        let image =
            Arc::new(MemoryDevice::holding(&sample.bytes()[..end_of_content(&sample) as usize]));
        let located = locate(image.clone(), sample.profile);
        let (mut volume, path) =
            (located.open_writable(Context::fixed(0)).unwrap(), "/a.dat".parse().unwrap());
        volume.create(&path).unwrap();
        volume.truncate(&path, 3 * BLOCK_SIZE).unwrap();
        assert_eq!(volume.get(&path).unwrap().len() as u64, 3 * BLOCK_SIZE);
        assert!(image.size() < sample.image.size() && located.check().unwrap().findings.is_empty());
    }
}
