//! The rule catalogue of kOS.FS.

use super::rulings;
use crate::rulings as common;

rules! { "kos":
    /// The image has not passed through a tool that converts line ends.
    LINE_ENDS_CONVERTED = "line-ends-converted", Error, Ruling(common::LINE_ENDS);
    /// The major version is 1.
    UNKNOWN_VERSION = "unknown-version", Error, Document;
    /// The sector count leaves at least one sector each for the index, the bitmap and data.
    IMPOSSIBLE_GEOMETRY = "impossible-geometry", Error, Document;
    /// The image holds every sector that the header counts.
    VOLUME_EXCEEDS_IMAGE = "volume-exceeds-image", Error, Document;
    /// The index sectors have room for the index count.
    INDEX_COUNT_TOO_HIGH = "index-count-too-high", Error, Document;
    /// The index count is 8 times the number of index sectors.
    INDEX_COUNT_TOO_LOW = "index-count-too-low", Warning, Document;
    /// The bitmap has a bit for every data sector.
    BITMAP_TOO_SMALL = "bitmap-too-small", Error, Document;
    /// The bitmap's byte size is the number of data sectors divided by 8, rounded up.
    BITMAP_SIZE_WRONG = "bitmap-size-wrong", Warning, Upstream;
    /// The reserved bytes of every valid node are zero, and so are those of the header up to byte 439.
    RESERVED_NOT_ZERO = "reserved-not-zero", Warning, Document;
    /// The header's last 72 bytes are zero.
    HEADER_TAIL = "header-tail-not-zero", Note, Ruling(rulings::HEADER_TAIL);
    /// A valid directory has ID 1 and parent 0.
    ROOT_MISSING = "root-missing", Error, Upstream;
    /// Every valid node has an ID of its own, other than 0.
    DUPLICATE_ID = "duplicate-id", Error, Document;
    /// A valid node sets none but the five defined flags.
    UNKNOWN_FLAGS = "unknown-flags", Warning, Document;
    /// The parents of every named node lead to the root.
    ORPHAN = "orphan", Error, Document;
    /// A node that is neither in a directory nor named belongs to a file that is not contiguous.
    STRAY_FRAGMENT = "stray-fragment", Warning, Document;
    /// A fragment has no name.
    NAMED_FRAGMENT = "named-fragment", Note, Ruling(rulings::FRAGMENT_NAMES);
    /// The fragments of a file leave no doubt by which reading they are meant.
    AMBIGUOUS_FRAGMENTS = "ambiguous-fragments", Error, Ruling(rulings::NO_GUESS);
    /// The name of a directory's entry ends in a NUL.
    MALFORMED_NAME = "malformed-name", Error, Document;
    /// The name of a directory's entry holds no `/`, and is not empty, `.` or `..`.
    INVALID_NAME = "invalid-name", Error, Ruling(common::NAMES);
    /// The entries of a directory have different names.
    DUPLICATE_NAME = "duplicate-name", Error, Ruling(common::UNIQUE_NAMES);
    /// A directory holds no data sectors.
    DIRECTORY_HAS_DATA = "directory-has-data", Note, Ruling(rulings::DIRECTORY_DATA);
    /// An extent lies inside the data area.
    EXTENT_OUT_OF_RANGE = "extent-out-of-range", Error, Document;
    /// The extents of a file have room for its length.
    LENGTH_EXCEEDS_EXTENTS = "length-exceeds-extents", Error, Document;
    /// A file holds no more sectors than its length needs.
    EXCESS_SECTORS = "excess-sectors", Note, Ruling(common::NO_EXCESS);
    /// No data sector is in two extents.
    CROSS_LINK = "cross-link", Error, Document;
    /// The bit of every sector in an extent is 1.
    USED_MARKED_FREE = "bitmap-marks-used-sector-free", Error, Document;
    /// The bit of every data sector that is in no extent is 0.
    LEAK = "leaked-sector", Warning, Document;
    /// The bits past the last data sector are alike: all free, or all used.
    STRAY_BITS = "stray-bitmap-bits", Warning, Document;
    /// The bootloader ID is 0 or that of a file.
    BOOTLOADER_MISSING = "bootloader-missing", Error, Upstream;
    /// The bootloader is contiguous.
    BOOTLOADER_FRAGMENTED = "bootloader-fragmented", Error, Document;
    /// In `kos-upstream`, the header repeats the bootloader's extent.
    BOOTLOADER_EXTENT_WRONG = "bootloader-extent-wrong", Error, Upstream;
    /// Behind a boot sector, the header gives the extent of a bootloader.
    NOT_BOOTABLE = "not-bootable", Note, Ruling(rulings::BOOTLOADER);
    /// The volume follows our rulings, and not another reading that we know.
    OTHER_READING = "other-reading", Note, Ruling;
}
