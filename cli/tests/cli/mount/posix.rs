//! What Unix programs expect of times, modes, removed files and mount points.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use pretty_assertions::assert_eq;
use rustix::fs::{AtFlags, StatxFlags};
use rustix::process::{Pid, Signal, kill_process};

use super::{Mount, with_image};
use crate::{has_programs, skip};

#[test]
fn a_directory_gets_the_time_of_each_change_to_its_entries() {
    for format in ["exos", "exos-upstream", "wlfs", "afs"] {
        let bench = with_image(format);
        let Some(mount) = Mount::new(&bench, "") else { return };
        bench.shell("cd mnt; mkdir a b; touch .");
        // The mount's clock stands at 1,000,000,000.
        let changes = [
            (": > a/f", "1000000000 5"),
            ("echo more >> a/f", "5 5"),
            ("mv a/f b/f", "1000000000 1000000000"),
            ("rm b/f", "5 1000000000"),
            ("mkdir a/d", "1000000000 5"),
            ("rmdir a/d", "1000000000 5"),
            (": > b/g; touch -d @7 b; : > a/g", "1000000000 7"),
        ];
        for (change, times) in changes {
            let found =
                bench.shell(&format!("cd mnt; touch -d @5 a b; {change}; echo $(stat -c %Y a b)"));
            assert_eq!(found.trim(), times, "{format}: {change}");
        }
        mount.end();
        assert_eq!(
            bench.json("stat a.img /a --json")["attributes"]["modified"],
            "2001-09-09T01:46:40Z"
        );
    }
}

#[test]
fn a_time_out_of_range_becomes_the_nearest_that_the_format_holds() {
    let formats = [("wlfs", "0 4294967295"), ("afs", "0 9000000000"), ("exos", "-3600 9000000000")];
    for (format, times) in formats {
        let bench = with_image(format);
        let Some(mount) = Mount::new(&bench, "") else { return };
        let found = bench
            .shell("cd mnt; touch -d @-3600 a; touch -d @9000000000 b; echo $(stat -c %Y a b)");
        assert_eq!(found.trim(), times, "{format}");
        mount.end();
    }
}

#[test]
fn a_tree_of_read_only_directories_is_copied_and_brought_up_to_date() {
    if !has_programs(&["rsync"]) {
        return;
    }
    for format in ["exos", "wlfs"] {
        let bench = with_image(format);
        for (round, copy) in [("1", "cp -a s mnt/c"), ("22", "true")] {
            let Some(mount) = Mount::new(&bench, "") else { return };
            bench.shell(&format!(
                "mkdir -p s/d/e; echo {round} | tee s/d/f > s/d/e/{round}; chmod -R a-w s
                 rsync -a s mnt/; {copy}; chmod -R u+w s; diff -r s mnt/s"
            ));
            assert_eq!(bench.shell("cd mnt; stat -c %a s/d s/d/f c/d"), "555\n444\n555\n");
            mount.end();
        }
    }
}

#[test]
fn what_is_removed_while_open_can_be_described_and_has_no_links() {
    let bench = with_image("exos");
    let Some(mount) = Mount::new(&bench, "") else { return };
    bench.shell("cd mnt; mkdir a b c; echo 1 > d; echo 22 > e; : > f");
    let held = ["a", "b", "d", "e"].map(|name| File::open(bench.path("mnt").join(name)).unwrap());
    bench.shell("cd mnt; rmdir a; mv -T c b; rm d; mv f e");
    let describe = |file| {
        let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC;
        let found = rustix::fs::statx(file, "", flags, StatxFlags::BASIC_STATS).unwrap();
        (found.stx_nlink, found.stx_size)
    };
    assert_eq!(held.map(describe), [(0, 0), (0, 0), (0, 2), (0, 3)]);
    assert_eq!(fs::metadata(bench.path("mnt/e")).unwrap().nlink(), 1);
    mount.end();
}

#[test]
fn a_second_image_is_not_mounted_on_the_same_directory() {
    let bench = with_image("kos");
    let Some(mount) = Mount::new(&bench, "") else { return };
    bench.shell("$FSREF mkfs b.img --format kos; ln -s mnt link");
    for dir in ["mnt", "link/."] {
        bench.says(2, &format!("mount b.img {dir} --background"), "already mounted");
    }
    mount.end();
}

fn terminate(mount: &Mount) {
    kill_process(Pid::from_child(&mount.server), Signal::TERM).expect("the server runs");
}

#[test]
fn a_detached_mount_that_ends_leaves_its_successor_alone() {
    let bench = with_image("kos");
    let Some(mut first) = Mount::new(&bench, "--read-only") else { return };
    let _keeps_it_alive = File::open(bench.path("mnt")).unwrap();
    assert!(first.unmount("-uz"));
    bench.shell("mkdir s; touch s/second; $FSREF mkfs b.img --format kos --from s");
    let second = Mount::by(&bench, bench.command("mount b.img mnt")).unwrap();
    terminate(&first);
    assert!(first.server.wait().unwrap().success());
    assert!(bench.path("mnt/second").exists());
    second.end();
}

#[test]
fn a_mount_ends_only_after_another_that_lies_on_it() {
    for dir in ["mnt", "mnt/d"] {
        let bench = with_image("kos");
        let Some(mount) = Mount::new(&bench, "") else { return };
        let cover = format!("mkdir mnt/d; mount -t tmpfs none {dir}; touch {dir}/other");
        if !bench.script(&cover).output().unwrap().status.success() {
            return skip("cannot mount a tmpfs");
        }
        terminate(&mount);
        std::thread::sleep(Duration::from_millis(300));
        bench.shell(&format!("test -e {dir}/other; umount {dir}"));
        mount.ended();
        assert_eq!(bench.shell("ls mnt"), "");
    }
}
