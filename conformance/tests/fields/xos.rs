//! What each wrong value means in XOS XFS.

use fsref_spec::Profile;
use fsref_spec::xos::rules::*;
use fsref_spec::xos::{BlockListEntry, FORMAT, FatEntry};
use fsref_spec::xsm::FreeListEntry;

use crate::case::{Case, is_bad_name};
use crate::sample::{Sample, Site};
use crate::table::Verdict::Free;
use crate::table::{Entry, Table, field};
use crate::values::{around, blocks};

const SWAP: u64 = 448;

pub fn table() -> Table {
    let roles = "unused entry, executable, file of 0, file of 1, file of 2, file of 3, file of 4, \
                 file of 256, listed block, last word of a list, end of a list, system block, \
                 INIT block, used block, free block, swap area";
    // The free list is made of fields.
    Table { format: &FORMAT, samples, role, roles, entries: entries(), flips: |_| Vec::new() }
}

fn samples(profile: Profile) -> Vec<Sample> {
    let files =
        "put /3.dat lines:1:24576; create /0.dat; put /1.dat lines:2:32; put /2.dat lines:3:9008;
        put /p.xsm lines:4:24576; put /4.dat lines:5:32768";
    let full = "create /0.dat; put /full.dat lines:1:2097152";
    [files, full].map(|script| Sample::new(profile, "4M", script)).into()
}

fn user_area(site: &Site) -> u64 {
    if site.is_upstream() { 24 } else { 16 }
}

fn data_blocks(entry: &Site) -> u64 {
    entry.get(FatEntry::size) / 512
}

fn role(site: &Site) -> String {
    let word = site.at % 8192 / 16;
    let role = if site.holds::<FreeListEntry>() {
        match word {
            13..16 if !site.is_upstream() => "INIT block",
            _ if word < user_area(site) => "system block",
            SWAP.. => "swap area",
            _ if site.sample.is_free(word) => "free block",
            _ => "used block",
        }
    } else if site.holds::<BlockListEntry>() {
        match site.get(BlockListEntry::block) {
            0 | u64::MAX => "end of a list",
            _ if word == 255 => "last word of a list",
            _ => "listed block",
        }
    } else {
        match site.owner {
            None => "unused entry",
            Some(path) if path.as_bytes().ends_with(b".xsm") => "executable",
            Some(_) => return format!("file of {}", data_blocks(site)),
        }
    };
    role.to_owned()
}

/// The number that the new word spells.
fn number(case: &Case) -> Option<i64> {
    match case.text() {
        b"" => Some(0),
        text => std::str::from_utf8(text).ok()?.parse().ok(),
    }
}

fn is_unchanged(case: &Case) -> bool {
    number(case) == Some(case.old.cast_signed())
}

/// The classes of a word that names a block of a file.
fn file_block(entry: Entry) -> Entry {
    entry
        .trying(blocks)
        .trying(|c| around(&[user_area(c), SWAP]))
        .when(|c| number(c).is_none() || !(user_area(c)..512).contains(&c.new), BLOCK_OUT_OF_RANGE)
        .when(|c| c.new >= SWAP, BLOCK_IN_SWAP)
        .when(|c| c.names_free(), [USED_MARKED_FREE])
        .when(|c| c.names_own() && c.holds::<FatEntry>(), [LEAK])
        .gives([CROSS_LINK])
}

fn entries() -> Vec<Entry> {
    vec![
        field("FatEntry", "name size").of("unused entry").gives(Free),
        field("FatEntry", "name")
            .trying_texts(&[b"n.dat", b"n.xsm", b"n.txt", b"ndat", b"n.xsmx", b"-1", b"x/n.dat"])
            .trying_texts(&[b"fifteen-len.dat", b"sixteen-long.dat"])
            .when(|c| c.lacks_nul(), MALFORMED_NAME)
            .when(|c| is_bad_name(c.text()), INVALID_NAME)
            .when(|c| c.is_taken(c.text()), [DUPLICATE_NAME])
            .when(|c| c.text().ends_with(b".dat"), Free)
            .when(|c| !c.text().ends_with(b".xsm"), UNKNOWN_EXTENSION)
            .when(|c| !(1..=3).contains(&data_blocks(c)), [EXECUTABLE_SIZE])
            .when(|c| data_blocks(c) < 3 && !c.is_upstream(), [SHORT_EXECUTABLE])
            .gives(Free),
        field("FatEntry", "size")
            .trying(|c| vec![c.old + 512, c.old.wrapping_sub(512), c.old.wrapping_neg()])
            .when(is_unchanged, Free)
            .gives(SIZE_DISAGREES),
        field("FatEntry", "basic_block")
            .when(is_unchanged, Free)
            .when(|c| number(c).is_none(), BASIC_BLOCK_NOT_A_NUMBER)
            .when(|c| number(c) == Some(-1), [LEAK])
            .when(|c| number(c) <= Some(0), UNUSED_ENTRY_UNMARKED)
            .then(file_block),
        field("FatEntry", "spare").gives(Free),
        field("BlockListEntry", "block")
            .when(is_unchanged, Free)
            .when(|c| matches!(number(c), Some(0 | -1)) && c.is("end of a list"), Free)
            .when(|c| matches!(number(c), Some(0 | -1)), [SIZE_DISAGREES])
            .then(file_block),
        field("FreeListEntry", "used").of("swap area").gives(Free),
        field("FreeListEntry", "used")
            .when(is_unchanged, Free)
            .when(|c| !matches!(number(c), Some(0 | 1)), INVALID_FREE_LIST_ENTRY)
            .when(|c| c.is("system block"), SYSTEM_MARKED_FREE)
            .when(|c| c.is("INIT block"), INIT_MARKED_FREE)
            .when(|c| c.is("used block"), USED_MARKED_FREE)
            .gives(LEAK),
    ]
}
