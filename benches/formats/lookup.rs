//! Finding one name in a directory.

use std::cell::LazyCell;

use criterion::Criterion;
use fsref_spec::Path;

/// The names that are asked for in turn, spread over the directory.
const ASKED: usize = 1000;

fn name(index: u64) -> String {
    format!("{index:06}.dat")
}

/// Names that are there, and names that are not.
fn questions(count: u64) -> [(&'static str, Vec<String>); 2] {
    [("hit", 0), ("miss", count)].map(|(kind, skip)| {
        (kind, crate::scattered(count).take(ASKED).map(|index| name(skip + index)).collect())
    })
}

pub fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("lookup");
    for profile in crate::profiles() {
        let counts =
            crate::most_files(profile).map_or(vec![100, 10_000, 100_000], |most| vec![most]);
        for count in counts {
            let mut volume = LazyCell::new(|| {
                let blueprint = crate::blueprint(profile, 160 << 20);
                let options = [("cluster-size", "1K"), ("block-size", "1K"), ("indexes", "100008")];
                let blueprint = options
                    .iter()
                    .find_map(|(key, value)| blueprint.clone().with(key, value).ok())
                    .unwrap_or(blueprint);
                let mut volume = crate::mount(&blueprint).1;
                (0..count).for_each(|index| {
                    volume.create(&name(index).parse().expect("a path")).expect("room")
                });
                volume
            });
            for (kind, names) in questions(count) {
                let paths: Vec<Path> =
                    names.iter().map(|name| name.parse().expect("a path")).collect();
                let mut paths = paths.iter().cycle();
                let mut ask = |volume: &mut fsref_impl::Volume| {
                    assert_eq!(
                        paths.next().is_some_and(|path| volume.kind(path).is_ok()),
                        kind == "hit"
                    )
                };
                group.bench_function(format!("{profile}/{count}/{kind}/just-mounted"), |b| {
                    let volume = LazyCell::force_mut(&mut volume);
                    b.iter(|| volume.remount().map(|()| ask(volume)));
                });
                group.bench_function(format!("{profile}/{count}/{kind}/warm"), |b| {
                    let volume = LazyCell::force_mut(&mut volume);
                    (0..ASKED).for_each(|_| ask(volume));
                    b.iter(|| ask(volume));
                });
            }
        }
    }
    // A FAT directory ends at 65,536 entries, and `fatfs` remembers nothing, so it is never warmer.
    for count in [100, 10_000] {
        let fat = LazyCell::new(|| {
            let fat = crate::fat();
            (0..count)
                .for_each(|index| drop(fat.root_dir().create_file(&name(index)).expect("room")));
            fat
        });
        for (kind, names) in questions(count) {
            let mut names = names.iter().cycle();
            group.bench_function(format!("fatfs/{count}/{kind}"), |b| {
                let root = fat.root_dir();
                b.iter(|| {
                    assert_eq!(
                        names.next().is_some_and(|name| root.open_file(name).is_ok()),
                        kind == "hit"
                    )
                });
            });
        }
    }
}
