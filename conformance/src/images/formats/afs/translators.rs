//! Rewrites an AFS volume for each of the other interpretations.

use fsref_spec::afs::{AcbHeader, DdbHeader, DhbEntry as Entry, DhbHeader, readings};
use fsref_spec::{Field, Interpretation, Structure};

use super::super::super::editor::{Editor, Spot};
use super::super::Translator;

/// The block and the offset of each link.
const LINKS: [(Field, Field); 3] = [
    (Entry::left_block, Entry::left_offset),
    (Entry::right_block, Entry::right_offset),
    (Entry::next_block, Entry::next_offset),
];

pub(super) const ALL: &[(&Interpretation, Translator)] = &[
    (readings::NO_LINKS, unlink),
    (readings::OFFSET_IS_INDEX, |e| {
        each_link(e, |entry, _, offset| {
            entry.set(offset, (entry.get(offset) - DhbHeader::SIZE) / Entry::SIZE)
        })
    }),
    (readings::OFFSET_FROM_FIRST_ENTRY, |e| {
        each_link(e, |entry, _, offset| entry.set(offset, entry.get(offset) - DhbHeader::SIZE))
    }),
    (readings::BLOCK_0_IS_OWN, |e| {
        // With an offset of 0 too, it would be no link.
        each_link(e, |entry, block, offset| {
            match entry.get(block) == entry.block() && entry.get(offset) != 0 {
                true => entry.set(block, 0),
                false => 0,
            }
        })
    }),
    (readings::PREVIOUS_IS_MDB, |e| {
        let mdbs: std::collections::BTreeMap<_, _> =
            e.every("MDB").map(|mdb| (&mdb.owner, mdb.offset)).collect();
        for ddb in e.every("DDB") {
            e.spot(ddb.offset).set(DdbHeader::previous, e.spot(mdbs[&ddb.owner]).block());
        }
        true
    }),
    (readings::ACB_WITHOUT_PARENT, |e| {
        e.by_owner::<AcbHeader>()
            .into_values()
            .flatten()
            .for_each(|acb| _ = acb.set(AcbHeader::parent, 0));
        true
    }),
];

fn each_link(editor: &Editor, change: impl Fn(Spot, Field, Field) -> u64) -> bool {
    for entry in editor.by_owner::<Entry>().into_values().flatten() {
        for (block, offset) in LINKS.into_iter().filter(|&(block, _)| entry.get(block) != 0) {
            change(entry, block, offset);
        }
    }
    true
}

/// Turns each directory into a plain list. Fails if a directory has more than one DHB.
fn unlink(editor: &Editor) -> bool {
    for entries in editor.by_owner::<Entry>().into_values() {
        let dhb = editor.block(entries[0].block());
        if entries.iter().any(|entry| entry.block() != dhb.block()) {
            return false;
        }
        let mut list = vec![0; (editor.grid().block_size - DhbHeader::SIZE - 4) as usize];
        let named = entries.iter().filter(|entry| entry.get(Entry::mdb) != 0);
        for (entry, place) in named.zip(list.chunks_mut(Entry::LAYOUT.size)) {
            let name_and_hash = entry.bytes(Entry::reserved.offset);
            place[..name_and_hash.len()].copy_from_slice(&name_and_hash);
        }
        dhb.plus(DhbHeader::SIZE).write(&list);
    }
    true
}
