//! The tables in the spec pages come from the code. `UPDATE_EXPECTED=1 cargo test` rewrites them.

use std::collections::BTreeSet;
use std::fmt::Write;

use fsref_spec::{FORMATS, Format, Layout, Rule, Setting, Severity, Source};
use pretty_assertions::assert_eq;

fn rows<T>(head: &str, items: impl IntoIterator<Item = T>, row: impl Fn(T) -> String) -> String {
    let mut table = format!("| {head} |\n|{}\n", "---|".repeat(head.split('|').count()));
    for item in items {
        let _ = writeln!(table, "| {} |", row(item));
    }
    table
}

fn layout_table(layout: &Layout) -> String {
    rows("Offset | Bytes | Field | Holds", layout.fields, |field| {
        format!("{} | {} | `{}` | {}", field.offset, field.size, field.name, field.about())
    })
}

fn settings_table(head: &str, settings: &[Setting]) -> String {
    rows(head, settings, |setting| format!("`{}` | {}", setting.key, setting.about))
}

/// Every table that the page of `format` must have, by the name in its marker.
fn tables(format: &Format) -> Vec<(&'static str, String)> {
    let mut tables: Vec<_> =
        format.layouts.iter().map(|layout| (layout.name, layout_table(layout))).collect();
    let rules = rows("Rule | Severity | Source | What holds", format.rules, |rule| {
        format!("`{}` | {} | {} | {}", rule.id, rule.severity, rule.source, rule.sentence())
    });
    tables.extend([
        ("rules", rules),
        ("attributes", settings_table("Attribute | Meaning", format.attributes)),
    ]);
    tables.extend(
        (!format.options.is_empty())
            .then(|| ("options", settings_table("Option | Meaning", format.options))),
    );
    tables
}

#[test]
fn each_page_has_the_tables_of_its_format() {
    for format in FORMATS {
        let file = format!("{}/pages/{}.md", env!("CARGO_MANIFEST_DIR"), format.name);
        let found = std::fs::read_to_string(&file).unwrap().replace("\r\n", "\n");
        let mut expected = found.clone();
        for (name, table) in tables(format) {
            let marker = format!("<!-- table: {name} -->\n");
            let start = expected.find(&marker).unwrap_or_else(|| panic!("{file} lacks {marker}"))
                + marker.len();
            let old =
                expected[start..].split_inclusive('\n').take_while(|line| line.starts_with('|'));
            expected.replace_range(start..start + old.map(str::len).sum::<usize>(), &table);
        }
        match std::env::var_os("UPDATE_EXPECTED") {
            Some(_) => std::fs::write(&file, expected).unwrap(),
            None => assert_eq!(found, expected),
        }
    }
}

#[test]
fn rule_ids_are_distinct_and_name_their_format() {
    let ids: BTreeSet<_> = Rule::all().map(|rule| rule.id).collect();
    assert_eq!(ids.len(), Rule::all().count());
    for format in FORMATS {
        assert!(format.rules.iter().all(|rule| rule.id.starts_with(&format!("{}/", format.name))));
    }
}

#[test]
fn a_ruling_alone_is_never_more_than_a_note() {
    // An extension binds only a volume that carries our magic number for it.
    for rule in
        Rule::all().filter(|rule| rule.source == Source::Ruling && !rule.id.contains("/ext-"))
    {
        assert_eq!(rule.severity, Severity::Note, "{}", rule.id);
    }
}
