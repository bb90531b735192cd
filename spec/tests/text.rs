//! Text to XOS words and back, and the small parsers.

use fsref_spec::afs::text::{Attribute, Listed};
use fsref_spec::text::{escape, from_utf8, parse_size, unescape};
use fsref_spec::xos::text::{from_words, loss, to_words, warnings};
use fsref_spec::{Name, Path, exos, kos};
use pretty_assertions::assert_eq;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const PROGRAM: &str = "START\nMOV R0, \"a, b\"\nOUT R0\nMOV [R1], 40\nHALT\n";

fn words(texts: &[&str]) -> Vec<u8> {
    texts.iter().flat_map(|text| text.bytes().chain([0; 16]).take(16)).collect()
}

fn data() -> Name {
    Name::from_bytes_lossy(b"a.dat")
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn text_without_nul_comes_back_byte_for_byte(text in "([a\r é]{0,33}\n?){0,6}") {
        let mut stored = to_words(Some(&data()), text.as_bytes())?;
        stored.resize(stored.len().next_multiple_of(8192), 0);
        prop_assert_eq!(from_words(Some(&data()), &stored), text.as_bytes());
    }

    #[test]
    fn bytes_come_back_from_how_they_print(parts in prop::collection::vec(
        prop::sample::select(vec![&b"\\"[..], b"x", b"n", b"\n", b"\t", b"\r", b"\xff", b"\x1b", b"\xe2\x80\xae", b"'"]), 0..8,
    )) {
        prop_assert_eq!(unescape(&escape(&parts.concat())), Some(parts.concat()));
    }
}

#[test]
fn a_word_ends_after_15_bytes_or_a_newline() {
    let stored = to_words(Some(&data()), b"one\na line longer than fifteen\nend").unwrap();
    assert_eq!(stored, words(&["one\n", "a line longer t", "han fifteen\n", "end"]));
}

#[test]
fn words_from_a_kernel_print_one_a_line() {
    let stored = words(&["12", "", "exactly-15-char", "x", ""]);
    assert_eq!(from_words(Some(&data()), &stored), b"12\n\nexactly-15-char\nx\n");
}

#[test]
fn an_instruction_takes_two_words_and_comes_back() {
    let stored = to_words(None, PROGRAM.as_bytes()).unwrap();
    assert_eq!(
        stored,
        words(&["START", "", "MOV R0,", "\"a, b\"", "OUT R0", "", "MOV [R1],", "40", "HALT", ""])
    );
    assert_eq!(from_words(None, &stored), PROGRAM.as_bytes());
}

#[test]
fn a_program_loads_the_same_however_it_was_saved() {
    let marked = format!("\u{feff}{}", PROGRAM.replace('\n', "\r\n"));
    let saved = [
        marked.into_bytes(),
        PROGRAM.replace('\n', "\r").into_bytes(),
        format!("\n  {}", PROGRAM.trim_end().replace("MOV ", "MOV\t").replace("1], ", "1] ,"))
            .into_bytes(),
    ];
    for variant in saved {
        assert_eq!(to_words(None, &variant), to_words(None, PROGRAM.as_bytes()));
    }
}

#[test]
fn a_bad_instruction_is_refused_with_its_line() {
    for bad in [
        "MOV R0, 12345678901234567",
        ".org 0",
        ".org 3",
        ".org 131074",
        "MOV [1234567890], 1",
        "MOV R0, \"open",
        "ADD R0, 1, 2",
        "MOV R0,",
    ] {
        let error = to_words(None, format!("START\n\n{bad}\n").as_bytes()).unwrap_err();
        assert!(error.to_string().starts_with("line 3: "), "{error}");
    }
    assert!(from_utf8(b"a\ncaf\xe9").unwrap_err().to_string().starts_with("line 2: "));
}

#[test]
fn a_string_is_cut_to_13_bytes_with_a_warning() {
    let source =
        b"MOV R0, \"thirteen char\"\nMOV R1, \"fourteen chars\"\nMOV R2, \"twelve bytes\xc3\xa9\"";
    let stored = [
        "MOV R0,",
        "\"thirteen char\"",
        "MOV R1,",
        "\"fourteen char\"",
        "MOV R2,",
        "\"twelve bytes\"",
    ];
    assert_eq!(to_words(None, source).unwrap(), words(&stored));
    let lines: Vec<_> =
        warnings(None, source).iter().map(|warning| warning[..7].to_owned()).collect();
    assert_eq!(lines, ["line 2:", "line 3:"]);
}

#[test]
fn a_comment_is_left_out_with_a_warning() {
    let source = b"// a\nMOV R0, \"#;//\" ; b\n# c\nMOV [123456789], 1";
    assert_eq!(
        to_words(None, source).unwrap(),
        words(&["MOV R0,", "\"#;//\"", "MOV [123456789],", "1"])
    );
    assert_eq!(warnings(None, source).len(), 3);
}

#[test]
fn code_behind_a_gap_keeps_its_address() {
    let stored = words(&["", "", "IRET", "", "", "", "", "", "OUT T3", ""]);
    assert_eq!(from_words(None, &stored), b".org 2\nIRET\n.org 8\nOUT T3\n");
    assert_eq!(to_words(None, &from_words(None, &stored)).unwrap(), stored);
}

#[test]
fn words_that_text_would_not_bring_back_are_named() {
    let lost = |name: Option<&Name>, texts: &[&str]| loss(name, &words(texts)).unwrap_or_default();
    assert_eq!(lost(Some(&data()), &["one\n", "two"]), "");
    assert_eq!(lost(None, &["MOV R0,", "1", "HALT"]), "");
    assert_eq!(lost(Some(&data()), &["a\n", "7", "8"]), "word 1 is `7` and would become `7\\n`");
    assert_eq!(lost(Some(&data()), &[""; 512]), "it has 1 block(s) and would get 0");
    assert_eq!(lost(None, &["MOV R0,", " 1"]), "word 1 is ` 1` and would become `1`");
    assert!(lost(None, &["MOV R0,", "\"cut"]).contains("line 1: a string is not closed"));
}

#[test]
fn sizes() {
    assert_eq!(
        ["512", "1440K", "64MiB", "2g", "3T", "0x200"].map(|text| parse_size(text).unwrap()),
        [512, 1440 << 10, 64 << 20, 2 << 30, 3 << 40, 512]
    );
    assert!(
        ["", "M", "-1", "1.5M", "1X", "99999999999T"].iter().all(|text| parse_size(text).is_err())
    );
}

#[test]
fn names_from_an_image_are_harmless() {
    let salvaged =
        [&b""[..], b"..", b"../a"].map(|bytes| Name::from_bytes_lossy(bytes).to_string());
    assert_eq!(salvaged, ["%00", "%2E%2E", "..%2Fa"]);
    assert_eq!(escape(b"\x1b[2J\xff\xe2\x80\xae"), "\\u{1b}[2J\\xff\\u{202e}");
    assert!(Path::parse(b"/a/../b").is_err());
    assert_eq!(Path::parse(b"a//./b/").unwrap().to_string(), "/a/b");
}

#[test]
fn full_words_that_lead_up_to_a_newline_stay_one_line_among_a_kernels_words() {
    let stored = words(&["7", "exactly-15-char", "s\n", "8"]);
    assert_eq!(from_words(Some(&data()), &stored), b"7\nexactly-15-chars\n8\n");
}

#[test]
fn a_path_is_read_up_to_4096_bytes() {
    let is_read = |len: usize| Path::parse(&[b"/".to_vec(), vec![b'a'; len - 1]].concat()).is_ok();
    assert_eq!([4096, 4097, 5000].map(is_read), [true, false, false]);
}

#[test]
fn a_setting_is_read_as_its_kind_says() {
    let read = |key, text| exos::FORMAT.attribute(key).unwrap().parse(text);
    assert_eq!([read("hidden", "on"), read("hidden", "0")], [Ok(true.into()), Ok(false.into())]);
    assert_eq!(read("owner", "0X1f"), Ok(31.into()));
    assert_eq!(read("created", "981173106"), Ok("2001-02-03T04:05:06Z".into()));
    assert_eq!(kos::FORMAT.attribute("device").unwrap().parse("none"), Ok("none".into()));
    for (key, text, refusal) in [
        ("hidden", "maybe", r#"hidden: "maybe" is not true or false"#),
        ("owner", "none", r#"owner: "none" is not a number"#),
        ("created", "soon", r#"created: "soon" is not a time"#),
    ] {
        let found = read(key, text).unwrap_err().to_string();
        assert!(found.starts_with(refusal), "{found}");
    }
}

#[test]
fn an_afs_attribute_entry_is_given_as_text_only_if_its_type_is_undefined() {
    let is_read = |text| Attribute::parse(text).is_ok();
    assert_eq!(["6:00", "7:00", "255:", "256:"].map(is_read), [false, true, true, false]);
}

#[test]
fn a_path_is_inside_only_the_directories_above_it() {
    let is_inside = |above: &str| Path::parse(b"/ab/c").unwrap().is_inside(&above.parse().unwrap());
    assert_eq!(["/", "/ab", "/a", "/ab/c"].map(is_inside), [true, true, false, false]);
}

#[test]
fn only_a_path_that_is_not_unicode_is_also_given_in_hexadecimal() {
    let hex = |bytes: &[u8]| Path::parse(bytes).unwrap().hex_unless_unicode();
    assert_eq!([hex(b"/a\xff"), hex(b"/a%FF")], [Some("2f61ff".to_owned()), None]);
}
