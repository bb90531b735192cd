//! An operation changes nothing but its own files, even in the bytes that `stat` never shows.
//!
//! Our driver runs the generated cases on volumes whose spare words, reserved fields and passwords are
//! kept full of bytes that it would never write. Each field of the map is compared after each operation.

#![cfg(test)]

use std::collections::HashMap;
use std::sync::Arc;

use fsref_conformance::{Broke, PassCriteria, Reference, Subject, Verify};
use fsref_impl::{Device, Located, Map, MemoryDevice, Region, Role, Window};
use fsref_spec::{Blueprint, Field, Op, Outcome, Path, Profile, Shape};

/// Larger maps are passed over, since each operation costs a whole walk.
const MOST_REGIONS: usize = 400;

/// The fields of a volume's own structures that follow from its files.
const ACCOUNTS: &[(&str, &[&str])] = &[
    ("Superblock", &["free_clusters", "folder_count", "file_count", "mounts", "kernel_index"]),
    ("Header", &["bootloader", "bootloader_sector", "bootloader_sectors"]),
    // The file table grows and shrinks.
    ("ClusterHeader", &["next", "eof"]),
    ("UpstreamClusterHeader", &["next", "eof"]),
    ("JournalHeader", &["length", "checksum"]),
    ("UdbHeader", &["count"]),
    ("UdbEntry", &["start", "length"]),
];

/// Whether no operation on files has a reason to write `field`.
fn is_opaque(field: Field) -> bool {
    field.shape == Shape::Reserved
        || ["spare", "more_spare", "unused", "password"].contains(&field.name)
}

/// Bytes that differ from place to place, and are a number where the field must hold one.
fn filling(field: Field, offset: u64) -> Vec<u8> {
    match field.shape {
        Shape::Decimal => field.encode(offset),
        _ => (offset..).take(field.size).map(|at| b'A' + (at % 23) as u8).collect(),
    }
}

/// The image at one moment.
struct Snapshot {
    image: MemoryDevice,
    map: Map,
}

impl Snapshot {
    /// Each structure by its name and offset, with its owner.
    fn structures(&self) -> HashMap<(&'static str, u64), Option<&Path>> {
        let mut all = HashMap::new();
        for region in &self.map.regions {
            let starts = region.layout.into_iter().flat_map(|it| region.range().step_by(it.size));
            all.extend(starts.map(|at| ((region.name, at), region.owner.as_ref())));
        }
        all
    }
}

/// What an operation may change.
struct Licence<'a>(&'a Op);

impl Licence<'_> {
    /// Its own files, the directories above them, and all that moves with a directory.
    fn covers(&self, owner: Option<&Path>) -> bool {
        let carries_others = matches!(self.0, Op::Rename { .. });
        let is_own = |owner: &Path, named: &Path| {
            owner == named || named.is_inside(owner) || (carries_others && owner.is_inside(named))
        };
        owner.is_some_and(|owner| self.0.paths().iter().any(|named| is_own(owner, named)))
    }

    /// Whether it may change `field` of a structure in `region`, which afterwards is that of `heir`.
    /// `is_named_anew` says that the operation changes its name, or gives that name a password.
    fn allows(
        &self,
        region: &Region,
        field: Field,
        heir: Option<Option<&Path>>,
        is_named_anew: bool,
    ) -> bool {
        let owner = region.owner.as_ref();
        let is_own = self.covers(owner) || self.covers(heir.flatten());
        let sets = |wanted: &str| matches!(self.0, Op::Set { key, .. } if key == wanted);
        let is_account = |&(name, fields): &(&str, &[&str])| {
            name == region.name && fields.contains(&field.name) && owner.is_none()
        };
        match region.name {
            _ if region.role == Role::Allocation || ACCOUNTS.iter().any(is_account) => true,
            // A user who stays keeps the password, unless the operation gives one.
            "UserEntry" => sets("users") && (field.name == "name" || is_named_anew),
            "FirstSector" | "BootRecord" if field.name.ends_with("code") => {
                matches!(self.0, Op::WriteSlot { .. })
            }
            // The name of an owner is repeated here.
            "RootEntry" if field.name == "owner" && sets("users") => true,
            // A list names the one that it inherits from.
            "AcbHeader" if field.name == "parent" && sets("acl") => true,
            // The kernel's record changes places with the first.
            "FileRecord" if sets("kernel") => true,
            // The entries of a directory move within its tree, and attributes within their list.
            "DhbEntry" | "AttributeHeader" => is_own,
            // A structure that has been given up or given to another file may hold anything.
            _ if is_opaque(field) => {
                let is_replaced = matches!(self.0, Op::Rename { to, .. } if Some(to) == owner);
                let is_passed_on = |heir: Option<&Path>| {
                    heir.zip(owner).is_some_and(|(new, old)| new != old || is_replaced)
                };
                is_own && heir.is_none_or(is_passed_on)
            }
            _ => is_own,
        }
    }

    /// Whether it changes the word at `at`, or gives a password to the user of that name.
    fn names_anew(&self, before: &Snapshot, after: &Snapshot, at: u64) -> bool {
        let [old, new] = [before, after].map(|moment| {
            let word = moment.image.bytes(at, 16).into_iter().take_while(|&byte| byte != 0);
            String::from_iter(word.map(char::from))
        });
        let Op::Set { value, .. } = self.0 else { return false };
        let mut accounts = value.as_text().unwrap_or_default().split(',');
        old != new || accounts.any(|account| account.starts_with(&format!("{new}:")))
    }

    /// The first thing that differs and must not.
    fn breach(&self, before: &Snapshot, after: &Snapshot) -> Option<String> {
        let differs = |at, len| before.image.bytes(at, len) != after.image.bytes(at, len);
        let heirs = after.structures();
        for region in &before.map.regions {
            let (name, owner) = (region.name, region.owner.as_ref());
            let is_slot = region.role == Role::Content && owner.is_none();
            let is_written = matches!(self.0, Op::WriteSlot { slot, .. } if slot == name);
            if is_slot && !is_written && differs(region.offset, region.len as usize) {
                return Some(format!("slot {name} has changed"));
            }
            if region.layout.is_none() || !differs(region.offset, region.len as usize) {
                continue;
            }
            for (at, field) in region.fields() {
                let heir = heirs.get(&(name, at)).copied();
                if differs(field.at(at), field.size)
                    && !self.allows(region, field, heir, self.names_anew(before, after, at))
                {
                    return Some(format!(
                        "{name} {} of {owner:?} at byte {at} has changed",
                        field.name
                    ));
                }
            }
        }
        None
    }
}

/// Our driver, with a look at the image before and after each operation.
struct Watched {
    reference: Reference,
    located: Located,
    before: Option<Snapshot>,
}

impl Watched {
    fn new(blueprint: &Blueprint) -> Result<Self, Broke> {
        let reference = Reference::new(blueprint)?;
        let window = Window::new(reference.device.clone(), 0, None);
        let located = Located::assume(window, blueprint.profile);
        let mut watched = Self { reference, located, before: None };
        let first = watched.snapshot()?;
        watched.start_from(first)?;
        Ok(watched)
    }

    fn snapshot(&self) -> Result<Snapshot, Broke> {
        Ok(Snapshot { image: (*self.reference.device).clone(), map: self.located.map()?.1 })
    }

    /// Fills the opaque fields, those of new structures too, and keeps the result for comparison.
    fn start_from(&mut self, Snapshot { map, .. }: Snapshot) -> Result<(), Broke> {
        let (device, mut has_changed) = (&self.reference.device, false);
        for (at, field) in map.regions.iter().flat_map(Region::fields).filter(|it| is_opaque(it.1))
        {
            let (offset, bytes) = (field.at(at), filling(field, field.at(at)));
            if device.bytes(offset, field.size) != bytes {
                device.overwrite(offset, &bytes);
                map.reseal(device, offset);
                has_changed = true;
            }
        }
        let is_small = map.regions.len() <= MOST_REGIONS;
        self.before = is_small.then(|| Snapshot { image: (**device).clone(), map });
        if has_changed {
            self.reference.volume.remount()?;
        }
        Ok(())
    }
}

impl Subject for Watched {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let outcome = self.reference.apply(op)?;
        let Some(before) = &self.before else { return Ok(outcome) };
        if before.image.pages().ne(self.reference.device.pages()) {
            let after = self.snapshot()?;
            Licence(op).breach(before, &after).map_or(Ok(()), Err)?;
            self.start_from(after)?;
        }
        Ok(outcome)
    }

    /// The filling breaks rules, so the image is not for checking.
    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        Ok(None)
    }
}

#[test]
fn outside_its_own_files_an_operation_leaves_every_field_as_it_was() {
    let cases = std::env::var("CASES").map_or(24, |count| count.parse().unwrap());
    let mut failures = Vec::new();
    for profile in Profile::all() {
        let mut verify = Verify::new(profile, cases);
        (verify.criteria, verify.extensions, verify.shrink_runs) =
            (PassCriteria::REFERENCE, true, 40);
        failures.extend(verify.run(Watched::new).err().map(|failure| failure.to_string()));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// The bytes of each opaque field of the volume's own structures.
fn own_opaque_fields(Snapshot { image, map }: &Snapshot) -> Vec<Vec<u8>> {
    let own = map.regions.iter().filter(|region| region.owner.is_none()).flat_map(Region::fields);
    let opaque = own.filter(|&(_, field)| is_opaque(field));
    opaque.map(|(at, field)| image.bytes(field.at(at), field.size)).collect()
}

/// No generated operation sets a label, and few set the users twice.
#[test]
fn a_new_label_or_user_leaves_the_passwords_and_reserved_fields() {
    for profile in Profile::all() {
        let mut watched = Watched::new(&Blueprint::new(profile, 4 << 20)).unwrap();
        let before = own_opaque_fields(&watched.snapshot().unwrap());
        if let Err(error) = watched.reference.volume.set_label("new") {
            assert!(error.refusal().is_some(), "{profile}: {error}");
        }
        let labelled = watched.snapshot().unwrap();
        assert!(own_opaque_fields(&labelled) == before, "{profile}");

        watched.start_from(labelled).unwrap();
        for users in ["kernel,root,ann:a", "kernel,root,ann,bob:b", "kernel,root,,bob"] {
            let set = Op::Set { path: Path::root(), key: "users".into(), value: users.into() };
            watched.apply(&set).unwrap_or_else(|why| panic!("{profile} {users}: {why}"));
        }
    }
}
