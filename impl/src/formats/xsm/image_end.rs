//! Where an image ends. The loaders end it at the last block that they wrote, and the rest reads as
//! empty words.

use fsref_spec::Rule;
use fsref_spec::xsm::BLOCK_SIZE;

use crate::Result;
use crate::interface::audit::Audit;
use crate::storage::line_ends::ConvertedLineEnds;

/// What a format's rules for the end of an image are called.
pub struct EndRules {
    pub partial_block: &'static Rule,
    pub line_ends_converted: &'static Rule,
}

/// Reports an end inside one of the disk's `blocks`, and then lets the walk read all of them.
pub fn check(audit: &mut Audit, rules: &EndRules, blocks: u64) -> Result<()> {
    let size = audit.store.size();
    let (block, part) = (size / BLOCK_SIZE, size % BLOCK_SIZE);
    if let Some(converted) = ConvertedLineEnds::find(audit.store.window(), BLOCK_SIZE)? {
        let found = "from here on, each LF has a CR before it that moves all later words";
        audit.flag(rules.line_ends_converted, converted.first, None, found);
        audit.cause = Some(converted.to_string());
    } else if block < blocks && part > 0 {
        let found =
            format!("the image ends {part} bytes into block {block}, so it may be cut short");
        audit.flag(rules.partial_block, size - part, None, found);
    }
    audit.store.pad_to(blocks * BLOCK_SIZE);
    Ok(())
}
