//! Our rulings for eXpFS.

rulings! { "expfs":
    /// An image that ends early ends behind a whole block.
    WHOLE_BLOCKS = "whole-blocks";
    /// What a file or the tables have past the end of the image is lost, and is not read as empty words.
    EARLY_END = "early-end";
    /// An image of 513 to 528 blocks is a disk of NEXSM.
    MACHINE = "machine";
    /// A file's content is its first `size` words, with zeroes behind the NUL of each.
    CONTENT = "content";
    /// The root file is the directory, and is not listed in itself.
    ROOT = "root";
    /// Words become text again as Content says.
    TEXT = "text";
    /// Files get their type, owner and permission, and operations are refused, as Operations says.
    OPERATIONS = "operations";
    /// No swap block is marked used while the machine is off.
    SWAP = "swap";
    /// A user's name is not empty.
    USER_NAMES = "user-names";
}
