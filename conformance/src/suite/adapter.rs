//! The cases for an adapter: those of any live driver, the golden images, and its `format`.

use std::path::Path as HostPath;
use std::sync::{Arc, OnceLock};

use fsref_impl::Stance;
use fsref_model::Model;
use fsref_spec::{Blueprint, Invalid, Op, Setting};

use super::case::{Case, Complaint, Judging, Verdict, excuse};
use super::images::{save, with_image};
use super::live::Live;
use super::visit::visit;
use super::writer::{self, Maker};
use super::{attributes, witness};
use crate::adapter::{Abilities, Adapter, Connection, FORMAT, TOO_SLOW};
use crate::differential::symptom_of;
use crate::golden::Planned;
use crate::samples::{Geometry, Scale};
use crate::{Broke, Program, Subject, Trial};

struct Driver<'a> {
    judging: &'a Judging<'a>,
    program: &'a Program,
    abilities: Abilities,
    /// Judges attributes.
    model: Model,
    stance: OnceLock<Stance>,
}

pub(super) fn cases<'a>(
    judging: &'a Judging,
    program: &'a Program,
    plans: &'a [Planned],
) -> Result<Vec<Case<'a>>, Broke> {
    program.ensure_placeholders(None, &[])?;
    let abilities = abilities(judging, program)?;
    let model = Geometry::new(judging.profile, &judging.options)?.roomy_model()?;
    let driver = Arc::new(Driver {
        judging,
        program,
        abilities: abilities.clone(),
        model,
        stance: OnceLock::new(),
    });
    let [mounting, asking] = [driver.clone(), driver.clone()];
    let live = Live {
        suite: judging,
        way: "adapter",
        arguments: driver.arguments(),
        abilities,
        mount: move |blueprint: &Blueprint, dir: &HostPath| {
            mounting.mount(blueprint, dir, mounting.stance())
        },
        stance: Arc::new(move || asking.stance()),
    };
    let mut cases = live.cases()?;
    if driver.abilities.has(FORMAT) && judging.script.is_none() {
        cases.extend(writer::cases(judging, Maker::Adapter(program))?);
    }
    let attributes = attributes::judged(judging.profile).filter(|_| judging.script.is_none());
    cases.extend(attributes.map(|attribute| {
        let (driver, key) = (driver.clone(), attribute.key);
        let about = format!("A file that has `{key}` is changed, moved and removed.");
        Case::new("adapter", ("attributes", key, &about), move |dir| {
            driver.judge_attribute(attribute, dir)
        })
    }));
    cases.extend(plans.iter().filter(|plan| plan.is_valid && plan.is_at_start).map(|plan| {
        let (driver, feature) =
            (driver.clone(), if plan.scale == Scale::Small { "images" } else { "large" });
        Case::new("adapter", (feature, &plan.topic, &plan.about), move |dir| {
            driver.judge_image(plan, driver.stance(), dir)
        })
    }));
    Ok(cases)
}

fn abilities(judging: &Judging, program: &Program) -> Result<Abilities, Invalid> {
    let connection = Connection::open(program, judging.profile, judging.time_limit);
    let abilities =
        connection.map_err(|why| Invalid::new(format!("{program}: {why}")))?.abilities.clone();
    let known = [Op::NAMES, &[FORMAT]].concat();
    match abilities.operations.iter().find(|name| !known.contains(&name.as_str())) {
        Some(unknown) => Err(Invalid::new(format!(
            "{program}: there is no operation \"{}\"; there are {}",
            fsref_spec::text::escape(unknown.as_bytes()),
            known.join(", ")
        ))),
        None => Ok(abilities),
    }
}

impl Driver<'_> {
    fn arguments(&self) -> String {
        format!("--adapter {}", shell_words::quote(&self.program.to_string()))
    }

    fn connect(&self) -> Result<Connection, Broke> {
        Connection::open(self.program, self.judging.profile, self.judging.time_limit)
    }

    fn mount(
        &self,
        blueprint: &Blueprint,
        dir: &HostPath,
        stance: Stance,
    ) -> Result<Option<Box<dyn Subject>>, Broke> {
        let adapter = Adapter::new(self.connect()?, blueprint, dir.join("image.img"), stance)?;
        Ok(adapter.map(|adapter| Box::new(adapter) as Box<dyn Subject>))
    }

    fn stance(&self) -> Stance {
        let is_right = |stance| {
            let Some((plan, script)) = self.judging.series().witness()? else { return Ok(true) };
            let dir = tempfile::tempdir()?;
            let reads = match self.judge_image(&plan, stance, dir.path())? {
                Verdict::Failed(_) => false,
                _ => plan.bake(stance)?.is_some(),
            };
            if !reads || !self.abilities.can_write() {
                return Ok(reads);
            }
            // What it writes must show no reading but those that it is given.
            let strict = stance.readings().fold(Stance::OUR_RULINGS, Stance::taking);
            let subject = self.mount(&script.blueprint, dir.path(), strict)?;
            let replay = |subject| Trial::replay(subject, &script, self.judging.standard(strict));
            Ok(subject.is_none_or(|subject| replay(subject).is_ok()))
        };
        *self.stance.get_or_init(|| witness::learn(self.judging, is_right))
    }

    fn judge_attribute(
        &self,
        attribute: &'static Setting,
        dir: &HostPath,
    ) -> Result<Verdict, Broke> {
        let (judging, stance, image) = (self.judging, self.stance(), &dir.join("image.img"));
        Ok(
            match (attributes::Probe { judging, attribute, stance, image }).run(self.connect()?)? {
                Verdict::Failed(complaint) => Verdict::Failed(Complaint {
                    repeat: self.repeat("attributes", attribute.key),
                    ..complaint
                }),
                other => other,
            },
        )
    }

    /// The command that runs one case again.
    fn repeat(&self, feature: &str, topic: &str) -> String {
        format!(
            "{} {} --filter adapter/{feature}/{topic}",
            self.judging.command(),
            self.arguments()
        )
    }

    fn judge_image(
        &self,
        plan: &Planned,
        stance: Stance,
        dir: &HostPath,
    ) -> Result<Verdict, Broke> {
        if !self.abilities.can_look() {
            return Ok(Verdict::skipped("the driver has no list, stat or read"));
        }
        with_image(plan, stance, |golden| {
            let image = dir.join("image.img");
            if let Some(skipped) = save(golden, plan.scale, &image)? {
                return Ok(skipped);
            }
            golden.files()?;
            let complaint =
                match self.connect().and_then(|own| visit(own, golden, &image, &self.model)) {
                    Ok(Verdict::Failed(complaint)) => {
                        complaint.excused_if(golden.is_optional, excuse::RULING)
                    }
                    Ok(other) => return Ok(other),
                    Err(why) => {
                        let (symptom, why) = (symptom_of(&why), why.to_string());
                        let is_refusal = symptom == "the driver failed"
                            || symptom == "the driver would not mount";
                        Complaint::new(symptom, &why)
                            .excused_if(plan.scale > Scale::Small && why == TOO_SLOW, excuse::LARGE)
                            .excused_if(golden.is_optional && is_refusal, excuse::RULING)
                    }
                };
            let feature = if plan.scale == Scale::Small { "images" } else { "large" };
            Ok(Verdict::Failed(Complaint {
                repeat: self.repeat(feature, &plan.topic),
                ..complaint
            }))
        })
    }
}
