//! Writes wrong values into every field that the map knows, and holds what the checker says against
//! a table that follows the format's page. `UPDATE_EXPECTED=1 cargo test` rewrites each page's list
//! of free fields.
//!
//! The modules that use `edited` hold what one field cannot show: several faults at once, and repair.

#![cfg(test)]

mod afs;
mod afs_files;
mod afs_frame;
mod afs_trees;
mod case;
mod edited;
mod exos;
mod exos_accounts;
mod exos_lists;
mod expfs;
mod expfs_damage;
mod journal;
mod kos;
mod kos_damage;
mod page;
mod remedies;
mod sample;
mod sweep;
mod table;
mod trial;
mod values;
mod wlfs;
mod wlfs_damage;
mod xos;
mod xos_damage;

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
