//! Hosts that are not a plain local disk: shared folders, bind mounts, access lists and devices.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;

use pretty_assertions::assert_eq;

use crate::{Bench, has_programs, skip};

/// Each command that makes `out/f`, or replaces it.
const MAKERS: [&str; 3] = [
    "mkfs out/f --format kos --from in --force",
    "extract a.img out --force",
    "inspect a.img -o out/f",
];

/// What makes `strace` fail each hard link, and each rename that has flags.
const NO_LINKS: &str = "-e inject=?link,linkat:error=EPERM -e inject=renameat2:error=EINVAL";

/// As on x86, Arm and RISC-V.
const O_EXCL: i32 = 0o200;

fn with_image() -> Bench {
    let bench = Bench::new();
    bench.write("in/f", "content");
    bench.shell("mkdir out; $FSREF mkfs a.img --format kos --from in");
    bench
}

/// Whether `script` succeeds on this machine. If not, the test is skipped.
fn can(bench: &Bench, script: &str) -> bool {
    let works = bench.script(script).output().is_ok_and(|done| done.status.success());
    if !works {
        skip(&format!("`{script}` fails here"));
    }
    works
}

#[test]
fn files_are_made_and_replaced_without_hard_links_and_rename_flags() {
    let bench = with_image();
    // Elsewhere a plain rename is `renameat2` too.
    if !can(&bench, "strace -o log true; test $(uname -m) = x86_64") {
        return;
    }
    for command in MAKERS {
        let command = format!("env SOURCE_DATE_EPOCH=1 $FSREF {command}");
        bench.shell(&format!("{command}; mv out/f expected"));
        for _ in ["made", "replaced"] {
            bench.shell(&format!("strace -fo log {NO_LINKS} {command}; cmp out/f expected"));
            assert_eq!(bench.shell("ls -A out"), "f\n");
            assert_eq!(bench.shell("stat -c %a out/f"), bench.shell("stat -c %a expected"));
        }
        bench.shell("rm out/f");
    }
}

#[test]
fn a_bind_mounted_file_is_named_as_the_obstacle_before_any_work() {
    let bench = with_image();
    bench.shell("echo old > real; : > out/f");
    if !can(&bench, "unshare -m mount --bind real out/f") {
        return;
    }
    for command in MAKERS {
        // No byte can be written under this limit.
        let script = format!("mount --bind real out/f; ulimit -f 0; ! $FSREF {command}");
        let said = bench.shell(&format!("unshare -m sh -ec '{script}'"));
        assert!(said.contains("out/f: it is a bind mount"), "{said}");
        assert_eq!(bench.read("real"), b"old\n");
    }
}

#[test]
fn a_default_access_list_reaches_new_files_and_no_replaced_one() {
    let bench = with_image();
    if !can(&bench, "strace -o log true; setfacl -dm u:4242:rw out") {
        return;
    }
    for command in MAKERS {
        bench.shell(&format!("rm -f out/f; $FSREF {command}"));
        assert!(bench.shell("getfacl -cn out/f").contains("user:4242:rw-\n"), "{command}");
        for list in ["u::rw,g::r,o::-", "u::rw,u:7:r,g::-,o::-"] {
            let before = bench.shell(&format!("setfacl --set {list} out/f; getfacl -cn out/f"));
            bench.shell(&format!("strace -fo log -e ?open,openat $FSREF {command}"));
            assert_eq!(bench.shell("getfacl -cn out/f"), before, "{command}");
            // While it is written, only its owner can open it.
            let modes = bench.shell("grep -E 'O_TMPFILE|O_CREAT' log | grep -oE ', 0[0-7]{3}'");
            assert_eq!(modes, ", 0600\n", "{command}");
        }
    }
}

#[test]
fn an_image_or_a_report_is_synced_then_named_and_then_its_directory_is_synced() {
    let bench = with_image();
    if !has_programs(&["strace"]) {
        return;
    }
    let steps = |command: &str| {
        let calls = "pwrite64,fsync,fdatasync,linkat,?rename,?renameat,renameat2";
        bench.shell(&format!("strace -qfyo log -e {calls} $FSREF {command}"));
        let log = String::from_utf8_lossy(&bench.read("log")).into_owned();
        let step = |line: &str| match line {
            _ if line.contains("pwrite64(") => "write",
            _ if line.contains("sync(") && line.contains("/out>") => "directory",
            _ if line.contains("sync(") => "sync",
            _ => "name",
        };
        let mut steps = Vec::from_iter(log.lines().filter(|line| line.contains('(')).map(step));
        steps.dedup();
        steps.join(" ")
    };
    for command in [MAKERS[0], MAKERS[2]] {
        for _ in ["made", "replaced"] {
            let steps = steps(command);
            assert!(steps.ends_with("sync name directory"), "{command}: {steps}");
        }
        bench.shell("rm out/f");
    }
    // Extracting waits only where a file could be lost.
    assert_eq!([steps(MAKERS[1]), steps(MAKERS[1])], ["name", "sync name"]);
}

#[test]
fn a_device_that_is_in_use_can_be_read_and_is_not_written() {
    let bench = with_image();
    bench.run(0, "mkfs a.img --format kos --from in --size 1M --force");
    if !can(&bench, "losetup -f --show a.img > device") {
        return;
    }
    let device = bench.shell("cat device").trim().to_owned();
    let claim = File::options().read(true).custom_flags(O_EXCL).open(&device).unwrap();
    // The device goes once the claim is closed, however the test ends.
    bench.shell(&format!("losetup -d {device}"));
    let before = bench.read("a.img");
    for command in ["mkfs {} --format exos --force", "rm {} /f", "check --repair {}"] {
        let said = bench.shell(&format!("! $FSREF {}", command.replace("{}", &device)));
        assert!(said.contains("the device is in use"), "{command}: {said}");
    }
    assert_eq!(bench.run(0, &format!("cat {device} /f")), "content");
    assert!(bench.read("a.img") == before);
    drop(claim);
}
