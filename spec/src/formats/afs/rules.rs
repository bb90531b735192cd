//! The rule catalogue of AFS.

use super::rulings;
use crate::rulings as common;

rules! { "afs":
    /// The image has not passed through a tool that converts line ends.
    LINE_ENDS_CONVERTED = "line-ends-converted", Error, Ruling(common::LINE_ENDS);
    /// The first sector ends in 55 AA.
    BOOT_SIGNATURE_MISSING = "boot-signature-missing", Warning, Document;
    /// Some copy of the RDB has a valid checksum.
    NO_RDB = "no-rdb", Error, Document;
    /// Every copy of the RDB is the same, with a valid checksum.
    RDB_COPY_DAMAGED = "rdb-copy-damaged", Error, Document;
    /// The version is 1.
    UNKNOWN_VERSION = "unknown-version", Error, Upstream;
    /// Sectors and blocks have a possible size, and there is at least one RDB and one whole group.
    IMPOSSIBLE_GEOMETRY = "impossible-geometry", Error, Document;
    /// The sector count is that of the reserved sectors and the blocks, and less than a block more.
    SECTOR_COUNT_DISAGREES = "sector-count-disagrees", Warning, Document;
    /// The image holds every whole group.
    VOLUME_EXCEEDS_IMAGE = "volume-exceeds-image", Error, Document;
    /// The RBB pointer names no copy of the RDB.
    RBB_POINTER_WRONG = "rbb-pointer-wrong", Error, Document;
    /// A group whose RBB bit is 0 has a GBB.
    GBB_MISSING = "gbb-missing", Error, Upstream;
    /// Every metadata block ends in the CRC-32 of all before it.
    BAD_CHECKSUM = "bad-checksum", Error, Upstream;
    /// A DHB or QCB has its checksum at the end, and not 32 bytes before.
    EARLY_CHECKSUM = "early-checksum", Note, Upstream;
    /// Every pointer that is not 0 names a block of a whole group.
    BLOCK_OUT_OF_RANGE = "block-out-of-range", Error, Upstream;
    /// No chain of blocks, and no directory's tree, leads back into itself.
    LOOP = "loop", Error, Document;
    /// No block is used twice.
    CROSS_LINK = "cross-link", Error, Document;
    /// The GBB bit of every block in use is 0, and so is its group's RBB bit.
    USED_MARKED_FREE = "bitmap-marks-used-block-free", Error, Upstream;
    /// The GBB bit of every other block is 1.
    LEAK = "leaked-block", Warning, Upstream;
    /// A directory leads to every MDB that is marked used.
    ORPHAN = "orphan", Warning, Document;
    /// The root's MDB is that of a directory.
    ROOT_NOT_A_DIRECTORY = "root-not-a-directory", Error, Upstream;
    /// An attribute entry lies within its block, and is long enough for its type.
    BAD_ATTRIBUTE = "bad-attribute", Error, Upstream;
    /// The presence bitmap has the bit of each type in its block, and of none that is not in the chain.
    PRESENCE_WRONG = "presence-wrong", Warning, Upstream;
    /// An MDB's parent is the directory that holds it.
    PARENT_WRONG = "parent-wrong", Error, Document;
    /// Every MDB but the root's has a name that holds no `/` or NUL, and is not empty, `.` or `..`.
    INVALID_NAME = "invalid-name", Error, Ruling(common::NAMES);
    /// The entries of a directory have different names.
    DUPLICATE_NAME = "duplicate-name", Error, Ruling(common::UNIQUE_NAMES);
    /// The hash in an FAE, and in the DHB entry for it, is the CRC-32 of the name.
    HASH_WRONG = "hash-wrong", Error, Upstream;
    /// A link names an entry of a DHB.
    BAD_LINK = "bad-link", Error, Document;
    /// Smaller hashes lie to the left, larger ones to the right, and equal ones behind Next.
    TREE_UNORDERED = "tree-unordered", Note, Ruling(rulings::TREE);
    /// A DHB's count is the number of its entries that are in the tree and name an MDB.
    ENTRY_COUNT_WRONG = "entry-count-wrong", Warning, Document;
    /// No directory contains itself or an ancestor.
    DIRECTORY_CYCLE = "directory-cycle", Error, Document;
    /// No MDB is named by two entries.
    LINKED_TWICE = "mdb-linked-twice", Error, Document;
    /// A DDB's `previous` names the DDB before, and no DDB in the first.
    PREVIOUS_WRONG = "previous-wrong", Error, Document;
    /// A file's DDBs have a slot for every block of its size.
    SIZE_EXCEEDS_SLOTS = "size-exceeds-slots", Error, Document;
    /// A file has no block past its size, and no DDB that it does not need.
    EXCESS_BLOCKS = "excess-blocks", Note, Ruling(common::NO_EXCESS);
    /// An ACB or QCB counts no more entries than fit in it.
    TOO_MANY_ENTRIES = "too-many-entries", Error, Document;
    /// An ACB chain's parent is the chain of the nearest ancestor that has one.
    ACB_PARENT_WRONG = "acb-parent-wrong", Error, Ruling(rulings::ACB_PARENT);
    /// A quota entry of someone else's counts as ours do.
    QUOTA_COUNTS_OTHERWISE = "quota-counts-otherwise", Note, Ruling(rulings::QUOTAS);
    /// A journal, a UDB and an algorithm are ours. Any other volume is read but never written.
    FOREIGN_EXTENSION = "foreign-extension", Note, Ruling(rulings::EXTENSIONS);
    /// The volume follows our rulings, and not another reading that we know.
    OTHER_READING = "other-reading", Note, Ruling;
    /// Extension: a quota entry of ours counts the files and blocks below its directory.
    QUOTA_COUNT_STALE = "ext-quota-count-stale", Warning, Ruling(rulings::EXTENSIONS);
    /// Extension: our journal lies in the volume, and its records are whole and stay outside it.
    JOURNAL_DAMAGED = "ext-journal-damaged", Error, Ruling(rulings::EXTENSIONS);
    /// Extension: our journal holds no operation that waits to be replayed.
    JOURNAL_PENDING = "ext-journal-pending", Note, Ruling(rulings::EXTENSIONS);
    /// Extension: our UDB lists the first free extents of the bitmaps.
    UDB_DISAGREES = "ext-udb-disagrees", Warning, Ruling(rulings::EXTENSIONS);
    /// Extension: every chunk is whole and, unless it is encrypted, unpacks to its length.
    BAD_CHUNK = "ext-bad-chunk", Error, Ruling(rulings::EXTENSIONS);
}
