//! The other interpretations of WLFS.

readings! { "wlfs":
    /// Takes the file table as one stream, whose entries run on across the end of a cluster.
    STRADDLING_ENTRIES = "straddling-entries", WHOLE_ENTRIES, OTHER_READING, writable: false;
    /// Takes the file count as leaving out the root.
    COUNT_WITHOUT_ROOT = "count-without-root", FILE_COUNT, FILE_COUNT_WITHOUT_ROOT, writable: true;
    /// Takes the file count as leaving out every directory.
    COUNT_WITHOUT_DIRECTORIES = "count-without-directories", FILE_COUNT, OTHER_READING, writable: true;
}
