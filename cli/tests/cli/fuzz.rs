//! `fuzz` and `corpus`.
#![cfg(unix)]

use crate::Bench;

#[test]
fn a_refusal_is_no_failure() {
    Bench::new().says(
        0,
        "fuzz --format kos --runs 9 --timeout 60 -- false {image}",
        "9 refused, 0 distinct",
    );
}

#[test]
fn a_crash_that_is_late_the_first_time_is_still_reported() {
    let bench = Bench::new();
    let mark = bench.path("was-late");
    let script = format!("mkdir {} 2>/dev/null && sleep 60; kill -SEGV $$", mark.display());
    let arguments = format!("fuzz --format kos --runs 1 --timeout 2 -- sh -c '{script}' {{image}}");
    bench.says(1, &arguments, "it was killed");
}

#[test]
fn each_seed_of_a_corpus_is_as_valid_as_its_name_says() {
    let bench = Bench::new();
    bench.run(0, "corpus corpus --format kos");
    assert!(bench.read("corpus/tokens.dict").contains(&b'"'));
    let seeds: Vec<_> = std::fs::read_dir(bench.path("corpus/seeds")).unwrap().flatten().collect();
    assert!(!seeds.is_empty());
    for name in seeds.iter().map(|seed| seed.file_name().into_string().unwrap()) {
        let check = format!("check --strict --format kos corpus/seeds/{name}");
        match name.split('-').next() {
            Some("cut") => bench.says(1, &check, "kos/volume-exceeds-image"),
            Some("invalid") => _ = bench.run(1, &check),
            _ => _ = bench.run(0, &check),
        }
    }
}
