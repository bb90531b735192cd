//! What each wrong value means in eXpFS.

use fsref_spec::Profile;
use fsref_spec::expfs::rules::*;
use fsref_spec::expfs::{FORMAT, Inode, RootEntry, UserEntry};
use fsref_spec::xsm::FreeListEntry;

use crate::case::{Case, is_bad_name};
use crate::sample::{Sample, Site};
use crate::table::Verdict::Free;
use crate::table::{Entry, Table, field};
use crate::values::around;

const USER_AREA: i64 = 69;
const SWAP: i64 = 256;
const USER_NAMES: [&[u8]; 4] = [b"kernel", b"root", b"ann", b"bob"];

pub fn table() -> Table {
    let roles = "root file, unused entry, data, executable, kernel, root, owning user, idle user, \
                 unused user, system block, used block, free block, swap area";
    // The free list is made of fields.
    Table { format: &FORMAT, samples, role, roles, entries: entries(), flips: |_| Vec::new() }
}

fn samples(profile: Profile) -> Vec<Sample> {
    let header =
        hex::encode(["0", "2056", "INT 10", ""].map(|word| format!("{word:\0<16}")).concat());
    let script = format!(
        "set / users=kernel,root,ann:pw,bob:pw; create /0.dat; put /1.dat lines:1:32; \
         put /2.dat lines:2:16384; put /4.dat lines:3:30000; put /p.xsm hex:{header}; \
         truncate /p.xsm 8192; set /1.dat owner=2; set /2.dat permission=0"
    );
    vec![Sample::new(profile, "4M", &script)]
}

fn role(site: &Site) -> String {
    let role = if site.holds::<FreeListEntry>() {
        match site.at % 8192 / 16 {
            0..69 => "system block",
            256.. => "swap area",
            block if site.sample.is_free(block) => "free block",
            _ => "used block",
        }
    } else if site.holds::<UserEntry>() {
        let roles = ["kernel", "root", "owning user", "idle user"];
        roles.get((site.at - 39_936) as usize / 32).copied().unwrap_or("unused user")
    } else {
        match site.owner {
            None => "unused entry",
            Some(path) if path.is_root() => "root file",
            Some(path) if path.as_bytes().ends_with(b".xsm") => "executable",
            Some(_) => "data",
        }
    };
    role.to_owned()
}

/// The number that the machine takes the new word for.
fn number(case: &Case) -> Option<i64> {
    match case.text() {
        b"" => Some(0),
        text => std::str::from_utf8(text).ok()?.parse().ok(),
    }
}

fn is_within(case: &Case, numbers: std::ops::Range<i64>) -> bool {
    number(case).is_some_and(|number| numbers.contains(&number))
}

fn is_none(case: &Case) -> bool {
    number(case) == Some(-1)
}

/// Whether the machine takes the new word for the old one.
fn is_unchanged(case: &Case) -> bool {
    let old = Case::unchanged(case.site, case.role, case.field);
    number(case).map_or(case.text() == old.text(), |new| Some(new) == number(&old))
}

fn held_blocks(inode: &Site) -> u64 {
    inode.get(Inode::size).div_ceil(512)
}

/// The place of the changed field among the inode's four blocks.
fn place(case: &Case) -> u64 {
    (case.field.offset - Inode::block_0.offset) / 16
}

fn is_beyond_size(case: &Case) -> bool {
    place(case) >= held_blocks(case)
}

fn entries() -> Vec<Entry> {
    [inodes(), root_entries(), users(), free_list()].into_iter().flatten().collect()
}

fn inodes() -> Vec<Entry> {
    const ALL_BUT_NAME: &str = "kind size owner permission block_0 block_1 block_2 block_3";
    vec![
        field("Inode", "spare more_spare").gives(Free),
        field("Inode", ALL_BUT_NAME).of("unused entry").gives(Free),
        field("Inode", "name")
            .of("unused entry")
            .trying_texts(&[b"-01", b"-1 ", b"-1x"])
            .when(is_none, Free)
            .gives([INVALID_TYPE]),
        field("Inode", "kind name size owner permission block_0 block_1 block_2 block_3")
            .of("root file")
            .when(is_unchanged, Free)
            .gives(ROOT_INODE),
        field("Inode", "name")
            .trying_texts(&[
                b"-1",
                b"root",
                b"n.dat",
                b"n.xsm",
                b"fifteen-len.dat",
                b"sixteen-long.dat",
            ])
            .when(is_unchanged, Free)
            .when(is_none, [ROOT_ENTRY_STALE])
            .when(|c| c.lacks_nul(), MALFORMED_NAME)
            .when(|c| is_bad_name(c.text()), INVALID_NAME)
            .when(|c| c.is_taken(c.text()) || c.text() == b"root", [DUPLICATE_NAME])
            .when(
                |c| c.text().ends_with(if c.is("data") { b".dat" } else { b".xsm" }),
                [ROOT_NAME_DISAGREES],
            )
            .gives(UNUSUAL_EXTENSION),
        field("Inode", "kind")
            .when(is_unchanged, Free)
            .when(|c| is_within(c, 2..4), [ROOT_TYPE_DISAGREES])
            .gives(INVALID_TYPE),
        field("Inode", "size")
            .trying(|_| around(&[512, 1024, 1536, 2048]))
            .when(is_unchanged, Free)
            .when(|c| !is_within(c, 0..2049), INVALID_SIZE)
            .when(|c| c.new.div_ceil(512) > held_blocks(c), SIZE_EXCEEDS_BLOCKS)
            .when(|c| c.new.div_ceil(512) == held_blocks(c), [ROOT_SIZE_DISAGREES])
            .when(|c| c.is("executable"), [EXECUTABLE_SPARE_BLOCK])
            .gives([BLOCKS_BEYOND_SIZE]),
        field("Inode", "owner")
            .trying(|_| around(&[3, 15]))
            .when(is_unchanged, Free)
            .when(|c| !is_within(c, 0..4), UNKNOWN_OWNER)
            .when(|c| c.is("executable"), EXECUTABLE_OWNER)
            .gives([ROOT_OWNER_DISAGREES]),
        field("Inode", "permission")
            .when(is_unchanged, Free)
            .when(|c| c.is("executable"), EXECUTABLE_OWNER)
            .when(|c| is_within(c, 0..2), [ROOT_PERMISSION_DISAGREES])
            .gives(INVALID_PERMISSION),
        field("Inode", "block_0 block_1 block_2 block_3")
            .trying(|_| around(&[2, 5, 69, 76, 256, 512]))
            .when(is_unchanged, Free)
            .when(|c| is_within(c, USER_AREA..SWAP) && !c.names_free(), [CROSS_LINK])
            .when(|c| is_within(c, USER_AREA..SWAP), [USED_MARKED_FREE])
            .when(is_beyond_size, BLOCKS_BEYOND_SIZE)
            .when(is_none, [SIZE_EXCEEDS_BLOCKS])
            .when(|c| is_within(c, SWAP..512), BLOCK_IN_SWAP)
            .gives(BLOCK_OUT_OF_RANGE),
    ]
}

/// Whether the change leaves owner and permission as the loader does.
fn gives_loaders_form(case: &Case) -> bool {
    is_none(case) && case.get(RootEntry::permission) == u64::MAX
}

fn root_entries() -> Vec<Entry> {
    let unless_unchanged = |name| field("RootEntry", name).when(is_unchanged, Free);
    vec![
        field("RootEntry", "spare").gives(Free),
        field("RootEntry", "size kind owner permission").of("unused entry").gives(Free),
        unless_unchanged("name").of("unused entry").gives(ROOT_ENTRY_STALE),
        unless_unchanged("name")
            .trying_texts(&[b"-1"])
            .when(|c| is_none(c) || c.text().is_empty(), ROOT_ENTRY_MISSING)
            .gives(ROOT_NAME_DISAGREES),
        unless_unchanged("size").gives(ROOT_SIZE_DISAGREES),
        unless_unchanged("kind").gives(ROOT_TYPE_DISAGREES),
        unless_unchanged("owner")
            .trying_texts(&[b"-1", b"1", b"bob"])
            .when(gives_loaders_form, Free)
            .gives(ROOT_OWNER_DISAGREES),
        unless_unchanged("permission").gives(ROOT_PERMISSION_DISAGREES),
    ]
}

fn users() -> Vec<Entry> {
    vec![
        field("UserEntry", "password").of("kernel, unused user").gives(Free),
        field("UserEntry", "password")
            .when(|c| number(c).is_some() && !is_none(c), Free)
            .gives(PASSWORD_NOT_ENCRYPTED),
        field("UserEntry", "name")
            .trying_texts(&[b"-1", b"root", b"ann", b"bob"])
            .when(is_unchanged, Free)
            .when(|c| c.is("kernel, root"), SPECIAL_USERS)
            .when(|c| c.text().is_empty(), INVALID_USER_NAME)
            .when(|c| USER_NAMES.contains(&c.text()), [DUPLICATE_USER])
            .when(|c| c.is("unused user"), [PASSWORD_NOT_ENCRYPTED])
            .when(|c| c.is("idle user"), Free)
            .when(is_none, [UNKNOWN_OWNER])
            .gives([ROOT_OWNER_DISAGREES]),
    ]
}

fn free_list() -> Vec<Entry> {
    vec![
        field("FreeListEntry", "used")
            .trying_texts(&[b" 1", b"1\n", b"01"])
            .when(is_unchanged, Free)
            .when(|c| c.is("swap area"), SWAP_MARKED_USED)
            .when(|c| !is_within(c, 0..2), INVALID_FREE_LIST_ENTRY)
            .when(|c| c.is("system block"), SYSTEM_MARKED_FREE)
            .when(|c| c.is("used block"), USED_MARKED_FREE)
            .gives(LEAK),
    ]
}
