//! When the changes on a mount reach the medium, and who hears of it if they cannot.

use std::fs::File;
use std::io::{ErrorKind, Write};

use super::{Mount, with_image};
use crate::{Bench, has_programs, skip};

/// A mount whose writes and syncs go to the file `log`.
fn traced<'a>(bench: &'a Bench, options: &str) -> Option<Mount<'a>> {
    let line =
        format!("exec strace -fo log -e pwrite64,fdatasync $FSREF mount a.img mnt {options}");
    has_programs(&["strace"]).then(|| Mount::by(bench, bench.script(&line)))?
}

const LAST_CALL: &str = "grep -oE 'pwrite64|fdatasync' log | tail -n 1";

#[test]
fn fsync_a_pause_and_the_unmount_each_leave_no_write_unsynced() {
    let bench = with_image("kos --size 1M");
    let Some(mount) = traced(&bench, "") else { return };
    // A shell would close the file, which syncs it too.
    let is_stored = |name: &str| {
        let log = String::from_utf8_lossy(&bench.read("log")).into_owned();
        let last = log.lines().rfind(|line| line.contains("pwrite64") || line.contains("sync"));
        log.contains(name) && last.is_some_and(|line| line.contains("sync"))
    };
    let written = |name: &str| {
        let mut file = File::create(bench.path("mnt").join(name)).unwrap();
        file.write_all(name.as_bytes()).map(|()| file).unwrap()
    };
    let first = written("first");
    first.sync_all().unwrap();
    assert!(is_stored("first"));
    let second = written("second");
    File::open(bench.path("mnt")).unwrap().sync_all().unwrap();
    assert!(is_stored("second"));
    let third = written("third");
    let pause = |_: &u32| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        is_stored("third")
    };
    assert!((0..400).any(|attempt| pause(&attempt)));
    drop((first, second, third, written("fourth")));
    mount.end();
    assert!(is_stored("fourth"));
}

#[test]
fn nothing_is_pending_once_every_file_is_closed() {
    let nested =
        ["mkdir mnt/d", "touch -d 2001-02-03 mnt/d", "mv mnt/b.dat mnt/d", "chmod 444 mnt/d/b.dat"];
    for (format, more) in
        [("exos", &nested[..]), ("afs", &nested[..3]), ("xos", &[]), ("expfs", &[])]
    {
        let bench = with_image(format);
        let Some(mount) = traced(&bench, "") else { return };
        let changes =
            ["echo 1 > mnt/a.dat", ": > mnt/a.dat", "cp mnt/a.dat mnt/b.dat", "rm mnt/a.dat"];
        let mut image = Vec::new();
        for change in changes.iter().chain(more) {
            let before = bench.read("a.img");
            assert_eq!(bench.shell(&format!("{change}; {LAST_CALL}")), "fdatasync\n", "{change}");
            image = bench.read("a.img");
            assert!(image != before, "{format}: {change}");
        }
        mount.end();
        assert!(bench.read("a.img") == image, "{format}");
    }
}

#[test]
fn the_writes_to_a_new_file_share_a_sync_unless_each_is_to_have_its_own() {
    let syncs = |options| {
        let bench = with_image("wlfs --size 4M");
        let mount = traced(&bench, options)?;
        bench.shell("head -c 1M /dev/urandom | tee mnt/a > /dev/null");
        mount.end();
        bench.shell("grep -c fdatasync log").trim().parse::<u32>().ok()
    };
    let Some((shared, own)) = syncs("").zip(syncs("--sync")) else { return };
    assert!((1..100).contains(&shared) && own > 2 * shared, "{shared}, and {own} with --sync");
}

/// A host disk of 1 MiB on `host`.
struct SmallDisk<'a>(&'a Bench);

impl Drop for SmallDisk<'_> {
    fn drop(&mut self) {
        let _ = self.0.script("umount -l host").output();
    }
}

#[test]
fn a_full_host_fails_the_writer_with_enospc_and_the_mount_works_again() {
    let bench = Bench::new();
    let mounted = bench.script("mkdir host; mount -t tmpfs -o size=1M none host").output();
    if !mounted.unwrap().status.success() {
        return skip("cannot mount a tmpfs");
    }
    let _disk = SmallDisk(&bench);
    bench.shell("$FSREF mkfs host/a.img --format exos --size 16M; ln -s host/a.img a.img");
    let Some(mount) = Mount::new(&bench, "") else { return };
    bench.shell("echo old > mnt/old");
    for is_synced_by_another in [false, true] {
        let mut file = File::create(bench.path("mnt/new")).unwrap();
        bench.shell("! cat /dev/zero >> host/fill");
        let written = file.write_all(&[1; 100_000]);
        if is_synced_by_another {
            let _ = File::open(bench.path("mnt")).unwrap().sync_all();
        }
        let error = written.and_then(|()| file.sync_all()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
        bench.shell("rm host/fill");
    }
    bench.shell("echo again > mnt/new");
    mount.end();
    assert_eq!(bench.shell("$FSREF cat a.img /old; $FSREF cat a.img /new"), "old\nagain\n");
}
