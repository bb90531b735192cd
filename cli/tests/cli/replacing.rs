//! No command harms a file of the host, or takes an image for its own source or target.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::ExitStatusExt;

use fsref_impl::host::{Build, Input, Sizing};
use fsref_impl::{Context, Hint, Located};
use fsref_spec::{Blueprint, kos};
use pretty_assertions::assert_eq;

use crate::{Bench, skip};

/// Each command that replaces `out/f`.
const REPLACERS: [&str; 3] = [
    "mkfs out/f --format kos --from in --force",
    "extract a.img out --force",
    "inspect a.img -o out/f",
];

fn with_old_file() -> Bench {
    let bench = Bench::new();
    bench.write("in/f", vec![b'x'; 100_000]);
    bench.write("out/f", "precious");
    bench.run(0, "mkfs a.img --format kos --from in");
    bench
}

#[test]
fn the_old_file_stays_when_the_new_one_fails_or_a_signal_comes() {
    let bench = with_old_file();
    for command in REPLACERS {
        // Past the limit a write brings a signal, or else fails if that is ignored.
        let killed = bench.script(&format!("ulimit -f 8; exec $FSREF {command}")).output().unwrap();
        assert!(!killed.status.success());
        let failed = bench.shell(&format!("trap '' XFSZ; ulimit -f 8; ! $FSREF {command}"));
        assert!(failed.contains("out/f: File too large"), "{failed}");
        assert_eq!(
            (bench.shell("ls -A out"), bench.read("out/f")),
            ("f\n".into(), b"precious".into())
        );
    }
}

#[test]
fn a_build_that_is_killed_leaves_nothing() {
    let bench = with_old_file();
    bench.shell("mkfifo code");
    for (signal, number) in [("TERM", 15), ("KILL", 9)] {
        let mut build =
            bench.command("mkfs out/new --format afs --from in -o boot-code=code").spawn().unwrap();
        // The boot code is read last, so the image is all but whole once the pipe opens.
        let _pipe = fs::File::create(bench.path("code")).unwrap();
        bench.shell(&format!("kill -{signal} {}", build.id()));
        assert_eq!(build.wait().unwrap().signal(), Some(number));
        assert_eq!(bench.shell("ls -A out"), "f\n");
    }
}

#[test]
fn mode_and_owner_stay() {
    for command in REPLACERS {
        let bench = with_old_file();
        let file = bench.path("out/f");
        if std::os::unix::fs::chown(&file, Some(12), Some(34)).is_err() {
            skip("only root can give a file away, so the owner is not tested");
        }
        fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
        let identity =
            || fs::metadata(&file).map(|file| (file.mode(), file.uid(), file.gid())).unwrap();
        let before = identity();
        bench.run(0, command);
        assert!(bench.read("out/f") != b"precious");
        assert_eq!(identity(), before, "{command}");
    }
}

#[test]
fn a_link_to_an_image_or_a_report_stays_a_link() {
    let bench = with_old_file();
    bench.shell("ln -s out/f link; ln -s out/g dangling");
    bench.run(0, "inspect a.img -o link");
    bench.run(0, "mkfs dangling --format kos --size 32K");
    bench.shell("test -L link; test -L dangling; grep -q '<html' out/f; $FSREF check out/g");
    bench.shell("$FSREF inspect a.img -o /dev/stdout > page; cmp page out/f");
}

#[test]
fn part_of_a_damaged_file_replaces_nothing() {
    let bench = with_old_file();
    bench.write("a.img", &bench.read("a.img")[..50_000]);
    bench.says(1, "extract a.img out --force", "cut short");
    assert_eq!(bench.read("out/f"), b"precious");
}

#[test]
fn the_image_is_not_its_own_source_or_target_under_any_name() {
    let bench = with_old_file();
    bench.shell("ln a.img hard; ln -s a.img soft; rm out/f; ln a.img out/f");
    let before = bench.read("a.img");
    for command in [
        "put a.img hard /x",
        "put hard soft /x",
        "put a.img - /x < hard",
        "extract soft out --force",
        "cat a.img /f >> hard",
        "mkfs a.img --format afs --force -o boot-code=soft",
    ] {
        let said = bench.shell(&format!("! $FSREF {command}"));
        assert!(said.contains("is the image itself"), "{command}: {said}");
    }
    bench.shell("! $FSREF cat a.img /none 2<> hard; ! $FSREF ls a.img >> a.img 2>&1");
    assert!(bench.read("a.img") == before && bench.read("out/f") == before);

    bench.write("out/g", "g");
    bench.says(
        0,
        "mkfs a.img --format kos --from out --force",
        "out/f is the image itself, and is left out",
    );
    assert_eq!(bench.run(0, "tree a.img").trim(), "1  /g");
}

#[test]
fn a_source_that_changes_during_a_build_is_named() {
    let bench = Bench::new();
    // More than is read ahead, so the build is past the listing and before `z` when it reports.
    bench.write("in/a", "a");
    bench.write("in/b", vec![1; 4 << 20]);
    for (listed, later) in [("old", "longer"), ("old", "o"), ("old", "new"), ("", "content")] {
        bench.write("in/z", listed);
        fs::File::open(bench.path("in/z")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        let mut build = Build::new(Blueprint::new(kos::DOCUMENT, 0));
        build.sizing = Sizing::FitContent;
        build.sources = vec![bench.path("in")];
        let change = |done, _| {
            if done == 1 {
                bench.write("in/z", later);
            }
        };
        let error = build.run(&bench.path("a.img"), Context::fixed(0), &change).err().unwrap();
        assert!(error.to_string().contains("in/z: it "), "{error}");
        assert!(!bench.path("a.img").exists());
    }
}

#[test]
fn a_source_that_changes_during_a_put_is_named_and_replaces_nothing() {
    let bench = with_old_file();
    let input = Input::open(&bench.path("in/f")).unwrap();
    bench.write("in/f", vec![b'y'; 100_001]);
    let device = std::sync::Arc::new(fsref_impl::MemoryDevice::new(1 << 20));
    Located::format(device.clone(), &Blueprint::new(kos::DOCUMENT, 1 << 20), Context::fixed(0))
        .unwrap();
    let mut volume =
        Located::find(device, &Hint::default()).unwrap().open_writable(Context::fixed(0)).unwrap();
    let path = "/f".parse().unwrap();
    volume.put(&path, b"old").unwrap();
    let error = input.put(&mut volume, &path, Default::default()).unwrap_err();
    assert!(error.to_string().ends_with("in/f: it changed while it was read"), "{error}");
    assert_eq!(volume.get(&path).unwrap(), b"old");
}

#[test]
fn a_source_that_gives_a_wrong_size_is_stored_whole() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format kos --size 1M");
    for source in ["/proc/version", "/sys/devices/system/cpu/online"] {
        let Ok(content) = fs::read_to_string(source) else { continue };
        bench.run(0, &format!("put a.img {source} /a"));
        assert_eq!(bench.run(0, "cat a.img /a"), content);
    }
}

#[test]
fn a_report_to_standard_output_follows_what_is_there() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format kos --size 32K");
    bench.shell("echo first > page; $FSREF inspect a.img -o /dev/stdout >> page");
    assert!(bench.read("page").starts_with(b"first\n<"));
}
