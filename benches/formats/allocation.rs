//! Taking blocks one at a time and giving them back, on volumes that are more and more full.

use std::hint::black_box;
use std::io::Write;

use criterion::{Criterion, Throughput};
use fsref_impl::Space;

const BLOCKS: u64 = 256 << 10;
/// The blocks that are taken in one round. XOS has only four free when 99% full, and eXpFS fewer, so
/// that it sits those rounds out.
const TAKEN: u64 = 4;

/// Whether block `index` of `count` is in use.
type Pattern = fn(u64, u64) -> bool;

const STATES: [(&str, Pattern); 4] = [
    ("empty", |_, _| false),
    ("half-full", |index, count| index < count / 2),
    ("99%-full", |index, count| index < count * 99 / 100),
    ("fragmented", |index, _| index % 100 != 99),
];

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("allocate");
    group.throughput(Throughput::Elements(TAKEN));
    for (state, is_used) in STATES {
        for profile in crate::profiles() {
            let mut space =
                Space::new(&crate::blueprint(profile, BLOCKS * 4096), is_used).expect("a volume");
            if space.cycle(TAKEN).is_err() {
                continue;
            }
            group.bench_function(format!("{profile}/{state}"), |b| {
                b.iter(|| space.cycle(TAKEN).expect("room"))
            });
        }
        let mut bitmap = vec![0u8; BLOCKS as usize / 8];
        (0..BLOCKS)
            .filter(|&index| is_used(index, BLOCKS))
            .for_each(|index| bitmap[index as usize / 8] |= 1 << (index % 8));
        group.bench_function(format!("bit-by-bit/{state}"), |b| {
            b.iter(|| bit_by_bit(black_box(&mut bitmap)))
        });
    }
    let fat = crate::fat();
    let mut file = fat.root_dir().create_file("A").expect("a file");
    group.bench_function("fatfs/empty", |b| {
        b.iter(|| {
            file.write_all(&[0; TAKEN as usize * 4096]).expect("room");
            std::io::Seek::rewind(&mut file).and_then(|()| file.truncate()).expect("a cut");
        });
    });
}

/// What a first driver does: for each block, test every bit from the start.
fn bit_by_bit(bitmap: &mut [u8]) {
    let taken = [(); TAKEN as usize].map(|()| {
        let free = (0..bitmap.len() * 8)
            .find(|index| bitmap[index / 8] >> (index % 8) & 1 == 0)
            .expect("room");
        bitmap[free / 8] |= 1 << (free % 8);
        free
    });
    taken.into_iter().for_each(|index| bitmap[index / 8] &= !(1 << (index % 8)));
}
