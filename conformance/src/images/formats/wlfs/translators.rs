//! Rewrites a WLFS volume for each of the other interpretations. For `wlfs-upstream`, the author's
//! tool decides these points.

use fsref_spec::wlfs::{ClusterHeader, FileAttributes, FileEntry, Superblock, readings};
use fsref_spec::{Interpretation, Structure};

use super::super::super::editor::Editor;
use super::super::Translator;
use super::{either, superblock};

pub(super) const ALL: &[(&Interpretation, Translator)] = &[
    (readings::COUNT_WITHOUT_ROOT, |e| {
        set_count(e, e.by_owner::<FileEntry>().len().saturating_sub(1))
    }),
    (readings::COUNT_WITHOUT_DIRECTORIES, |e| {
        let entries = e.by_owner::<FileEntry>().into_values().flatten();
        let directory = u64::from(FileAttributes::DIRECTORY.0);
        set_count(
            e,
            entries.filter(|entry| entry.get(FileEntry::attributes) & directory == 0).count(),
        )
    }),
    (readings::STRADDLING_ENTRIES, straddle),
];

fn set_count(editor: &Editor, count: usize) -> bool {
    superblock(editor).set(Superblock::file_count, count as u64);
    either(editor).pick(true, false)
}

/// Closes the gap at the end of each cluster of the file table. Unused entries keep its last
/// cluster in use.
fn straddle(editor: &Editor) -> bool {
    if either(editor).pick(false, true) {
        return false;
    }
    let first = editor.block(superblock(editor).get(Superblock::file_table));
    let chain: Vec<_> = std::iter::successors(Some(first), |cluster| {
        Some(cluster.get(ClusterHeader::next))
            .filter(|&next| next != 0)
            .map(|next| editor.block(next))
    })
    .collect();
    let mut entries = Vec::new();
    for cluster in &chain {
        let whole = (cluster.get(ClusterHeader::eof) - ClusterHeader::SIZE) / FileEntry::SIZE;
        entries.extend(cluster.plus(ClusterHeader::SIZE).bytes(whole * FileEntry::SIZE));
    }
    let payload = (editor.grid().block_size - ClusterHeader::SIZE) as usize;
    let least = ((chain.len() - 1) * payload + 1).next_multiple_of(FileEntry::LAYOUT.size);
    entries.resize(entries.len().max(least), 0);
    for (cluster, part) in chain.iter().zip(entries.chunks(payload)) {
        cluster.plus(ClusterHeader::SIZE).write(part);
        cluster.set(ClusterHeader::eof, ClusterHeader::SIZE + part.len() as u64);
    }
    true
}
