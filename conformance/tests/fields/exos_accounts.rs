//! Counts and bits of an EXOS volume that may be either damage or another writer's way.

use fsref_spec::Block;
use fsref_spec::exos::rules::*;
use fsref_spec::exos::{DOCUMENT, SUPERBLOCK_OFFSET, Superblock, readings};

use crate::edited::{Edited, NO_RULES, path};
use crate::sample::Sample;

#[test]
fn a_count_that_is_one_off_is_mended_on_our_volume_and_kept_on_anothers() {
    for (creator, count) in [("fsref", 0), ("other", 1)] {
        let sample = Sample::new(DOCUMENT, &format!("64K creator={creator}"), "");
        let edited = Edited::of(&sample);
        edited.set(SUPERBLOCK_OFFSET, Superblock::folder_count, 1);
        edited.repair();
        assert_eq!(edited.get(SUPERBLOCK_OFFSET, Superblock::folder_count), count);
    }
}

#[test]
fn two_fewer_are_counted_free_by_design_only_if_the_last_two_are_free() {
    // The clusters are 2 to 63.
    for (bad, rule) in [("61", OTHER_READING), ("62", FREE_COUNT_STALE), ("63", FREE_COUNT_STALE)] {
        let sample = Sample::new(DOCUMENT, &format!("64K cluster-size=1K bad-clusters={bad}"), "");
        let edited = Edited::of(&sample);
        let free = edited.get(SUPERBLOCK_OFFSET, Superblock::free_clusters);
        edited.set(SUPERBLOCK_OFFSET, Superblock::free_clusters, free - 2);
        assert_eq!(edited.rules(), [rule], "{bad}");
    }
}

#[test]
fn a_bitmap_is_taken_to_have_the_high_bit_first_only_if_that_marks_all_that_is_used() {
    // The clusters 0 to 10 are used.
    let sample = Sample::new(DOCUMENT, "64K cluster-size=1K", "put /a lines:1:4000");
    for (second_byte, taken) in [(0b1110_0000, &[readings::HIGH_BIT_FIRST][..]), (0b0110_0000, &[])]
    {
        let edited = Edited::of(&sample);
        edited.write(edited.at("bitmap", ""), &[0xFF, second_byte]);
        assert_eq!(edited.located.check().unwrap().readings, taken);
    }
}

#[test]
fn the_bit_of_the_superblock_is_set_again_after_those_of_the_files() {
    let sample = Sample::new(DOCUMENT, "64K cluster-size=1K", "");
    let (files, superblock) = (USED_MARKED_FREE, RESERVED_MARKED_FREE);
    for (byte, order) in [(0b11101, &[superblock][..]), (0b01101, &[files, superblock])] {
        let edited = Edited::of(&sample);
        edited.write(edited.at("bitmap", ""), &[byte]);
        let changes = edited.located.repair().unwrap().changes;
        let mended = changes.iter().map(|change| change.finding.rule);
        assert_eq!(Vec::from_iter(mended.filter(|&rule| rule != FREE_COUNT_STALE)), order);
        assert_eq!(edited.rules(), NO_RULES);
    }
}

#[test]
fn a_long_bitmap_that_begins_with_the_first_usable_cluster_is_read_so_to_its_end() {
    let sample = Sample::new(DOCUMENT, "40M cluster-size=1K bitmap-at=20", "");
    let edited = Edited::of(&sample);
    let mut volume = edited.writer();
    volume.allocate_from(Block(40_000));
    volume.put(&path("/a"), b"far").unwrap();
    drop(volume);
    let bitmap = edited.at("bitmap", "");
    for at in [bitmap, bitmap + 40_000 / 8 - 1] {
        let bits = u128::from_le_bytes(edited.image.bytes(at, 16).try_into().unwrap());
        edited.write(at, &(bits >> 2).to_le_bytes());
    }
    assert_eq!(edited.rules(), [OTHER_READING]);
}
