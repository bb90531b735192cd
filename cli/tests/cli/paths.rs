//! Paths in a volume as users type them.

use fsref_spec::Profile;
use pretty_assertions::assert_eq;

use crate::Bench;

fn with_file(profile: impl std::fmt::Display) -> Bench {
    let bench = Bench::new();
    bench.write("in/a.dat", "content\n");
    bench.run(0, &format!("mkfs a.img --format {profile} --size 4M --from in"));
    bench
}

#[test]
fn a_slash_at_the_end_never_stands_for_a_file() {
    for bench in Profile::all().map(with_file) {
        let before = bench.read("a.img");
        bench.says(1, "put a.img in/a.dat /b.dat/", "/b.dat: no such file or directory");
        bench.says(1, "mv a.img /a.dat /b.dat/.", "/b.dat: no such file or directory");
        for command in ["put a.img in/a.dat", "rm a.img", "cat a.img", "ls a.img", "stat a.img"] {
            bench.says(1, &format!("{command} /a.dat/"), "/a.dat: not a directory");
        }
        bench.says(1, "mv a.img /a.dat/ /b.dat", "/a.dat: not a directory");
        assert!(bench.read("a.img") == before);
    }
}

#[test]
fn mv_goes_into_a_directory_that_ends_in_a_slash() {
    let bench = with_file("wlfs");
    for command in ["mkdir a.img /d/", "mv a.img /a.dat /d/", "mv a.img /d/ /e/", "mkdir a.img /f"]
    {
        bench.run(0, command);
    }
    bench.run(0, "mv a.img /e /f/");
    assert_eq!(bench.run(0, "cat a.img /f/e/a.dat"), "content\n");
}

#[test]
fn the_missing_ancestor_is_named() {
    let bench = with_file("afs");
    bench.run(0, "mkdir a.img /d");
    bench.says(1, "mkdir a.img /d/e/f/g", "/d/e/f/g: no such file or directory: /d/e is missing");
    bench.says(1, "put a.img in/a.dat /e/f", ": /e is missing");
    assert_eq!(bench.run(1, "cat a.img /d/e"), "fsref: /d/e: no such file or directory\n");
}
