//! What we decide of XOS XFS.

rulings! { "xos":
    /// An image that ends early ends behind a whole block.
    WHOLE_BLOCKS = "whole-blocks";
    /// A file's content is its data blocks, with zeroes behind the NUL of each word.
    CONTENT = "content";
    /// Words become text again as Content says.
    TEXT = "text";
    /// Sizes are rounded, and operations refused, as Operations says.
    OPERATIONS = "operations";
}
