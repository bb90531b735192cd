//! A tar file as the source of a volume.

use fsref_impl::Context;
use fsref_impl::host::{Build, Sizing, Symlinks};
use fsref_spec::{Blueprint, Profile, Severity};

const RECORD: usize = 512;
const CHECKSUM: std::ops::Range<usize> = 148..156;
const MAGIC: std::ops::Range<usize> = 257..262;

/// Asserts that `mkfs` either refuses a tar file and leaves nothing, or makes a valid and fully
/// readable volume.
pub fn archive(bytes: &[u8]) {
    let dir = tempfile::tempdir().unwrap_or_else(|why| panic!("{why}"));
    let (source, image) = (dir.path().join("in.tar"), dir.path().join("out.img"));
    std::fs::write(&source, resealed(bytes)).unwrap_or_else(|why| panic!("{why}"));

    // The last byte is past the archive's end, so it can select the profile.
    let profiles = Vec::from_iter(Profile::all());
    let profile = profiles[bytes.last().map_or(0, |&byte| usize::from(byte)) % profiles.len()];
    let mut build = Build::new(Blueprint::new(profile, 0));
    build.sizing = Sizing::FitContent;
    (build.sources, build.selection.symlinks) = (vec![source], Symlinks::Follow);
    (build.host_times, build.selection.preserve) = (true, true);

    let Ok(located) = build.run(&image, Context::fixed(0), &|_, _| ()) else {
        let left = std::fs::read_dir(&dir).map_or(0, Iterator::count);
        return assert_eq!(left, 1, "a refusal left a file");
    };
    let report = located.check().unwrap_or_else(|why| panic!("{why}"));
    assert!(report.worst() < Some(Severity::Error), "{:?}", report.findings);
    super::reading::check_and_read(&located);
}

/// `bytes` with each tar header's checksum fixed, so that mutations get past the checksum test.
fn resealed(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for header in bytes.chunks_exact_mut(RECORD).filter(|record| record[MAGIC] == *b"ustar") {
        header[CHECKSUM].fill(b' ');
        let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
        header[CHECKSUM].copy_from_slice(format!("{sum:07o}\0").as_bytes());
    }
    bytes
}
