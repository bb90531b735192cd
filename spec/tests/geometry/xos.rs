//! The two layouts of an XOS disk.

use std::iter::repeat_n;

use fsref_spec::xos::{self, Geometry};
use fsref_spec::{Block, Blueprint, Dialect, Run};
use pretty_assertions::assert_eq;

/// What each of the 512 blocks holds. A block that two areas claim has both names.
fn uses(geometry: Geometry) -> Vec<String> {
    let slots = xos::FORMAT.slots.iter().map(|&slot| (slot, geometry.slot(slot).expect("a slot")));
    let others: [(&str, Run); 4] = [
        ("fat", geometry.fat().into()),
        ("free list", geometry.free_list().into()),
        ("files", geometry.user_area()),
        ("swap", Geometry::SWAP),
    ];
    let mut uses = vec![String::new(); 512];
    for (name, run) in slots.chain(others) {
        run.blocks().for_each(|block| uses[block.0 as usize] += name);
    }
    uses
}

#[test]
fn every_block_has_its_one_use() {
    let handlers = ["exhandler", "timer", "int1", "int2", "int3", "int4", "int5", "int6", "int7"];
    for (dialect, handler, unused, files) in
        [(Dialect::Document, 1, 1, 432), (Dialect::Upstream, 2, 0, 424)]
    {
        let mut areas = vec![("os", 1)];
        areas.extend(handlers.map(|name| (name, handler)));
        areas.extend([("fat", 1), ("free list", 1), ("", unused), ("init", 3)]);
        areas.extend([("files", files), ("swap", 64)]);
        let expected: Vec<_> = areas.into_iter().flat_map(|(name, n)| repeat_n(name, n)).collect();
        assert_eq!(uses(Geometry(dialect)), expected, "{dialect:?}");
        assert_eq!(Geometry(dialect).slot("int8"), None);
    }
}

#[test]
fn byte_offsets_of_entries_and_words() {
    let entries = |dialect| [0, 1, 63].map(|index| Geometry(dialect).entry_offset(index));
    assert_eq!(entries(Dialect::Document), [81_920, 82_048, 89_984]);
    assert_eq!(entries(Dialect::Upstream), [155_648, 155_776, 163_712]);
    assert_eq!(Geometry::word_offset(Block(511), 511), 4_194_288);
    assert_eq!(Geometry::GRID.blocks, Run::new(Block(0), 512));
}

#[test]
fn a_disk_takes_four_mebibytes() {
    for (profile, dialect) in
        [(xos::DOCUMENT, Dialect::Document), (xos::UPSTREAM, Dialect::Upstream)]
    {
        let plan = |size| Geometry::plan(&Blueprint::new(profile, size)).ok();
        assert_eq!([4_194_303, 4_194_304].map(plan), [None, Some(Geometry(dialect))]);
    }
}

#[test]
fn layouts() {
    let slots = |geometry: Geometry| {
        let run = |slot| geometry.slot(slot).map(|run| (run.start.0, run.len)).unwrap();
        ["os", "exhandler", "timer", "int1", "int7", "init"].map(run)
    };
    let (document, upstream) = (Geometry(Dialect::Document), Geometry(Dialect::Upstream));
    assert_eq!(slots(document), [(0, 1), (1, 1), (2, 1), (3, 1), (9, 1), (13, 3)]);
    assert_eq!(slots(upstream), [(0, 1), (1, 2), (3, 2), (5, 2), (17, 2), (21, 3)]);
    assert_eq!(
        [document.fat(), document.free_list(), upstream.fat(), upstream.free_list()],
        [10, 11, 19, 20].map(Block)
    );
    assert_eq!(document.user_area(), Run::between(Block(16), Block(448)));
    assert_eq!(upstream.user_area(), Run::between(Block(24), Block(448)));
}
