//! However a program saves a file on a mount, the file stays as protected as it was.

use std::fs::{self, File};

use pretty_assertions::assert_eq;

use super::{Mount, with_image};
use crate::{Bench, has_programs};

const KEY: &str = "--passphrase-file key";

/// The ways of `sed`, `vim`, `emacs` and `git`, for the file `$f`.
const SAVES: [&str; 4] = [
    "sed -i 1d $f",
    "cp $f swap; mv $f old; sed 1d old > $f; rm old swap",
    "sed 1d $f > new; mv $f old; mv new $f; rm old",
    "text=$(sed 1d $f); rm $f; echo \"$text\" > $f",
];

/// `/s` holds secrets and has `attributes`, and `/p` is plain.
fn with_secret(format: &str, attributes: &str) -> Bench {
    let bench = with_image(format);
    bench.write("key", "pw\n");
    bench.write("secret", "MARKER\n".repeat(50));
    bench.shell(&format!(
        ": > empty; $FSREF put a.img empty /s; $FSREF set a.img /s {attributes} {KEY}
         $FSREF put a.img secret /s {KEY}; seq 9 | $FSREF put a.img - /p"
    ));
    bench
}

fn attribute(bench: &Bench, path: &str, key: &str) -> String {
    bench.json(&format!("stat a.img {path} --json"))["attributes"][key].to_string()
}

fn has_marker(bytes: &[u8]) -> bool {
    bytes.windows(6).any(|window| window == b"MARKER")
}

#[test]
fn no_way_of_saving_writes_an_encrypted_file_in_the_clear_or_encrypts_a_plain_one() {
    let bench = with_secret("afs --size 4M", "encrypted=true");
    let line = format!("exec strace -fo log -s 99999 -e pwrite64 $FSREF mount a.img mnt {KEY}");
    let mount = has_programs(&["strace"]).then(|| Mount::by(&bench, bench.script(&line)));
    let Some(mount) = mount.flatten() else { return };
    for save in SAVES {
        bench.shell(&format!("cd mnt; f=s; {save}"));
        assert_eq!(attribute(&bench, "/s", "encrypted"), "true", "{save}");
    }
    for save in &SAVES[..3] {
        bench.shell(&format!("cd mnt; f=p; {save}"));
        assert_eq!(attribute(&bench, "/p", "encrypted"), "null", "{save}");
    }
    assert_eq!(bench.shell("wc -l < mnt/s; wc -l < mnt/p"), "46\n6\n");
    mount.end();
    assert!(!has_marker(&bench.read("a.img")));
    let image = bench.shell("grep -oE -m 1 'pwrite64\\([0-9]+,' log").trim().to_owned();
    let log = String::from_utf8_lossy(&bench.read("log")).into_owned();
    assert!(!log.lines().any(|line| line.contains(&image) && line.contains("MARKER")));
}

#[test]
fn a_plain_file_replaces_an_encrypted_one_only_under_its_passphrase() {
    let bench = with_secret("afs --size 4M", "encrypted=true");
    bench.write("wrong", "other\n");
    for options in ["", "--passphrase-file wrong"] {
        let Some(mount) = Mount::new(&bench, options) else { return };
        assert!(fs::rename(bench.path("mnt/p"), bench.path("mnt/s")).is_err());
        mount.end();
        assert_eq!(attribute(&bench, "/p", "encrypted"), "null");
    }
    let mount = Mount::new(&bench, "").unwrap();
    bench.shell("cd mnt; mv s old; if echo new | tee s; then exit 1; fi; mv old s");
    mount.end();
    let mount = Mount::new(&bench, KEY).unwrap();
    bench.shell("mv mnt/p mnt/s");
    mount.end();
    assert_eq!(attribute(&bench, "/s", "encrypted"), "true");
    assert_eq!(bench.run(0, &format!("cat a.img /s {KEY}")), bench.shell("seq 9"));
}

#[test]
fn no_way_of_saving_leaves_content_that_was_to_be_wiped() {
    for save in SAVES {
        let bench = with_secret("exos --size 1M", "wipe=true");
        let Some(mount) = Mount::new(&bench, "") else { return };
        bench.shell(&format!("cd mnt; f=s; {save}; sed -i 1d p; touch other"));
        let wipes = ["/s", "/p", "/other"].map(|path| attribute(&bench, path, "wipe"));
        assert_eq!(wipes, ["true", "null", "null"], "{save}");
        bench.shell("rm mnt/s");
        mount.end();
        assert!(!has_marker(&bench.read("a.img")), "{save}");
    }
}

#[test]
fn a_save_by_rename_keeps_who_has_access() {
    let formats = [
        ("afs", "acl=user:1:rwd", &["acl"][..], "--user 1"),
        ("exos", "kernel-only=true owner=7", &["kernel-only", "owner"], ""),
        ("expfs", "owner=0 permission=0", &["owner", "permission"], ""),
    ];
    for (format, attributes, keys, options) in formats {
        let bench = with_secret(format, attributes);
        let access = || Vec::from_iter(keys.iter().map(|key| attribute(&bench, "/s", key)));
        let before = access();
        let Some(mount) = Mount::new(&bench, options) else { return };
        for save in &SAVES[..3] {
            bench.shell(&format!("cd mnt; f=s; {save}"));
            assert_eq!(access(), before, "{format}: {save}");
        }
        mount.end();
    }
}

#[test]
fn a_secret_that_is_removed_while_open_is_kept_in_memory() {
    for (format, attribute) in [("afs", "encrypted=true"), ("exos", "wipe=true")] {
        let bench = with_secret(format, attribute);
        // No temporary file can be made there.
        let command = bench.script(&format!("TMPDIR=/absent exec $FSREF mount a.img mnt {KEY}"));
        let Some(mount) = Mount::by(&bench, command) else { return };
        let file = File::open(bench.path("mnt/s")).unwrap();
        fs::remove_file(bench.path("mnt/s")).unwrap();
        assert_eq!(std::io::read_to_string(file).unwrap(), "MARKER\n".repeat(50));
        mount.end();
    }
}
