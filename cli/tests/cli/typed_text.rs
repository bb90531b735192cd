//! Text that was typed or pasted wrongly gets a message with the cause.
#![cfg(unix)]

use pretty_assertions::assert_eq;

use crate::Bench;

#[test]
fn a_backslash_in_a_script_is_never_dropped_to_no_purpose() {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format kos --size 1M");
    for line in [r"put /k file:build\k.bin", r"put /k text:one\ntwo", r"mkdir \.d", r"mkdir /d\"] {
        bench.write("script", line);
        bench.says(2, "batch a.img script", "backslash");
        bench.write("script", format!("mkfs kos 1M\n{line}"));
        let saved = fsref_conformance::Script::parse(&bench.read("script"));
        assert!(saved.is_err_and(|why| why.to_string().contains("backslash")), "{line}");
    }
    bench.write("script", r#"put /a\ b text:'\n'"\t\""\\\' # C:\dos"#);
    bench.run(0, "batch a.img script");
    assert_eq!(bench.run(0, "cat a.img '/a b'"), r#"\n\t"\'"#);
}

#[test]
fn a_passphrase_is_taken_whole_or_refused() {
    let bench = Bench::new();
    bench.shell("$FSREF mkfs a.img --format afs --size 4M; echo secret | $FSREF put a.img - /a");
    let encrypt = "set a.img /a encrypted=true";
    for (key, cause) in [
        (&b"-----BEGIN KEY-----\nc2VjcmV0\n"[..], "several lines"),
        (b"one\r\rtwo", "several lines"),
        (b"caf\xe9\n", "not UTF-8"),
    ] {
        bench.write("key", key);
        bench.says(2, &format!("{encrypt} --passphrase-file key"), cause);
    }
    for command in [encrypt, "mkfs b.img --format afs --from a.img"] {
        let said =
            bench.shell(&format!("! FSREF_PASSPHRASE=$(printf 'caf\\351') $FSREF {command}"));
        assert!(said.contains("FSREF_PASSPHRASE is not UTF-8"), "{said}");
    }
    bench.write("key", "one line\n\n");
    bench.run(0, &format!("{encrypt} --passphrase-file key"));
    assert_eq!(bench.shell("FSREF_PASSPHRASE='one line' $FSREF cat a.img /a"), "secret\n");
}

#[test]
fn a_look_alike_in_code_is_refused_with_its_line() {
    for format in ["xos", "expfs"] {
        let bench = Bench::new();
        bench.run(0, &format!("mkfs a.img --format {format}"));
        for (code, letter) in [
            ("MOV R0, \u{201c}hi\u{201d}", "U+201C"),
            ("MOV R0, \"hi\u{201d}", "U+201D"),
            ("MOV R0, \u{2212}1", "U+2212"),
            ("MOV\u{a0}R0, 1", "U+00A0"),
            ("HALT\u{200b}", "U+200B"),
        ] {
            bench.write("p.xsm", format!("MOV R0, \"é\" // é\n{code}\n"));
            for place in ["--slot os", "/"] {
                let said = bench.run(1, &format!("put a.img p.xsm {place}"));
                assert!(said.contains("line 2: ") && said.contains(letter), "{said}");
            }
        }
    }
}

#[test]
fn the_name_of_the_course_leads_to_its_profile() {
    Bench::new().says(2, "mkfs a.img --format expos", "has the profile 'expfs'");
}
