//! The rule catalogue of XOS XFS.

use super::rulings;
use crate::rulings as common;

rules! { "xos":
    /// An image that ends early ends behind a whole block.
    PARTIAL_BLOCK = "partial-block", Note, Ruling(rulings::WHOLE_BLOCKS);
    /// An image that ends early holds the tables, and all of each file and of the code in each slot.
    CUT_SHORT = "image-cut-short", Error, Ruling(rulings::EARLY_END);
    /// The image has not passed through a tool that converts line ends.
    LINE_ENDS_CONVERTED = "line-ends-converted", Error, Ruling(common::LINE_ENDS);
    /// The basic block field of a FAT entry is a number.
    BASIC_BLOCK_NOT_A_NUMBER = "basic-block-not-a-number", Error, Document;
    /// An unused FAT entry has basic block `-1`.
    UNUSED_ENTRY_UNMARKED = "unused-entry-unmarked", Warning, Document;
    /// A file's name has at most 15 bytes.
    MALFORMED_NAME = "malformed-name", Error, Document;
    /// A file's name holds no `/`, and is not empty, `.` or `..`.
    INVALID_NAME = "invalid-name", Error, Ruling(common::NAMES);
    /// Files have different names.
    DUPLICATE_NAME = "duplicate-name", Error, Document;
    /// A file's name ends in `.dat` or `.xsm`.
    UNKNOWN_EXTENSION = "unknown-extension", Warning, Document;
    /// A FAT entry's size is 512 times the number of blocks in its list.
    SIZE_DISAGREES = "size-disagrees", Warning, Upstream;
    /// An executable has 1 to 3 data blocks.
    EXECUTABLE_SIZE = "executable-size", Warning, Upstream;
    /// In `xos`, an executable has all 3 data blocks.
    SHORT_EXECUTABLE = "short-executable", Note, Document;
    /// Every basic block and data block is a number from the start of the user area to 511.
    BLOCK_OUT_OF_RANGE = "block-out-of-range", Error, Document;
    /// No file has a block in the swap area.
    BLOCK_IN_SWAP = "block-in-swap", Error, Document;
    /// No block is used twice.
    CROSS_LINK = "cross-link", Error, Document;
    /// A free list entry below the swap area is `0`, `1` or empty.
    INVALID_FREE_LIST_ENTRY = "invalid-free-list-entry", Warning, Document;
    /// The blocks below the user area are marked used.
    SYSTEM_MARKED_FREE = "system-block-marked-free", Error, Document;
    /// In `xos`, whose document reserves only blocks 0 to 12, the INIT blocks are marked used too.
    INIT_MARKED_FREE = "init-block-marked-free", Warning, Upstream;
    /// Every block of a file is marked used.
    USED_MARKED_FREE = "free-list-marks-used-block-free", Error, Document;
    /// A user block that belongs to no file is marked free.
    LEAK = "leaked-block", Warning, Document;
}
