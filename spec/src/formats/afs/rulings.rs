//! Our rulings for AFS.

rulings! { "afs":
    /// A block has at most 64 KiB.
    BLOCK_SIZES = "block-sizes";
    /// An RBB bit of 1 says that the group is untouched, and 0 that its first block is its GBB.
    GROUPS = "groups";
    /// A directory is a binary search tree on the hash, from the first entry of its first DHB, and
    /// Next chains equal hashes.
    TREE = "tree";
    /// A link's offset counts bytes from the start of the DHB.
    LINK_OFFSET = "link-offset";
    /// A link with block 0 is no link.
    LINK_BLOCK = "link-block";
    /// The `previous` of a file's first DDB is 0.
    FIRST_PREVIOUS = "first-previous";
    /// A slot of 0 is a hole.
    HOLES = "holes";
    /// An access list's parent is the list of the nearest ancestor that has one.
    ACB_PARENT = "acb-parent";
    /// Callers are judged as Access lists says.
    ACCESS = "access";
    /// A quota counts, and binds, as Quotas says.
    QUOTAS = "quotas";
    /// The journal, the UDB, the rights and the algorithms are as Extensions defines them.
    EXTENSIONS = "extensions";
}
