//! Rewrites an EXOS XFS volume for each of the other interpretations.

use fsref_spec::Interpretation;
use fsref_spec::exos::{Superblock, readings};

use super::super::super::editor::Editor;
use super::super::Translator;
use super::superblock;

/// The translators. Dot records have none: they need different folders, which no edit can make, and
/// their readers accept our folders too.
pub(super) const ALL: &[(&Interpretation, Translator)] = &[
    (readings::FIRST_BITS_CLEAR, |e| {
        e.grid().blocks.start.0 == 2 && change_bitmap(e, |bytes| bytes[0] &= !0b11)
    }),
    (readings::BITS_FROM_FIRST_USABLE, |e| {
        e.grid().blocks.start.0 == 2
            && change_bitmap(e, |bytes| {
                for index in 0..bytes.len() {
                    bytes[index] =
                        bytes[index] >> 2 | bytes.get(index + 1).map_or(0, |next| next << 6);
                }
            })
    }),
    (readings::HIGH_BIT_FIRST, reverse_bit_order),
    (readings::UNUSABLE_IS_FREE, |e| {
        // Only the author's numbering has a cluster 0.
        superblock(e).add(Superblock::free_clusters, (e.grid().blocks.start.0 == 0).into());
        true
    }),
    (readings::TWO_FEWER_FREE, |e| {
        let last = e.block(e.grid().blocks.end().0 - 2).at;
        let ends_free = e
            .every("free space")
            .any(|free| free.offset <= last && free.range().end >= last + 2 * e.grid().block_size);
        superblock(e).add(Superblock::free_clusters, -2);
        ends_free && e.grid().blocks.start.0 == 2
    }),
    (readings::ROOT_COUNTED, |e| {
        superblock(e).add(Superblock::folder_count, 1);
        true
    }),
    (readings::NO_KERNEL_IS_ALL_ONES, |e| {
        if superblock(e).get(Superblock::kernel_index) == 0 {
            superblock(e).set(Superblock::kernel_index, u32::MAX.into());
        }
        true
    }),
];

/// Reverses the bitmap's bit order. We never write that order, so the creator is changed too.
pub(super) fn reverse_bit_order(editor: &Editor) -> bool {
    superblock(editor).text(Superblock::creator, b"someone");
    change_bitmap(editor, |bytes| bytes.iter_mut().for_each(|byte| *byte = byte.reverse_bits()))
}

fn change_bitmap(editor: &Editor, change: impl FnOnce(&mut [u8])) -> bool {
    let Some(bitmap) = editor.every("bitmap").next() else { return false };
    let mut bytes = editor.spot(bitmap.offset).bytes(bitmap.len);
    change(&mut bytes);
    editor.spot(bitmap.offset).write(&bytes);
    true
}
