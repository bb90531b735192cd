//! How one golden image is made and confirmed.

use std::sync::Arc;

use fsref_impl::{Context, Device, Hint, Located, MemoryDevice, Placement, Role, Window};
use fsref_model::Model;
use fsref_spec::partition::{
    BOOT_SIGNATURE, BOOT_SIGNATURE_OFFSET, MBR_ENTRIES_OFFSET, MbrEntry, SECTOR_SIZE,
};
use fsref_spec::{Blueprint, Caller, Dialect, Op, Profile, Refusal, Rule, Severity, Structure};

use super::editor::Editor;
use super::{Golden, PASSPHRASE, Truth};
use crate::generate::smallest;
use crate::{Broke, Payload, Reference, Script, Standard, Trial};

/// Changes an image. For an invalid one it returns the offset of the bytes that are then wrong.
pub(super) type Edit = fn(&Editor) -> u64;

/// What lies in front of the volume.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Front {
    Nothing,
    BootSector,
    /// An MBR and the rest of its track.
    Mbr,
}

#[derive(Clone)]
pub(super) struct Recipe {
    pub topic: String,
    pub feature: &'static str,
    pub about: String,
    pub breaks: Option<&'static Rule>,
    pub dialect: Option<Dialect>,
    /// The words of a script's `mkfs` line behind the size.
    pub options: String,
    /// The volume grows from this size until the operations fit.
    pub least_size: u64,
    /// Lines of a script, with semicolons between them.
    pub script: String,
    pub placement: Placement,
    pub is_optional: bool,
    pub fills_volume: bool,
    pub has_garbage: bool,
    pub front: Front,
    pub edit: Option<Edit>,
}

pub(super) fn valid(
    feature: &'static str,
    topic: impl Into<String>,
    about: impl Into<String>,
    script: impl Into<String>,
) -> Recipe {
    Recipe {
        topic: topic.into(),
        feature,
        about: about.into(),
        breaks: None,
        dialect: None,
        options: String::new(),
        least_size: 0,
        script: script.into(),
        placement: Placement::Compact,
        is_optional: false,
        fills_volume: false,
        has_garbage: false,
        front: Front::Nothing,
        edit: None,
    }
}

/// An image that `script` makes and `edit` then spoils, as `about` says.
pub(super) fn invalid(rule: &'static Rule, about: &str, script: &str, edit: Edit) -> Recipe {
    let topic = rule.id.split_once('/').map_or(rule.id, |(_, topic)| topic);
    let feature = if rule.severity == Severity::Error { "errors" } else { "warnings" };
    Recipe { breaks: Some(rule), edit: Some(edit), ..valid(feature, topic, about, script) }
}

impl Recipe {
    pub fn with(mut self, options: &str) -> Self {
        self.options = format!("{} {options}", self.options);
        self
    }

    pub fn at_least(self, least_size: u64) -> Self {
        Self { least_size, ..self }
    }

    pub fn only(self, dialect: Dialect) -> Self {
        Self { dialect: Some(dialect), ..self }
    }

    pub fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    pub fn edited(self, edit: Edit) -> Self {
        Self { edit: Some(edit), ..self }
    }

    pub fn placed(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    /// Tells it from another image for the same rule.
    pub fn named(mut self, suffix: &str) -> Self {
        self.topic = format!("{}-{suffix}", self.topic);
        self
    }

    pub fn bake(&self, profile: Profile, number: usize) -> Result<Golden, Broke> {
        let text = format!(
            "mkfs {profile} 0 {}\nclock 2020-09-13T12:26:40Z\n{}",
            self.options,
            self.script.replace(';', "\n")
        );
        let mut trial = self.grow(Script::parse(text.as_bytes())?)?;
        let image = trial.subject().device.clone();
        let located = Located::assume(Window::new(image.clone(), 0, None), profile);
        let offset = match self.edit {
            Some(edit) => edit(&Editor::new(&image, located.map()?.1)),
            None => 0,
        };
        if self.has_garbage {
            strew_garbage(&image, &located)?;
        }
        let (image, truth) = match self.breaks {
            Some(rule) => confirm_fault(&located, rule, offset)
                .map(|()| ((*image).clone(), Truth::Invalid(rule, offset)))?,
            None => {
                trial.inspect()?;
                let image = Arc::new(self.front.before(&image, profile));
                let mut volume = Located::find(image.clone(), &Hint::profile(profile))?
                    .open(Context::fixed(0))?;
                volume.context().caller = Caller::default().knowing(PASSPHRASE);
                ((*image).clone(), Truth::Valid(volume.tree()?.0))
            }
        };
        let Self { topic, feature, about, is_optional, .. } = self.clone();
        Ok(Golden { profile, number, topic, feature, about, is_optional, image, truth })
    }

    /// Runs the script on the smallest volume, of sizes a quarter apart, that takes all of it.
    fn grow(&self, Script { blueprint, ops }: Script) -> Result<Trial<Reference>, Broke> {
        let mut blueprint = smallest(&blueprint).ok_or("no size suits the options")?;
        blueprint.size = blueprint.size.max(self.least_size);
        for _ in 0..64 {
            if let Some(trial) = self.attempt(&blueprint, &ops)? {
                return Ok(trial);
            }
            blueprint.size = (blueprint.size + blueprint.size / 4).next_multiple_of(SECTOR_SIZE);
        }
        Err("the operations fit no volume".into())
    }

    fn attempt(
        &self,
        blueprint: &Blueprint,
        ops: &[Op],
    ) -> Result<Option<Trial<Reference>>, Broke> {
        // Scattering takes every other block, and falls back on all of them if there is no room.
        let stored: u64 = ops
            .iter()
            .filter_map(crate::script::data_of)
            .map(|data| data.0.len() as u64)
            .max()
            .unwrap_or(0);
        let (usage, spread) = (
            Model::new(blueprint)?.usage(),
            if self.placement == Placement::Compact { 1 } else { 6 },
        );
        if blueprint.profile.format().fixed_size.is_none()
            && usage.free_blocks * usage.block_size < stored * spread
        {
            return Ok(None);
        }
        let mut subject = Reference::new(blueprint)?;
        subject.volume.place(self.placement);
        let standard = Standard { failing: Severity::Warning, ..Standard::REFERENCE };
        let mut trial = Trial::new(subject, blueprint, standard)?;
        for op in ops {
            match trial.run(op.clone())? {
                Some(Err(Refusal::NoSpace)) => return Ok(None),
                Some(Err(refusal)) => return Err(format!("{}: {refusal}", Script::line(op)).into()),
                _ => {}
            }
        }
        let model = trial.model().clone();
        let unit = model.edges().file_sizes[0];
        let steps = (0..12).rev().map(|shift| unit << shift).filter(|_| self.fills_volume);
        for (len, (path, _)) in
            steps.flat_map(|len| model.entries().into_iter().map(move |entry| (len, entry)))
        {
            while trial
                .run(Op::Append { path: path.clone(), data: Payload::Lines(9, len).data() })?
                .is_some_and(|done| done.is_ok())
            {}
        }
        Ok(Some(trial))
    }
}

impl Front {
    fn before(self, volume: &MemoryDevice, profile: Profile) -> MemoryDevice {
        let sectors = match self {
            Self::Nothing => return volume.clone(),
            Self::BootSector => 1,
            Self::Mbr => 63,
        };
        let disk = MemoryDevice::new(sectors * SECTOR_SIZE + volume.size());
        disk.overwrite(BOOT_SIGNATURE_OFFSET, &BOOT_SIGNATURE.to_le_bytes());
        if self == Self::Mbr {
            let entry = MbrEntry::bootable(
                profile.format().partition_type,
                sectors as u32,
                (volume.size() / SECTOR_SIZE) as u32,
            );
            disk.overwrite(MBR_ENTRIES_OFFSET, &entry.encode());
        }
        volume
            .pages()
            .for_each(|(offset, page)| disk.overwrite(sectors * SECTOR_SIZE + offset, &page));
        disk
    }
}

/// Fills the slack, and the start of each free area, with bytes that mean nothing.
fn strew_garbage(image: &MemoryDevice, located: &Located) -> Result<(), Broke> {
    let (map, clean) = (located.map()?.1, image.clone());
    let is_idle = |role| matches!(role, Role::Slack | Role::Free);
    for region in map.regions.iter().filter(|region| is_idle(region.role)) {
        image.overwrite(
            region.offset,
            &Payload::Noise(region.offset as u8, region.len.min(32 << 10)).data().0,
        );
    }
    // A structure may lie inside an area of slack.
    for region in map.regions.iter().filter(|region| region.layout.is_some()) {
        image.overwrite(region.offset, &clean.bytes(region.offset, region.len as usize));
    }
    Ok(())
}

/// Removes the leaks and stale counts that the fault brings with it, and sees that it alone is left.
fn confirm_fault(located: &Located, rule: &'static Rule, offset: u64) -> Result<(), Broke> {
    let findings = located.tidy(rule)?.remaining.findings;
    let is_alone = findings
        .iter()
        .all(|finding| finding.rule == rule || finding.rule.severity == Severity::Note);
    if is_alone && findings.iter().any(|finding| (finding.rule, finding.offset) == (rule, offset)) {
        return Ok(());
    }
    let findings: Vec<String> = findings.iter().map(ToString::to_string).collect();
    Err(format!("expected only {} at byte {offset}, and the checker says {findings:#?}", rule.id)
        .into())
}
