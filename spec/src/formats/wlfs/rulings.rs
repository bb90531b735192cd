//! Our rulings for WLFS.

rulings! { "wlfs":
    /// The clusters that hold any of the first 540 bytes have no header, and are in no chain.
    FIRST_CLUSTERS = "first-clusters";
    /// In `wlfs`, the system flag marks just the clusters of the superblock and the two tables.
    SYSTEM_FLAG = "system-flag";
    /// An entry of the file table never straddles two clusters.
    WHOLE_ENTRIES = "whole-entries";
    /// The file count includes every directory, and the root.
    FILE_COUNT = "file-count";
    /// In `wlfs` the entry of a removed file is zeroed, and a slot of 0xFFFFFFFF is a removed one too.
    REMOVED_ENTRIES = "removed-entries";
    /// In `wlfs`, a directory's size is the length of its chain.
    DIRECTORY_SIZE = "directory-size";
    /// Read-only has the effects that Operations gives it.
    ATTRIBUTES = "attributes";
}
