//! Keeping a file's encryption, wiping and access when a program saves it as a new file.
//!
//! | The program | The new file |
//! |---|---|
//! | writes a temporary file, and renames it onto the old one | takes the old one's protection before the rename. |
//! | moves the old file away, and makes a new one of its name | takes the protection that the name had. |
//!
//! A temporary file is written before we learn what it is for. So a new file beside an encrypted one
//! is encrypted as a precaution, and one beside a file that is wiped is wiped too.

use std::collections::{HashMap, HashSet};

use fsref_impl::{SkipAccessCheck, Volume};
use fsref_spec::{Kind, Path, Protection, Refusal, Setting, SettingKind, Stat, Value};
use fuser::INodeNo;

use super::Files;
use super::errno::Result;
use super::inodes::Place;

/// The attributes that protect one file.
#[derive(Clone, Default)]
pub struct Protected(Vec<(&'static Setting, Value)>);

impl Protected {
    fn value(&self, setting: &Setting) -> Option<&Value> {
        self.0.iter().find(|(own, _)| own.key == setting.key).map(|(_, value)| value)
    }

    fn has(&self, kind: Protection) -> bool {
        self.0.iter().any(|(setting, _)| setting.protection == Some(kind))
    }

    fn only(mut self, keeps: impl Fn(Protection) -> bool) -> Self {
        self.0.retain(|(setting, _)| setting.protection.is_some_and(&keeps));
        self
    }

    /// True if the file's content must not be written to the host's disk.
    pub fn is_secret(&self) -> bool {
        self.has(Protection::Encryption) || self.has(Protection::Wiping)
    }

    /// Adds the attributes of `other` that are not set yet.
    fn add(&mut self, other: Self) {
        for (setting, value) in other.0 {
            if self.value(setting).is_none() {
                self.0.push((setting, value));
            }
        }
    }
}

#[derive(Default)]
pub struct Protections {
    /// For each directory that was changed, the encryption and wiping that any file in it has had.
    directories: HashMap<INodeNo, Protected>,
    /// The protection of the file that last had a name which is free now.
    vacancies: HashMap<Place, Protected>,
    /// The files that were made on this mount, and have taken no other file's place. Whatever
    /// protection they have is a default or a precaution.
    drafts: HashSet<INodeNo>,
}

impl Protections {
    pub fn note_vacancy(&mut self, place: &Place, protected: Protected) {
        if !protected.0.is_empty() {
            self.vacancies.insert(place.clone(), protected);
        }
    }
}

/// The protection that a new file will get.
pub struct Plan {
    protected: Protected,
    is_draft: bool,
}

/// The effect of a rename on the protection of the moved file.
#[derive(Default)]
pub struct Handover {
    /// The file's old protection. `None` for a directory, and in a format that protects nothing.
    own: Option<Protected>,
    /// The file's new protection, if it replaces another file.
    wanted: Option<Protected>,
}

impl Files {
    fn protecting_settings(&self) -> impl Iterator<Item = &'static Setting> + use<> {
        let all = self.volume.profile().format().attributes.iter();
        all.filter(|setting| setting.protection.is_some())
    }

    pub(super) fn protection_in(&self, stat: &Stat) -> Protected {
        let own =
            |setting: &'static Setting| Some((setting, stat.attributes.get(setting.key)?.clone()));
        Protected(self.protecting_settings().filter_map(own).collect())
    }

    /// `None` if no file is there, or if the format protects nothing.
    fn protection_at(&mut self, path: &Path) -> Result<Option<Protected>> {
        if self.protecting_settings().next().is_none() {
            return Ok(None);
        }
        match self.volume.stat(path) {
            Ok(stat) => Ok((stat.kind == Kind::File).then(|| self.protection_in(&stat))),
            Err(error) if error.refusal() == Some(Refusal::NotFound) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// The encryption and wiping in `dir`. It must be asked before a file leaves `dir`.
    fn secrets_in(&mut self, dir: INodeNo) -> Result<&mut Protected> {
        let mut found = Protected::default();
        let can_have_any = self
            .protecting_settings()
            .any(|setting| setting.protection != Some(Protection::Access));
        if can_have_any && !self.protections.directories.contains_key(&dir) {
            let path = self.inodes.path(dir)?;
            let survey = self
                .volume
                .skipping(SkipAccessCheck::AlreadyOpen, |volume| volume.list_tree(&path, 1))?;
            for file in survey.items.iter().filter(|item| item.stat.kind == Kind::File) {
                found.add(self.protection_in(&file.stat).only(|kind| kind != Protection::Access));
            }
        }
        Ok(self.protections.directories.entry(dir).or_insert(found))
    }

    fn has_passphrase(&mut self) -> bool {
        self.volume.context().caller.passphrase.is_some()
    }

    pub(super) fn plan_new_file(&mut self, place: &Place) -> Result<Plan> {
        let has_passphrase = self.has_passphrase();
        if let Some(protected) = self.protections.vacancies.get(place).cloned() {
            if protected.has(Protection::Encryption) && !has_passphrase {
                return Err(Refusal::WrongKey.into());
            }
            return Ok(Plan { protected, is_draft: false });
        }
        let precaution = |kind| kind == Protection::Encryption && has_passphrase;
        Ok(Plan { protected: self.secrets_in(place.0)?.clone().only(precaution), is_draft: true })
    }

    /// Protects a file before anything is written to it.
    pub(super) fn protect_new_file(
        &mut self,
        place: &Place,
        inode: INodeNo,
        plan: Plan,
    ) -> Result<()> {
        self.give(&self.inodes.path(inode)?, &plan.protected)?;
        self.protections.vacancies.remove(place);
        if plan.is_draft {
            self.protections.drafts.insert(inode);
        }
        Ok(())
    }

    /// A draft, such as an editor's swap file, may hold the content of the files beside it. Unlike
    /// encryption, wiping can wait until it gives up blocks, and so leaves no mark on other files.
    pub(super) fn wipe_if_draft(&mut self, inode: INodeNo) -> Result<()> {
        if !self.protections.drafts.contains(&inode) {
            return Ok(());
        }
        let beside = self.secrets_in(self.inodes.parent(inode))?.clone();
        self.give(&self.inodes.path(inode)?, &beside.only(|kind| kind == Protection::Wiping))
    }

    /// The protection for a later file of the same name. Some programs save a file by removing it
    /// first.
    pub(super) fn protection_before_removal(&mut self, place: &Place) -> Result<Protected> {
        self.secrets_in(place.0)?;
        if self.inodes.known(place).is_some_and(|inode| self.protections.drafts.contains(&inode)) {
            return Ok(Protected::default());
        }
        let has_passphrase = self.has_passphrase();
        let own = self.protection_at(&self.inodes.path_of(place)?)?.unwrap_or_default();
        Ok(own.only(|kind| {
            kind == Protection::Wiping || (kind == Protection::Encryption && has_passphrase)
        }))
    }

    /// Gives the file at `from` the protection of the one whose place it is about to take.
    pub(super) fn protect_before_move(
        &mut self,
        inode: INodeNo,
        from: &Place,
        to: &Place,
    ) -> Result<Handover> {
        let (source, target) = (self.inodes.path_of(from)?, self.inodes.path_of(to)?);
        let Some(own) = self.protection_at(&source)? else { return Ok(Handover::default()) };
        self.secrets_in(from.0)?;
        self.secrets_in(to.0)?;
        let is_draft = self.protections.drafts.contains(&inode);
        let replaced = self.protection_at(&target)?;
        let brings_own_key = own.has(Protection::Encryption) && !is_draft;
        if !brings_own_key && replaced.as_ref().is_some_and(|old| old.has(Protection::Encryption)) {
            // Or the file would end up under another passphrase.
            self.volume.skipping(SkipAccessCheck::AlreadyOpen, |volume| {
                volume.read(&target, 0, &mut [0])
            })?;
        }
        let wanted = replaced.or_else(|| self.protections.vacancies.get(to).cloned()).map(|old| {
            let mut wanted = if is_draft { Protected::default() } else { own.clone() };
            wanted.add(old);
            wanted
        });
        let handover = Handover { own: Some(own), wanted };
        if let Err(fault) =
            handover.wanted.as_ref().map_or(Ok(()), |wanted| self.give(&source, wanted))
        {
            self.take_back(&source, handover);
            return Err(fault);
        }
        Ok(handover)
    }

    /// Undoes [`Files::protect_before_move`] for a move that failed.
    pub(super) fn take_back(&mut self, source: &Path, handover: Handover) {
        if let (Some(own), Some(_)) = (handover.own, handover.wanted) {
            let _ = self.give_exactly(source, &own);
        }
    }

    /// A precaution ends only once the file has its new name.
    pub(super) fn settle_after_move(
        &mut self,
        inode: INodeNo,
        from: &Place,
        to: &Place,
        handover: Handover,
    ) -> Result<()> {
        let Some(own) = handover.own else { return Ok(()) };
        if !self.protections.drafts.contains(&inode) {
            self.protections.vacancies.insert(from.clone(), own.clone());
        }
        self.protections.vacancies.remove(to);
        let arrived = handover.wanted.clone().unwrap_or(own);
        self.secrets_in(to.0)?.add(arrived.only(|kind| kind != Protection::Access));
        let Some(wanted) = handover.wanted else { return Ok(()) };
        self.protections.drafts.remove(&inode);
        self.give_exactly(&self.inodes.path(inode)?, &wanted)
    }

    /// Sets each attribute of `wanted`.
    fn give(&mut self, path: &Path, wanted: &Protected) -> Result<()> {
        if wanted.0.is_empty() {
            return Ok(());
        }
        let own = self.protection_at(path)?.unwrap_or_default();
        for (setting, value) in &wanted.0 {
            if own.value(setting) != Some(value) {
                set(&mut self.volume, path, setting, value.clone())?;
            }
        }
        Ok(())
    }

    /// Sets each attribute of `wanted`, and removes every other protection.
    fn give_exactly(&mut self, path: &Path, wanted: &Protected) -> Result<()> {
        self.give(path, wanted)?;
        for (setting, _) in self.protection_at(path)?.unwrap_or_default().0 {
            let nothing = match setting.kind {
                SettingKind::Flag => false.into(),
                SettingKind::Number => 0.into(),
                _ => Value::NONE.into(),
            };
            if wanted.value(setting).is_none() {
                set(&mut self.volume, path, setting, nothing)?;
            }
        }
        Ok(())
    }
}

/// Sets an attribute without an access check, because keeping a protection needs no permission.
fn set(volume: &mut Volume, path: &Path, setting: &Setting, value: Value) -> Result<()> {
    let is_access = setting.protection == Some(Protection::Access);
    match volume
        .skipping(SkipAccessCheck::AlreadyOpen, |volume| volume.set(path, &[(setting.key, value)]))
    {
        // A format may fix the access to a type of file, such as an executable.
        Err(error) if is_access && error.refusal() == Some(Refusal::InvalidValue) => Ok(()),
        done => Ok(done?),
    }
}
