//! How much is read, kept and walked, and the limits on that.

use std::ops::Range;

use fsref_impl::{Context, Error, InterpretationHints, Volume};
use fsref_spec::{Block, Op, Reply};
use pretty_assertions::assert_eq;

use crate::image::Image;
use crate::kos_index::{self, Node, ROOT, rules};
use crate::watched::Watched;
use crate::{noise, path};

fn open(image: &Image) -> Volume {
    image.located.open(Context::fixed(0)).expect("a mount")
}

/// Each walk of a small kOS volume reads its bitmap once.
fn walks(image: &Image, reads: &[Range<u64>]) -> usize {
    reads.iter().filter(|read| read.contains(&kos_index::bitmap(image))).count()
}

/// Enough empty files for the bitmap to begin at 8 KiB, where no read of the index meets it.
fn filler() -> impl Iterator<Item = Node> {
    (0..116).map(|index| Node::file(&format!("{index}"), 0..0))
}

/// Directories that each hold the next, from the ID `first` on.
fn nested(first: u32, depth: u32, name: &str) -> impl Iterator<Item = Node> {
    (0..depth).map(move |level| Node::dir(if level == 0 { ROOT } else { first + level - 1 }, name))
}

#[test]
fn a_reader_checks_a_volume_only_for_a_sign_of_another_reading_and_only_once() {
    let plain = [Node::fragmented("a", 0..1, 612), Node::fragment(2, 2..3)];
    for (nodes, hints, size, expected) in [
        (plain, InterpretationHints::UNKNOWN, 612, 0),
        // By our rulings, and then by the other reading.
        (kos_index::with_own_lengths(), InterpretationHints::UNKNOWN, 612, 2),
        (kos_index::with_own_lengths(), InterpretationHints::OUR_RULINGS, 512, 0),
    ] {
        let image = kos_index::volume(8, nodes.into_iter().chain(filler()));
        let (device, located) = Watched::copy_of(&image);
        let reads = device.reads_for(|| {
            let mut volume = located.under(hints).open(Context::fixed(0)).unwrap();
            volume.list(&path("/")).unwrap();
            assert_eq!(volume.stat(&path("/a")).unwrap().size, size);
        });
        assert_eq!(walks(&image, &reads), expected);
    }
}

#[test]
fn a_reply_may_hold_as_much_content_as_the_limit_and_no_more() {
    let mut volume = open(&kos_index::volume(8, [Node::file("a", 0..4)]));
    volume.limit_content(1000);
    let mut read = |length| volume.perform(&Op::Read { path: path("/a"), offset: 0, length });
    assert_eq!(read(1000).unwrap(), Reply::Data(vec![0; 1000].into()));
    assert!(matches!(read(1001), Err(Error::TooMuchContent(_, 1001))));
}

#[test]
fn a_file_with_holes_is_read_whole_within_the_limit_and_else_as_far_as_the_volume_is_long() {
    let mut image = Image::new("afs 3M");
    image.put("/a", b"");
    image.volume.truncate(&path("/a"), 4 << 20).unwrap();
    for (limit, len) in [(4 << 20, 4 << 20), ((4 << 20) - 1, 3 << 20)] {
        let mut content = Vec::new();
        image.volume.limit_content(limit);
        let is_whole = image.volume.copy_to(&path("/a"), &mut content).is_ok();
        assert_eq!((content.len(), is_whole), (len, len == 4 << 20));
    }
}

#[test]
fn files_past_the_limit_share_as_much_again_as_the_volume_is_long() {
    // The volume has 12 sectors in all.
    let sizes = [("a", 8), ("b", 7), ("c", 6), ("d", 5), ("e", 4)];
    let image = kos_index::volume(8, sizes.map(|(name, sectors)| Node::file(name, 0..sectors)));
    let mut volume = open(&image);
    volume.limit_content(10 * 512);
    let sectors = volume.list_content().unwrap().items.into_iter().map(|item| {
        let mut content = Vec::new();
        let is_whole = volume.copy_entry(&item, &mut content).is_ok();
        (content.len() / 512, is_whole)
    });
    assert_eq!(Vec::from_iter(sectors), [(0, false), (6, false), (6, true), (5, true), (4, true)]);
}

#[test]
fn the_way_to_each_directory_counts_towards_the_work_of_a_survey() {
    let leaves = (0..2000).map(|index| Node::dir(2001, &format!("{index}")));
    let image = kos_index::volume(8, nested(2, 2000, "d").chain(leaves));
    assert!(matches!(open(&image).list_content(), Err(Error::Limit(_))));
}

#[test]
fn a_volume_that_is_too_deep_to_check_for_its_reading_is_read_by_our_rulings() {
    let deep = nested(4, 700, "level");
    let image = kos_index::volume(8, kos_index::with_own_lengths().into_iter().chain(deep));
    assert!(matches!(image.located.check(), Err(Error::Limit(_))));
    assert_eq!(open(&image).stat(&path("/a")).unwrap().size, 512);
}

/// A file of one sector for each of 1,000, and then 800 of `over_all`, from the ID 1,002 on.
fn overlapping(over_all: impl Fn(u32) -> Node) -> Image {
    let small = (0..1000).map(|sector| Node::file(&format!("{sector}"), sector..sector + 1));
    kos_index::volume(1000, small.chain((1002..1802).map(over_all)))
}

#[test]
fn each_owner_of_a_shared_sector_counts_towards_the_work_of_a_check() {
    let image = overlapping(|id| Node::file(&format!("{id}"), 0..1000));
    assert!(matches!(image.located.check(), Err(Error::Limit(_))));
}

#[test]
fn a_reading_by_which_a_check_takes_too_much_work_is_not_taken() {
    let image = overlapping(|id| match id {
        1002 => Node::fragmented("nested", 0..1, 1024),
        _ => Node::fragment(id - 1, 0..1000),
    });
    let report = image.located.check().unwrap();
    assert!(report.readings.is_empty() && rules(&report).contains(&"kos/stray-fragment"));
}

#[test]
fn a_thousand_warnings_are_kept_for_a_caller_who_does_not_take_them() {
    let mut image = Image::new("kos-upstream 16K");
    image.put("/loader", b"code");
    for is_marked in [true, false].repeat(1001) {
        image.set("/loader", "bootloader", is_marked);
    }
    assert_eq!([(); 2].map(|()| image.volume.take_warnings().len()), [1000, 0]);
}

#[test]
fn a_repair_that_corrects_no_structure_is_not_rehearsed() {
    // One walk finds out whether there is work, and then one comes before and after each stage.
    for (leaks, expected) in [(0, 1), (1, 3)] {
        // Long enough that the search for a backup GPT at its end does not meet the bitmap.
        let image = kos_index::volume(64, filler());
        image.device.overwrite(kos_index::bitmap(&image), &[leaks]);
        let (device, located) = Watched::copy_of(&image);
        assert_eq!(walks(&image, &device.reads_for(|| located.repair().unwrap())), expected);
    }
}

#[test]
fn the_lists_of_a_huge_hole_are_written_as_they_are_made() {
    let (device, located) = Watched::copy_of(&Image::new("afs 8M block-size=512"));
    let mut volume = located.open_writable(Context::fixed(0)).unwrap();
    volume.create(&path("/a")).unwrap();
    volume.truncate(&path("/a"), 120 << 20).unwrap();
    let writes = &device.log().writes;
    assert!(writes.iter().sum::<usize>() > 2 << 20 && writes.iter().all(|&len| len < 1 << 20));
}

#[test]
fn a_file_far_into_a_volume_takes_no_more_writing_than_one_at_its_start() {
    let image = Image::new("kos 64M");
    let [near, far] = [0, 100_000].map(|first| {
        let (device, located) = Watched::copy_of(&image);
        let mut volume = located.open_writable(Context::fixed(0)).unwrap();
        volume.allocate_from(Block(first));
        volume.put(&path("/a"), b"content").unwrap();
        let writes = device.log().writes.clone();
        let map = located.map().unwrap().1;
        let content = map.at(map.grid.unwrap().offset(Block(first))).unwrap();
        assert_eq!(content.owner, Some(path("/a")));
        writes
    });
    assert_eq!(near, far);
}

#[test]
fn content_is_overwritten_in_place_however_long_it_is_and_however_small_the_journal() {
    for mkfs in ["kos 3M", "afs 8M block-size=512 journal=8K"] {
        let (mut image, new) = (Image::new(mkfs), noise(1, 1_200_000));
        image.put("/a", &vec![7; 1_300_000]);
        image.volume.write(&path("/a"), 1, &new).unwrap();
        let expected = [&[7][..], &new, &vec![7; 99_999]].concat();
        assert!(open(&image).get(&path("/a")).unwrap() == expected, "{mkfs}");
    }
}
