//! Writes wrong values into every field that the map knows, and holds what the checker says against
//! a table that follows the format's page. `UPDATE_EXPECTED=1 cargo test` rewrites each page's list
//! of free fields.

#![cfg(test)]

mod afs;
mod case;
mod exos;
mod expfs;
mod journal;
mod kos;
mod page;
mod remedies;
mod sample;
mod sweep;
mod table;
mod trial;
mod values;
mod wlfs;
mod xos;

use rayon::prelude::*;
use table::Table;

const TABLES: [fn() -> Table; 6] =
    [afs::table, exos::table, expfs::table, kos::table, wlfs::table, xos::table];

#[test]
fn every_wrong_value_is_found_or_is_free() {
    let complaints: Vec<_> = TABLES.par_iter().flat_map(|table| sweep::run(&table())).collect();
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn every_format_has_a_table() {
    let mut formats: Vec<_> = fsref_spec::FORMATS.iter().map(|format| format.name).collect();
    formats.sort_unstable();
    assert_eq!(formats, TABLES.map(|table| table().format.name));
}

#[test]
fn each_page_lists_its_free_fields() {
    TABLES.iter().for_each(|table| page::compare(&table()));
}
