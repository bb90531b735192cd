//! A failure shows what the driver read and wrote.

use pretty_assertions::assert_eq;
use serde_json::Value;

use super::bench_with;
use super::kits::{Edit, SILENT_HEADER, has_fuse, hosted};
use crate::Bench;

const SOURCE: &str = "kos_adapter.c";
const LEAKS: Edit =
    (SOURCE, "if (!count) return FSREF_OK;", "if (first || count) return FSREF_OK;");

fn failures(bench: &Bench, filters: &str) -> Vec<Value> {
    let run = format!("conform --format kos --adapter ./adapter {filters} --json");
    let report: Value = serde_json::from_str(&bench.run(1, &run)).expect("JSON");
    report["cases"].as_array().expect("cases").clone()
}

fn shows_the_write_of_a_node(bench: &Bench) {
    let case = &failures(bench, "--filter unlink/then-create")[0];
    let io: Vec<&str> =
        case["io"].as_array().expect("lines").iter().flat_map(Value::as_str).collect();
    assert!(io.contains(&"`mount` read 512 bytes at byte 0: Header"), "{io:?}");
    assert_eq!(io.last(), Some(&"`unlink /a.dat` wrote 64 bytes at byte 576: index"));
    let kept = bench.shell("cat fsref-failures/*/failure.txt");
    assert!(kept.contains("`unlink /a.dat` wrote"), "{kept}");
}

#[test]
fn a_failure_lists_the_last_accesses_by_structure() {
    hosted(&[LEAKS]).inspect(shows_the_write_of_a_node);
}

#[test]
fn those_of_a_driver_that_tells_of_none_are_seen_through_fuse() {
    let bench = hosted(&[&SILENT_HEADER[..], &[LEAKS]].concat()).filter(has_fuse);
    bench.inspect(shows_the_write_of_a_node);
}

#[test]
fn a_read_outside_the_volume_is_the_cause_of_the_crash_that_follows() {
    let crash =
        "if (fsref_image_read(disk, SECTOR * start, buffer, piece)) abort(); *count += piece;";
    let Some(bench) = hosted(&[(SOURCE, "*count += piece;", crash)]) else { return };
    for case in failures(&bench, "--filter images/one-file --filter read/whole") {
        assert_eq!(case["cause"], "the driver reads outside the volume");
        let message = case["message"].as_str().unwrap();
        assert!(
            message.starts_with("`read /a.dat` read ") && message.contains("SIGABRT"),
            "{message}"
        );
    }
}

#[test]
fn a_write_outside_the_volume_is_the_cause_of_what_a_later_check_finds() {
    let edit = (
        SOURCE,
        "return save(bitmap + first / 8,",
        "return fsref_image_write(disk, 1 << 30, node, 1) & 0 & (",
    );
    let Some(bench) = hosted(&[edit]) else { return };
    let case = &failures(&bench, "--filter unlink/then-create")[0];
    assert_eq!(case["cause"], "the driver writes outside the volume");
    assert_eq!(case["rule"], "kos/leaked-sector");
}

#[test]
fn a_read_ahead_in_an_earlier_request_is_not_blamed() {
    let ahead = "uint8_t byte; fsref_image_read(disk, 1 << 30, &byte, 1); uint32_t id = ROOT_ID;";
    let wrong = (SOURCE, "stat->size = get32(node + LENGTH);", "stat->size = 5;");
    let Some(bench) = hosted(&[(SOURCE, "uint32_t id = ROOT_ID;", ahead), wrong]) else { return };
    bench.write("script", "mkfs kos 64K\ncreate /a\nstat /a");
    let case = &failures(&bench, "--script script")[0];
    assert!(case["io"].to_string().contains("outside the volume"), "{case}");
    assert_eq!(case["cause"], "`stat` gives a wrong answer");
}

#[test]
fn a_write_that_makes_the_image_longer_fails_by_itself() {
    let grows = r#"case $line in *unlink*) truncate -s +5000 fsref-failures/*/image.img; esac"#;
    let bench = bench_with(&format!(
        r#"while read -r line; do {grows}; echo "$line"; done | $FSREF adapter"#
    ));
    bench.write("script", "mkfs kos 64K\ncreate /a\nunlink /a");
    let run = "conform --format kos --adapter 'sh program.sh' --script script";
    bench.says(
        1,
        run,
        "the driver writes outside the volume: an image of 65536 bytes now has 70536",
    );
}

#[test]
fn a_loop_is_one_line_of_the_listing() {
    let spins =
        "for (int n = 0; n < 30; n++) fsref_image_read(disk, 0, tables, 8); stat->size = 5;";
    let Some(bench) = hosted(&[(SOURCE, "stat->size = get32(node + LENGTH);", spins)]) else {
        return;
    };
    let case = &failures(&bench, "--filter images/one-file")[0];
    assert_eq!(case["io"][2], "`stat /a.dat` read 8 bytes at byte 0, 30 times: Header");
}
