//! The other interpretations of AFS.

readings! { "afs":
    /// Takes a link's offset as the index of an entry in its DHB.
    OFFSET_IS_INDEX = "offset-is-index", LINK_OFFSET, OTHER_READING, writable: false;
    /// Takes a link's offset as counting bytes from the DHB's first entry.
    OFFSET_FROM_FIRST_ENTRY = "offset-from-first-entry", LINK_OFFSET, OTHER_READING, writable: false;
    /// Takes a link with block 0 and an offset as leading into the same DHB.
    BLOCK_0_IS_OWN = "block-0-is-own", LINK_BLOCK, OTHER_READING, writable: false;
    /// Takes the entries of a DHB as a plain list, without links.
    NO_LINKS = "no-links", TREE, OTHER_READING, writable: false;
    /// Takes the file's MDB as what comes before its first DDB.
    PREVIOUS_IS_MDB = "previous-is-mdb", FIRST_PREVIOUS, OTHER_READING, writable: false;
    /// Takes an access list as standing alone, with a parent of 0.
    ACB_WITHOUT_PARENT = "acb-without-parent", ACB_PARENT, OTHER_READING, writable: false;
}
