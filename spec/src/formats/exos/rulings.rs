//! Our rulings for EXOS XFS.

rulings! { "exos":
    /// A cluster has one of the four sizes in the document's examples.
    CLUSTER_SIZES = "cluster-sizes";
    /// The reserved bytes of the superblock are zero, as those of a record are.
    SUPERBLOCK_RESERVED = "superblock-reserved";
    /// The least significant bit of a byte of the bitmap comes first.
    BIT_ORDER = "bit-order";
    /// Bit n stands for cluster n, and the bits below the first usable cluster are 1.
    FIRST_BITS = "first-bits";
    /// The free count is the number of clusters that can still be allocated.
    FREE_COUNT = "free-count";
    /// The folder count leaves out the root.
    FOLDER_COUNT = "folder-count";
    /// The kernel's index counts the slots of the root from 0, and 0 says that there is no kernel.
    NO_KERNEL = "no-kernel";
    /// A folder has no records for `.` and `..`.
    DOT_RECORDS = "dot-records";
    /// A name of 16-bit characters is UTF-16LE.
    UTF_16 = "utf-16";
    /// A time is in UTC, and its months and days count from 1.
    DATES = "dates";
    /// The bad clusters are listed in a chain of pages, and are marked used.
    BAD_CLUSTERS = "bad-clusters";
    /// Read-only, kernel-only and wipe have the effects that Operations gives them.
    ATTRIBUTES = "attributes";
}
