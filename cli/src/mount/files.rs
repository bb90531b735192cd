//! The state of a mount, and the requests that describe a file or change its mode and its times.

use std::collections::HashMap;

use fsref_impl::Volume;
use fsref_impl::host::{self, Content};
use fsref_spec::{Conversion, Kind, Name, Refusal, Stat};
use fuser::{FileAttr, INodeNo};

use super::attributes::{TIME_RANGES, Wishes, to_posix};
use super::errno::Result;
use super::inodes::{Inodes, Place};
use super::open_files::OpenFiles;
use super::protection::Protections;
use super::syncing::Pending;
use crate::failure::{report_problems, report_warnings};

pub struct Files {
    pub(super) volume: Volume,
    pub(super) inodes: Inodes,
    pub(super) content: Content,
    pub(super) open: OpenFiles,
    /// Removed files and directories, kept until the kernel forgets them.
    pub(super) removed: HashMap<INodeNo, Stat>,
    pub(super) pending: Pending,
    pub(super) protections: Protections,
}

impl Files {
    pub fn new(volume: Volume, content: Content) -> Self {
        Self {
            volume,
            inodes: Inodes::default(),
            content,
            open: OpenFiles::default(),
            removed: HashMap::new(),
            pending: Pending::default(),
            protections: Protections::default(),
        }
    }

    /// The conversion between words and text, if any. With one, the data read back may differ from
    /// the data written.
    pub(super) fn conversion(&self) -> Option<Conversion> {
        self.content.conversion(self.volume.profile())
    }

    pub(super) fn look_up(&mut self, place: Place) -> Result<FileAttr> {
        self.volume.kind(&self.inodes.path_of(&place)?)?;
        let inode = self.inodes.number(place);
        self.describe(inode)
    }

    pub(super) fn describe(&mut self, inode: INodeNo) -> Result<FileAttr> {
        let described = to_posix(inode, &self.stat(inode)?);
        let nlink = if self.removed.contains_key(&inode) { 0 } else { described.nlink };
        Ok(FileAttr { nlink, ..described })
    }

    fn stat(&mut self, inode: INodeNo) -> Result<Stat> {
        let open_size = self.open.size(inode)?;
        if let Some(stat) = self.removed.get(&inode) {
            return Ok(Stat { size: open_size.unwrap_or(stat.size), ..stat.clone() });
        }
        self.bring_time_up_to_date(inode);
        let path = self.inodes.path(inode)?;
        let mut stat = self.volume.stat(&path)?;
        if let Some(size) = open_size {
            stat.size = size;
        } else if self.conversion().is_some() && stat.kind == Kind::File {
            let mut text = Vec::new();
            report_warnings(&mut self.volume);
            // A damaged file must still be listed. Opening it reports the damage.
            let _ = host::cat(&mut self.volume, &path, &mut text, self.content);
            stat.size = text.len() as u64;
            // The file's warnings are also reported when it is opened.
            self.volume.take_warnings();
        }
        Ok(stat)
    }

    /// Sets a mode and times. A time that the format cannot hold becomes the nearest that it can.
    pub(super) fn set(&mut self, inode: INodeNo, wishes: &Wishes) -> Result<()> {
        let (format, now) = (self.volume.profile().format(), self.volume.context().now);
        let stat = self.stat(inode)?;
        for range in TIME_RANGES {
            let changes = wishes.changes(format, &stat, now, range);
            if changes.is_empty() {
                return Ok(());
            }
            if let Some(removed) = self.removed.get_mut(&inode) {
                removed
                    .attributes
                    .extend(changes.into_iter().map(|(key, value)| (key.into(), value)));
                removed.attributes.retain(|_, value| !value.is_default());
                return Ok(());
            }
            match self.volume.set(&self.inodes.path(inode)?, &changes) {
                Err(error) if error.refusal() == Some(Refusal::InvalidValue) => {}
                set => return Ok(set?),
            }
        }
        // Some roots have no place for attributes, and drop them as a format without any does.
        if inode == INodeNo::ROOT { Ok(()) } else { Err(Refusal::InvalidValue.into()) }
    }

    /// The readable entries of a directory.
    pub(super) fn list(&mut self, dir: INodeNo) -> Result<Vec<(INodeNo, Kind, Name)>> {
        let survey = self.volume.list_tree(&self.inodes.path(dir)?, 1)?;
        report_problems(&survey.problems);
        let entries = survey.items.into_iter().filter_map(|item| {
            let (_, name) = item.path.split()?;
            Some((self.inodes.number((dir, name.clone())), item.stat.kind, name))
        });
        Ok(entries.collect())
    }
}
