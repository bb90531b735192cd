//! The checker, the codecs and the differential runner.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use fsref_conformance::{Payload, Verify};
use fsref_spec::FORMATS;

pub fn check(criterion: &mut Criterion) {
    let (mut group, data) = (criterion.benchmark_group("check"), Payload::Lines(1, 9000).data().0);
    for profile in crate::profiles() {
        let files = crate::most_files(profile).unwrap_or(1000);
        let (located, mut volume) = crate::mount(&crate::blueprint(profile, 160 << 20));
        (0..files).for_each(|index| {
            volume.put(&format!("{index}.dat").parse().expect("a path"), &data).expect("room")
        });
        group.throughput(Throughput::Elements(files));
        group.bench_function(profile.to_string(), |b| {
            b.iter(|| assert_eq!(located.check().expect("a report").worst(), None))
        });
    }
}

/// Decodes and encodes each of a format's structures once.
pub fn codecs(criterion: &mut Criterion) {
    let (mut group, bytes) =
        (criterion.benchmark_group("codecs"), Payload::Noise(1, 1024).data().0);
    for format in FORMATS {
        group.throughput(Throughput::Elements(format.layouts.len() as u64));
        let recode_all = || {
            format
                .layouts
                .iter()
                .for_each(|layout| _ = black_box((layout.recode)(black_box(&bytes))))
        };
        group.bench_function(format.name, |b| b.iter(recode_all));
    }
}

pub fn differential(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("differential");
    for profile in crate::profiles() {
        let run = || Verify::new(profile, 8).reference(&|| ()).expect("agreement").operations;
        group.throughput(Throughput::Elements(run()));
        group.bench_function(profile.to_string(), |b| b.iter(run));
    }
}
