//! Reading and writing one file, in order and at random.

use std::io::{Read, Seek, SeekFrom, Write};

use criterion::{Criterion, Throughput};
use fsref_conformance::Payload;

/// Two of these fit an XOS disk, which replacing a file needs. Where no file is so large, the largest
/// is used.
const FILE: u64 = 1 << 20;
const PIECE: u64 = 4096;

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("content");
    let (data, mut buffer) = (Payload::Lines(1, FILE).data().0, vec![0; FILE as usize]);
    let (piece, mut offsets) =
        (&data[..PIECE as usize], crate::scattered(FILE / PIECE).map(|index| index * PIECE));
    let mut offset = || offsets.next().unwrap_or(0);
    for profile in crate::profiles() {
        let (mut volume, path) = (
            crate::mount(&crate::blueprint(profile, 160 << 20)).1,
            "/a.dat".parse().expect("a path"),
        );
        let mut sizes = std::iter::successors(Some(FILE), |size| Some(size / 2));
        let size =
            sizes.find(|&size| volume.put(&path, &data[..size as usize]).is_ok()).expect("room");
        let (data, mut offset) = (&data[..size as usize], || offset() % size);
        group.throughput(Throughput::Bytes(size));
        group.bench_function(format!("{profile}/write/sequential"), |b| {
            b.iter(|| volume.put(&path, data).expect("room"))
        });
        group.bench_function(format!("{profile}/read/sequential"), |b| {
            b.iter(|| volume.read(&path, 0, &mut buffer).expect("bytes"))
        });
        group.throughput(Throughput::Bytes(PIECE));
        group.bench_function(format!("{profile}/write/random"), |b| {
            b.iter(|| volume.write(&path, offset(), piece).expect("room"))
        });
        group.bench_function(format!("{profile}/read/random"), |b| {
            b.iter(|| volume.read(&path, offset(), &mut buffer[..PIECE as usize]).expect("bytes"))
        });
    }
    let fat = crate::fat();
    let mut file = fat.root_dir().create_file("A.DAT").expect("a file");
    file.write_all(&data).expect("room");
    group.throughput(Throughput::Bytes(FILE));
    group.bench_function("fatfs/write/sequential", |b| {
        b.iter(|| {
            file.rewind()
                .and_then(|()| file.truncate())
                .and_then(|()| file.write_all(&data))
                .expect("room")
        })
    });
    group.bench_function("fatfs/read/sequential", |b| {
        b.iter(|| file.rewind().and_then(|()| file.read_exact(&mut buffer)).expect("bytes"))
    });
    group.throughput(Throughput::Bytes(PIECE));
    group.bench_function("fatfs/write/random", |b| {
        b.iter(|| {
            file.seek(SeekFrom::Start(offset())).and_then(|_| file.write_all(piece)).expect("room")
        })
    });
    group.bench_function("fatfs/read/random", |b| {
        b.iter(|| {
            file.seek(SeekFrom::Start(offset()))
                .and_then(|_| file.read_exact(&mut buffer[..PIECE as usize]))
                .expect("bytes")
        })
    });
}
