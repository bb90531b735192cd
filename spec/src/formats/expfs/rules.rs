//! The rule catalogue of eXpFS.

use super::rulings;
use crate::rulings as common;

rules! { "expfs":
    /// An image that ends early ends behind a whole block.
    PARTIAL_BLOCK = "partial-block", Note, Ruling(rulings::WHOLE_BLOCKS);
    /// An image that ends early holds the tables, and all of each file and of the code in each slot.
    CUT_SHORT = "image-cut-short", Error, Ruling(rulings::EARLY_END);
    /// The image has not passed through a tool that converts line ends.
    LINE_ENDS_CONVERTED = "line-ends-converted", Error, Ruling(common::LINE_ENDS);
    /// Inode 0 has type 1, name `root`, size 512, owner 0, permission 0, and just block 5.
    ROOT_INODE = "root-inode", Error, Document;
    /// An inode that holds nothing has the name `-1`.
    UNUSED_INODE_UNMARKED = "unused-inode-unmarked", Warning, Document;
    /// A file's name has at most 15 bytes.
    MALFORMED_NAME = "malformed-name", Error, Document;
    /// A file's name holds no `/`, and is not empty, `.` or `..`.
    INVALID_NAME = "invalid-name", Error, Ruling(common::NAMES);
    /// Files have different names. Two numbers of the same value are one name.
    DUPLICATE_NAME = "duplicate-name", Error, Document;
    /// The name of a data file ends in `.dat`, and that of an executable in `.xsm`.
    UNUSUAL_EXTENSION = "unusual-extension", Note, Upstream;
    /// Every other inode in use has type 2 or 3.
    INVALID_TYPE = "invalid-type", Error, Document;
    /// A file's size is a number from 0 to 2048.
    INVALID_SIZE = "invalid-size", Error, Document;
    /// A file has a block for every 512 words of its size, and one for the rest.
    SIZE_EXCEEDS_BLOCKS = "size-exceeds-blocks", Error, Document;
    /// The block fields that a file's size does not need hold `-1`.
    BLOCKS_BEYOND_SIZE = "blocks-beyond-size", Warning, Document;
    /// An executable that fills its last block has no further one, though the loader gives it one.
    EXECUTABLE_SPARE_BLOCK = "executable-spare-block", Note, Upstream;
    /// A file's blocks are numbers from 69 to 511.
    BLOCK_OUT_OF_RANGE = "block-out-of-range", Error, Document;
    /// No file has a block in the swap area.
    BLOCK_IN_SWAP = "block-in-swap", Error, Document;
    /// No block is named twice by inodes in use.
    CROSS_LINK = "cross-link", Error, Document;
    /// Every block of a file is marked used.
    USED_MARKED_FREE = "used-block-marked-free", Error, Document;
    /// Blocks 0 to 68 are marked used, or the loader gives them to files.
    SYSTEM_MARKED_FREE = "system-block-marked-free", Error, Upstream;
    /// A free list entry below the swap area is `0`, `1` or empty.
    INVALID_FREE_LIST_ENTRY = "invalid-free-list-entry", Warning, Document;
    /// A user block that belongs to no file is marked free.
    LEAK = "leaked-block", Warning, Document;
    /// The blocks of the swap area are marked free.
    SWAP_MARKED_USED = "swap-marked-used", Note, Ruling(rulings::SWAP);
    /// A file's owner is the ID of a user in the user table.
    UNKNOWN_OWNER = "unknown-owner", Warning, Document;
    /// A data file's permission is `0` or `1`.
    INVALID_PERMISSION = "invalid-permission", Warning, Document;
    /// An executable has owner `0` and permission `-1`.
    EXECUTABLE_OWNER = "executable-owner", Note, Document;
    /// An executable begins with `0` and an entry address from 2056 to 4095.
    XEXE_HEADER = "xexe-header", Warning, Document;
    /// Each word of a data file has a NUL.
    UNTERMINATED_WORD = "unterminated-word", Warning, Document;
    /// An inode in use has its entry in the root file.
    ROOT_ENTRY_MISSING = "root-entry-missing", Warning, Document;
    /// The root entry of an unused inode has the name `-1`.
    ROOT_ENTRY_STALE = "root-entry-stale", Warning, Document;
    /// A root entry has the name of its inode.
    ROOT_NAME_DISAGREES = "root-name-disagrees", Warning, Document;
    /// A root entry has the size of its inode.
    ROOT_SIZE_DISAGREES = "root-size-disagrees", Warning, Document;
    /// A root entry has the type of its inode.
    ROOT_TYPE_DISAGREES = "root-type-disagrees", Warning, Document;
    /// A root entry has the name of its inode's owner, unless its owner and permission are both `-1`, as the loader leaves them.
    ROOT_OWNER_DISAGREES = "root-owner-disagrees", Warning, Document;
    /// A root entry has the permission of its inode, with the same exception.
    ROOT_PERMISSION_DISAGREES = "root-permission-disagrees", Warning, Document;
    /// Users 0 and 1 are `kernel` and `root`.
    SPECIAL_USERS = "special-users", Error, Document;
    /// Users have different names.
    DUPLICATE_USER = "duplicate-user", Error, Document;
    /// A user's name is not empty.
    INVALID_USER_NAME = "invalid-user-name", Note, Ruling(rulings::USER_NAMES);
    /// The password of each user but `kernel` is a number other than `-1`.
    PASSWORD_NOT_ENCRYPTED = "password-not-encrypted", Warning, Upstream;
}
