//! Rewrites a kOS.FS volume for each of the other interpretations.

use fsref_spec::kos::{IndexNode as Node, NodeFlags, SECTOR_SIZE, readings};
use fsref_spec::{Interpretation, Structure};

use super::super::super::editor::{Editor, Spot};
use super::super::Translator;

pub(super) const ALL: &[(&Interpretation, Translator)] = &[
    (readings::PADDED_WITH_ONES, pad_with_ones),
    (readings::OWN_LENGTHS, |e| each_file(e, |nodes| give_lengths(nodes, 0))),
    (readings::FRAGMENTS_HAVE_LENGTHS, |e| each_file(e, |nodes| give_lengths(nodes, 1))),
    (readings::FRAGMENTS_BY_SLOT, |e| each_file(e, order_by_slot)),
    (readings::FRAGMENTS_NESTED, |e| each_file(e, nest)),
];

/// Calls `change` with the nodes of each file that has fragments, in the order of its content.
fn each_file(editor: &Editor, change: impl Fn(&[Spot])) -> bool {
    for mut nodes in editor.by_owner::<Node>().into_values().filter(|nodes| nodes.len() > 1) {
        let is_fragment = |node: &Spot| node.plus(Node::name.offset).bytes(1) == [0];
        nodes.sort_by_key(|node| (is_fragment(node), node.get(Node::id)));
        change(&nodes);
    }
    true
}

/// Gives each node from the `first` on the length of its own extent.
fn give_lengths(nodes: &[Spot], first: usize) {
    let mut left = nodes[0].get(Node::length);
    for (index, node) in nodes.iter().enumerate() {
        let own = left.min(node.get(Node::sector_count) * SECTOR_SIZE);
        left -= own;
        if index >= first {
            node.set(Node::length, own);
        }
    }
}

/// Puts the fragments into their slots in order, with descending IDs.
fn order_by_slot(nodes: &[Spot]) {
    let mut slots = nodes[1..].to_vec();
    let fragments: Vec<Vec<u8>> = slots.iter().map(|node| node.bytes(Node::SIZE)).collect();
    let falling: Vec<u64> = slots.iter().rev().map(|node| node.get(Node::id)).collect();
    slots.sort_by_key(|slot| slot.at);
    for ((slot, fragment), id) in slots.iter().zip(fragments).zip(falling) {
        slot.write(&fragment);
        slot.set(Node::id, id);
    }
}

fn nest(nodes: &[Spot]) {
    for pair in nodes[1..].windows(2) {
        pair[0].set(Node::flags, (NodeFlags::VALID | NodeFlags::HAS_DATA).0.into());
        pair[1].set(Node::parent, pair[0].get(Node::id));
    }
}

fn pad_with_ones(editor: &Editor) -> bool {
    let (sectors, bitmap) = (editor.grid().blocks.len, editor.area("bitmap", ""));
    let last = bitmap.plus(sectors / 8);
    let mut padding = vec![0xFF; (editor.grid().origin - last.at) as usize];
    if let Some(first) = padding.first_mut() {
        *first = last.bytes(1)[0] | 0xFF >> (sectors % 8);
    }
    last.write(&padding);
    true
}
