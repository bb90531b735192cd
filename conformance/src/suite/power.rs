//! The cases in which a driver's power is cut after each of its writes.

use std::path::Path;
use std::sync::Arc;

use fsref_spec::Blueprint;

use super::case::{Case, Judging};
use super::live::{Live, SAVED};
use super::scripts;
use crate::runner::stand_in::is_change;
use crate::{Broke, Script, Subject};

const FEATURE: &str = "power";
/// The prefix of the ids of the power-cut cases.
pub(super) const ID_PREFIX: &str = "adapter/power/";

/// One in this many random sequences also runs with power cuts, which take far longer.
const SEQUENCES_PER_CUT_ONE: u64 = 4;

/// Files that a power cut could damage. One is in the same directory as the script's files, before
/// them.
const NEIGHBOURS: &str = "put /near.dat lines:8:48; mkdir /far; put /far/far.dat lines:9:48";

/// The power-cut cases. `live` must mount drivers whose power is cut.
pub(super) fn cases<'a, M>(judging: &Judging, live: Live<'a, M>) -> Result<Vec<Case<'a>>, Broke>
where
    M: Fn(&Blueprint, &Path) -> Result<Option<Box<dyn Subject>>, Broke> + Send + Sync + 'a,
{
    let (live, mut cases) = (Arc::new(live), Vec::new());
    if let Some(script) = &judging.script {
        return Ok(vec![live.scripted((FEATURE, "saved", SAVED), "", script.clone())]);
    }
    let named = scripts::named(judging.profile, &judging.options)?;
    let further = scripts::for_power_cuts(judging.profile, &judging.options)?;
    for named in named.into_iter().chain(further).filter(|named| is_change(named.needs)) {
        let mut script = Script::from_template(&named.script.blueprint, NEIGHBOURS, &[])?;
        script.ops.extend(named.script.ops);
        let topic = format!("{}-{}", named.feature, named.topic);
        let about = format!("With the power cut after each write: {}", named.about);
        cases.push(live.scripted((FEATURE, &topic, &about), named.needs, script));
    }
    let sequences = judging.sequences.div_ceil(SEQUENCES_PER_CUT_ONE);
    cases.extend((0..sequences).map(|index| live.random(FEATURE, "random-", index)));
    Ok(cases)
}
