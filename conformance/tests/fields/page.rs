//! The list of free fields in a format's page.

use pretty_assertions::assert_eq;

use crate::table::{Entry, Table};

const MARKER: &str = "<!-- table: free -->\n";

fn row(entry: &Entry) -> String {
    let quoted = |names: &[&str]| format!("`{}`", names.join("`, `"));
    let roles = if entry.roles.is_empty() { "always".to_owned() } else { entry.roles.join(", ") };
    format!("| {} | {} | {roles} |\n", quoted(&entry.structures), quoted(&entry.fields))
}

pub fn compare(table: &Table) {
    let file = format!("{}/../spec/pages/{}.md", env!("CARGO_MANIFEST_DIR"), table.format.name);
    let found = std::fs::read_to_string(&file).unwrap().replace("\r\n", "\n");
    let (front, rest) = found.split_once(MARKER).unwrap_or_else(|| panic!("{file} lacks {MARKER}"));
    let back: String =
        rest.split_inclusive('\n').skip_while(|line| line.starts_with('|')).collect();
    let rows: String = table.entries.iter().filter(|entry| entry.is_free()).map(row).collect();
    let expected =
        format!("{front}{MARKER}| Structure | Fields | Free in |\n|---|---|---|\n{rows}{back}");
    if found != expected && std::env::var_os("UPDATE_EXPECTED").is_some() {
        std::fs::write(&file, expected).unwrap();
    } else {
        assert_eq!(found, expected);
    }
}
