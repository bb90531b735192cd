//! The other interpretations of EXOS XFS.

readings! { "exos":
    /// Takes the most significant bit of a byte of the bitmap as its first.
    HIGH_BIT_FIRST = "high-bit-first", BIT_ORDER, BIT_ORDER, writable: true;
    /// Takes bit 0 of the bitmap as that of the first usable cluster.
    BITS_FROM_FIRST_USABLE = "bits-from-first-usable", FIRST_BITS, OTHER_READING, writable: false;
    /// Takes the bits of clusters 0 and 1 as meaning nothing, and leaves them 0.
    FIRST_BITS_CLEAR = "first-bits-clear", FIRST_BITS, OTHER_READING, writable: true;
    /// Takes a cluster that is never allocated as free.
    UNUSABLE_IS_FREE = "unusable-is-free", FREE_COUNT, FREE_COUNT_HAS_UNUSABLE, writable: true;
    /// Takes clusters 0 and 1 as part of the cluster count, so that two fewer are free.
    TWO_FEWER_FREE = "two-fewer-free", FREE_COUNT, OTHER_READING, writable: true;
    /// Takes the root as one of the folders that are counted.
    ROOT_COUNTED = "root-counted", FOLDER_COUNT, OTHER_READING, writable: true;
    /// Takes a kernel index of 0xFFFFFFFF as no kernel.
    NO_KERNEL_IS_ALL_ONES = "no-kernel-is-all-ones", NO_KERNEL, OTHER_READING, writable: true;
    /// Takes `.` and `..` as records of a folder, which no count includes.
    DOT_RECORDS = "dot-records", DOT_RECORDS, OTHER_READING, writable: false;
}
