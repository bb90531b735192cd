//! What each wrong value means in AFS.

use std::cmp::Ordering;

use fsref_spec::afs::extensions::{ChunkHeader, JournalHeader};
use fsref_spec::afs::rules::*;
use fsref_spec::afs::{
    AttributeHeader, BlockPointer, DhbEntry, FORMAT, Fae, MdbHeader, QcbEntry, Rdb, Seal,
};
use fsref_spec::{Field, Profile};

use crate::case::{Case, is_bad_name};
use crate::sample::{Sample, Site};
use crate::table::Verdict::{self, Free, Unrecognized};
use crate::table::{Entry, Table, field};
use crate::trial::Trial;
use crate::values::{around, blocks, size_edges};

const BLOCK: u64 = 512;
const GROUP: u64 = 8 * (BLOCK - 4);
const DDB_SLOTS: u64 = BLOCK / 8 - 4;
const CHUNK: u64 = 8 * BLOCK - 48;

const RDB_FIELDS: &str = "sector_count block_count sectors_per_block copies sector_size flags root \
    udb journal rbb first_gbb uuid os version";
const DIRECTORIES: &str = "root, directory, empty directory";

pub fn table() -> Table {
    let roles = "only RDB, RDB 0 of 3, RDB 1 of 3, RDB 2 of 3, file of holes, root, directory, \
        empty directory, file, empty file, file of several MDBs, compressed file, encrypted file, \
        middle MDB, last MDB, only DDB, first DDB, middle DDB, last DDB, only ACB, first ACB, \
        middle ACB, last ACB, only QCB, first QCB, middle QCB, last QCB, DHB, further DHB, leaf, \
        entry with children, entry with a next, entry of an empty directory, slot, hole, \
        slot of a chunk, hole behind a chunk, pointer to an ACB, pointer to a QCB, type 1, type 2, \
        type 3, type 4, type 5, type 6, type 9, packed chunk, stored chunk, encrypted chunk, \
        label, name";
    let entries = [head(), nodes(), attributes(), directories(), contents(), lists(), extensions()];
    Table {
        format: &FORMAT,
        samples,
        role,
        roles,
        entries: entries.into_iter().flatten().collect(),
        flips,
    }
}

fn samples(profile: Profile) -> Vec<Sample> {
    let small = "mkdir /d; put /a lines:1:1200; put /d/b lines:2:40; create /e; mkdir /d/empty;
        set /d acl=everyone:rwxda; set /d/b acl=user:1:r; set /d quota=everyone:hard=99;
        mkdir /d/m; put /d/m/x lines:3:600; set /d/m/x acl=group:2:w";
    let list =
        |count, entry: fn(u32) -> String| (1..=count).map(entry).collect::<Vec<_>>().join(",");
    let chains = format!(
        "mkdir /d; create /a; write /a 1100 lines:1:600; write /a 62000 lines:2:9;
        set /a extra=9:{0},9:{0}; set /a acl={1}; set /d quota={2}; create /h; truncate /h 62000",
        "ab".repeat(300),
        list(31, |id| format!("user:{id}:r")),
        list(13, |id| format!("user:{id}:hard=99")),
    );
    let coded = "become passphrase=sesame; put /s noise:2:4500; set /s encrypted=true; remount;
        put /c lines:1:4048; append /c noise:1:900; set /c compressed=true";
    // The first two names have one hash.
    let names = ["plumless", "buckeroo", "0", "1", "2", "3", "4", "5", "6", "7", "8"];
    vec![
        Sample::new(profile, "2100K label=disk journal=8K udb=true", small),
        Sample::new(profile, "2100K rdb-copies=3", &chains),
        Sample::new(profile, "2100K", coded),
        Sample::new(profile, "2100K", &names.map(|name| format!("create /{name}")).join(";")),
        Sample::new(profile, "6300K block-size=512", "put /a lines:1:2100000"),
        // More groups than one RBB has bits for.
        Sample::new(profile, "8100M block-size=512", ""),
    ]
}

/// The header of the first MDB of the site's owner.
fn mdb<'a>(site: &Site<'a>) -> Site<'a> {
    let is_first = |mdb: &Site| mdb.owner == site.owner && site.sample.kind(mdb.block()) == "MDB";
    site.sample.all::<MdbHeader>().find(is_first).unwrap()
}

fn node_role(site: &Site) -> &'static str {
    let mdb = mdb(site);
    match mdb.get(MdbHeader::flags) {
        1 if site.is_root() => "root",
        1 if site.has_children() => "directory",
        1 => "empty directory",
        _ if mdb.get(MdbHeader::presence) & 16 != 0 => "encrypted file",
        _ if mdb.get(MdbHeader::presence) & 32 != 0 => "compressed file",
        _ if mdb.get(MdbHeader::next) != 0 => "file of several MDBs",
        _ if mdb.get(MdbHeader::size) == 0 => "empty file",
        _ if site.sample.named("content").all(|data| data.owner.as_ref() != site.owner) => {
            "file of holes"
        }
        _ => "file",
    }
}

fn role(site: &Site) -> String {
    let kind = site.sample.block_at(site.at).map_or("", |block| site.sample.kind(block));
    let is_chunked = || matches!(node_role(site), "compressed file" | "encrypted file");
    let role = match site.layout.name {
        "Rdb" if site.get(Rdb::copies) == 1 => "only RDB",
        "Rdb" => return format!("RDB {} of {}", site.block(), site.get(Rdb::copies)),
        "MdbHeader" if kind == "MDB" => node_role(site),
        "MdbHeader" | "DdbHeader" | "AcbHeader" | "QcbHeader" => {
            let place =
                match (kind.starts_with("further"), site.get(site.layout.field("next").unwrap())) {
                    (false, 0) => "only",
                    (false, _) => "first",
                    (true, 0) => "last",
                    (true, _) => "middle",
                };
            return format!("{place} {}", kind.trim_start_matches("further "));
        }
        "AttributeHeader" => return format!("type {}", site.get(AttributeHeader::kind)),
        "JournalHeader" if site.get(JournalHeader::length) == 0 => "idle journal",
        "Fae" if site.is_root() => "label",
        "Fae" => "name",
        "DhbEntry" if site.get(DhbEntry::mdb) == 0 => "entry of an empty directory",
        "DhbEntry" if site.get(DhbEntry::next_block) != 0 => "entry with a next",
        "DhbEntry" if site.get(DhbEntry::left_block) + site.get(DhbEntry::right_block) == 0 => {
            "leaf"
        }
        "DhbEntry" => "entry with children",
        "BlockPointer" => match site.get(BlockPointer::block) {
            to if kind.ends_with("MDB") && site.sample.kind(to) == "ACB" => "pointer to an ACB",
            _ if kind.ends_with("MDB") => "pointer to a QCB",
            0 if is_chunked() => "hole behind a chunk",
            0 => "hole",
            _ if is_chunked() => "slot of a chunk",
            _ => "slot",
        },
        "ChunkHeader" if node_role(site) == "encrypted file" => "encrypted chunk",
        "ChunkHeader"
            if site.get(ChunkHeader::stored_length) < site.get(ChunkHeader::plain_length) =>
        {
            "packed chunk"
        }
        "ChunkHeader" => "stored chunk",
        _ => kind,
    };
    role.to_owned()
}

fn is_outside(case: &Case) -> bool {
    !(case.sample.read(case.sample.offset(0), Rdb::copies)..case.sample.end()).contains(&case.new)
}

fn names_sealed(case: &Case) -> bool {
    Seal::of(&case.sample.image.bytes(case.sample.offset(case.new), BLOCK as usize)) == Seal::AtEnd
}

/// Whether the new value names a block of the same chain as `block`. Chains here run upwards.
fn is_in_chain_of(case: &Case, block: u64) -> bool {
    let chain =
        |block| (case.sample.kind(block).trim_start_matches("further "), case.sample.owner(block));
    chain(case.new) == chain(block)
}

/// The classes of a pointer to a block with a checksum.
fn metadata(entry: Entry) -> Entry {
    entry
        .trying(blocks)
        .when(is_outside, BLOCK_OUT_OF_RANGE)
        .when(|c| !names_sealed(c), [BAD_CHECKSUM])
        // A block that was given up keeps its checksum.
        .when(|c| c.names_free(), [USED_MARKED_FREE])
        .when(
            |c| c.field.name == "next" && is_in_chain_of(c, c.block()) && c.new <= c.block(),
            LOOP,
        )
        .when(|c| c.old != 0 && is_in_chain_of(c, c.old), [LEAK])
        // The other claim on the block may be lost with what the old one led to.
        .when(|c| c.old != 0 && c.names_descendant(), [CROSS_LINK, ORPHAN, LEAK])
        .gives([CROSS_LINK])
}

/// The same for a pointer that may be 0.
fn optional(entry: Entry) -> Entry {
    entry.when(|c| c.new == 0, [LEAK]).then(metadata)
}

fn head() -> Vec<Entry> {
    vec![
        field("FirstSector", "boot_code volume_offset").gives(Free),
        field("FirstSector", "signature")
            .trying_texts(&[b"FOLI", b"AFSx"])
            .when(|c| c.bytes == b"FOLI", Free)
            .gives(Unrecognized),
        field("FirstSector", "reserved_sectors").gives([NO_RDB]),
        field("FirstSector", "boot_signature").gives(BOOT_SIGNATURE_MISSING),
        field("Rdb", RDB_FIELDS).of("RDB 1 of 3, RDB 2 of 3").gives(RDB_COPY_DAMAGED),
        field("Rdb", "version").gives(UNKNOWN_VERSION),
        field("Rdb", RDB_FIELDS.trim_end_matches(" version"))
            .of("RDB 0 of 3")
            .when(|c| c.field == Rdb::block_count && c.new < GROUP, IMPOSSIBLE_GEOMETRY)
            .when(|c| c.field == Rdb::copies && c.new == 0, IMPOSSIBLE_GEOMETRY)
            // The other copies then are none, and their blocks belong to nothing.
            .when(|c| c.field == Rdb::copies && c.new == 1, [LEAK])
            .gives([RDB_COPY_DAMAGED]),
        field("Rdb", "sector_count").gives(SECTOR_COUNT_DISAGREES),
        field("Rdb", "block_count")
            .trying(|_| around(&[GROUP, 2 * GROUP]))
            .when(|c| c.new < GROUP, IMPOSSIBLE_GEOMETRY)
            .when(|c| c.new >= 2 * GROUP, VOLUME_EXCEEDS_IMAGE)
            .gives([SECTOR_COUNT_DISAGREES]),
        // They say where the RDB's own checksum lies.
        field("Rdb", "sectors_per_block sector_size").trying(|c| vec![c.old * 2]).gives([NO_RDB]),
        field("Rdb", "copies").when(|c| c.new == 0, IMPOSSIBLE_GEOMETRY).gives([RDB_COPY_DAMAGED]),
        field("Rdb", "flags uuid os").of("only RDB").gives(Free),
        field("Rdb", "root")
            .when(|c| !is_outside(c) && c.target() == "MDB", [PARENT_WRONG])
            .when(
                |c| !is_outside(c) && names_sealed(c) && c.sample.owner(c.new).is_some(),
                [ORPHAN, LEAK],
            )
            .then(metadata),
        field("Rdb", "udb journal")
            .trying(blocks)
            .when(|c| c.new == 0, [LEAK])
            .when(is_outside, BLOCK_OUT_OF_RANGE)
            .when(|c| c.names_free(), [USED_MARKED_FREE])
            .when(|c| c.field == Rdb::journal && c.target() == "journal", FOREIGN_EXTENSION)
            .gives([CROSS_LINK]),
        field("Rdb", "rbb")
            .when(|c| c.new == 0, RBB_POINTER_WRONG)
            .when(|c| !is_outside(c) && c.target() == "journal", CROSS_LINK)
            .then(metadata),
        field("Rdb", "first_gbb").then(metadata),
    ]
}

fn chunks(bytes: u64) -> u64 {
    bytes.div_ceil(CHUNK)
}

fn ddb_slots(case: &Case) -> u64 {
    let ddbs = case.sample.named("DDB").chain(case.sample.named("further DDB"));
    ddbs.filter(|ddb| ddb.owner.as_ref() == case.owner).count() as u64 * DDB_SLOTS
}

/// The presence bits of the entries in the MDB's own block.
fn present_in_block(case: &Case) -> u64 {
    let entries =
        case.sample.all::<AttributeHeader>().filter(|entry| entry.block() == case.block());
    entries.fold(0, |bits, entry| bits | 1 << (entry.get(AttributeHeader::kind) - 1))
}

fn is_under_quota(case: &Case) -> bool {
    case.sample.named("QCB").any(|quota| case.is_within(quota.owner.as_ref()))
}

fn nodes() -> Vec<Entry> {
    vec![
        field("MdbHeader", "parent flags presence size content")
            .of("middle MDB, last MDB")
            .gives(Free),
        field("MdbHeader", "parent")
            .trying(|c| vec![c.block()])
            .when(|c| c.is("root") && c.new == c.block(), Free)
            .gives(PARENT_WRONG),
        field("MdbHeader DdbHeader AcbHeader QcbHeader", "next").then(optional),
        field("MdbHeader", "flags")
            .when(|c| !c.flips(1) || c.is("empty file, empty directory"), Free)
            .when(|c| c.is("root"), ROOT_NOT_A_DIRECTORY)
            // A DHB is then read as a DDB, whose `previous` it fills with its count.
            .when(|c| c.is("directory"), [PREVIOUS_WRONG])
            .gives([LEAK, BAD_CHECKSUM]),
        field("MdbHeader", "presence")
            .trying(|c| (0..32).map(|bit| c.old ^ 1 << bit).collect())
            .when(|c| c.new & !c.old != 0 || present_in_block(c) & !c.new != 0, PRESENCE_WRONG)
            .gives(Free),
        field("MdbHeader", "size").of(DIRECTORIES).gives(Free),
        field("MdbHeader", "size")
            .of("compressed file, encrypted file")
            .trying(|_| around(&[CHUNK, 7 * CHUNK]))
            .when(|c| chunks(c.new) > DDB_SLOTS / 8, SIZE_EXCEEDS_SLOTS)
            .when(|c| c.new > c.old, [BAD_CHUNK])
            .when(|c| chunks(c.new) < chunks(c.old), EXCESS_BLOCKS)
            .gives(Free),
        field("MdbHeader", "size")
            .trying(size_edges)
            .trying(|c| {
                around(&[ddb_slots(c), ddb_slots(c).saturating_sub(DDB_SLOTS)].map(|n| n * BLOCK))
            })
            .when(|c| c.blocks(c.new) > ddb_slots(c), SIZE_EXCEEDS_SLOTS)
            .when(|c| c.is("file of holes") && c.blocks(c.new) > ddb_slots(c) - DDB_SLOTS, Free)
            .when(|c| c.blocks(c.new) < c.blocks(c.old), EXCESS_BLOCKS)
            .when(|c| c.blocks(c.new) > c.blocks(c.old) && is_under_quota(c), [QUOTA_COUNT_STALE])
            .gives(Free),
        field("MdbHeader", "content").then(optional),
        field("MdbHeader AttributeHeader Fae Eae DhbHeader DhbEntry", "reserved").gives(Free),
        field("AcbHeader AcbEntry QcbHeader QcbEntry", "reserved").gives(Free),
    ]
}

/// The bytes from an attribute entry to its block's checksum.
fn room(case: &Case) -> u64 {
    BLOCK - 4 - case.at % BLOCK
}

fn least_length(case: &Case) -> u64 {
    8 + match case.get(AttributeHeader::kind) {
        1 => 9 + case.sample.read(case.at + 8, Fae::length),
        2 => 24,
        3 | 4 => 8,
        5 | 6 => 1,
        _ => 0,
    }
}

/// The name in the changed FAE.
fn name(case: &Case) -> Vec<u8> {
    match case.field == Fae::name {
        true => case.bytes[..case.get(Fae::length) as usize].to_vec(),
        false => case.sample.image.bytes(Fae::name.at(case.at), case.new as usize),
    }
}

fn is_same_name(case: &Case) -> bool {
    name(case) == case.sample.image.bytes(Fae::name.at(case.at), case.get(Fae::length) as usize)
}

fn is_last_entry(case: &Case) -> bool {
    !case
        .sample
        .all::<AttributeHeader>()
        .any(|other| other.block() == case.block() && other.at > case.at)
}

fn attributes() -> Vec<Entry> {
    vec![
        field("AttributeHeader", "length")
            .trying(|c| vec![least_length(c) - 1, c.old - 8, room(c), room(c) + 1])
            .when(|c| !(least_length(c)..=room(c)).contains(&c.new), BAD_ATTRIBUTE)
            // The entries behind it are lost, or read from the wrong place.
            .when(|c| !is_last_entry(c), [PRESENCE_WRONG, BAD_ATTRIBUTE])
            .when(|c| c.is("type 5") && c.new < c.old, [FOREIGN_EXTENSION])
            .when(|c| c.is("type 9") && c.new < c.old - 4, [BAD_ATTRIBUTE])
            .gives(Free),
        field("AttributeHeader", "kind")
            .trying(|_| (0..8).chain([32, 33]).collect())
            .when(|c| c.is("type 9") && c.new == 4, [BLOCK_OUT_OF_RANGE])
            .when(|c| c.is("type 9") && matches!(c.new, 5 | 6), [FOREIGN_EXTENSION])
            // Of two entries with one type the first counts. A twin keeps the presence bit right.
            .when(|c| c.is("type 9"), Free)
            .when(|c| c.is("type 1") && !c.is_root(), [INVALID_NAME])
            .gives([PRESENCE_WRONG, BAD_ATTRIBUTE]),
        field("Fae", "hash").gives(HASH_WRONG),
        field("Fae", "length name")
            .when(is_same_name, Free)
            .when(|c| c.is("name") && is_bad_name(&name(c)), [INVALID_NAME])
            .when(|c| c.is("name") && c.is_taken(&name(c)), [DUPLICATE_NAME])
            .gives([HASH_WRONG]),
        field("Tae", "created modified accessed").gives(Free),
        field("BlockPointer", "block").of("pointer to an ACB, pointer to a QCB").then(optional),
    ]
}

/// The block and the offset of the link that the changed field is half of.
fn link_fields(case: &Case) -> (Field, Field) {
    match case.field.name.split('_').next() {
        Some("left") => (DhbEntry::left_block, DhbEntry::left_offset),
        Some("right") => (DhbEntry::right_block, DhbEntry::right_offset),
        _ => (DhbEntry::next_block, DhbEntry::next_offset),
    }
}

fn begins_entry(offset: u64) -> bool {
    (0..(BLOCK - 20) / 48).any(|index| offset == 16 + 48 * index)
}

/// Whether a search for the new hash comes to the entry.
fn is_found_by_search(case: &Case) -> bool {
    let mut at = case.sample.offset(mdb(case).get(MdbHeader::content)) + 16;
    while at != case.at {
        let get = |field| case.sample.read(at, field);
        let (block, offset) = match case.new.cmp(&get(DhbEntry::hash)) {
            Ordering::Less => (DhbEntry::left_block, DhbEntry::left_offset),
            Ordering::Equal => (DhbEntry::next_block, DhbEntry::next_offset),
            Ordering::Greater => (DhbEntry::right_block, DhbEntry::right_offset),
        };
        if get(block) == 0 {
            return false;
        }
        at = case.sample.offset(get(block)) + get(offset);
    }
    true
}

fn directories() -> Vec<Entry> {
    vec![
        field("DhbHeader", "count").gives(ENTRY_COUNT_WRONG),
        field("DhbEntry", "mdb")
            .trying(|c| {
                c.sample.named("MDB").filter_map(|mdb| c.sample.block_at(mdb.offset)).collect()
            })
            .when(|c| c.new == 0, [ORPHAN])
            .when(
                |c| !is_outside(c) && c.target() == "MDB" && c.is_within(c.sample.owner(c.new)),
                DIRECTORY_CYCLE,
            )
            .when(|c| !is_outside(c) && c.target() == "MDB", [LINKED_TWICE])
            .then(metadata),
        field("DhbEntry", "hash").of("entry of an empty directory").gives(Free),
        field("DhbEntry", "hash")
            .when(|c| !is_found_by_search(c), [TREE_UNORDERED])
            .gives(HASH_WRONG),
        field("DhbEntry", "left_offset right_offset next_offset")
            .trying(|c| vec![15, 16, 17, 16 + 9 * 48, 16 + 10 * 48, c.at % BLOCK])
            .when(|c| c.get(link_fields(c).0) == 0, Free)
            .when(|c| !begins_entry(c.new), [BAD_LINK])
            .when(|c| c.sample.offset(c.get(link_fields(c).0)) + c.new == c.at, [LOOP])
            .gives([LOOP, ORPHAN]),
        field("DhbEntry", "left_block right_block next_block")
            .when(|c| c.old == 0, BAD_LINK)
            .when(|c| c.new == 0, [ORPHAN])
            .when(|c| !is_outside(c) && is_in_chain_of(c, c.old), [LOOP, ORPHAN])
            .then(metadata),
    ]
}

fn contents() -> Vec<Entry> {
    vec![
        field("DdbHeader", "previous")
            .trying(|c| vec![c.block(), mdb(c).block()])
            .gives(PREVIOUS_WRONG),
        field("BlockPointer", "block")
            .trying(blocks)
            .when(|c| c.new == 0 && c.is("slot of a chunk"), [BAD_CHUNK])
            .when(|c| c.new == 0, [LEAK])
            .when(is_outside, BLOCK_OUT_OF_RANGE)
            .when(|c| c.names_free(), [USED_MARKED_FREE])
            .gives([CROSS_LINK]),
    ]
}

fn lists() -> Vec<Entry> {
    vec![
        field("AcbHeader", "parent").of("middle ACB, last ACB").gives(Free),
        field("AcbHeader", "parent").trying(|c| vec![c.block()]).gives(ACB_PARENT_WRONG),
        field("AcbHeader", "count")
            .trying(|_| vec![15, 16])
            .when(|c| c.new > 15, TOO_MANY_ENTRIES)
            .gives(Free),
        field("AcbEntry", "uuid rights flags").gives(Free),
        field("QcbHeader", "count")
            .trying(|_| vec![6, 7])
            .when(|c| c.new > 6, TOO_MANY_ENTRIES)
            // The new entries are zero, so they lack our mark and count nothing.
            .when(|c| c.new > c.old && c.has_children(), [QUOTA_COUNTS_OTHERWISE])
            .gives(Free),
        field("QcbEntry", "files blocks")
            .when(|c| c.get(QcbEntry::flags) >> 15 == 1, QUOTA_COUNT_STALE),
        field("QcbEntry", "uuid file_limit soft_limit hard_limit alarm flags more_flags")
            .gives(Free),
    ]
}

/// The bytes that the blocks of a chunk have behind its header.
fn chunk_room(case: &Case) -> u64 {
    let tag = if case.is("encrypted chunk") { 16 } else { 0 };
    (32 + case.get(ChunkHeader::stored_length) + tag).next_multiple_of(BLOCK) - 32 - tag
}

fn extensions() -> Vec<Entry> {
    vec![
        field("JournalHeader UdbHeader", "magic").gives([FOREIGN_EXTENSION]),
        field("JournalHeader", "block_count")
            .trying(|c| around(&[c.sample.end() - c.block()]))
            .when(|c| !(2..=c.sample.end() - c.block()).contains(&c.new), JOURNAL_DAMAGED)
            .when(|c| c.new < c.old, [LEAK])
            .gives([CROSS_LINK]),
        field("JournalHeader", "length")
            .trying(|c| around(&[(c.get(JournalHeader::block_count) - 1) * BLOCK]))
            .gives(JOURNAL_DAMAGED),
        field("JournalHeader", "checksum").of("idle journal").gives(Free),
        field("UdbHeader UdbEntry", "count reserved start length").gives(UDB_DISAGREES),
        field("Eae", "algorithm").when(|c| c.new == 0, Free).gives([FOREIGN_EXTENSION]),
        field("Cae", "algorithm").when(|c| c.new == 0, Free).gives([FOREIGN_EXTENSION]),
        field("Cae", "padding").gives(Free),
        field("KeyTest", "memory")
            .trying(|_| around(&[8, 65_536]))
            .when(|c| (8..=65_536).contains(&c.new), Free)
            .gives([FOREIGN_EXTENSION]),
        field("KeyTest", "passes")
            .trying(|_| around(&[8]))
            .when(|c| (1..=8).contains(&c.new), Free)
            .gives([FOREIGN_EXTENSION]),
        // Only the key shows a change in these.
        field("KeyTest ChunkHeader", "salt nonce tag").gives(Free),
        field("ChunkHeader", "plain_length")
            .trying(|_| around(&[CHUNK]))
            .when(|c| c.is("encrypted chunk") && (c.old..=CHUNK).contains(&c.new), Free)
            .gives(BAD_CHUNK),
        field("ChunkHeader", "stored_length")
            .trying(|c| around(&[chunk_room(c)]))
            .when(|c| c.is("encrypted chunk") && c.new < c.old, Free)
            .gives([BAD_CHUNK]),
    ]
}

fn flip(sample: &Sample, start: u64, bit: u64, verdict: impl Into<Verdict>) -> Trial {
    Trial::flip(sample, start + bit / 8, 1 << (bit % 8), verdict)
}

fn flips(sample: &Sample) -> Vec<Trial> {
    [group_bits(sample), block_bits(sample), checksums(sample)].into_iter().flatten().collect()
}

fn group_bits(sample: &Sample) -> Vec<Trial> {
    let (first, count) = (sample.named("RBB").next().unwrap().offset, sample.end() / GROUP);
    let groups = around(&[1, GROUP]).into_iter().filter(|&group| group < count).chain([count]);
    let trial = |group: u64| {
        let verdict: Verdict = match group {
            0 => USED_MARKED_FREE.into(),
            _ if group == count => Free,
            _ if sample.kind(group * GROUP) == "further GBB" => [USED_MARKED_FREE].into(),
            _ => GBB_MISSING.into(),
        };
        flip(sample, first + group / GROUP * BLOCK, group % GROUP, verdict)
    };
    groups.map(trial).collect()
}

fn block_bits(sample: &Sample) -> Vec<Trial> {
    let gbbs: Vec<_> = sample.named("GBB").chain(sample.named("further GBB")).collect();
    let trial = |block: u64| {
        let gbb = gbbs.get((block / GROUP) as usize)?;
        let rule = if sample.is_free(block) { LEAK } else { USED_MARKED_FREE };
        Some(flip(sample, gbb.offset, block % GROUP, rule))
    };
    sample.edge_blocks().into_iter().filter_map(trial).collect()
}

/// The last bit that each checksum covers, the last of the checksum itself, and a checksum that
/// lies 32 bytes before the block's end.
fn checksums(sample: &Sample) -> Vec<Trial> {
    let mut trials = Vec::new();
    for seal in &sample.map.seals {
        let verdict: Verdict = match sample.area(seal.start).unwrap().name {
            "RDB" if sample.named("RDB").count() == 1 => [NO_RDB].into(),
            "RDB" => RDB_COPY_DAMAGED.into(),
            _ => [BAD_CHECKSUM].into(),
        };
        for bit in [GROUP - 1, 8 * BLOCK - 1] {
            trials.push(Trial { reseals: false, ..flip(sample, seal.start, bit, verdict.clone()) });
        }
        let (name, mut bytes) =
            (sample.area(seal.start).unwrap().name, sample.image.bytes(seal.start, 484));
        let verdict = match name.trim_start_matches("further ") {
            // The tenth entry of a DHB lies where the checksum would.
            "DHB" if bytes[448..].iter().any(|&byte| byte != 0) => continue,
            "DHB" | "QCB" => EARLY_CHECKSUM.into(),
            _ => verdict,
        };
        fsref_spec::afs::seal(&mut bytes);
        bytes.resize(BLOCK as usize, 0);
        let what = format!("an early checksum in the {name}");
        trials.push(Trial { what, offset: seal.start, bytes, reseals: false, verdict });
    }
    trials
}
