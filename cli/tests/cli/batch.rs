//! `batch`.
#![cfg(unix)]

use pretty_assertions::assert_eq;

use crate::sources::paths;
use crate::{Bench, has_programs};

fn with_image(format: &str) -> Bench {
    let bench = Bench::new();
    bench.run(0, &format!("mkfs a.img --format {format} --size 4M"));
    bench.write("host file", "host\n");
    bench
}

#[test]
fn each_line_is_run_and_questions_are_answered() {
    let bench = with_image("exos");
    let lines = "\u{feff}# A comment\r\nmkdir /d\r\n\r\nput /d/a 'file:host file'\nappend /d/a 'file:host file'
        write /d/a 0x1 hex:4f\nrename /d/a /b\nset /b hidden=true\nlist /\nread /b 0 99\nstat /b";
    bench.write("script", lines);
    assert_eq!(
        bench.shell("$FSREF batch a.img < script"),
        "b\nd\nhOst\nhost\n        10  /b  group=0  hidden  owner=0\n"
    );
}

#[test]
fn it_stops_at_the_first_refusal_and_gives_the_line() {
    let bench = with_image("kos");
    bench.write("script", "create /a\n\nmkdir /a\ncreate /b");
    bench.says(1, "batch a.img script", "line 3: /a: already exists");
    assert_eq!(paths(&bench, "a.img"), "/a");
}

#[test]
fn a_line_that_cannot_be_read_changes_nothing() {
    let bench = with_image("kos");
    for (line, said) in [
        ("mkdri /b", "mkdri"),
        ("put /b file:gone", "gone: "),
        ("mkfs kos 1M", "a batch"),
        ("put /b 'x", "quote"),
    ] {
        bench.write("script", format!("create /a\n{line}"));
        let printed = bench.run(2, "batch a.img script");
        assert!(printed.contains("line 2: ") && printed.contains(said), "{printed}");
        assert_eq!(paths(&bench, "a.img"), "");
    }
}

#[test]
fn a_host_file_becomes_words_as_it_does_with_put() {
    let bench = with_image("expfs");
    bench.write("script", "put /a.dat 'file:host file'\nappend /a.dat 'file:host file'");
    bench.run(0, "batch a.img script");
    assert_eq!(bench.json("stat a.img /a.dat --json")["words"], 2);
    assert_eq!(bench.run(0, "cat a.img /a.dat"), "host\nhost\n");
}

#[test]
fn new_files_share_one_lock_and_a_few_syncs_unless_each_is_to_have_its_own() {
    if !has_programs(&["strace"]) {
        return;
    }
    let calls = |option: &str| {
        let bench = with_image("kos");
        let files = (0..20).map(|number| format!("put /d/{number} text:a\n"));
        bench.write("script", format!("mkdir /d\n{}", String::from_iter(files)));
        bench.shell(&format!(
            "strace -fo log -e fdatasync,fcntl $FSREF batch a.img script {option}"
        ));
        bench.shell("grep -c F_WRLCK log; grep -c fdatasync log")
    };
    assert_eq!([calls(""), calls("--sync")], ["1\n3\n", "1\n41\n"]);
}

#[test]
fn a_line_in_the_words_of_the_command_line_is_told_those_of_a_script() {
    let bench = with_image("kos");
    for (line, advice) in
        [("rm /a", "unlink and rmdir"), ("mkdir -p /a", "no options"), ("put /a b", "file:PATH")]
    {
        bench.write("script", line);
        bench.says(2, "batch a.img script", advice);
    }
}

#[test]
fn a_group_that_cannot_be_written_is_taken_back_and_its_first_line_is_named() {
    if !has_programs(&["strace"]) {
        return;
    }
    let bench = with_image("kos");
    bench.write("script", "mkdir /a\nrename /a /b\nmkdir /c\nmkdir /d");
    let said = bench.shell(
        "! strace -fo log -e inject=fdatasync:error=ENOSPC:when=3 $FSREF batch a.img script",
    );
    assert!(said.contains("line 3: ") && said.contains("only the lines before it"), "{said}");
    assert_eq!(bench.run(0, "ls a.img").split_whitespace().last(), Some("b/"));
    bench.run(0, "check --strict a.img");
}
