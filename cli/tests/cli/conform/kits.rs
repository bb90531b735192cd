//! The C kits, and copies of their examples with planted faults.

use pretty_assertions::assert_eq;

use crate::{Bench, has_programs, skip};

/// In this file of `kit/`, this text becomes that.
pub type Edit = (&'static str, &'static str, &'static str);

/// The hosted kit as it was released: it tells of no access.
pub const SILENT_HEADER: [Edit; 2] = [
    ("fsref_adapter.h", r#"\"traces\":true,"#, ""),
    ("fsref_adapter.h", "trace ? server->output : NULL", "NULL"),
];

/// A bench with an edited copy of `kit/`, in which `build` has run. `None` without a C compiler.
pub fn built(edits: &[Edit], build: &str) -> Option<Bench> {
    let bench = has_programs(&["cc"]).then(Bench::new)?;
    let root = shell_words::quote(env!("CARGO_MANIFEST_DIR"));
    bench.shell(&format!("cp -r {root}/../kit {root}/tests/cli/conform/c/* ."));
    for (file, old, new) in edits {
        let file = format!("kit/{file}");
        let text = String::from_utf8(bench.read(&file)).expect("source text");
        assert!(text.contains(old), "{file} has no {old}");
        bench.write(&file, text.replacen(old, new, 1));
    }
    bench.shell(build);
    Some(bench)
}

/// `./adapter` is the hosted example.
pub fn hosted(edits: &[Edit]) -> Option<Bench> {
    built(edits, "cc -o adapter kit/kos_adapter.c")
}

/// Whether the machine lets us mount. If not, the test is skipped.
pub fn has_fuse(bench: &Bench) -> bool {
    let trial = "mkdir m; $FSREF mkfs m.img --format kos; $FSREF mount m.img m --background; fusermount3 -u m";
    let works = bench.script(trial).output().is_ok_and(|done| done.status.success());
    if !works {
        skip("no FUSE");
    }
    works
}

#[test]
fn the_freestanding_kit_needs_no_library_in_c_or_cpp() {
    if !has_programs(&["c++", "nm"]) {
        return;
    }
    let strict = "-ffreestanding -fno-stack-protector -fno-pie -Wall -Wextra -Werror -pedantic \
        -DFSREF_IMPLEMENTATION -nostdinc -isystem $(cc -print-file-name=include) -c kit/fsref_freestanding.h";
    let narrow = if cfg!(target_arch = "x86_64") { "-m32" } else { "" };
    let build =
        format!("cc -std=c99 -O2 {narrow} -x c {strict} -o c.o; c++ -x c++ {strict} -o cpp.o");
    let Some(bench) = built(&[], &build) else { return };
    assert_eq!(bench.shell("nm -u c.o; nm -u cpp.o"), "");
}

/// A request, and all that `c/echo.c` answers.
#[rustfmt::skip]
const CONVERSATION: &[(&str, &str)] = &[
    (r#"llo","protocol":1}"#, r#"{"failure":"the line is not a request, or too long"}"#),
    (r#"{"op":"hello","protocol":1,"format":"ko"}"#, r#"{"failure":"the driver has no such profile"}"#),
    (r#"{"op":"hello","later":[{"a":"}\","}],"format":"kos","trace":"data"}"#,
     r#"{"protocol":1,"max_request":256,"traces":true,"attributes":["a","bc"],"operations":["format","list","stat","statfs","read","put","append","write","set","truncate","rename","unlink"]}"#),
    (r#"{"op":"mount","image":"/x"}"#, "{}"),
    (r#"{"op":"format","image":"/x","size":1,"options":{"a":"b"}}"#, "# format kos\n{}"),
    (r#"{"op":"list","path":"/\"\\\u0001\u00e9\u65e5\ud83d\ude00"}"#, "{\"name\":\"/\\u0022\\u005c\\u0001é日😀\"}\n{\"names\":[]}"),
    (r#"{ "path" : "/a" , "op" : "stat" }"#, r#"{"stat":{"kind":"file","size":18446744073709551615}}"#),
    (r#"{"op":"statfs"}"#, r#"{"usage":{"block_size":1000,"free_blocks":0,"free_entries":9}}"#),
    (r#"{"op":"read","path":"/a","offset":4294967296,"length":3}"#, "{\"io\":\"read\",\"offset\":4294967296,\"length\":3}\n{\"data\":\"ff55\"}"),
    (r#"{"op":"read","path":"/a","offset":0,"length":250}"#, r#"{"failure":"the buffer is too small"}"#),
    (r#"{"op":"write","path":"/a","offset":7,"data":"005cfe"}"#, "{\"io\":\"write\",\"offset\":7,\"length\":3,\"data\":\"005cfe\"}\n{}"),
    (r#"{"op":"put","path":"/a","data":""}"#, "# put /a 0\n{}"),
    (r#"{"op":"append","path":"/a","data":"0102"}"#, "# append /a 2\n{}"),
    (r#"{"op":"truncate","path":"/a","size":12}"#, "# truncate /a 12\n{}"),
    (r#"{"op":"rename","from":"/a","to":"/b"}"#, "# rename /a /b\n{}"),
    (r#"{"op":"set","path":"/a","key":"a","value":true}"#, "# set /a a 1 1 \n{}"),
    (r#"{"op":"set","path":"/a","key":"a","value":70}"#, "# set /a a 2 70 \n{}"),
    (r#"{"op":"set","path":"/a","key":"a","value":"t"}"#, "# set /a a 3 0 t\n{}"),
    (r#"{"op":"rmdir","path":"/a"}"#, r#"{"failure":"the driver lacks this operation, or a key is missing or malformed"}"#),
];

/// By their numbers in the kit, from 2 on.
const REFUSALS: &str = "refused not-found not-a-directory is-a-directory already-exists not-empty \
    is-root into-itself invalid-name name-too-long invalid-value too-large no-space read-only \
    access-denied quota-exceeded wrong-key unsupported";

#[test]
fn the_freestanding_kit_passes_on_each_request_and_answer() {
    let Some(bench) = built(&[], "cc -o echo echo.c") else { return };
    let mut lines: Vec<(String, String)> =
        CONVERSATION.iter().map(|&(request, answer)| (request.into(), answer.into())).collect();
    let unlink = |path: String| format!(r#"{{"op":"unlink","path":"{path}"}}"#);
    lines.push((unlink("x".repeat(250)), CONVERSATION[0].1.into()));
    for (number, name) in (2..).zip(REFUSALS.split(' ')) {
        lines.push((unlink(format!("{number}")), format!(r#"{{"error":"{name}"}}"#)));
    }
    let (requests, answers): (String, String) =
        lines.into_iter().map(|(request, answer)| (request + "\r\n", answer + "\n")).unzip();
    bench.write("requests", requests);
    assert_eq!(bench.shell("./echo < requests"), answers);
}

#[test]
fn the_report_in_the_readme_is_what_its_commands_print() {
    let Some(bench) = built(&[], "true") else { return };
    let block = |kind: &str| {
        let (_, rest) = include_str!("../../../../README.md").split_once(kind).expect("a block");
        rest.split_once("```").expect("its end").0
    };
    let commands = block("```sh\n").replace("fsref conform", "! $FSREF conform");
    let report = bench.shell(&commands);
    for part in block("```text\n").split("  …\n") {
        assert!(report.contains(part), "{report}");
    }
}
