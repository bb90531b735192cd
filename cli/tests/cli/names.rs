//! Different names print differently, and a name as it prints can be typed.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use pretty_assertions::assert_eq;

use crate::Bench;

/// A volume of files that each hold their place among `names`.
fn holding(names: &[&[u8]]) -> Bench {
    let bench = Bench::new();
    std::fs::create_dir(bench.path("in")).expect("a directory");
    for (index, name) in names.iter().enumerate() {
        std::fs::write(bench.path("in").join(OsStr::from_bytes(name)), index.to_string())
            .expect("a file");
    }
    bench.run(0, "mkfs a.img --format kos --size 64K --from in");
    bench
}

#[test]
fn json_gives_the_bytes_of_a_path_that_is_not_unicode() {
    let bench = holding(&[b"a%FF", b"a\xff"]);
    let tree = bench.json("tree a.img --json");
    let spelled = |index: usize| {
        (tree["tree"][index]["path"].clone(), tree["tree"][index].get("path_hex").cloned())
    };
    assert_eq!(
        [spelled(0), spelled(1)],
        [("/a%FF".into(), None), ("/a%FF".into(), Some("2f61ff".into()))]
    );

    bench.shell(r"cp a.img old.img; $FSREF mv a.img '/a\xff' /b");
    bench.says(1, "diff old.img a.img --json", r#""from_hex":"2f61ff""#);
    bench.says(1, "diff a.img old.img --json", r#""path_hex":"2f61ff""#);
    bench.says(1, "diff a.img old.img --json", r#""owner_hex":"2f61ff""#);
    bench.says(0, r"explain old.img '/a\xff' --json", r#""owner_hex":"2f61ff""#);
    bench.says(0, r"ls old.img '/a\xff' --json", r#""path_hex":"2f61ff"}"#);
    bench.patch("old.img", 512 + 2 * 64 + 24, &[1]);
    bench.says(0, "check old.img --json", r#""path_hex":"2f61ff""#);
}

#[test]
fn each_name_is_found_as_a_listing_prints_it() {
    let names: [&[u8]; 6] = [b"a\n", b"a\x1b", b"a%FF", b"a\\b", b"a\\xff", b"a\xff"];
    let bench = holding(&names);
    let listing = bench.run(0, "ls a.img");
    let printed: Vec<_> =
        listing.lines().filter_map(|line| line.split_whitespace().nth(1)).collect();
    assert_eq!(printed.len(), names.len());
    // The last is printed as the real name of the one before it, so it must be spelled out.
    for (index, name) in printed[..5].iter().enumerate() {
        assert_eq!(bench.run(0, &format!("cat a.img '/{name}'")), index.to_string(), "{name}");
    }
    let both = r"type /\x61\xff or /\x61\x5c\x78\x66\x66";
    bench.says(2, &format!("cat a.img '/{}'", printed[5]), both);
    assert_eq!(bench.run(0, r"cat a.img '/\x61\xff'"), "5");
    assert_eq!(bench.run(0, r"cat a.img '/\x61\x5c\x78\x66\x66'"), "4");
    assert_eq!(bench.run(0, r"cat a.img '/a\b'"), "3");
}

#[test]
fn a_change_does_not_guess_between_two_names() {
    let bench = holding(&[b"\\n", b"\n", b"a\xfe"]);
    bench.says(2, r"rm a.img '/\n'", r"type /\x0a or /\x5c\x6e");
    bench.run(0, r"rm a.img '/\x0a'");
    assert_eq!(bench.run(0, r"cat a.img '/\n'"), "0");
    assert_eq!(bench.run(0, "cat a.img /a%FE"), "2");
}

#[test]
fn the_second_of_two_like_names_is_read_as_it_is_listed() {
    let bench = holding(&[b"a", b"b"]);
    bench.patch("a.img", 512 + 2 * 64 + 32, b"a");
    bench.says(0, "ls a.img", "a~2");
    assert_eq!([bench.run(0, "cat a.img /a"), bench.run(0, "cat a.img /a~2")], ["0", "1"]);
}
