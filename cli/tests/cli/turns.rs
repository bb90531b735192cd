//! Readers and writers on one image at the same time.

use std::io::Read;
use std::process::Stdio;
use std::time::Duration;

use fsref_impl::{Device, FileDevice, Wait};

use crate::{Bench, NESTED};

fn with_file() -> Bench {
    let bench = Bench::new();
    bench.write("in/a", "content");
    bench.run(0, "mkfs a.img --format kos --size 1M --from in");
    bench
}

const WRITERS: [&str; 7] = [
    "put a.img in/a /b",
    "mkdir a.img /d",
    "rm a.img /a",
    "mv a.img /a /b",
    "set a.img /a bootloader=true",
    "check a.img --repair",
    "mkfs a.img --format kos --offset 0 --force",
];

#[test]
fn an_image_that_is_open_for_writing_keeps_out_writers_and_not_readers() {
    let bench = with_file();
    let _held = FileDevice::write_in_turn(bench.path("a.img"), Wait::default()).unwrap();
    let cause =
        format!("another process has the image open for writing (process {}", std::process::id());
    for writer in WRITERS.iter().chain(&["mkfs a.img --format kos --force"]) {
        bench.says(1, &format!("{writer} --wait 0.01"), &cause);
    }
    bench.says(0, "cat a.img /a --wait 0", "content");
}

#[test]
fn nothing_changes_under_a_reader() {
    let bench = with_file();
    let before = bench.read("a.img");
    let _held = FileDevice::read_in_turn(bench.path("a.img"), Wait::default()).unwrap();
    for writer in WRITERS {
        bench.says(1, &format!("{writer} --wait 0"), "another process is reading the image");
    }
    bench.run(0, "ls a.img --wait 0");
    assert!(bench.read("a.img") == before);
}

#[test]
fn nothing_is_read_during_a_change() {
    let bench = with_file();
    let held = FileDevice::write_in_turn(bench.path("a.img"), Wait::default()).unwrap();
    held.begin_change().unwrap();
    let readers =
        ["info", "tree", "ls", "check", "inspect"].map(|command| format!("{command} a.img"));
    let others = [
        "cat a.img /a",
        "stat a.img /a",
        "extract a.img out",
        "explain a.img 0",
        "diff a.img a.img",
        "mkfs b.img --format kos --from a.img",
    ];
    for reader in readers.iter().map(String::as_str).chain(others) {
        bench.says(1, &format!("{reader} --wait 0"), "another process is changing the image");
    }
    held.end_change();
    bench.run(0, "ls a.img --wait 0");
}

#[test]
fn a_long_wait_is_announced_and_ends_on_the_image_that_is_there_then() {
    let bench = with_file();
    let held = FileDevice::write_in_turn(bench.path("a.img"), Wait::default()).unwrap();
    let mut waiting = bench.command("mkdir a.img /d").stderr(Stdio::piped()).spawn().unwrap();
    let mut start = [0; 24];
    waiting.stderr.as_mut().unwrap().read_exact(&mut start).unwrap();
    assert_eq!(&start, b"fsref: waiting up to 60s");
    bench.shell("cp a.img b.img; mv b.img a.img");
    drop(held);
    assert!(waiting.wait().unwrap().success());
    bench.run(0, "stat a.img /d");
}

#[test]
fn a_short_wait_is_not_announced() {
    let bench = with_file();
    let _held = FileDevice::write_in_turn(bench.path("a.img"), Wait::default()).unwrap();
    let said = bench.command("mkdir a.img /d --wait 0.2").output().unwrap().stderr;
    let said = String::from_utf8_lossy(&said);
    assert!(said.contains("gave up after") && !said.contains("waiting"), "{said}");
}

#[test]
fn writers_take_turns() {
    for format in NESTED {
        let bench = Bench::new();
        bench.write("f", "hi\n");
        bench.run(0, &format!("mkfs a.img --format {format} --size 4M"));
        let puts: Vec<_> =
            (0..8).map(|n| bench.command(&format!("put a.img f /{n}")).spawn().unwrap()).collect();
        puts.into_iter().for_each(|mut put| assert!(put.wait().unwrap().success()));
        assert_eq!(bench.run(0, "ls a.img").lines().count(), 8);
        bench.run(0, "check a.img --strict");
    }
}

#[test]
fn output_that_nobody_takes_yet_keeps_no_writer_waiting_and_stays_the_files_own() {
    let bench = Bench::new();
    ["a", "b"].iter().for_each(|letter| bench.write(letter, letter.repeat(1 << 20)));
    bench.shell("$FSREF mkfs a.img --format kos --size 3M; $FSREF put a.img a /a");
    let mut cat = bench.command("cat a.img /a").stdout(Stdio::piped()).spawn().unwrap();
    let (mut pipe, mut content) = (cat.stdout.take().unwrap(), vec![0]);
    pipe.read_exact(&mut content).unwrap();
    bench.shell("export FSREF_WAIT=0; $FSREF rm a.img /a; $FSREF put a.img b /b");
    pipe.read_to_end(&mut content).unwrap();
    assert!(cat.wait().unwrap().success() && content == bench.read("a"));
}

#[test]
fn a_pipe_is_read_before_the_image_is_taken() {
    let bench = with_file();
    let mut put = bench.command("put a.img - /b").stdin(Stdio::piped()).spawn().unwrap();
    let mut pipe = put.stdin.take().unwrap();
    // More than a pipe holds, so `put` is reading once this returns.
    std::io::Write::write_all(&mut pipe, &[b'x'; 200_000]).unwrap();
    drop(FileDevice::write_in_turn(bench.path("a.img"), Wait::up_to(Duration::ZERO)).unwrap());
    drop(pipe);
    assert!(put.wait().unwrap().success());
    bench.shell("$FSREF cat a.img /b | $FSREF put a.img - /c");
    assert_eq!(bench.run(0, "cat a.img /c").len(), 200_000);
}

#[test]
fn a_loop_device_and_its_file_are_one_image() {
    let bench = with_file();
    let attached = bench.script("losetup -f --show a.img").output();
    let Some(attached) = attached.ok().filter(|done| done.status.success()) else {
        return crate::skip("no loop device");
    };
    let device = String::from_utf8_lossy(&attached.stdout).trim().to_owned();
    // The open descriptor keeps the device's cache alive.
    bench.shell(&format!(
        "trap 'losetup -d {device}' EXIT; exec 3< {device}
         for n in 1 2 3 4 5 6; do $FSREF put a.img in/a /f$n & $FSREF put {device} in/a /d$n & done
         wait; $FSREF put a.img in/a /last; $FSREF cat {device} /last"
    ));
    assert_eq!(bench.run(0, "tree a.img").lines().count(), 14);
}
