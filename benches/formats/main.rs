//! Each format in memory, beside the `fatfs` crate on the same work.

mod allocation;
mod content;
mod lookup;
mod whole;

use std::io::Cursor;
use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use fsref_impl::{Context, Located, MemoryDevice, Volume};
use fsref_spec::{Blueprint, FORMATS, Profile};

/// One profile of each format: the others run the same code.
fn profiles() -> impl Iterator<Item = Profile> {
    FORMATS.iter().filter_map(|format| format.profiles().next())
}

/// A volume of `size`, or of the one size that its format has.
fn blueprint(profile: Profile, size: u64) -> Blueprint {
    Blueprint::new(profile, Blueprint::new(profile, 0).fixed_size().unwrap_or(size))
}

fn mount(blueprint: &Blueprint) -> (Located, Volume) {
    let device = Arc::new(MemoryDevice::new(blueprint.size));
    let located = Located::format(device, blueprint, Context::fixed(0)).expect("a volume");
    let volume = located.open_writable(Context::fixed(0)).expect("a mount");
    (located, volume)
}

/// The most files in a volume of `profile`, if its size is fixed.
fn most_files(profile: Profile) -> Option<u64> {
    let size = Blueprint::new(profile, 0).fixed_size()?;
    mount(&blueprint(profile, size)).1.usage().expect("a count").free_entries
}

type Fat = fatfs::FileSystem<Cursor<Vec<u8>>>;

/// FAT32, whose root can grow.
fn fat() -> Fat {
    let mut image = Cursor::new(vec![0; 320 << 20]);
    let options =
        fatfs::FormatVolumeOptions::new().fat_type(fatfs::FatType::Fat32).bytes_per_cluster(4096);
    fatfs::format_volume(&mut image, options).expect("a FAT volume");
    fatfs::FileSystem::new(image, fatfs::FsOptions::new()).expect("a FAT mount")
}

/// Numbers below `limit` in no order, the same on every run.
fn scattered(limit: u64) -> impl Iterator<Item = u64> {
    (1u64..).map(move |step| (step.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) % limit)
}

criterion_group! {
    name = all;
    config = Criterion::default().sample_size(10).nresamples(2000).warm_up_time(Duration::from_millis(100)).measurement_time(Duration::from_millis(400));
    targets = allocation::bench, lookup::bench, content::bench, whole::check, whole::codecs, whole::differential
}
criterion_main!(all);
