//! A volume's settings, which a rebuild copies to the new volume.

use std::ops::Range;

use fsref_spec::{Attributes, Field, Layout};

use crate::storage::space::Runs;

#[derive(Default)]
pub(crate) struct VolumeSettings {
    /// The `mkfs` options that reproduce this volume's layout. Another format cannot use them.
    pub geometry: Attributes,
    /// The volume's other `mkfs` options.
    pub options: Attributes,
    /// The number of entries in the table of files, if an option decides it.
    pub table_entries: Option<u64>,
    pub bad_blocks: Runs,
    /// Blocks that are never given out, and may hold anything.
    pub reserved_blocks: Runs,
    /// Bytes of its header's structures that may be boot code.
    pub boot_code: Vec<Range<u64>>,
    /// A structure that has this value in this field only ends a list, and describes no file.
    pub end_mark: Option<(&'static Layout, Field, u64)>,
    /// Fields that no attribute or option shows. Those of the shape `Reserved` need not be listed.
    pub hidden_fields: Vec<(&'static Layout, Field)>,
    /// Fields that attributes or options show, but not exactly.
    pub shown_fields: Vec<(&'static Layout, Field)>,
}
