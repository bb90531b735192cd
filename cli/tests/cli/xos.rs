//! What only XOS XFS has.

use pretty_assertions::assert_eq;

use crate::Bench;

const PROGRAM: &str = "START\nMOV R0, \"hello\"\nOUT R0\nHALT\n";

#[test]
fn each_slot_is_where_the_simulator_looks() {
    let bench = Bench::new();
    bench.write("p.xsm", format!("\u{feff}{}", PROGRAM.replace('\n', "\r\n")));
    bench.run(0, "mkfs a.img --format xos-upstream");
    let interrupts = (1..=7).map(|number| (format!("int{number}"), 3 + 2 * number));
    let others = [("os", 0), ("exhandler", 1), ("timer", 3), ("init", 21)]
        .map(|(slot, block)| (slot.to_owned(), block));
    for (slot, block) in interrupts.chain(others) {
        bench.run(0, &format!("put a.img p.xsm --slot {slot}"));
        assert_eq!(
            &bench.read("a.img")[block * 8192 + 32..][..24],
            b"MOV R0,\0\0\0\0\0\0\0\0\0\"hello\"\0"
        );
        assert_eq!(bench.run(0, &format!("cat a.img --slot {slot}")), PROGRAM);
    }
    bench.run(0, "rm a.img --slot timer");
    assert_eq!(bench.run(0, "cat a.img --slot timer"), "");
    bench.says(0, "check a.img --strict", "xos-upstream: clean");
}

#[test]
fn what_does_not_fit_is_refused_with_its_cause() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format xos");
    bench.write("wide.xsm", "START\nMOV R0, \"much too long a string\"\n");
    bench.write("long.xsm", "HALT\n".repeat(257));
    bench.write("nul.dat", "a\0b");
    bench.says(1, "put a.img wide.xsm /", "line 2");
    bench.says(1, "put a.img long.xsm --slot os", "257 instructions");
    bench.says(1, "put a.img nul.dat /", "byte 1 is NUL");
    bench.says(1, "put a.img long.xsm /a.txt", ".dat or .xsm");
    bench.says(1, "put a.img long.xsm --slot int8", "int7");
    bench.says(1, "mkdir a.img /d", "no directories");
    bench.run(0, "put a.img wide.xsm /a.dat");
    bench.says(1, "mv a.img /a.dat /a.xsm", "has 3 data blocks, and this file 1");
    bench.says(2, "mkfs b.img --format xos --size 1M", "4194304");
}

#[test]
fn an_image_that_ends_early_grows_as_it_is_written() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format xos-upstream");
    bench.write("a.img", &bench.read("a.img")[..21 * 8192]);
    bench.write("a.dat", "one\n");
    bench.run(0, "put a.img a.dat /");
    assert_eq!(bench.read("a.img").len(), 26 * 8192);
    assert_eq!(bench.run(0, "cat a.img /a.dat --raw").len(), 8192);
    bench.run(0, "rm a.img /a.dat");
    assert!(bench.read("a.img")[24 * 8192..].iter().all(|&byte| byte == 0));
}

#[test]
fn an_image_that_ends_inside_a_block_gets_a_note() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format xos");
    bench.write("a.img", &bench.read("a.img")[..200_000]);
    bench.says(0, "check a.img", "note: xos/partial-block at byte 196608");
    bench.write("a.img", &bench.read("a.img")[..196_608]);
    bench.says(0, "check a.img", "xos: clean");
}
