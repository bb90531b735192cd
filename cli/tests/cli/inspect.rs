//! `explain` and `diff`.

use pretty_assertions::assert_eq;
use serde_json::json;

use crate::Bench;

/// A kOS volume of 8 nodes, whose bitmap is at byte 1024 and whose data is at 1536.
fn with_one_file() -> Bench {
    let bench = Bench::new();
    bench.write("tree/a", "hello\n");
    bench.run(0, "mkfs a.img --format kos --size 32K -o indexes=8 --from tree");
    bench
}

#[test]
fn a_byte_is_explained_with_its_structure_field_value_and_owner() {
    let expected = "\
byte 589 (0x24d): IndexNode.length of /a is 6
  The length of the whole file in bytes.

IndexNode of /a: 64 bytes at 576
  00000240  02 00 00 00                                      id            2
  00000244  1a 00                                            flags         0x1a (VALID | HAS_DATA | CONTIGUOUS)
  00000246  01 00 00 00                                      parent        1
  0000024a  00 00                                            device        0
> 0000024c  06 00 00 00                                      length        6
  00000250  00 00 00 00                                      first_sector  0
  00000254  01 00 00 00                                      sector_count  1
  00000258  00 00 00 00 00 00 00 00                          reserved      zero
  00000260  61 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00  name          \"a\"
  00000270  00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00
";
    let bench = with_one_file();
    assert_eq!(bench.run(0, "explain a.img 0x24d"), expected);
    let json = bench.json("explain a.img 589 --json");
    assert_eq!([&json["field"]["name"], &json["parts"][0]["owner"]], ["length", "/a"]);
}

#[test]
fn files_blocks_and_allocation_bytes_are_explained() {
    let bench = with_one_file();
    bench.says(0, "explain a.img /a", "content of /a: 6 bytes at 1536, in sector 0");
    bench.says(0, "explain a.img --block 0", "|hello.|");
    bench.says(0, "explain a.img 1024", "  sector 0: used\n  sectors 1 to 7: free");
    bench.says(1, "explain a.img /b", "/b: no such file");
    bench.says(2, "explain a.img 32K", "the image ends before byte 32768");
    bench.says(2, "explain a.img --block 61", "there is no sector 61; there are 0 to 60");
}

#[test]
fn offsets_count_from_the_start_of_a_partitioned_disk() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format wlfs --size 4M --mbr");
    let offset = bench.json("info a.img --json")["offset"].as_u64().unwrap();
    bench.says(0, &format!("explain a.img {}", offset + 512), "Superblock.magic is \"WLFS\"");
    bench.says(0, "explain a.img 510", "outside the volume");
}

#[test]
fn a_diff_tells_files_fields_blocks_and_findings() {
    let bench = with_one_file();
    bench.write("b.img", bench.read("a.img"));
    assert_eq!(bench.run(0, "diff a.img b.img"), "");
    bench.run(0, "mv b.img /a /b");
    bench.run(0, "mkdir b.img /d");
    bench.patch("b.img", 1024, &[0xC0]);
    let expected = "\
Files:
  moved /a to /b
  added /d, a directory
Structures:
  IndexNode of /b: 64 bytes at 576, was IndexNode of /a
    name: \"a\" -> \"b\"
  IndexNode of /d: 64 bytes at 640, was index
    id: 3
    flags: 0x3 (DIRECTORY | VALID)
    parent: 1
    name: \"d\"
  bitmap: 1 byte at 1024
    bytes: 80 -> c0
Allocation now:
  sector 1: used
New findings:
  warning: kos/leaked-sector at byte 1024: sector 1 is marked used but in no file
";
    assert_eq!(bench.run(1, "diff a.img b.img"), expected);
    bench.says(1, "diff b.img a.img", "Findings gone:\n  warning: kos/leaked-sector");
    let json: serde_json::Value =
        serde_json::from_str(&bench.run(1, "diff a.img b.img --json")).unwrap();
    assert_eq!(
        json["structures"][0]["fields"],
        json!([{"offset": 608, "name": "name", "old": "\"a\"", "new": "\"b\""}])
    );
}

#[test]
fn volumes_of_two_formats_are_compared_as_files() {
    let bench = with_one_file();
    bench.write("tree/a", "goodbye\n");
    bench.run(0, "mkfs b.img --format wlfs --from tree");
    let output = bench.run(1, "diff a.img b.img");
    assert!(
        output.contains("format: kos -> wlfs") && output.contains("changed /a\n    size: 6 -> 8"),
        "{output}"
    );
    assert!(!output.contains("Structures"), "{output}");
}

#[test]
fn a_diff_finds_one_byte_far_into_a_sparse_image() {
    use std::io::{Seek, SeekFrom, Write};
    let bench = Bench::new();
    ["a", "b"]
        .into_iter()
        .for_each(|name| _ = bench.run(0, &format!("mkfs {name}.img --format afs --size 32G")));
    let mut image = std::fs::File::options().write(true).open(bench.path("b.img")).unwrap();
    image.seek(SeekFrom::Start(30 << 30)).and_then(|_| image.write_all(b"x")).unwrap();
    bench.says(1, "diff a.img b.img", "free space: 1 byte at 32212254720\n    bytes: 00 -> 78");
}
