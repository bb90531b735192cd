//! Where the metadata of a large tree goes when a volume is built from it.

use std::fs;

use fsref_impl::host::Build;
use fsref_impl::{Context, Located, MemoryDevice};
use fsref_spec::{Blueprint, Profile, Refusal, afs, exos};
use pretty_assertions::assert_eq;
use tempfile::TempDir;

use crate::path;
use crate::watched::Watched;

/// The formats in which each file has blocks of metadata to itself.
const PROFILES: [(Profile, &str); 2] =
    [(exos::DOCUMENT, "cluster-size"), (afs::DOCUMENT, "block-size")];
/// More than a page, so that reads on both sides of a file's data do not join.
const FILE_BYTES: usize = 5000;

fn content(index: usize) -> Vec<u8> {
    format!("{index:05}").repeat(FILE_BYTES / 5).into_bytes()
}

fn tree_of(count: usize) -> TempDir {
    let dir = tempfile::tempdir().expect("a directory");
    fs::create_dir(dir.path().join("tree")).expect("a tree");
    for index in 0..count {
        fs::write(dir.path().join(format!("tree/{index:05}")), content(index)).expect("a file");
    }
    dir
}

/// A volume of `size` bytes in blocks of 1 KiB.
fn build(dir: &TempDir, (profile, option): (Profile, &str), size: u64) -> Located {
    let mut build =
        Build::new(Blueprint::new(profile, size).with(option, "1K").expect("an option"));
    build.sources = vec![dir.path().join("tree")];
    build.force = true;
    build.run(&dir.path().join("image"), Context::fixed(0), &|_, _| ()).expect("a volume")
}

#[test]
fn a_check_makes_far_fewer_reads_than_there_are_files() {
    let dir = tree_of(3000);
    for format @ (profile, _) in PROFILES {
        build(&dir, format, 32 << 20);
        let image = MemoryDevice::holding(&fs::read(dir.path().join("image")).unwrap());
        let (device, located) = Watched::over(image, profile);
        let reads = device.reads_for(|| assert_eq!(located.check().unwrap().findings, []));
        assert!(reads.len() < 2000, "{profile}: {} reads", reads.len());
    }
}

#[test]
fn a_tree_fits_that_leaves_no_block_free() {
    // Blocks have just been set aside when the last file comes, and it needs them.
    const COUNT: usize = 520;
    const SIZE: u64 = 8 << 20;
    for format in PROFILES {
        let dir = tree_of(COUNT);
        let mut volume =
            build(&dir, format, SIZE).scratch().open_writable(Context::fixed(0)).unwrap();
        let mut last = vec![7; volume.usage().unwrap().free_blocks as usize * 1024];
        while let Err(error) = volume.put(&path("/last"), &last) {
            assert_eq!(error.refusal(), Some(Refusal::NoSpace));
            last.truncate(last.len() - 1024);
        }
        fs::write(dir.path().join("tree/last"), &last).unwrap();

        let located = build(&dir, format, SIZE);
        assert_eq!(located.check().unwrap().findings, []);
        let mut built = located.open(Context::fixed(0)).unwrap();
        assert_eq!(built.usage().unwrap().free_blocks, volume.usage().unwrap().free_blocks);
        let files = (0..COUNT).map(|index| (format!("/{index:05}"), content(index)));
        for (name, bytes) in files.chain([("/last".to_owned(), last)]) {
            let mut found = Vec::new();
            built.copy_to(&path(&name), &mut found).unwrap();
            assert!(found == bytes, "{name} differs");
        }
    }
}
