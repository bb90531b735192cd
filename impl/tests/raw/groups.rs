//! Files that share their syncs: there are few of those, and a repair mends any power cut.

use std::collections::BTreeMap;

use fsref_impl::{Context, Located, Placement, Volume};
use fsref_spec::{Kind, Path, Profile, Severity};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cuts::{Logged, assert_repairs_to_clean};
use crate::image::{Image, refusal, small};
use crate::{noise, path};

/// All that each file has held.
type Versions = BTreeMap<Path, Vec<Vec<u8>>>;

/// Noise that a course disk takes as words, too.
fn words(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = noise(seed, len);
    bytes.iter_mut().skip(15).step_by(16).for_each(|byte| *byte = 0);
    bytes
}

fn files(located: &Located) -> BTreeMap<Path, Vec<u8>> {
    let mut volume = located.open(Context::fixed(0)).expect("a mount");
    let items = volume.list_content().expect("a survey").items;
    let files = items.into_iter().filter(|item| item.stat.kind == Kind::File);
    files.map(|item| (item.path.clone(), volume.get(&item.path).expect("content"))).collect()
}

/// A volume with gaps in its tables, in its directories and among its blocks, all with old bytes.
fn aged(mkfs: &str, random: &mut ChaCha8Rng) -> (Image, Vec<&'static str>) {
    let mut image = Image::new(mkfs);
    let has_directories = image.volume.mkdir(&path("/d")).is_ok();
    let dirs = if has_directories { vec!["", "/d"] } else { vec![""] };
    let count = random.random_range(0..if has_directories { 70 } else { 20 });
    let names = Vec::from_iter((0..count).map(|n| format!("{}/o{n}.dat", dirs[n % dirs.len()])));
    names.iter().for_each(|name| image.put(name, &words(random.random(), 1600)));
    for name in names.iter().filter(|_| random.random_bool(0.4)) {
        image.volume.unlink(&path(name)).expect("a removal");
    }
    (image, dirs)
}

/// Makes files and directories, and writes to new and old files.
fn fill(volume: &mut Volume, dirs: &[&str], versions: &mut Versions, random: &mut ChaCha8Rng) {
    let mut dirs = Vec::from_iter(dirs.iter().map(|dir| dir.to_string()));
    let mut last = None;
    for number in 0..60 {
        let new = format!("{}/n{number}.dat", dirs.choose(random).expect("a directory"));
        let any = Vec::from_iter(versions.keys()).choose(random).map(|&file| file.clone());
        let old = if random.random() { last.clone() } else { any };
        let data = words(random.random(), 16 * random.random_range(0..150));
        let (file, done) = match (random.random_range(0..10), old) {
            (0, _) if volume.mkdir(&path(&new)).is_ok() => {
                dirs.push(new);
                continue;
            }
            (1 | 2, Some(old)) => (old.clone(), volume.append(&old, &data)),
            (3, Some(old)) => {
                (old.clone(), volume.write(&old, 16 * random.random_range(0..150), &data))
            }
            (4, Some(old)) if Some(&old) == last.as_ref() => {
                (old.clone(), volume.set(&old, &[("modified", "2001-02-03T04:05:06Z".into())]))
            }
            _ => (path(&new), volume.put(&path(&new), &data)),
        };
        if refusal(done).is_none() {
            versions.entry(file.clone()).or_default().push(volume.get(&file).expect("content"));
            last = Some(file);
        }
    }
}

/// Whether it is at least the first version, and each byte was once at its place.
fn is_made_of(found: &[u8], versions: &[Vec<u8>]) -> bool {
    let was_there = |(at, byte)| versions.iter().any(|version| version.get(at) == Some(byte));
    found.len() >= versions[0].len() && found.iter().enumerate().all(was_there)
}

fn assert_cuts_are_mended(mkfs: &str, seed: u64) {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let (image, dirs) = aged(mkfs, random);
    let older = files(&image.located);
    let mut versions: Versions =
        older.iter().map(|(file, old)| (file.clone(), vec![old.clone()])).collect();
    let (device, located) = Logged::copy_of(&image.device, &image.located);
    let mut volume = located.open_writable(Context::fixed(1)).expect("a mount");
    volume.defer_syncs();
    volume.place(if seed % 3 == 2 { Placement::Scattered } else { Placement::Compact });
    fill(&mut volume, &dirs, &mut versions, random);
    drop(volume);
    assert_eq!(located.check().expect("a check").worst(), None, "{mkfs}, seed {seed}");
    assert!(files(&located).values().eq(versions.values().filter_map(|all| all.last())));

    for (_, cut) in device.cuts(&[0.3, 0.8], random) {
        let errors = cut.check().expect("a check").findings.into_iter();
        let mut errors = errors.filter(|finding| finding.rule.severity == Severity::Error);
        assert_eq!(
            errors.find(|error| error.rule.id != "wlfs/size-disagrees"),
            None,
            "{mkfs}, seed {seed}"
        );
        assert_repairs_to_clean(&cut);
        let found = files(&cut);
        assert!(older.keys().all(|file| found.contains_key(file)), "{mkfs}, seed {seed}");
        for (file, content) in found {
            // WLFS cannot tell which directory an orphan was meant for.
            assert!(
                versions.contains_key(&file) || mkfs.starts_with("wlfs"),
                "{mkfs}, seed {seed}: {file}"
            );
            let name = |file: &Path| file.split().map(|(_, name)| name);
            let (_, own) = versions
                .iter()
                .find(|(other, _)| name(other) == name(&file))
                .unwrap_or_else(|| panic!("{mkfs}, seed {seed}: {file} is new"));
            assert!(is_made_of(&content, own), "{mkfs}, seed {seed}: {file}");
        }
    }
}

#[test]
fn a_repair_mends_each_cut_and_no_file_holds_other_bytes() {
    let others = ["exos 2M", "wlfs 2M", "afs 3M block-size=512 udb=true"].map(String::from);
    for mkfs in Profile::all().map(small).chain(others) {
        (0..6).for_each(|seed| assert_cuts_are_mended(&mkfs, seed));
    }
}

/// The list of a folder's clusters passes from one sector of its page to the next.
#[test]
fn a_cut_hides_no_part_of_a_large_exos_folder() {
    let mut image = Image::new("exos 2M cluster-size=1K");
    (0..500).for_each(|number| image.put(&format!("/old{number}"), b""));
    let (device, located) = Logged::copy_of(&image.device, &image.located);
    let mut volume = located.open_writable(Context::fixed(1)).unwrap();
    volume.defer_syncs();
    (0..24).for_each(|number| volume.create(&path(&format!("/new{number}"))).unwrap());
    drop(volume);
    for (_, cut) in device.cuts(&[0.5; 6], &mut ChaCha8Rng::seed_from_u64(1)) {
        assert_repairs_to_clean(&cut);
    }
}

#[test]
fn a_thousand_files_take_a_few_syncs() {
    for mkfs in ["exos 16M", "wlfs 16M", "kos 16M", "afs 16M block-size=1K"] {
        for dirs in [1, 50] {
            let mut image = Image::new(mkfs);
            for dir in 0..dirs {
                image.volume.mkdir(&path(&format!("/{dir}"))).unwrap();
                image.put(&format!("/{dir}/old"), b"old");
            }
            let (device, located) = Logged::copy_of(&image.device, &image.located);
            let mut volume = located.open_writable(Context::fixed(1)).unwrap();
            volume.defer_syncs();
            for number in 0..1000 {
                let name = path(&format!("/{}/{number}", number % dirs));
                volume.put(&name, &vec![1; number * 5]).unwrap();
            }
            volume.sync().unwrap();
            assert!(device.syncs() <= 24, "{mkfs}, {dirs} directories: {} syncs", device.syncs());
        }
    }
}

/// Taking a name out of an AFS tree can leave that out of order, and a new tree takes a block.
#[test]
fn a_cut_in_a_removal_is_mended_on_a_volume_without_a_free_block() {
    let mut image = Image::new("afs 2M block-size=512");
    let names = Vec::from_iter((0..25).map(|number| format!("/{number}")));
    names.iter().for_each(|name| image.put(name, b"x"));
    image.put("/fill", &noise(1, 1_900_000));
    while image.volume.append(&path("/fill"), &[1; 512]).is_ok() {}
    for name in names.iter().step_by(2) {
        let (device, located) = Logged::copy_of(&image.device, &image.located);
        located.open_writable(Context::fixed(1)).unwrap().unlink(&path(name)).unwrap();
        for (_, cut) in device.cuts(&[1.0], &mut ChaCha8Rng::seed_from_u64(1)) {
            assert_repairs_to_clean(&cut);
            assert!(files(&cut).len() >= names.len());
        }
    }
}
