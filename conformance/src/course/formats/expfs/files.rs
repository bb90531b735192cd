//! The results and effects of the file calls of eXpOS.

use fsref_spec::expfs::{INODES, MAX_FILE_WORDS, kind};
use fsref_spec::xsm::BLOCK_WORDS;

use crate::course::call::{Call, Kind};
use crate::course::disk::word_of;
use crate::course::state::{File, OpenFile, ROOT, State, printed};
use crate::course::system::Expected;

/// The file that lists all files, which the kernel keeps in memory.
pub(super) const ROOT_FILE: &str = "root";
const ROOT_ENTRY_WORDS: usize = 8;
/// The size of the root file for `Read` and `Seek`. They stop after its last entry, although its
/// recorded size is one block.
const ROOT_FILE_WORDS: usize = INODES as usize * ROOT_ENTRY_WORDS;

fn may_change(state: &State, file: &File) -> bool {
    file.permission == Some(1) || state.user == ROOT || file.owner.as_ref() == Some(&state.user)
}

fn size(state: &State, open: &OpenFile) -> usize {
    state.files.get(&open.name).map_or(ROOT_FILE_WORDS, |file| file.words.len())
}

/// The word at the current position, if known. In the root file only the first entry is known,
/// because a new file may take any other.
fn word_at(state: &State, open: &OpenFile) -> Option<String> {
    match state.files.get(&open.name) {
        Some(file) => file.words.get(open.position).copied().flatten().map(printed),
        None => [ROOT_FILE.to_owned(), BLOCK_WORDS.to_string(), kind::ROOT.to_string()]
            .get(open.position)
            .cloned(),
    }
}

pub(super) fn expect(state: &State, call: &Call) -> Expected {
    let name = call.first.word();
    let file = state.files.get(&name);
    let (is_root_file, is_executable) =
        (name == ROOT_FILE, file.is_some_and(|file| file.is_executable));
    let exists = is_root_file || file.is_some();
    match call.kind {
        Kind::Create if exists => Expected::success("the file exists"),
        Kind::Create => {
            Expected::refusal(&[(state.free_entries == 0, -1, "the inode table is full")])
                .unwrap_or(Expected::success("the name is new and an inode is free"))
        }
        Kind::Delete if !exists => Expected::success("there is no such file"),
        Kind::Delete => Expected::refusal(&[
            (is_root_file || is_executable, -1, "it is no data file"),
            (
                file.is_some_and(|file| !may_change(state, file)),
                -1,
                "the file is exclusive to another user",
            ),
            (state.is_open(&name), -2, "the file is open"),
        ])
        .unwrap_or(Expected::success("the user may change the file and it is not open")),
        Kind::Open => Expected::refusal(&[
            (!state.has_free_descriptor(), -3, "the process has 8 open files"),
            (!exists, -1, "there is no such file"),
            (is_executable, -1, "the file is an executable"),
        ])
        .unwrap_or(state.any_free_descriptor(if is_root_file {
            "it is the root file"
        } else {
            "the file exists"
        })),
        kind => match (kind, state.open_file(call)) {
            (_, None) => Expected::one_of([-1], "the descriptor is not open"),
            (Kind::Read, Some(open)) if open.position == size(state, open) => {
                Expected::one_of([-2], "the position is at the end")
            }
            (Kind::Read, Some(open)) => Expected {
                word: word_at(state, open),
                ..Expected::success("there is a word to read")
            },
            (Kind::Write, Some(open)) => expect_write(state, open),
            (Kind::Seek, Some(open)) => expect_seek(state, open, call.second.number()),
            _ => Expected::success("the descriptor is open"),
        },
    }
}

fn expect_write(state: &State, open: &OpenFile) -> Expected {
    let Some(file) = state.files.get(&open.name) else {
        return Expected::one_of([-3, -1, -2], "it is the root file");
    };
    let needs_block =
        open.position == file.words.len() && open.position.is_multiple_of(BLOCK_WORDS as usize);
    Expected::refusal(&[
        (!may_change(state, file), -3, "the file is exclusive to another user"),
        (open.position == MAX_FILE_WORDS as usize, -2, "the position is 2048"),
        (needs_block && state.free_blocks == 0, -2, "it needs a block and none is free"),
    ])
    .unwrap_or(Expected::success(if needs_block {
        "it needs a new block"
    } else {
        "the file has the block"
    }))
}

fn expect_seek(state: &State, open: &OpenFile, offset: i64) -> Expected {
    match moved(open, offset) {
        None => Expected::one_of([-2], "the position would be before the start"),
        // The course's algorithm stops at the end, but its table of results refuses the call.
        Some(position) if position > size(state, open) => {
            Expected::one_of([0, -2], "the position would be past the end")
        }
        Some(_) => Expected::success("the position stays within the file"),
    }
}

/// The position after a `Seek` by `offset`. An offset of 0 goes to the start.
fn moved(open: &OpenFile, offset: i64) -> Option<usize> {
    if offset == 0 { Some(0) } else { open.position.checked_add_signed(offset as isize) }
}

pub(super) fn apply(state: &mut State, call: &Call) {
    let (name, user) = (call.first.word(), state.user.clone());
    let size = state.open_file(call).map_or(0, |open| size(state, open));
    match (call.kind, state.open_file_mut(call)) {
        (Kind::Read, Some((open, _))) => open.position += 1,
        (Kind::Seek, Some((open, _))) => {
            open.position = moved(open, call.second.number()).unwrap_or(0).min(size);
        }
        (Kind::Write, Some((open, Some(file)))) => {
            let blocks = file.blocks();
            file.words.resize(size.max(open.position + 1), None);
            file.words[open.position] = Some(word_of(&call.second.word()));
            open.position += 1;
            let taken = file.blocks() - blocks;
            state.free_blocks -= taken;
        }
        (Kind::Create, _) if name != ROOT_FILE => {
            let permission = u64::try_from(call.second.number()).ok();
            state.add_file(name, File { owner: Some(user), permission, ..File::default() }, 0);
        }
        (Kind::Delete, _) => state.remove_file(&name, 0),
        _ => {}
    }
}
