//! What each wrong value means in kOS.FS.

use fsref_spec::Profile;
use fsref_spec::kos::rules::*;
use fsref_spec::kos::{FORMAT, Header, IndexNode as Node};

use crate::case::{Case, is_bad_name};
use crate::sample::{Sample, Site};
use crate::table::Verdict::{Free, Unrecognized};
use crate::table::{Entry, Table, field};
use crate::trial::Trial;
use crate::values::{around, blocks, size_edges};

const DIRECTORY: u64 = 1;
const VALID: u64 = 2;
const HAS_DATA: u64 = 8;
const CONTIGUOUS: u64 = 16;

const DIRECTORIES: &str = "root, directory, empty directory";
const WITHOUT_DATA: &str = "root, directory, empty directory, empty file, device";

pub fn table() -> Table {
    let roles = "root, directory, empty directory, file, empty file, device, bootloader, \
                 fragmented file, fragment";
    let entries = header().into_iter().chain(nodes()).collect();
    Table { format: &FORMAT, samples, role, roles, entries, flips }
}

fn samples(profile: Profile) -> Vec<Sample> {
    let script = "mkdir /d; put /a lines:1:1500; put /boot lines:3:700; set /boot bootloader=true;
        put /d/b lines:2:1024; create /e; create /tty; set /tty device=7; mkdir /d/empty;
        scatter; put /f lines:4:1500";
    vec![Sample::new(profile, "32K indexes=16", script)]
}

fn role(site: &Site) -> String {
    if site.holds::<Header>() {
        return site.sample.profile.to_string();
    }
    let role = match site.get(Node::flags) {
        3 if site.is_root() => "root",
        3 if site.has_children() => "directory",
        3 => "empty directory",
        2 => "empty file",
        6 => "device",
        10 => "fragmented file",
        _ if site.get(Node::name) == 0 => "fragment",
        _ if site.get(Node::id) == site.sample.read(0, Header::bootloader) => "bootloader",
        _ => "file",
    };
    role.to_owned()
}

fn ids(case: &Case) -> Vec<u64> {
    case.sample.all::<Node>().map(|node| node.get(Node::id)).chain([99]).collect()
}

/// The node whose ID is the new value.
fn named<'a>(case: &Case<'a>) -> Option<Site<'a>> {
    case.site.sample.all::<Node>().find(|node| node.get(Node::id) == case.new)
}

fn names(case: &Case, roles: &str) -> bool {
    named(case).is_some_and(|node| roles.split(", ").any(|wanted| wanted == role(&node)))
}

/// The data sectors that the changed header leaves.
fn data_sectors(case: &Case) -> u64 {
    let get = |field| if field == case.field { case.new } else { case.get(field) };
    get(Header::sector_count)
        .saturating_sub(1 + get(Header::index_sectors) + get(Header::bitmap_sectors))
}

fn header() -> Vec<Entry> {
    vec![
        field("Header", "magic").gives(Unrecognized),
        field("Header", "major_version").gives(UNKNOWN_VERSION),
        field("Header", "minor_version").gives(Free),
        field("Header", "sector_count")
            .trying(|c| around(&[c.old - c.sample.end(), c.old - 8]))
            .when(|c| data_sectors(c) == 0, IMPOSSIBLE_GEOMETRY)
            .when(|c| c.new > c.old, VOLUME_EXCEEDS_IMAGE)
            .when(
                |c| data_sectors(c).div_ceil(8) != c.get(Header::bitmap_bytes),
                [BITMAP_SIZE_WRONG],
            )
            .gives(Free),
        field("Header", "index_count")
            .when(|c| c.new > c.old, INDEX_COUNT_TOO_HIGH)
            .when(|c| c.new < c.sample.all::<Node>().count() as u64, [INDEX_COUNT_TOO_LOW])
            .gives(INDEX_COUNT_TOO_LOW),
        field("Header", "index_sectors")
            .trying(|c| around(&[c.old + c.sample.end()]))
            .when(|c| c.new == 0 || data_sectors(c) == 0, [IMPOSSIBLE_GEOMETRY])
            .when(|c| c.new < c.old, [INDEX_COUNT_TOO_HIGH])
            .gives([INDEX_COUNT_TOO_LOW]),
        field("Header", "bitmap_sectors")
            .trying(|c| around(&[c.old + c.sample.end()]))
            .when(|c| c.new == 0 || data_sectors(c) == 0, [IMPOSSIBLE_GEOMETRY])
            .gives([STRAY_BITS]),
        field("Header", "bitmap_bytes").gives(BITMAP_SIZE_WRONG),
        field("Header", "bootloader")
            .trying(ids)
            .when(|c| names(c, "fragmented file"), [BOOTLOADER_FRAGMENTED])
            .when(|c| c.new != 0 && !names(c, "file, empty file, device"), BOOTLOADER_MISSING)
            .when(|c| c.is_upstream(), [BOOTLOADER_EXTENT_WRONG])
            .gives(Free),
        field("Header", "bootloader_sector bootloader_sectors")
            .when(|c| c.is_upstream(), [BOOTLOADER_EXTENT_WRONG])
            .gives(RESERVED_NOT_ZERO),
        field("Header", "reserved")
            .when(|c| c.bytes[..400].iter().all(|&byte| byte == 0), HEADER_TAIL)
            .gives(RESERVED_NOT_ZERO),
        field("IndexNode", "reserved").gives(RESERVED_NOT_ZERO),
    ]
}

/// The sectors of the changed extent.
fn extent(case: &Case) -> std::ops::Range<u64> {
    let get = |field| if field == case.field { case.new } else { case.get(field) };
    get(Node::first_sector)..get(Node::first_sector) + get(Node::sector_count)
}

fn takes_used_sector(case: &Case) -> bool {
    let first = case.get(Node::first_sector);
    let own = first..first + case.get(Node::sector_count);
    extent(case).any(|sector| !own.contains(&sector) && !case.sample.is_free(sector))
}

fn nodes() -> Vec<Entry> {
    vec![
        field("IndexNode", "id")
            .trying(ids)
            .when(|c| c.is("root"), [ROOT_MISSING])
            .when(|c| c.new == 0, DUPLICATE_ID)
            .when(|c| named(c).is_some(), [DUPLICATE_ID])
            .when(|c| c.is("directory"), [ORPHAN])
            .when(|c| c.is("fragmented file"), [STRAY_FRAGMENT])
            .when(|c| c.is("bootloader"), [BOOTLOADER_MISSING])
            .gives(Free),
        field("IndexNode", "flags")
            .when(|c| c.new > 31 && c.flips(DIRECTORY), [UNKNOWN_FLAGS])
            .when(|c| c.new > 31, UNKNOWN_FLAGS)
            .when(|c| c.is("root") && c.flips(VALID | DIRECTORY), [ROOT_MISSING])
            .when(|c| c.is("directory") && c.flips(VALID | DIRECTORY), [ORPHAN])
            .when(|c| c.is(WITHOUT_DATA), Free)
            .when(|c| c.flips(VALID), [LEAK])
            .when(|c| c.flips(DIRECTORY) && c.is("bootloader"), [BOOTLOADER_MISSING])
            .when(|c| c.flips(DIRECTORY) && c.is("fragment"), [ORPHAN])
            .when(|c| c.flips(DIRECTORY) && c.is("fragmented file"), [INVALID_NAME])
            .when(|c| c.flips(DIRECTORY), DIRECTORY_HAS_DATA)
            .when(|c| c.flips(HAS_DATA), [LENGTH_EXCEEDS_EXTENTS])
            .when(|c| c.flips(CONTIGUOUS) && c.is("fragmented file"), [LENGTH_EXCEEDS_EXTENTS])
            .when(|c| c.flips(CONTIGUOUS) && c.is("bootloader"), BOOTLOADER_FRAGMENTED)
            .gives(Free),
        field("IndexNode", "parent").of("root").trying(ids).gives(ROOT_MISSING),
        field("IndexNode", "parent")
            .of("fragment")
            .trying(ids)
            .when(|c| names(c, DIRECTORIES), [INVALID_NAME])
            .when(|c| names(c, "empty file, device"), [EXCESS_SECTORS])
            .gives([STRAY_FRAGMENT]),
        field("IndexNode", "parent")
            .trying(ids)
            .when(|c| named(c).is_some_and(|node| node.is_within(c.owner)), [ORPHAN])
            .when(|c| names(c, DIRECTORIES), Free)
            .when(|c| names(c, "fragmented file") && !c.is(DIRECTORIES), [NAMED_FRAGMENT])
            .gives(ORPHAN),
        field("IndexNode", "device").gives(Free),
        field("IndexNode", "length").of("root, directory, empty directory, fragment").gives(Free),
        field("IndexNode", "length")
            .trying(size_edges)
            .when(|c| c.blocks(c.new) > c.blocks(c.old), LENGTH_EXCEEDS_EXTENTS)
            .when(|c| c.blocks(c.new) < c.blocks(c.old), EXCESS_SECTORS)
            .gives(Free),
        field("IndexNode", "first_sector sector_count").of(WITHOUT_DATA).gives(Free),
        field("IndexNode", "first_sector sector_count")
            .trying(blocks)
            .trying(|c| around(&[c.old + c.sample.end() - extent(c).end]))
            .when(|c| extent(c).end > c.sample.end(), [EXTENT_OUT_OF_RANGE])
            .when(|c| c.field == Node::sector_count && c.new < c.old, [LENGTH_EXCEEDS_EXTENTS])
            .when(takes_used_sector, [CROSS_LINK])
            .gives([USED_MARKED_FREE]),
        field("IndexNode", "name").of("root").gives(Free),
        field("IndexNode", "name")
            .of("fragment")
            .when(|c| c.text().is_empty(), Free)
            .gives(NAMED_FRAGMENT),
        field("IndexNode", "name")
            .when(|c| c.lacks_nul(), MALFORMED_NAME)
            .when(|c| is_bad_name(c.text()), INVALID_NAME)
            .when(|c| c.is_taken(c.text()), [DUPLICATE_NAME])
            .gives(Free),
    ]
}

fn flips(sample: &Sample) -> Vec<Trial> {
    let bitmap = sample.named("bitmap").next().unwrap();
    let flip = |sector: u64| {
        let rule = match sector < sample.end() {
            true if sample.is_free(sector) => LEAK,
            true => USED_MARKED_FREE,
            false => STRAY_BITS,
        };
        Trial::flip(sample, bitmap.offset + sector / 8, 0x80 >> (sector % 8), rule)
    };
    (0..sample.end() + 16).chain([bitmap.len * 8 - 1]).map(flip).collect()
}
