//! What each wrong value means in EXOS XFS.

use fsref_spec::Profile;
use fsref_spec::exos::rules::*;
use fsref_spec::exos::{FORMAT, FileRecord as Record, PageEntry, Superblock};

use crate::case::{Case, is_bad_name};
use crate::sample::{Sample, Site};
use crate::table::Verdict::{self, Free, Unrecognized};
use crate::table::{Entry, Table, field};
use crate::trial::Trial;
use crate::values::{around, blocks, size_edges};

const END: u64 = 0xFFFF_FFFF;
const FOLDERS: &str = "root, folder, empty folder";

pub fn table() -> Table {
    let roles = "root, folder, empty folder, file, empty file, file named in UTF-16, \
        end of a folder, slot of a file, further slot of a file, link of a file, \
        further link of a file, end mark of a file, further end mark of a file, slot of a folder, \
        further slot of a folder, link of a folder, end mark of a folder, \
        further end mark of a folder, slot of the bad clusters, further slot of the bad clusters, \
        link of the bad clusters, end mark of the bad clusters, \
        further end mark of the bad clusters";
    let entries = [head(), pages(), records()].into_iter().flatten().collect();
    Table { format: &FORMAT, samples, role, roles, entries, flips }
}

fn samples(profile: Profile) -> Vec<Sample> {
    let small =
        "mkdir /d; put /a lines:1:2500; set /a kernel=true; create /gone; put /d/b lines:2:1024;
        create /e; mkdir /d/empty; put /d/ŝ lines:3:9; create /f; mkdir /g; unlink /gone";
    // Deleted records keep the folder long, and take no pages.
    let create = (0..1022).map(|index| format!("create /{index};"));
    let wide: String = create.chain((1..1021).map(|index| format!("unlink /{index};"))).collect();
    vec![
        Sample::new(
            profile,
            "64K cluster-size=1K security=true bad-clusters=40-41 label=disk",
            small,
        ),
        Sample::new(profile, "900K cluster-size=1K bad-clusters=600-860", "put /a lines:1:524288"),
        Sample::new(profile, "1400K cluster-size=1K", &wide),
    ]
}

fn is_folder(record: &Site) -> bool {
    record.get(Record::first_page) != END && record.get(Record::attributes) & 1 == 1
}

fn role(site: &Site) -> String {
    if site.holds::<PageEntry>() {
        let mut records = site.sample.all::<Record>().filter(|record| record.owner == site.owner);
        let holder = match site.owner {
            None => "the bad clusters",
            Some(_) if site.is_root() || records.any(|record| is_folder(&record)) => "a folder",
            Some(_) => "a file",
        };
        let part = match site.get(PageEntry::cluster) {
            END => "end mark",
            _ if site.at % 1024 == 1020 => "link",
            _ => "slot",
        };
        let further = if site.sample.kind(site.block()) == "page" { "" } else { "further " };
        return format!("{further}{part} of {holder}");
    }
    if !site.holds::<Record>() {
        return site.sample.profile.to_string();
    }
    let role = match site.get(Record::first_page) {
        END => "end of a folder",
        _ if site.is_root() => "root",
        _ if site.has_children() => "folder",
        _ if is_folder(site) => "empty folder",
        _ if site.get(Record::name_format) == 1 => "file named in UTF-16",
        _ if site.get(Record::size) == 0 => "empty file",
        _ => "file",
    };
    role.to_owned()
}

fn is_outside(case: &Case) -> bool {
    !(if case.is_upstream() { 1 } else { 2 }..case.sample.end()).contains(&case.new)
}

fn names_bad(case: &Case) -> bool {
    case.target() == "bad cluster"
}

/// The classes of a cluster number that belongs to a file or a folder.
fn cluster(entry: Entry) -> Entry {
    entry
        .trying(blocks)
        .when(is_outside, CLUSTER_OUT_OF_RANGE)
        .when(|c| c.names_free(), [USED_MARKED_FREE])
        .when(names_bad, [BAD_CLUSTER_IN_USE])
        // The other claim on the cluster may be lost with what the old one led to.
        .when(|c| c.old != END && c.names_descendant(), [LEAK])
        .when(|c| c.names_own() && (c.holds::<Record>() || c.role.contains("link")), [LEAK])
        .gives([CROSS_LINK])
}

fn is_file_in_root(case: &Case) -> bool {
    let root = case
        .sample
        .named("records")
        .filter(|area| area.owner.as_ref().is_some_and(|path| path.as_bytes() == b"/"));
    let slot = root.flat_map(|area| area.range().step_by(256)).nth(case.new as usize);
    slot.is_some_and(|at| {
        !matches!(case.sample.read(at, Record::first_page), 0 | END)
            && case.sample.read(at, Record::attributes) & 1 == 0
    })
}

fn head() -> Vec<Entry> {
    vec![
        field("BootRecord", "jump media unused code").gives(Free),
        field("BootRecord", "oem_name")
            .trying_texts(&[b"EXOS    ", b"EXOS"])
            .when(|c| c.is_upstream() || c.bytes == b"EXOS    ", Unrecognized)
            .gives(Free),
        field("BootRecord", "sector_size sectors_per_cluster").of("exos").gives(Free),
        field("BootRecord", "sector_size sectors_per_cluster").gives(BOOT_RECORD_DISAGREES),
        field("BootRecord", "signature").gives(BOOT_SIGNATURE_MISSING),
        field("Superblock", "magic").gives(Unrecognized),
        field("Superblock", "version")
            .trying(|_| around(&[2 << 16]))
            .when(|c| c.new >> 16 == 1, Free)
            .gives(UNKNOWN_VERSION),
        field("Superblock", "cluster_size")
            .trying(|_| vec![512, 2048, 3072, 4096, 8192, 16384])
            .when(|c| matches!(c.new, 512 | 16384), [UNUSUAL_CLUSTER_SIZE])
            .when(|c| matches!(c.new, 2048 | 4096 | 8192), [CLUSTER_COUNT_TOO_HIGH])
            .gives(IMPOSSIBLE_GEOMETRY),
        field("Superblock", "cluster_count")
            .trying(|_| vec![3])
            .when(|c| c.new < 3, IMPOSSIBLE_GEOMETRY)
            .when(|c| c.new > c.old, CLUSTER_COUNT_TOO_HIGH)
            .when(|c| c.new == 3, [CLUSTER_OUT_OF_RANGE])
            .when(|c| c.is_upstream(), [FREE_COUNT_HAS_UNUSABLE])
            .gives([FREE_COUNT_STALE]),
        field("Superblock", "free_clusters")
            .trying(|c| vec![c.old + 2])
            .when(|c| c.is_upstream() && c.new == c.old + 1, FREE_COUNT_HAS_UNUSABLE)
            .gives(FREE_COUNT_STALE),
        field("Superblock", "bitmap bad_clusters root security")
            .trying(blocks)
            .when(|c| c.new == 0 && matches!(c.field.name, "bad_clusters" | "security"), [LEAK])
            .when(is_outside, CLUSTER_OUT_OF_RANGE)
            // A page that was given up is all ones, so as a bitmap it marks everything used.
            .when(|c| c.names_free() && c.field == Superblock::bitmap, [USED_MARKED_FREE, LEAK])
            .when(|c| c.names_free(), [USED_MARKED_FREE])
            .when(|c| c.field.name == "root" && c.sample.owner(c.new).is_some(), [LEAK])
            .when(|c| names_bad(c) && c.field.name == "bad_clusters", [LEAK])
            .gives([CROSS_LINK, BAD_CLUSTER_IN_USE]),
        field("Superblock", "kernel_index")
            .trying(|_| (0..10).collect())
            .when(|c| c.new == 0 || is_file_in_root(c), Free)
            .when(|c| c.new == END, OTHER_READING)
            .gives(KERNEL_MISSING),
        field("Superblock", "folder_count")
            .when(|c| c.new == c.old + 1, OTHER_READING)
            .gives(FOLDER_COUNT_STALE),
        field("Superblock", "file_count").gives(FILE_COUNT_STALE),
        field("Superblock", "max_mounts")
            .trying(|c| around(&[c.get(Superblock::mounts)]))
            .when(|c| (1..=c.get(Superblock::mounts)).contains(&c.new), [CHECK_DUE])
            .gives(Free),
        field("Superblock", "mounts")
            .trying(|c| around(&[c.get(Superblock::max_mounts)]))
            .when(|c| c.new >= c.get(Superblock::max_mounts), CHECK_DUE)
            .gives(Free),
        field("Superblock", "volume_name_format")
            .when(|c| c.new < 2, Free)
            .gives(UNKNOWN_VOLUME_NAME_FORMAT),
        field("Superblock", "reserved").gives(SUPERBLOCK_RESERVED),
        field("Superblock", "password creator volume_name").gives(Free),
    ]
}

fn leads_back(case: &Case) -> bool {
    let is_own_page = case.target().contains("page") && case.sample.owner(case.new) == case.owner;
    case.role.contains("link") && !is_outside(case) && is_own_page && case.new <= case.block()
}

fn pages() -> Vec<Entry> {
    vec![
        field("PageEntry", "cluster")
            .trying(|_| vec![END - 1])
            .when(|c| c.new == END && c.role.ends_with("a file"), [SIZE_EXCEEDS_CLUSTERS])
            .when(|c| c.new == END, [LEAK])
            .when(leads_back, PAGE_LOOP)
            .when(
                |c| c.owner.is_none() && c.role.contains("link") && !is_outside(c) && names_bad(c),
                [LEAK],
            )
            .when(
                |c| c.owner.is_none() && !is_outside(c) && !c.names_free(),
                [CROSS_LINK, BAD_CLUSTER_IN_USE],
            )
            .then(cluster),
    ]
}

/// The first bit of the year, month, day, hour, minute, second and millisecond, and the bit behind.
const TIME_BITS: [u64; 8] = [0, 22, 26, 32, 38, 44, 50, 60];

fn times(_: &Case) -> Vec<u64> {
    let pack = |parts: [u64; 7]| parts.iter().zip(TIME_BITS).map(|(part, bit)| part << bit).sum();
    let dates = [
        [2021, 0, 1],
        [2021, 12, 31],
        [2021, 13, 1],
        [2021, 1, 0],
        [2021, 1, 32],
        [2021, 4, 30],
        [2021, 4, 31],
        [2021, 2, 29],
        [2024, 2, 29],
        [2024, 2, 30],
        [2100, 2, 29],
        [2000, 2, 29],
        [0, 1, 1],
        [(1 << 22) - 1, 1, 1],
    ];
    let clocks =
        [[23, 59, 59, 999], [24, 0, 0, 0], [0, 60, 0, 0], [0, 0, 60, 0], [23, 59, 59, 1000]];
    let dates = dates.map(|[year, month, day]| [year, month, day, 0, 0, 0, 0]);
    let clocks =
        clocks.map(|[hour, minute, second, milli]| [2021, 1, 1, hour, minute, second, milli]);
    dates.into_iter().chain(clocks).map(pack).collect()
}

/// Whether it is one with so much added to its month and its day.
fn is_real_time(case: &Case, [months, days]: [u64; 2]) -> bool {
    let part = |index: usize| (case.new % (1 << TIME_BITS[index + 1])) >> TIME_BITS[index];
    let [year, month, day, hour, minute, second, milli] = std::array::from_fn(part);
    let (month, day) = (month + months, day + days);
    let days = match month {
        2 => 28 + u64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        1..=12 => 31,
        _ => 0,
    };
    (1..=days).contains(&day) && hour < 24 && minute < 60 && second < 60 && milli < 1000
}

/// The changed record's name, unless it lacks its NUL or is not in its encoding.
fn name(case: &Case) -> Option<Vec<u8>> {
    let (format, bytes) = match case.field == Record::name {
        true => (case.get(Record::name_format), case.bytes.clone()),
        false => (case.new, case.sample.image.bytes(Record::name.at(case.at), 128)),
    };
    if format == 0 {
        return Some(bytes[..bytes.iter().position(|&byte| byte == 0)?].to_vec());
    }
    let units: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect();
    let text = String::from_utf16(&units[..units.iter().position(|&unit| unit == 0)?]);
    text.ok().map(String::into_bytes)
}

fn naming(entry: Entry) -> Entry {
    entry
        .when(|c| name(c).is_none(), [MALFORMED_NAME])
        .when(|c| name(c).is_some_and(|name| is_bad_name(&name)), [INVALID_NAME])
        .when(|c| name(c).is_some_and(|name| c.is_taken(&name)), [DUPLICATE_NAME])
        .gives(Free)
}

fn records() -> Vec<Entry> {
    vec![
        field("FileRecord", "size created accessed modified attributes name_format reserved name")
            .of("end of a folder")
            .gives(Free),
        field("FileRecord", "first_page")
            .of("end of a folder")
            .when(|c| c.new == 0, Free)
            .gives([INVALID_NAME]),
        field("FileRecord", "size").of(FOLDERS).gives(Free),
        field("FileRecord", "size")
            .trying(size_edges)
            .when(|c| c.blocks(c.new) > c.blocks(c.old), SIZE_EXCEEDS_CLUSTERS)
            .when(|c| c.blocks(c.new) < c.blocks(c.old), EXCESS_CLUSTERS)
            .gives(Free),
        field("FileRecord", "created accessed modified")
            .trying(times)
            .when(|c| c.new == 0 || is_real_time(c, [0, 0]), Free)
            .when(
                |c| [[1, 0], [0, 1], [1, 1]].into_iter().any(|added| is_real_time(c, added)),
                DATE_COUNTS_FROM_ZERO,
            )
            .gives(IMPOSSIBLE_DATE),
        field("FileRecord", "first_page")
            .trying(|c| {
                c.sample.all::<Record>().map(|record| record.get(Record::first_page)).collect()
            })
            .when(|c| matches!(c.new, 0 | END) && !c.is("root"), [LEAK])
            .when(
                |c| {
                    c.is(FOLDERS)
                        && !is_outside(c)
                        && c.target() == "page"
                        && c.is_within(c.sample.owner(c.new))
                },
                FOLDER_CYCLE,
            )
            .then(cluster),
        field("FileRecord", "attributes")
            .when(|c| !c.flips(1), Free)
            .when(|c| c.is("root"), ROOT_NOT_A_FOLDER)
            .gives([FILE_COUNT_STALE]),
        field("FileRecord", "security group owner").gives(Free),
        field("FileRecord", "name_format")
            .when(|c| c.new > 1, UNKNOWN_NAME_FORMAT)
            .when(|c| c.is("root"), Free)
            .then(naming),
        field("FileRecord", "reserved").gives(RESERVED_NOT_ZERO),
        field("FileRecord", "name").of("root").gives(Free),
        field("FileRecord", "name")
            .trying_texts(&[
                b".\0.",
                b"x\0/",
                b"\x00\xD8",
                b"\x00\xDC",
                b"\x3D\xD8\x00\xDE",
                b"\x7F",
                b"\x80",
                &[b'n'; 126],
            ])
            .then(naming),
    ]
}

fn flips(sample: &Sample) -> Vec<Trial> {
    let bitmap = sample.named("bitmap").next().unwrap();
    let flip = |cluster: u64| {
        let verdict: Verdict = match cluster {
            0 if sample.profile.is_upstream() => Free,
            0 | 1 if !sample.profile.is_upstream() => RESERVED_MARKED_FREE.into(),
            _ if cluster >= sample.end() => Free,
            _ if sample.is_free(cluster) => LEAK.into(),
            _ => USED_MARKED_FREE.into(),
        };
        Trial::flip(sample, bitmap.offset + cluster / 8, 1 << (cluster % 8), verdict)
    };
    // A long folder has a region for each of its clusters.
    let clusters = sample.edge_blocks().into_iter().take(40);
    clusters.chain([0, 1, sample.end() - 1, sample.end()]).map(flip).collect()
}
