//! The rule catalogue of WLFS.

use super::rulings;
use crate::rulings as common;

rules! { "wlfs":
    /// The image has not passed through a tool that converts line ends.
    LINE_ENDS_CONVERTED = "line-ends-converted", Error, Ruling(common::LINE_ENDS);
    /// Sectors and clusters have a possible size, and the volume has room for both tables and a root.
    IMPOSSIBLE_GEOMETRY = "impossible-geometry", Error, Document;
    /// The image holds every cluster that the superblock counts.
    VOLUME_EXCEEDS_IMAGE = "volume-exceeds-image", Error, Document;
    /// The cluster table has a nibble for every cluster.
    CLUSTER_TABLE_TOO_SHORT = "cluster-table-too-short", Error, Document;
    /// Every cluster of a chain lies behind the superblock and inside the volume.
    CLUSTER_OUT_OF_RANGE = "cluster-out-of-range", Error, Document;
    /// A chain does not lead back into itself.
    CHAIN_LOOP = "chain-loop", Error, Document;
    /// In `wlfs`, `previous` names the cluster before, or is 0 in the first.
    PREVIOUS_WRONG = "previous-wrong", Error, Document;
    /// A cluster with a successor is full: its `eof` is the cluster size, or 0 in `wlfs-upstream`.
    CONTINUED_CLUSTER_NOT_FULL = "continued-cluster-not-full", Error, Upstream;
    /// The `eof` of a chain's last cluster lies between the end of its header and its own end.
    EOF_OUT_OF_RANGE = "eof-out-of-range", Error, Upstream;
    /// No cluster is in two chains.
    CROSS_LINK = "cross-link", Error, Document;
    /// No chain holds a cluster that is marked bad.
    BAD_CLUSTER_IN_USE = "bad-cluster-in-use", Error, Document;
    /// The superblock's clusters, and every cluster of a chain, are marked.
    USED_MARKED_FREE = "table-marks-used-cluster-free", Error, Document;
    /// A cluster that is marked allocated, and neither system nor bad, is in a chain.
    LEAK = "leaked-cluster", Warning, Document;
    /// An even cluster takes the low nibble of its byte.
    NIBBLE_ORDER = "nibble-order", Error, Upstream;
    /// In `wlfs`, just the clusters of the superblock and the two tables are marked system.
    SYSTEM_FLAG = "system-flag", Note, Ruling(rulings::SYSTEM_FLAG);
    /// The file table's first entry is a directory.
    ROOT_MISSING = "root-missing", Error, Document;
    /// A directory's length is a multiple of 4.
    PARTIAL_DIRECTORY_ENTRY = "partial-directory-entry", Warning, Document;
    /// A directory names only entries that the file table has in use.
    INDEX_OUT_OF_RANGE = "index-out-of-range", Error, Document;
    /// No directory contains itself or an ancestor.
    DIRECTORY_CYCLE = "directory-cycle", Error, Document;
    /// No entry of the file table is named by two slots.
    LINKED_TWICE = "entry-linked-twice", Error, Ruling(common::UNIQUE_NAMES);
    /// A directory leads to every entry whose clusters are still allocated; in `wlfs-upstream`, to every one that a slot behind its end names.
    ORPHAN = "orphan", Warning, Document;
    /// In `wlfs`, the entry of a removed file has start cluster 0.
    STALE_ENTRY = "stale-entry", Note, Ruling(rulings::REMOVED_ENTRIES);
    /// A name holds no `/`, and is not empty, `.` or `..`.
    INVALID_NAME = "invalid-name", Error, Ruling(common::NAMES);
    /// The entries of a directory have different names.
    DUPLICATE_NAME = "duplicate-name", Error, Upstream;
    /// In `wlfs`, a file's size is the length of its chain.
    SIZE_DISAGREES = "size-disagrees", Error, Document;
    /// In `wlfs`, a directory's size is the length of its chain.
    DIRECTORY_SIZE = "directory-size", Note, Ruling(rulings::DIRECTORY_SIZE);
    /// In `wlfs-upstream`, an entry holds its own index.
    OWN_INDEX_WRONG = "own-index-wrong", Warning, Upstream;
    /// In `wlfs`, the file count is the number of files.
    FILE_COUNT_STALE = "file-count-stale", Warning, Document;
    /// In `wlfs`, the file count includes the root.
    FILE_COUNT_WITHOUT_ROOT = "file-count-without-root", Note, Ruling(rulings::FILE_COUNT);
    /// The volume follows our rulings, and not another reading that we know.
    OTHER_READING = "other-reading", Note, Ruling;
}
