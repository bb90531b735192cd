//! The other interpretations of kOS.FS.

readings! { "kos":
    /// Takes the bits past the last data sector as used.
    PADDED_WITH_ONES = "padded-with-ones", BITMAP_PADDING, OTHER_READING, writable: true;
    /// Takes the length in a file's node, and in each fragment, as that of its own extent.
    OWN_LENGTHS = "own-lengths", FRAGMENT_LENGTHS, OTHER_READING, writable: false;
    /// Takes the length in a fragment as that of its own extent.
    FRAGMENTS_HAVE_LENGTHS = "fragments-have-lengths", FRAGMENT_LENGTHS, OTHER_READING, writable: false;
    /// Takes the order of the fragments' slots as their order in the file.
    FRAGMENTS_BY_SLOT = "fragments-by-slot", FRAGMENT_ORDER, OTHER_READING, writable: false;
    /// Takes each fragment as the child of the one before.
    FRAGMENTS_NESTED = "fragments-nested", FRAGMENT_PARENTS, OTHER_READING, writable: false;
}
