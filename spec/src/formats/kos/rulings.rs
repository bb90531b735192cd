//! Our rulings for kOS.FS.

rulings! { "kos":
    /// The header's reserved area goes on behind the document's 408 bytes, to the sector's end.
    HEADER_TAIL = "header-tail";
    /// The bits past the last data sector are 0.
    BITMAP_PADDING = "bitmap-padding";
    /// A file's own node holds the length of the whole file, and a fragment's length is ignored.
    FRAGMENT_LENGTHS = "fragment-lengths";
    /// Fragments are in ascending order of ID.
    FRAGMENT_ORDER = "fragment-order";
    /// Every fragment is a child of the file's own node.
    FRAGMENT_PARENTS = "fragment-parents";
    /// A fragment has no name.
    FRAGMENT_NAMES = "fragment-names";
    /// A file is not read if its content depends on a reading that the volume shows and does not prove.
    NO_GUESS = "no-guess";
    /// The root may be in any slot.
    ROOT_SLOT = "root-slot";
    /// A directory holds no data sectors, and a device node no content.
    DIRECTORY_DATA = "directory-data";
    /// The bootloader has content and stays in one extent through every write. A disk with a boot
    /// sector has one.
    BOOTLOADER = "bootloader";
}
