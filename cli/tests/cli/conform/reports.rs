//! What a report says, and how short it is.

use pretty_assertions::assert_eq;

use super::{bench_with, statuses};

#[test]
fn one_cause_is_one_item_with_its_count_and_its_smallest_case() {
    let bench =
        bench_with(r#""$FSREF" extract "$1" "$2"; find "$2" -type f -exec truncate -s +1 {} +"#);
    let run = "conform --format kos --reader 'sh program.sh {image} {out}' --filter basics/ \
        --filter sizes/ --filter names/";
    let report = bench.run(1, run);
    let items: Vec<&str> = report.lines().filter(|line| line.starts_with("FAILED")).collect();
    let failed = report.lines().last().unwrap().split(", ").last().unwrap().split(' ').next();
    assert_eq!(items, [format!("FAILED a file is too long ({} cases)", failed.unwrap())]);
    assert!(report.contains("case:   reader/basics/one-file"), "{report}");
    assert!(report.lines().count() < 15, "{report}");
}

#[test]
fn every_finding_of_an_image_is_shown() {
    let bench = bench_with(
        r#""$FSREF" mkfs "$1" --format exos --size 1M
        for field in 1040 1064 1068; do printf '\7' | dd of="$1" bs=1 seek=$field conv=notrunc; done"#,
    );
    let report = bench
        .run(1, "conform --format exos --writer 'sh program.sh {image}' --filter basics/empty");
    for count in ["free", "folder", "file"] {
        assert!(report.contains(&format!("exos/{count}-count-stale at byte")), "{report}");
    }
}

#[test]
fn the_start_of_the_error_output_is_shown() {
    let bench = bench_with("echo the first line >&2; seq 1000 >&2; exit 3");
    let report =
        bench.run(1, "conform --format kos --reader 'sh program.sh {image}' --filter basics/empty");
    assert!(report.contains("stderr: the first line") && !report.contains("500"), "{report}");
    assert!(report.contains("with status 3"), "{report}");
}

#[test]
fn an_image_without_a_volume_is_told_with_the_bytes_expected_and_seen() {
    let bench = bench_with(r#"yes wrong | head -c 65536 >"$1""#);
    let report = bench
        .run(1, "conform --format exos --writer 'sh program.sh {image}' --filter basics/empty");
    assert!(report.contains("EXOS") && report.contains("g\\nwr"), "{report}");
}

#[test]
fn a_driver_that_dies_at_each_request_passes_no_random_case() {
    let bench = bench_with(
        r#"while read -r line; do case $line in
          *hello*) echo '{"protocol":1,"operations":["list","stat"]}' ;;
          *mount*) echo '{}' ;;
          *) echo out of luck >&2; exit 1 ;;
        esac; done"#,
    );
    let run = "--format kos --adapter 'sh program.sh' --filter random/ --cases 6";
    assert_eq!(statuses(&bench, 1, run), ["failed"; 6]);
    bench.says(1, &format!("conform {run}"), "out of luck");
}
