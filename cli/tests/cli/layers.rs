//! The source keeps to the layers that `docs/architecture.md` describes.

use std::path::{Path, PathBuf};

use fsref_spec::FORMATS;

/// A folder or file of a crate, and the names that it gives the crate's root.
type Layer = (&'static str, &'static [&'static str]);

/// The layers of `impl/src`, from the lowest.
const IMPLEMENTATION: [Layer; 5] = [
    ("storage", &[]),
    ("interface", &["Context", "InterpretationHints", "Report"]),
    ("formats", &[]),
    ("engine", &["Located", "Volume", "Inspector", "Hint"]),
    ("host", &[]),
];

/// The layers of `conformance/src`, from the lowest.
const CONFORMANCE: [Layer; 13] = [
    ("failure.rs", &[]),
    ("tree", &["PASSPHRASE"]),
    ("process", &["Program"]),
    ("script", &["Payload", "Script"]),
    ("generate", &[]),
    (
        "runner",
        &["Coverage", "Failure", "Reference", "PassCriteria", "Subject", "ModelRunner", "Verify"],
    ),
    ("images", &[]),
    ("subjects", &[]),
    ("power", &[]),
    ("mutate", &[]),
    ("course", &[]),
    ("suite", &[]),
    ("oracles", &[]),
];

fn rust_files(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = std::fs::read_dir(path) else {
        let is_rust = path.extension().is_some_and(|extension| extension == "rs");
        return Vec::from_iter(is_rust.then(|| path.to_owned()));
    };
    entries.flat_map(|entry| rust_files(&entry.expect("an entry").path())).collect()
}

/// Each line of code below `folder`, with its file. Comments and tests may give examples.
fn code_lines(folder: &str) -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut lines = Vec::new();
    for file in rust_files(&root.join(folder)).iter().filter(|file| !file.ends_with("tests.rs")) {
        let text = std::fs::read_to_string(file).expect("source text");
        let code = text.lines().take_while(|line| *line != "mod tests {");
        let name = file.strip_prefix(&root).expect("a file of the workspace");
        let code = code.filter(|line| !line.trim_start().starts_with("//"));
        lines.extend(code.map(|line| (name.to_owned(), line.to_owned())));
    }
    assert!(!lines.is_empty(), "{folder} has no code");
    lines
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|letter: char| !letter.is_ascii_alphanumeric())
}

#[test]
fn shared_code_names_no_format() {
    let is_format = |word: &str| FORMATS.iter().any(|known| known.name.eq_ignore_ascii_case(word));
    let mut lines =
        ["spec/src", "model/src", "impl/src", "conformance/src"].map(code_lines).concat();
    lines.retain(|(file, line)| {
        !file.iter().any(|part| part == "formats") && words(line).any(is_format)
    });
    assert_eq!(lines, []);
}

/// Its help gives examples, and so names formats in text.
#[test]
fn the_command_calls_no_format() {
    let mut lines = code_lines("cli/src");
    lines.retain(|(_, line)| {
        FORMATS.iter().any(|known| line.contains(&format!("{}::", known.name)))
    });
    assert_eq!(lines, []);
}

fn assert_no_layer_uses_a_higher_one(source: &str, layers: &[Layer]) {
    for (place, (layer, _)) in layers.iter().enumerate() {
        let uses_higher = |line: &str| {
            layers[place + 1..].iter().any(|(higher, names)| {
                let is_import = line.starts_with("use ");
                let is_used = |name: &&str| {
                    line.contains(&format!("crate::{name}"))
                        || (is_import && words(line).any(|word| word == *name))
                };
                line.contains(&format!("crate::{higher}::"))
                    || line.contains(&format!("crate::{higher};"))
                    || names.iter().any(is_used)
            })
        };
        let mut lines = code_lines(&format!("{source}/{layer}"));
        lines.retain(|(_, line)| uses_higher(line));
        assert_eq!(lines, []);
    }
}

#[test]
fn no_layer_of_the_implementation_uses_a_higher_one() {
    assert_no_layer_uses_a_higher_one("impl/src", &IMPLEMENTATION);
}

#[test]
fn no_layer_of_the_judge_uses_a_higher_one() {
    assert_no_layer_uses_a_higher_one("conformance/src", &CONFORMANCE);
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../conformance/src");
    let entries = std::fs::read_dir(source).expect("the crate's source").count();
    assert_eq!(entries, CONFORMANCE.len() + 1, "all but lib.rs is in a layer");
}
