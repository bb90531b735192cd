//! The commands that change or copy whole trees, and what they preserve.
#![cfg(unix)]

use pretty_assertions::assert_eq;

use crate::sources::paths;
use crate::{Bench, NESTED};

fn with_tree(format: &str) -> Bench {
    let bench = Bench::new();
    for name in ["in/a", "in/d/b", "in/d/e/c", "other/a"] {
        bench.write(name, name);
    }
    bench.run(0, &format!("mkfs a.img --format {format} --size 4M"));
    bench
}

#[test]
fn put_places_trees_and_files_as_cp_does() {
    for format in NESTED {
        let bench = with_tree(format);
        bench.says(1, "put a.img in /", "put -r");
        bench.shell("$FSREF put -r a.img in/d /new; $FSREF put -r a.img in/d/e other/a /new; $FSREF put -r a.img in/. / --exclude e");
        assert_eq!(paths(&bench, "a.img"), "/a /d /d/b /new /new/a /new/b /new/e /new/e/c");
        assert_eq!(bench.run(0, "cat a.img /new/a"), "other/a");
        bench.says(1, "put a.img in/a in/d/b /a", "not a directory");
        bench.says(2, "put a.img in/a other/a /d", "would replace another source");
        bench.says(0, "put -r a.img . /d", "is the image itself, and is left out");
        bench.run(0, "check a.img --strict");
    }
}

#[test]
fn trees_are_made_cut_and_removed() {
    for format in NESTED {
        let bench = with_tree(format);
        let empty = bench.json("info a.img --json")["free-blocks"].clone();
        bench.shell("$FSREF put -r a.img in /; $FSREF mkdir -p a.img /x/y/z /in/d; $FSREF truncate a.img /in/a 0x6");
        assert_eq!(bench.run(0, "cat a.img /in/a"), "in/a\0\0");
        bench.says(1, "mkdir -p a.img /in/a/b", "/in/a: already exists");
        bench.says(1, "rm a.img /in", "not empty");
        bench.run(1, "rm -r a.img /");
        bench.run(0, "rm -r a.img /in/d /x/y");
        assert_eq!(paths(&bench, "a.img"), "/in /in/a /x");
        bench.run(0, "rm -r a.img /in/a /in /x");
        assert_eq!(bench.json("info a.img --json")["free-blocks"], empty, "{format}");
    }
}

#[test]
fn a_label_is_changed_and_taken_away() {
    for format in ["exos", "afs"] {
        let bench = with_tree(format);
        for label in ["Plain", "日本", ""] {
            bench.run(0, &format!("label a.img '{label}'"));
            assert_eq!(bench.run(0, "label a.img").trim_end(), label);
            bench.run(0, "check a.img --strict");
        }
        bench.says(1, &format!("label a.img {}", "n".repeat(256)), "at most");
    }
    for arguments in ["label a.img", "label a.img New"] {
        with_tree("kos").says(1, arguments, "a kos volume has no label");
    }
}

#[test]
fn extract_takes_only_the_paths_that_are_named() {
    let bench = with_tree("kos");
    bench.run(0, "put -r a.img in other /");
    bench.says(1, "extract a.img out /in/d/e /other/a /in/d/e/c /gone", "/gone: no such");
    assert_eq!(bench.shell("cd out; find . -type f | sort"), "./in/d/e/c\n./other/a\n");
}

const MODES: &str = "chmod 755 in/a; chmod 444 in/d/b; touch -d @1234567890.5 in/a in/d/b in/d/e/c in/d/e in/d; chmod 555 in/d/e";

#[test]
fn times_and_modes_go_in_and_come_out_when_asked_for() {
    let show = |dir| format!("cd {dir}; find a d -printf '%p %m %T@\\n' | sort; chmod -R u+w .");
    for store in [
        "$FSREF mkfs b.img --format exos --from in --preserve",
        "tar -C in --format=pax -c . | $FSREF mkfs b.img --format exos --from - --preserve",
        "mv a.img b.img; $FSREF put -r b.img in/a in/d / --preserve",
    ] {
        let bench = with_tree("exos");
        bench.shell(&format!("umask 022; chmod -R u=rwX,go=rX in; {MODES}; {store}; $FSREF extract b.img out --preserve; $FSREF extract b.img plain"));
        assert_eq!(bench.shell(&show("out")), bench.shell(&show("in")), "{store}");
        assert_eq!(bench.shell("find plain/a plain/d/b -perm 644 | wc -l"), "2\n");
        assert_eq!(
            bench.run(0, "ls -l b.img /a"),
            "-rwx  2009-02-13T23:31:30.500Z         4  a  executable  group=0  owner=0\n"
        );
    }
}

#[test]
fn what_a_format_cannot_preserve_is_named_once() {
    let bench = with_tree("wlfs");
    bench.shell(MODES);
    let said = bench.run(0, "put -r a.img in/. / --preserve");
    assert_eq!(said, "fsref: warning: wlfs cannot hold `executable` of /a\n");
    bench.run(0, "mkfs b.img --format exos --from in");
    assert!(!bench.run(0, "tree b.img").contains("read-only"));
    bench.shell("chmod -R u+w in");
}

#[test]
fn put_keeps_no_mode_unasked() {
    let bench = with_tree("exos");
    bench.shell("chmod 555 in/a in/d; $FSREF put -r a.img in/a in/d /; chmod u+w in/d");
    let listing = bench.run(0, "ls -l a.img");
    assert!(!listing.contains("read-only") && !listing.contains("executable"), "{listing}");
}

#[test]
fn only_those_who_may_read_an_extracted_program_may_run_it() {
    let bench = with_tree("exos");
    bench.shell("chmod 755 in/a; $FSREF put a.img in/a /a --preserve");
    for (umask, mode) in [("027", "750"), ("077", "700")] {
        let extract = format!("umask {umask}; $FSREF extract a.img {umask} --preserve");
        bench.shell(&extract);
        assert_eq!(
            bench.shell(&format!("find {umask} -type f -perm {mode}")),
            format!("{umask}/a\n")
        );
    }
}
