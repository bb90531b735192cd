//! The rule catalogue of EXOS XFS.

use super::rulings;
use crate::rulings as common;

rules! { "exos":
    /// The image has not passed through a tool that converts line ends.
    LINE_ENDS_CONVERTED = "line-ends-converted", Error, Ruling(common::LINE_ENDS);
    /// The major version is 1.
    UNKNOWN_VERSION = "unknown-version", Error, Document;
    /// The bytes of a cluster are a power of two from 512 to 64 KiB, and the volume has room for a bitmap and a root.
    IMPOSSIBLE_GEOMETRY = "impossible-geometry", Error, Document;
    /// A cluster has 1, 2, 4 or 8 KiB.
    UNUSUAL_CLUSTER_SIZE = "unusual-cluster-size", Note, Ruling(rulings::CLUSTER_SIZES);
    /// The image holds every cluster that the superblock counts.
    CLUSTER_COUNT_TOO_HIGH = "cluster-count-too-high", Error, Document;
    /// The boot record ends in 55 AA.
    BOOT_SIGNATURE_MISSING = "boot-signature-missing", Warning, Upstream;
    /// In `exos-upstream`, the boot record gives the superblock's cluster size in sectors of 512 bytes.
    BOOT_RECORD_DISAGREES = "boot-record-disagrees", Error, Upstream;
    /// The reserved bytes of every record are zero.
    RESERVED_NOT_ZERO = "reserved-not-zero", Warning, Document;
    /// The reserved bytes of the superblock are zero.
    SUPERBLOCK_RESERVED = "superblock-reserved-not-zero", Note, Ruling(rulings::SUPERBLOCK_RESERVED);
    /// The volume name has format 0 or 1.
    UNKNOWN_VOLUME_NAME_FORMAT = "unknown-volume-name-format", Warning, Document;
    /// Every cluster number names a cluster of the volume.
    CLUSTER_OUT_OF_RANGE = "cluster-out-of-range", Error, Document;
    /// A chain of pages does not lead back into itself.
    PAGE_LOOP = "page-loop", Error, Document;
    /// In `exos`, the root's record is that of a folder.
    ROOT_NOT_A_FOLDER = "root-not-a-folder", Error, Document;
    /// No folder contains itself or an ancestor.
    FOLDER_CYCLE = "folder-cycle", Error, Document;
    /// No cluster is used twice.
    CROSS_LINK = "cross-link", Error, Document;
    /// No file or folder holds a cluster that is listed as bad.
    BAD_CLUSTER_IN_USE = "bad-cluster-in-use", Error, Document;
    /// A file's pages list enough clusters for its size.
    SIZE_EXCEEDS_CLUSTERS = "size-exceeds-clusters", Error, Document;
    /// A file's pages list no more clusters than its size needs.
    EXCESS_CLUSTERS = "excess-clusters", Note, Ruling(common::NO_EXCESS);
    /// A record's name format is 0 or 1.
    UNKNOWN_NAME_FORMAT = "unknown-name-format", Error, Document;
    /// A name is valid in its format, and ends in a NUL.
    MALFORMED_NAME = "malformed-name", Error, Document;
    /// A file with `wipe` holds only zeroes behind its size.
    UNWIPED = "unwiped-bytes", Note, Ruling(rulings::ATTRIBUTES);
    /// A name holds no `/`, and is not empty, `.` or `..`.
    INVALID_NAME = "invalid-name", Error, Ruling(common::NAMES);
    /// The records of a folder have different names.
    DUPLICATE_NAME = "duplicate-name", Error, Ruling(common::UNIQUE_NAMES);
    /// A time is zero, or a real date and time, whether its months and days count from 0 or from 1.
    IMPOSSIBLE_DATE = "impossible-date", Warning, Document;
    /// Months and days count from 1.
    DATE_COUNTS_FROM_ZERO = "date-counts-from-zero", Note, Ruling(rulings::DATES);
    /// The bit of every cluster that is in use or bad is 1.
    USED_MARKED_FREE = "bitmap-marks-used-cluster-free", Error, Document;
    /// In `exos`, the bits of clusters 0 and 1 are alike: both used, or both left out.
    RESERVED_MARKED_FREE = "reserved-cluster-marked-free", Warning, Document;
    /// The bit of every other cluster is 0.
    LEAK = "leaked-cluster", Warning, Document;
    /// The bitmap has the least significant bit first.
    BIT_ORDER = "bit-order", Note, Ruling(rulings::BIT_ORDER);
    /// The free count is the number of free clusters.
    FREE_COUNT_STALE = "free-count-stale", Warning, Document;
    /// The free count leaves out a cluster that is never allocated.
    FREE_COUNT_HAS_UNUSABLE = "free-count-has-unusable", Note, Ruling(rulings::FREE_COUNT);
    /// The folder count is the number of folders.
    FOLDER_COUNT_STALE = "folder-count-stale", Warning, Document;
    /// The file count is the number of files.
    FILE_COUNT_STALE = "file-count-stale", Warning, Document;
    /// The kernel's index says that there is none, or is the place of a file's record in the root.
    KERNEL_MISSING = "kernel-missing", Error, Document;
    /// The mount count is below its maximum, unless that is 0.
    CHECK_DUE = "check-due", Note, Document;
    /// The volume follows our rulings, and not another reading that we know.
    OTHER_READING = "other-reading", Note, Ruling;
}
