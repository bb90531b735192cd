//! The source keeps to the layers that `docs/architecture.md` describes.

use std::path::{Path, PathBuf};

use fsref_spec::FORMATS;

/// The layers of `impl/src`, from the lowest, each with the public types that it defines.
const LAYERS: [(&str, &[&str]); 5] = [
    ("storage", &[]),
    ("interface", &["Context", "Stance", "Report"]),
    ("formats", &[]),
    ("engine", &["Located", "Volume", "Inspector", "Hint"]),
    ("host", &[]),
];

fn rust_files(dir: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(dir).expect("a folder of the workspace");
    let paths = entries.map(|entry| entry.expect("an entry").path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|file| file.extension().is_some_and(|extension| extension == "rs")).collect()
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

#[test]
fn no_layer_of_the_implementation_uses_a_higher_one() {
    for (place, (layer, _)) in LAYERS.iter().enumerate() {
        let uses_higher = |line: &str| {
            LAYERS[place + 1..].iter().any(|(higher, types)| {
                line.contains(&format!("crate::{higher}::"))
                    || (line.starts_with("use ") && words(line).any(|word| types.contains(&word)))
            })
        };
        let mut lines = code_lines(&format!("impl/src/{layer}"));
        lines.retain(|(_, line)| uses_higher(line));
        assert_eq!(lines, []);
    }
}
