//! The XEXE header with which an executable begins.

use fsref_spec::Text;
use fsref_spec::expfs::ENTRY_ADDRESSES;
use fsref_spec::xsm::Word;

use crate::formats::xsm::content::WORD;
use crate::interface::disk::Disk;

/// The place of the first of an executable's `words` that no header has.
pub(super) fn wrong_header_word(words: &[u8]) -> Option<u64> {
    let number =
        |index: usize| Word(Text(*words.as_chunks::<WORD>().0.get(index)?)).strict_number();
    match (number(0), number(1)) {
        (Some(0), Some(entry)) if ENTRY_ADDRESSES.contains(&entry) => None,
        (Some(0), _) => Some(1),
        _ => Some(0),
    }
}

pub(super) fn warn_unless_header(disk: &mut Disk, what: &str, words: &[u8]) {
    if !words.is_empty() && wrong_header_word(words).is_some() {
        disk.warn(format!("{what}: it does not begin with an XEXE header: 0, and an entry address from 2056 to 4095"));
    }
}
