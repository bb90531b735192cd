//! The script of one case: the initial files and users on the disk, and the calls.

use std::collections::BTreeSet;

use super::call::{Argument, Call, Handle, Kind};
use super::state::ROOT;

/// A data file that is on the disk at the start.
#[derive(Clone, Debug)]
pub(crate) struct StockFile {
    pub name: String,
    pub words: usize,
    /// The file's owner, in a course that has users.
    pub owner: &'static str,
    pub is_exclusive: bool,
}

impl StockFile {
    /// The word at `index`. It names its file and position, so a misplaced word shows its origin.
    pub fn word(&self, index: usize) -> String {
        format!("{}{index}", self.name.split('.').next().unwrap_or_default())
    }
}

/// The initial content of the disk, besides the kernel.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stock {
    pub files: Vec<StockFile>,
    /// The users after `kernel` and `root`, each with the password that [`password_of`] gives.
    pub users: Vec<&'static str>,
    /// If set, filler files leave only this many blocks free.
    pub free_blocks: Option<u64>,
    /// If set, filler files leave only this many entries of the file table free.
    pub free_entries: Option<u64>,
    /// True if our program makes its calls from far up its stack.
    pub has_deep_stack: bool,
}

pub(super) fn password_of(user: &str) -> String {
    if user == ROOT { ROOT.to_owned() } else { format!("{user}pw") }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Script {
    pub stock: Stock,
    pub calls: Vec<Call>,
}

/// A script that is a case of its own.
pub(crate) struct Named {
    pub feature: &'static str,
    pub topic: String,
    pub about: String,
    pub script: Script,
    /// True if the course's pages disagree on this case, so that it depends on one of our rulings.
    pub is_ruling: bool,
}

impl Script {
    pub fn kinds(&self) -> BTreeSet<Kind> {
        self.calls.iter().map(|call| call.kind).collect()
    }

    pub fn named(self, feature: &'static str, topic: &str, about: &str) -> Named {
        let (topic, about) = (topic.to_owned(), about.to_owned());
        Named { feature, topic, about, script: self, is_ruling: false }
    }

    /// Adds a file of `root` to the disk, with open permission.
    pub fn file(self, name: &str, words: usize) -> Self {
        self.owned_file(name, words, ROOT, false)
    }

    pub fn owned_file(
        mut self,
        name: &str,
        words: usize,
        owner: &'static str,
        is_exclusive: bool,
    ) -> Self {
        self.stock.files.push(StockFile { name: name.to_owned(), words, owner, is_exclusive });
        self
    }

    pub fn users(mut self, users: &[&'static str]) -> Self {
        self.stock.users.extend(users);
        self
    }

    pub fn free_blocks(mut self, count: u64) -> Self {
        self.stock.free_blocks = Some(count);
        self
    }

    pub fn free_entries(mut self, count: u64) -> Self {
        self.stock.free_entries = Some(count);
        self
    }

    pub fn deep_stack(mut self) -> Self {
        self.stock.has_deep_stack = true;
        self
    }

    pub fn then(mut self, call: Call) -> Self {
        self.calls.push(call);
        self
    }

    pub fn call(self, kind: Kind, first: impl Into<Argument>, second: impl Into<Argument>) -> Self {
        self.then(Call::new(kind, first, second))
    }

    /// Extends the script with `more` for each of `items`.
    pub fn each<T>(
        self,
        items: impl IntoIterator<Item = T>,
        more: impl Fn(Self, T) -> Self,
    ) -> Self {
        items.into_iter().fold(self, more)
    }

    pub fn delete(self, name: &str) -> Self {
        self.call(Kind::Delete, name, ())
    }

    pub fn open(self, handle: u8, name: &str) -> Self {
        self.call(Kind::Open, name, Handle(handle))
    }

    pub fn close(self, handle: u8) -> Self {
        self.call(Kind::Close, Handle(handle), ())
    }

    pub fn read(self, handle: u8) -> Self {
        self.call(Kind::Read, Handle(handle), ())
    }

    pub fn write(self, handle: u8, word: impl Into<Argument>) -> Self {
        self.call(Kind::Write, Handle(handle), word)
    }

    pub fn seek(self, handle: u8, argument: i64) -> Self {
        self.call(Kind::Seek, Handle(handle), argument)
    }

    pub fn login(self, user: &str) -> Self {
        self.call(Kind::Login, user, &*password_of(user))
    }
}
