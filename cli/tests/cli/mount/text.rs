//! A mount of a course disk stores text exactly, or refuses it at the write.

use std::fs::{self, File};
use std::io::Write;

use pretty_assertions::assert_eq;

use super::{Mount, with_image};

/// eXpFS reads the numbers as a header.
const PROGRAM: &str = "0\n2056\n0\n0\n0\n0\n0\n0\nMOV R0, \"short\"\nHALT\n";

#[test]
fn text_that_would_lose_anything_fails_the_write_and_changes_nothing() {
    let refused = [
        ("p.xsm", "MOV R0, \"no such file here\"\n".to_owned()),
        ("p.xsm", "MOV R0, \"no such file here\"".to_owned()),
        ("p.xsm", "HALT // a comment\n".to_owned()),
        ("p.xsm", "MOV R0, \"open\n".to_owned()),
        ("p.xsm", "HALT\n".repeat(1100)),
        ("a.dat", "binary\0".to_owned()),
        ("a.dat", "1\n".repeat(140_000)),
    ];
    for format in ["xos", "expfs"] {
        let bench = with_image(format);
        let Some(mount) = Mount::new(&bench, "") else { return };
        for (name, text) in &refused {
            let path = bench.path("mnt").join(name);
            fs::write(&path, PROGRAM).unwrap();
            for appends in [false, true] {
                let mut options = File::options();
                let mut file =
                    options.write(true).append(appends).truncate(!appends).open(&path).unwrap();
                assert!(file.write_all(text.as_bytes()).is_err(), "{format}: {text:.40}");
                drop(file);
                assert_eq!(bench.run(0, &format!("cat a.img /{name}")), PROGRAM);
            }
        }
        mount.end();
    }
}

#[test]
fn a_full_volume_fails_the_write() {
    let bench = with_image("xos");
    let Some(mount) = Mount::new(&bench, "") else { return };
    // The first needs more than half of the disk, so no second copy of it would fit.
    let text = "1\n".repeat(250 * 512);
    let write = |name| {
        let mut file = File::create(bench.path(name)).unwrap();
        text.as_bytes().chunks(64 << 10).try_for_each(|piece| file.write_all(piece))
    };
    write("mnt/a.dat").unwrap();
    assert_eq!(write("mnt/b.dat").unwrap_err().kind(), std::io::ErrorKind::StorageFull);
    mount.end();
    assert!(bench.run(0, "cat a.img /a.dat") == text);
}

#[test]
fn a_line_may_come_in_pieces_but_must_be_whole_in_the_end() {
    for format in ["xos", "xos-upstream", "expfs"] {
        let bench = with_image(format);
        bench.write("text", PROGRAM);
        let Some(mount) = Mount::new(&bench, "") else { return };
        bench.shell("for name in p.xsm a.dat; do dd if=text of=mnt/$name bs=1; done");
        bench.shell("printf 'HALT\\nMOV R0, \"open' > bad; if cp bad mnt/p.xsm; then exit 1; fi");
        mount.end();
        for (written, put) in [("p.xsm", "q.xsm"), ("a.dat", "b.dat")] {
            bench.run(0, &format!("put a.img text /{put}"));
            let [written, put] =
                [written, put].map(|name| bench.run(0, &format!("cat a.img /{name} --raw")));
            assert!(written == put, "{format}");
        }
    }
}

#[test]
fn a_program_that_is_moved_stays_where_it_is_unless_it_is_kept_whole() {
    for format in ["xos", "expfs"] {
        let bench = with_image(format);
        bench.write("long.xsm", "MOV R0, \"no such file here\"\n");
        let Some(mount) = Mount::new(&bench, "") else { return };
        bench.shell(
            "! mv long.xsm mnt/p.xsm; rm -f mnt/p.xsm
             cp long.xsm mnt/t.dat; ! mv mnt/t.dat mnt/q.xsm
             cmp long.xsm mnt/t.dat; test ! -e mnt/q.xsm",
        );
        mount.end();
    }
}

#[test]
fn words_that_no_text_stands_for_are_not_changed_by_an_append() {
    let bench = with_image("xos");
    // A kernel stores numbers without a newline.
    bench.write("words", format!("{:\0<16}{:\0<16}", 1, 2));
    bench.run(0, "put a.img words /a.dat --raw");
    let before = bench.read("a.img");
    let Some(mount) = Mount::new(&bench, "") else { return };
    bench.shell("if echo 3 >> mnt/a.dat; then exit 1; fi");
    assert!(bench.read("a.img") == before);
    bench.shell("echo new > mnt/a.dat");
    mount.end();
    assert_eq!(bench.run(0, "cat a.img /a.dat"), "new\n");
}

#[test]
fn a_program_in_utf_16_is_stored_as_its_text() {
    let bench = with_image("expfs");
    let Some(mount) = Mount::new(&bench, "") else { return };
    let marked = format!("\u{feff}{PROGRAM}");
    let saved = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
    fs::write(bench.path("mnt/p.xsm"), saved).unwrap();
    assert_eq!(bench.run(0, "cat a.img /p.xsm"), PROGRAM);
    mount.end();
}
