//! Telling whether the bytes of a volume were moved by a conversion of its image's line ends.
//!
//! That adds or drops a byte at each line end, so the size of the image is the first sign. Most
//! images are not read at all.

use fsref_spec::partition::SECTOR_SIZE;
use fsref_spec::{Grid, Severity};

use super::settle;
use crate::interface::audit::{Audit, Map, Role, Sign};
use crate::storage::device::{Device, read_padded};
use crate::storage::line_ends::{ConvertedLineEnds, Ending};
use crate::{Located, Result};

/// The largest image that is searched where its size says little.
const LARGEST_SEARCHED: u64 = 64 << 20;

/// The conversion that a volume has been through. `grid` is its own, if that can be read.
pub(crate) fn converted(
    located: &Located,
    grid: Option<Grid>,
) -> Result<Option<ConvertedLineEnds>> {
    let (window, image) = (&located.window, located.window.image());
    let len = image.size().saturating_sub(window.origin());
    let Some(grid) = grid else {
        return Ok(ConvertedLineEnds::find(image, SECTOR_SIZE)?.filter(|found| found.is_reversible));
    };
    let extent = Extent { len, claimed: grid.offset(grid.blocks.end()) };
    match located.profile.format().words {
        Some(words) if window.size() == len => {
            of_words(located, extent, grid.block_size, words.word_size)
        }
        _ => of_sectors(located, extent),
    }
}

/// Two lengths from the start of a volume.
#[derive(Clone, Copy)]
struct Extent {
    /// To the end of the image.
    len: u64,
    /// To the end of the volume's last block.
    claimed: u64,
}

/// A disk of words may end early, but only behind a whole block.
fn of_words(
    located: &Located,
    Extent { len, claimed }: Extent,
    block: u64,
    word: u64,
) -> Result<Option<ConvertedLineEnds>> {
    let search = |ending, least| {
        ConvertedLineEnds::of_at_least(located.window.image(), ending, least, block)
    };
    let excess = len % block;
    let found = match excess {
        0 if len == claimed => None,
        0 => search(Ending::CrLf, block)?,
        _ => match search(Ending::CrLf, excess)? {
            None => search(Ending::Lf, block - excess)?,
            certain => return Ok(certain),
        },
    };
    let Some(found) = found else { return Ok(None) };
    let explains_size = excess > 0 && found.is_reversible;
    let is_likely = explains_size || has_moved_word(located, &found, word, len.min(claimed))?;
    Ok(is_likely.then_some(found))
}

/// Whether the text of some word before `end` begins one byte off, as the first conversion leaves it.
fn has_moved_word(
    located: &Located,
    found: &ConvertedLineEnds,
    word: u64,
    end: u64,
) -> Result<bool> {
    let start = found.first.saturating_sub(located.offset()).next_multiple_of(word);
    // The line's own word counts too, since the next one has moved into its last byte.
    let start = start.saturating_sub(word);
    let mut bytes = vec![0; end.saturating_sub(start) as usize];
    read_padded(&located.window, start, &mut bytes)?;
    let is_moved = |word: &[u8]| match found.ending {
        Ending::CrLf => matches!(word, [0, 1..=u8::MAX, ..]),
        Ending::Lf => matches!(word, [.., 0, 1..=u8::MAX]),
    };
    Ok(bytes.chunks_exact(word as usize).any(is_moved))
}

/// Any other volume says how long it is, and its image may be longer.
fn of_sectors(
    located: &Located,
    Extent { len, claimed }: Extent,
) -> Result<Option<ConvertedLineEnds>> {
    let image = located.window.image();
    let search = |ending, least| ConvertedLineEnds::of_at_least(image, ending, least, SECTOR_SIZE);
    let has_spare_sector = len.saturating_sub(claimed) >= SECTOR_SIZE
        && located.window.size() == len
        && len <= LARGEST_SEARCHED;
    let found = match len % SECTOR_SIZE {
        0 if has_spare_sector => {
            search(Ending::CrLf, SECTOR_SIZE)?.filter(|found| found.is_reversible)
        }
        0 => None,
        excess => match search(Ending::CrLf, excess)? {
            // Nothing tells this from a cut, after which the bytes would still be in their places.
            None if len < claimed => return search(Ending::Lf, claimed - len),
            None if len <= LARGEST_SEARCHED => {
                search(Ending::Lf, SECTOR_SIZE - excess)?.filter(|found| found.is_reversible)
            }
            found => found,
        },
    };
    // A sound image can have such a size and such line ends.
    let Some(found) = found else { return Ok(None) };
    Ok((!is_in_place(located, found.first)?).then_some(found))
}

/// Whether the volume has no errors, and its files behind the byte `first` end where they should.
fn is_in_place(located: &Located, first: u64) -> Result<bool> {
    let walked = settle::best_walk(located, true, Sign::Weak).map(Audit::into_parts);
    match walked {
        Err(error) if error.is_damage() => Ok(false),
        Err(error) => Err(error),
        Ok((report, _)) if report.worst() == Some(Severity::Error) => Ok(false),
        Ok((_, map)) => files_end_in_place(located.window.image(), &map, first),
    }
}

/// Content that has moved runs on into the unused bytes behind it. One that ends in zeroes would
/// hide that, so some file must be seen to stop just at its end.
fn files_end_in_place(image: &dyn Device, map: &Map, first: u64) -> Result<bool> {
    let contents = map.regions.iter().filter(|region| region.role == Role::Content);
    let mut ends = contents.map(|region| region.range().end).filter(|&end| end > first).peekable();
    let is_unused =
        |at| map.at(at).is_none_or(|next| matches!(next.role, Role::Slack | Role::Free));
    let mut is_seen = ends.peek().is_none();
    for end in ends {
        let mut around = [0; 2];
        read_padded(image, end - 1, &mut around)?;
        match around {
            [last, 0] => is_seen |= last != 0,
            _ if is_unused(end) => return Ok(false),
            _ => {}
        }
    }
    Ok(is_seen)
}
