//! The cases for an adapter: those of any live driver, the golden images, and its `format`.

use std::path::Path as HostPath;
use std::sync::{Arc, OnceLock};

use fsref_impl::InterpretationHints;
use fsref_model::Model;
use fsref_spec::{Blueprint, Invalid, Op, Setting};

use super::accesses::{IMAGE, Watch, explain};
use super::case::{Case, CaseFailure, Judging, Verdict, excuse};
use super::images::{save, with_image};
use super::live::Live;
use super::visit::visit;
use super::writer::{self, Maker};
use super::{attributes, interpretations, power};
use crate::failure::Symptom;
use crate::images::Planned;
use crate::images::samples::{Geometry, Scale};
use crate::power::PowerCut;
use crate::subjects::adapter::{
    self, Abilities, Adapter, Connection, FORMAT, Launcher, MOST_PIECES,
};
use crate::subjects::trace::{Detail, Tap, Trace};
use crate::{Broke, ModelRunner, Script, Subject};

struct AdapterCases<'a> {
    judging: &'a Judging<'a>,
    launcher: Launcher<'a>,
    abilities: Abilities,
    /// The model that is used to check attributes.
    model: Model,
    hints: OnceLock<InterpretationHints>,
}

pub(super) fn cases<'a>(
    judging: &'a Judging,
    launcher: Launcher<'a>,
    plans: &'a [Planned],
) -> Result<Vec<Case<'a>>, Broke> {
    if let Launcher::Command(program) = launcher {
        adapter::ensure_placeholders(program)?;
    }
    let abilities = abilities(judging, launcher)?;
    let stores_content = ["put", "write", "append"].iter().any(|name| abilities.has(name));
    if let Some(most) = abilities.max_request.filter(|_| stores_content) {
        judging.remark(&format!(
            "content came in up to {MOST_PIECES} pieces of requests of {most} bytes, and fsref stored any more"
        ));
    }
    let model = Geometry::new(judging.profile, &judging.options)?.roomy_model()?;
    let driver =
        Arc::new(AdapterCases { judging, launcher, abilities, model, hints: OnceLock::new() });
    let has_cuts = judging.power_cuts;
    let mut cases = match has_cuts && judging.script.is_some() {
        true => Vec::new(),
        false => driver.live_cases()?,
    };
    if let Launcher::Command(program) = launcher
        && driver.abilities.has(FORMAT)
        && judging.script.is_none()
    {
        cases.extend(writer::cases(judging, Maker::Adapter(program))?);
    }
    let attributes = attributes::judged(judging.profile).filter(|_| judging.script.is_none());
    cases.extend(attributes.map(|attribute| {
        let (driver, key) = (driver.clone(), attribute.key);
        let about = format!("A file that has `{key}` is changed, moved and removed.");
        Case::new("adapter", ("attributes", key, &about), move |dir| {
            driver.explained(dir, |watch, dir| driver.judge_attribute(attribute, watch, dir))
        })
    }));
    cases.extend(plans.iter().filter(|plan| plan.is_valid && plan.is_at_start).map(|plan| {
        let (driver, feature) =
            (driver.clone(), if plan.scale == Scale::Small { "images" } else { "large" });
        Case::new("adapter", (feature, &plan.topic, &plan.about), move |dir| {
            driver.explained(dir, |watch, dir| driver.judge_image(plan, driver.hints(), watch, dir))
        })
    }));
    if has_cuts {
        cases.extend(driver.power_cases()?);
    }
    Ok(cases)
}

fn abilities(judging: &Judging, launcher: Launcher) -> Result<Abilities, Invalid> {
    let blueprint = Geometry::new(judging.profile, &judging.options)?.with_room(64);
    let abilities = launcher
        .abilities(&blueprint, judging.time_limit)
        .map_err(|why| Invalid::new(format!("{launcher}: {why}")))?;
    let known = [Op::NAMES, &[FORMAT]].concat();
    match abilities.operations.iter().find(|name| !known.contains(&name.as_str())) {
        Some(unknown) => Err(Invalid::new(format!(
            "{launcher}: there is no operation \"{}\"; there are {}",
            fsref_spec::text::escape(unknown.as_bytes()),
            known.join(", ")
        ))),
        None => Ok(abilities),
    }
}

impl<'a> AdapterCases<'a> {
    fn arguments(&self) -> Option<String> {
        let Launcher::Command(program) = self.launcher else { return None };
        Some(format!("--adapter {}", shell_words::quote(&program.to_string())))
    }

    fn live<M>(self: &Arc<Self>, mount: M) -> Live<'a, M> {
        let asking = self.clone();
        Live {
            suite: self.judging,
            interface: "adapter",
            takes_any_geometry: true,
            arguments: self.arguments(),
            abilities: self.abilities.clone(),
            mount,
            hints: Arc::new(move || asking.hints()),
            explain: None,
        }
    }

    fn live_cases(self: &Arc<Self>) -> Result<Vec<Case<'a>>, Broke> {
        let [own, explaining] = [self.clone(), self.clone()];
        let mut live = self.live(move |blueprint: &Blueprint, dir: &HostPath| {
            let adapter = own.mount(blueprint, own.hints(), &Watch::none(own.judging), dir)?;
            Ok(adapter.map(|adapter| Box::new(adapter) as Box<dyn Subject>))
        });
        live.explain = Some(Arc::new(move |case_failure, script| {
            explaining.explain_script(case_failure, script)
        }));
        live.cases()
    }

    fn power_cases(self: &Arc<Self>) -> Result<Vec<Case<'a>>, Broke> {
        self.ensure_writes_are_seen()?;
        let own = self.clone();
        let mut live = self.live(move |blueprint: &Blueprint, dir: &HostPath| {
            let trace = Trace::new(Detail::Data);
            let watch = Watch { trace: Some(trace.clone()), ..Watch::none(own.judging) };
            let adapter = own.mount(blueprint, own.hints(), &watch, dir)?;
            Ok(adapter.map(|adapter| Box::new(PowerCut::new(adapter, trace)) as Box<dyn Subject>))
        });
        live.arguments = live.arguments.map(|arguments| arguments + " --power-cuts");
        power::cases(self.judging, live)
    }

    /// Fails early if we cannot see the driver's writes. That is not the driver's fault, so it must
    /// not fail a case.
    fn ensure_writes_are_seen(&self) -> Result<(), Broke> {
        let launcher = self.launcher;
        if !self.abilities.can_write() {
            return Err(format!("{launcher}: it changes no volume, so no power can be cut").into());
        }
        if let Launcher::Command(program) = launcher
            && adapter::needs_tap(program, &self.abilities)
        {
            let image = tempfile::NamedTempFile::new()?;
            Tap::on(image.path(), Trace::new(Detail::Data)).map_err(|why| {
                format!("{program}: its writes cannot be seen: it reports none, and {why}")
            })?;
        }
        Ok(())
    }

    fn connect(&self, Watch { time_limit, trace }: &Watch) -> Result<Box<dyn Connection>, Broke> {
        self.launcher.connect(
            self.judging.profile,
            self.abilities.clone(),
            *time_limit,
            trace.clone(),
        )
    }

    fn mount(
        &self,
        blueprint: &Blueprint,
        hints: InterpretationHints,
        watch: &Watch,
        dir: &HostPath,
    ) -> Result<Option<Adapter>, Broke> {
        Adapter::new(self.connect(watch)?, blueprint, dir.join(IMAGE), hints)
    }

    /// The verdict of `judge`, with the accesses that led to a failure.
    fn explained(
        &self,
        dir: &HostPath,
        judge: impl Fn(&Watch, &HostPath) -> Result<Verdict, Broke>,
    ) -> Result<Verdict, Broke> {
        let verdict = judge(&Watch::none(self.judging), dir)?;
        let Verdict::Failed(case_failure) = verdict else { return Ok(verdict) };
        let cause_again = |watch: &Watch, dir: &HostPath| match judge(watch, dir)? {
            Verdict::Failed(again) => Ok(Some(again.cause)),
            _ => Ok(None),
        };
        Ok(Verdict::Failed(explain((self.judging, self.hints()), case_failure, cause_again)))
    }

    fn explain_script(&self, case_failure: CaseFailure, script: &Script) -> CaseFailure {
        let hints = self.hints();
        let replay =
            |adapter| ModelRunner::replay(adapter, script, self.judging.criteria(hints)).err();
        explain((self.judging, hints), case_failure, |watch, dir| {
            Ok(match self.mount(&script.blueprint, hints, watch, dir) {
                Ok(adapter) => adapter.and_then(replay).map(|failure| failure.symptom),
                Err(why) => Some(Symptom::of(&why)),
            })
        })
    }

    fn hints(&self) -> InterpretationHints {
        let is_right = |hints| {
            let Some((plan, script)) = self.judging.golden_set().probe()? else { return Ok(true) };
            let (dir, watch) = (tempfile::tempdir()?, &Watch::none(self.judging));
            let reads = match self.judge_image(&plan, hints, watch, dir.path())? {
                Verdict::Failed(_) => false,
                _ => plan.bake(hints)?.is_some(),
            };
            if !reads || !self.abilities.can_write() {
                return Ok(reads);
            }
            // The driver's image must show no interpretation other than the given ones.
            let strict = hints
                .readings()
                .fold(InterpretationHints::OUR_RULINGS, InterpretationHints::taking);
            let subject = self.mount(&script.blueprint, strict, watch, dir.path())?;
            let replay =
                |subject| ModelRunner::replay(subject, &script, self.judging.criteria(strict));
            Ok(subject.is_none_or(|subject| replay(subject).is_ok()))
        };
        *self.hints.get_or_init(|| interpretations::learn(self.judging, is_right))
    }

    fn judge_attribute(
        &self,
        attribute: &'static Setting,
        watch: &Watch,
        dir: &HostPath,
    ) -> Result<Verdict, Broke> {
        let (judging, hints, image) = (self.judging, self.hints(), &dir.join(IMAGE));
        Ok(
            match (attributes::Probe { judging, attribute, hints, image })
                .run(self.connect(watch)?)?
            {
                Verdict::Failed(case_failure) => Verdict::Failed(CaseFailure {
                    repeat: self.repeat("attributes", attribute.key),
                    ..case_failure
                }),
                other => other,
            },
        )
    }

    /// The command that runs one case again.
    fn repeat(&self, feature: &str, topic: &str) -> String {
        let selection = format!("--filter adapter/{feature}/{topic}");
        self.judging.repeat(self.arguments().as_deref(), &selection)
    }

    fn judge_image(
        &self,
        plan: &Planned,
        hints: InterpretationHints,
        watch: &Watch,
        dir: &HostPath,
    ) -> Result<Verdict, Broke> {
        if !self.abilities.can_look() {
            return Ok(Verdict::skipped("the driver has no list, stat or read"));
        }
        with_image(plan, hints, |golden| {
            let image = dir.join(IMAGE);
            if let Some(skipped) = save(golden, plan.scale, &image)? {
                return Ok(skipped);
            }
            golden.files()?;
            let case_failure =
                match self.connect(watch).and_then(|own| visit(own, golden, &image, &self.model)) {
                    Ok(Verdict::Failed(case_failure)) => {
                        case_failure.excused_if(golden.is_optional, excuse::RULING)
                    }
                    Ok(other) => return Ok(other),
                    Err(why) => {
                        let symptom = Symptom::of(&why);
                        let is_slow_and_large =
                            plan.scale > Scale::Small && symptom == Symptom::TimedOut;
                        CaseFailure::of_error(&why)
                            .excused_if(is_slow_and_large, excuse::LARGE)
                            .excused_if(
                                golden.is_optional && symptom.is_clean_refusal(),
                                excuse::RULING,
                            )
                    }
                };
            let feature = if plan.scale == Scale::Small { "images" } else { "large" };
            Ok(Verdict::Failed(CaseFailure {
                repeat: self.repeat(feature, &plan.topic),
                ..case_failure
            }))
        })
    }
}
