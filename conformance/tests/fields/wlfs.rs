//! What each wrong value means in WLFS.

use fsref_spec::wlfs::rules::*;
use fsref_spec::wlfs::{DirectoryEntry, FORMAT, FileEntry, UpstreamFileEntry};
use fsref_spec::{Path, Profile};

use crate::case::{Case, is_bad_name};
use crate::sample::{Sample, Site};
use crate::table::Verdict::{self, Free, Unrecognized};
use crate::table::{Entry, Table, field};
use crate::trial::Trial;
use crate::values::{around, blocks};

const SUPERBLOCKS: &str = "Superblock UpstreamSuperblock";
const HEADERS: &str = "ClusterHeader UpstreamClusterHeader";
const ENTRIES: &str = "FileEntry UpstreamFileEntry";

const CLUSTER: u64 = 512;
const BAD_CLUSTER: u64 = 900;

pub fn table() -> Table {
    let roles = "root, directory, empty directory, file, empty file, slot, removed slot, \
        only cluster of a file, first cluster of a file, middle cluster of a file, \
        last cluster of a file, only cluster of a directory, first cluster of a directory, \
        middle cluster of a directory, last cluster of a directory, \
        only cluster of the file table, first cluster of the file table, \
        middle cluster of the file table, last cluster of the file table, \
        only cluster of the cluster table, first cluster of the cluster table, \
        middle cluster of the cluster table, last cluster of the cluster table";
    let entries = [superblock(), headers(), files()].into_iter().flatten().collect();
    Table { format: &FORMAT, samples, role, roles, entries, flips }
}

fn samples(profile: Profile) -> Vec<Sample> {
    let small = "mkdir /d; put /a lines:1:1200; create /gone; put /d/b lines:2:40; create /e;
        mkdir /d/empty; unlink /gone";
    // Removed slots keep the chains long, and cost a check next to nothing.
    let create = (0..260).map(|index| format!("create /{index};"));
    let wide: String = create.chain((1..259).map(|index| format!("unlink /{index};"))).collect();
    let options = |size| format!("{size} cluster-size={CLUSTER} bad-clusters={BAD_CLUSTER}");
    vec![
        Sample::new(profile, &options("480K"), small),
        Sample::new(profile, &options("1100K"), &wide),
    ]
}

/// A field that the two profiles keep in different places.
fn get(site: &Site, name: &str) -> u64 {
    site.get(site.layout.field(name).unwrap())
}

fn all<'a>(sample: &'a Sample, suffix: &'static str) -> impl Iterator<Item = Site<'a>> {
    sample.sites().filter(move |site| site.layout.name.ends_with(suffix))
}

fn entry_of<'a>(sample: &'a Sample, owner: Option<&Path>) -> Option<Site<'a>> {
    sample
        .all::<FileEntry>()
        .chain(sample.all::<UpstreamFileEntry>())
        .find(|entry| entry.owner == owner)
}

fn is_directory(entry: &Site) -> bool {
    get(entry, "attributes") & 1 == 1
}

/// What the chain that holds `cluster` is, and whose.
fn holder(sample: &Sample, cluster: u64) -> (&'static str, Option<&Path>) {
    let (owner, area) = (sample.owner(cluster), sample.area(sample.offset(cluster) + 16));
    let kind = match area.map_or("", |area| area.name) {
        name if name.starts_with("cluster table") => "the cluster table",
        name if name.starts_with("file table") => "the file table",
        _ if entry_of(sample, owner).is_some_and(|entry| is_directory(&entry)) => "a directory",
        _ if owner.is_some() => "a file",
        _ => "nothing",
    };
    (kind, owner)
}

fn role(site: &Site) -> String {
    let role = match site.layout.name.trim_start_matches("Upstream") {
        "Superblock" => "superblock",
        "DirectoryEntry" if site.get(DirectoryEntry::file) >= 0xFFFF => "removed slot",
        "DirectoryEntry" => "slot",
        "FileEntry" if site.is_root() => "root",
        "FileEntry" if site.has_children() => "directory",
        "FileEntry" if is_directory(site) => "empty directory",
        "FileEntry"
            if site.sample.named("content").any(|data| data.owner.as_ref() == site.owner) =>
        {
            "file"
        }
        "FileEntry" => "empty file",
        _ => {
            let is_led_to =
                all(site.sample, "Header").any(|other| get(&other, "next") == site.block());
            let place = match (is_led_to, get(site, "next")) {
                (false, 0) => "only",
                (false, _) => "first",
                (true, 0) => "last",
                (true, _) => "middle",
            };
            return format!("{place} cluster of {}", holder(site.sample, site.block()).0);
        }
    };
    role.to_owned()
}

/// The chain that the changed pointer belongs to. The samples' chains all run upwards.
fn own_chain<'a>(case: &Case<'a>) -> (&'static str, Option<&'a Path>) {
    holder(case.site.sample, if case.old == 0 { case.block() } else { case.old })
}

fn stays_in_chain(case: &Case) -> bool {
    holder(case.sample, case.new) == own_chain(case)
}

/// The classes of a pointer to the first or the next cluster of a chain.
fn link(entry: Entry) -> Entry {
    entry
        .trying(blocks)
        .trying(|c| all(c.sample, "FileEntry").map(|entry| get(&entry, "start")).collect())
        .trying(|_| vec![BAD_CLUSTER])
        .when(|c| !(2..c.sample.end()).contains(&c.new), CLUSTER_OUT_OF_RANGE)
        .when(|c| c.field.name == "next" && stays_in_chain(c) && c.new <= c.block(), CHAIN_LOOP)
        .when(|c| c.new == BAD_CLUSTER && c.field.name != "cluster_table", [BAD_CLUSTER_IN_USE])
        // The clusters that a table loses are marked system, and so are no leaks.
        .when(
            |c| c.old != 0 && c.role.ends_with("the file table"),
            [INDEX_OUT_OF_RANGE, CROSS_LINK],
        )
        .when(
            |c| c.old != 0 && own_chain(c).0 == "the cluster table",
            [CLUSTER_TABLE_TOO_SHORT, USED_MARKED_FREE, CROSS_LINK],
        )
        .when(stays_in_chain, [LEAK])
        .when(|c| c.names_free(), [USED_MARKED_FREE])
        // The other claim on the cluster may be lost with the old part of the chain.
        .when(|c| c.old != 0 && (c.names_descendant() || c.owner.is_none()), [LEAK, CROSS_LINK])
        .gives([CROSS_LINK])
}

fn last_in_use(case: &Case) -> u64 {
    all(case.sample, "Header").last().unwrap().block()
}

fn superblock() -> Vec<Entry> {
    vec![
        field(SUPERBLOCKS, "magic")
            .trying_texts(&[b"WLFT", b"wLFS"])
            .when(|c| c.bytes.starts_with(b"WLFS"), Free)
            .gives(Unrecognized),
        field(SUPERBLOCKS, "sector_size")
            .trying(|_| vec![64, 128, 256, 1024, 4096, 8192])
            .when(
                |c| !c.new.is_power_of_two() || !(128..=4096).contains(&c.new),
                IMPOSSIBLE_GEOMETRY,
            )
            .when(|c| c.new > c.old, [VOLUME_EXCEEDS_IMAGE])
            .gives([CLUSTER_OUT_OF_RANGE]),
        field(SUPERBLOCKS, "sectors_per_cluster")
            .trying(|_| vec![3, 64, 128])
            .when(|c| !c.new.is_power_of_two() || c.new > 64, IMPOSSIBLE_GEOMETRY)
            .gives([VOLUME_EXCEEDS_IMAGE]),
        field(SUPERBLOCKS, "cluster_count")
            .trying(|c| around(&[5, last_in_use(c)]))
            .when(|c| c.new < 5, IMPOSSIBLE_GEOMETRY)
            .when(|c| c.new > c.old, VOLUME_EXCEEDS_IMAGE)
            .when(|c| c.new <= last_in_use(c), [CLUSTER_OUT_OF_RANGE])
            .gives(Free),
        field(SUPERBLOCKS, "cluster_table file_table").then(link),
        field("Superblock", "file_count")
            .when(|c| c.new + 1 == c.old, FILE_COUNT_WITHOUT_ROOT)
            .gives(FILE_COUNT_STALE),
        field("UpstreamSuperblock", "zero").gives(Unrecognized),
    ]
}

fn header_size(case: &Case) -> u64 {
    case.layout.size as u64
}

fn headers() -> Vec<Entry> {
    vec![
        field("ClusterHeader", "previous").trying(|c| vec![c.block()]).gives(PREVIOUS_WRONG),
        field("ClusterHeader", "padding").gives(Free),
        field(HEADERS, "next")
            .when(
                |c| c.new == 0 && c.role.ends_with("the cluster table"),
                [CLUSTER_TABLE_TOO_SHORT],
            )
            .when(|c| c.new == 0, [LEAK])
            .then(link),
        field(HEADERS, "eof")
            .of("only cluster of the cluster table, last cluster of the cluster table")
            .gives(Free),
        field("UpstreamClusterHeader", "eof")
            .of("first cluster of the cluster table, middle cluster of the cluster table")
            .gives(Free),
        field(HEADERS, "eof")
            .trying(|c| around(&[header_size(c), CLUSTER]))
            .trying(|c| vec![c.old + 2, c.old + 4, c.old.saturating_sub(4)])
            .when(|c| get(c, "next") != 0, CONTINUED_CLUSTER_NOT_FULL)
            .when(|c| !(header_size(c)..=CLUSTER).contains(&c.new), EOF_OUT_OF_RANGE)
            .when(|c| c.role.ends_with("a file") && c.is_upstream(), Free)
            .when(|c| c.role.ends_with("a file"), [SIZE_DISAGREES])
            .when(|c| c.role.ends_with("the file table") && c.new > c.old, Free)
            .when(|c| c.role.starts_with("only cluster of the") && c.new < 48, ROOT_MISSING)
            .when(|c| c.role.ends_with("the file table"), [INDEX_OUT_OF_RANGE])
            // The slack is zero, which names the root.
            .when(|c| c.new >= c.old + 4, [DIRECTORY_CYCLE])
            .when(|c| c.new % 4 != 0, PARTIAL_DIRECTORY_ENTRY)
            .gives([ORPHAN]),
    ]
}

/// The file or directory that has the entry of this index.
fn path_of(sample: &Sample, index: u64) -> Option<&Path> {
    let mut clusters =
        all(sample, "Header").filter(|header| holder(sample, header.block()).0 == "the file table");
    let at = clusters.nth(usize::try_from(index / 15).ok()?)?.at + 16 + index % 15 * 32;
    sample.map.at(at)?.owner.as_ref()
}

fn is_removed(case: &Case) -> bool {
    case.new == 0xFFFF_FFFF || (case.new == 0xFFFF && !case.is_upstream())
}

fn names_former_descendant(case: &Case) -> bool {
    let paths = path_of(case.sample, case.new).zip(path_of(case.sample, case.old));
    paths.is_some_and(|(new, old)| new.is_inside(old))
}

fn files() -> Vec<Entry> {
    vec![
        field(ENTRIES, "name").of("root").gives(Free),
        field(ENTRIES, "name")
            .when(|c| is_bad_name(c.text()), INVALID_NAME)
            .when(|c| c.is_taken(c.text()), [DUPLICATE_NAME])
            .gives(Free),
        field(ENTRIES, "attributes")
            .when(|c| !c.flips(1) || c.is("empty directory, empty file"), Free)
            .when(|c| c.is("root"), ROOT_MISSING)
            .when(|c| c.is("file"), [INDEX_OUT_OF_RANGE])
            .when(|c| c.is_upstream(), [LEAK])
            .gives([ORPHAN]),
        field("FileEntry", "size")
            .when(|c| c.is("file, empty file"), SIZE_DISAGREES)
            .gives(DIRECTORY_SIZE),
        field("UpstreamFileEntry", "size").gives(Free),
        field(ENTRIES, "start")
            .when(|c| c.new == 0 && !c.is("root"), [INDEX_OUT_OF_RANGE])
            .then(link),
        field(ENTRIES, "created modified").gives(Free),
        field("UpstreamFileEntry", "index").gives(OWN_INDEX_WRONG),
        field("DirectoryEntry", "file")
            .trying(|_| (0..9).chain(around(&[15, 0xFFFF])).collect())
            .when(|c| is_removed(c) && c.is("removed slot"), Free)
            .when(|c| is_removed(c) && c.is_upstream(), [LEAK])
            .when(is_removed, [ORPHAN])
            .when(|c| path_of(c.sample, c.new).is_none(), INDEX_OUT_OF_RANGE)
            .when(|c| c.is_within(path_of(c.sample, c.new)), DIRECTORY_CYCLE)
            .when(|c| names_former_descendant(c) && c.is_upstream(), [LEAK])
            .gives([LINKED_TWICE]),
    ]
}

fn flips(sample: &Sample) -> Vec<Trial> {
    let is_table = |header: &Site| holder(sample, header.block()).0 == "the cluster table";
    let tables: Vec<_> = all(sample, "Header").filter(is_table).collect();
    let (header, is_upstream) = (tables[0].layout.size as u64, sample.profile.is_upstream());
    let per_table = 2 * (CLUSTER - header);
    let mut trials = Vec::new();
    let edges =
        around(&[1, per_table, 2 * per_table]).into_iter().filter(|&edge| edge < sample.end());
    for cluster in sample.edge_blocks().into_iter().chain(edges) {
        let at = tables[(cluster / per_table) as usize].at + header + cluster % per_table / 2;
        let shift = cluster % 2 * 4;
        let nibble = sample.image.bytes(at, 1)[0] >> shift & 0xF;
        let is_used = !sample.is_free(cluster) && cluster != BAD_CLUSTER;
        for bits in [1, 2, 4, 8, 3] {
            let new = nibble ^ bits;
            let verdict: Verdict = match bits {
                8 if is_used => BAD_CLUSTER_IN_USE.into(),
                _ if is_used && new & 0xB == 0 => USED_MARKED_FREE.into(),
                _ if !is_used && new & 0xB == 1 => LEAK.into(),
                2 | 3 if !is_upstream => SYSTEM_FLAG.into(),
                _ => Free,
            };
            trials.push(Trial::flip(sample, at, bits << shift, verdict));
        }
    }
    trials
}
