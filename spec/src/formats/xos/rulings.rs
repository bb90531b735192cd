//! Our rulings for XOS XFS.

rulings! { "xos":
    /// An image that ends early ends behind a whole block.
    WHOLE_BLOCKS = "whole-blocks";
    /// What a file or the tables have past the end of the image is lost, and is not read as empty words.
    EARLY_END = "early-end";
    /// A file's content is its data blocks, with zeroes behind the NUL of each word.
    CONTENT = "content";
    /// Words become text again as Content says.
    TEXT = "text";
    /// Sizes are rounded, and operations refused, as Operations says.
    OPERATIONS = "operations";
}
