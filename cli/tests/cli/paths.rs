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

/// Each command of a shell, with ours for the same purpose and the line of a batch. `@` is a path.
#[cfg(target_os = "linux")]
const COMMANDS: &[(&str, &str, Option<&str>)] = &[
    ("cat @", "cat ../a.img @", Some("read @ 0 9")),
    ("stat @", "stat ../a.img @", Some("stat @")),
    ("stat @", "explain ../a.img @", None),
    ("stat @", "set ../a.img @ hidden=true", Some("set @ hidden=true")),
    ("stat @", "extract ../a.img ../out @ --force", None),
    ("mkdir @", "mkdir ../a.img @", Some("mkdir @")),
    ("mkdir -p @", "mkdir -p ../a.img @", None),
    ("rm -r @", "rm -r ../a.img @", None),
    ("rm -d @", "rm ../a.img @", None),
    ("mv @ moved", "mv ../a.img @ moved", Some("rename @ moved")),
    ("mv g @", "mv ../a.img g @", Some("rename g @")),
    ("mv e @", "mv ../a.img e @", Some("rename e @")),
    ("cp ../in/g @", "put ../a.img ../in/g @", None),
    ("cp -r ../in/e @", "put -r ../a.img ../in/e @", None),
    ("test -f @ && truncate -s 0 @", "truncate ../a.img @ 0", Some("truncate @ 0")),
];

#[cfg(target_os = "linux")]
#[test]
fn slashes_and_dots_mean_what_they_do_in_a_shell() {
    let bench = Bench::new();
    bench.shell("mkdir -p in/d/sub in/e; echo f > in/f; echo g > in/g");
    bench.run(0, "mkfs first.img --format exos --size 1M --from in");
    // Whether `command` succeeds in a copy of the tree, and the paths that `list` then prints.
    let outcome = |command: &str, list: &str| {
        bench.shell(&format!(
            "rm -rf copy; cp -r in copy; cp first.img a.img; cd copy
             if ({command}) >/dev/null 2>&1; then echo done; fi; {list} | sort"
        ))
    };
    let our_list = "$FSREF tree ../a.img | awk '{sub(\"/$\", \"\", $2); print \".\" $2}'";
    for path in ["f/", "f/.", "d/", "d/sub/./", "d/sub/..", "new/", "new/.", "d/../f", "f/../g"] {
        for (theirs, ours, line) in COMMANDS {
            let expected = outcome(&theirs.replace('@', path), "find . -mindepth 1");
            let in_batch = line.map(|line| format!("echo '{line}' | $FSREF batch ../a.img"));
            for command in in_batch.into_iter().chain([format!("$FSREF {ours}")]) {
                let command = command.replace('@', path);
                assert_eq!(outcome(&command, our_list), expected, "{command}");
            }
        }
    }
}

#[test]
fn no_line_of_a_script_takes_a_file_for_a_directory() {
    let bench = with_file("kos");
    let before = bench.read("a.img");
    for line in ["put /a.dat/ text:x", "append /a.dat/. text:x", "unlink /a.dat/", "create /b/"] {
        bench.write("script", line);
        bench.run(1, "batch a.img script");
        let saved = fsref_conformance::Script::parse(format!("mkfs kos 1M\n{line}").as_bytes());
        assert!(saved.is_err_and(|why| why.to_string().contains("at the end")), "{line}");
    }
    bench.says(2, "put a.img in/a.dat ''", "a path must not be empty");
    assert!(bench.read("a.img") == before);
}
