//! The tables in the spec pages come from the code. `UPDATE_EXPECTED=1 cargo test` rewrites them.

use std::collections::BTreeSet;
use std::fmt::Write;

use fsref_spec::{FORMATS, Format, Layout, Rule, Ruling, Setting, Severity, Source};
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

fn rulings_table(rulings: &[&Ruling]) -> String {
    rows("Ruling | We decide", rulings, |ruling| format!("`{}` | {}", ruling.id, ruling.sentence()))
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
        ("rulings", rulings_table(format.rulings)),
        ("attributes", settings_table("Attribute | Meaning", format.attributes)),
    ]);
    tables.extend(
        (!format.options.is_empty())
            .then(|| ("options", settings_table("Option | Meaning", format.options))),
    );
    let readings =
        rows("Other reading | Of | Takes | We write to it", format.readings, |reading| {
            let (ruling, writes) =
                (reading.ruling.id, if reading.is_writable { "yes" } else { "no" });
            format!("`{}` | `{ruling}` | {reading} | {writes}", reading.id)
        });
    tables.extend((!format.readings.is_empty()).then_some(("readings", readings)));
    tables
}

#[test]
fn each_page_has_the_tables_of_its_format() {
    let common = ("operations", vec![("rulings", rulings_table(Ruling::COMMON))]);
    for (page, tables) in FORMATS.iter().map(|format| (format.name, tables(format))).chain([common])
    {
        let file = format!("{}/pages/{page}.md", env!("CARGO_MANIFEST_DIR"));
        let found = std::fs::read_to_string(&file).unwrap().replace("\r\n", "\n");
        let mut expected = found.clone();
        for (name, table) in tables {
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
fn rulings_and_readings_have_ids_of_their_own() {
    let readings = FORMATS.iter().flat_map(|format| format.readings).map(|reading| reading.id);
    let ids: Vec<_> = Ruling::all().map(|ruling| ruling.id).chain(readings).collect();
    assert_eq!(BTreeSet::from_iter(&ids).len(), ids.len());
    for reading in FORMATS.iter().flat_map(|format| format.readings) {
        assert_eq!(reading.note.severity, Severity::Note, "{}", reading.id);
        assert!(reading.to_string().contains(" as "), "{}", reading.id);
    }
}

#[test]
fn a_rule_that_we_decide_names_its_ruling() {
    for rule in Rule::all().filter(|rule| !rule.id.ends_with("/other-reading")) {
        assert_eq!(rule.ruling.is_some(), rule.source == Source::Ruling, "{}", rule.id);
    }
}

#[test]
fn a_ruling_is_more_than_a_note_only_where_a_reader_would_miss_a_file_or_a_right() {
    let endangering = [
        "all/ruling/names",
        "all/ruling/unique-names",
        "afs/ruling/acb-parent",
        "all/ruling/line-ends",
        "kos/ruling/no-guess",
        "xos/ruling/early-end",
        "expfs/ruling/early-end",
    ]
    .map(Ruling::find);
    for rule in Rule::all().filter(|rule| !rule.applies_to_everyone()) {
        let endangers = rule.ruling.is_some() && endangering.contains(&rule.ruling);
        assert_eq!(
            rule.severity,
            if endangers { Severity::Error } else { Severity::Note },
            "{}",
            rule.id
        );
    }
}
