//! The cases for a mounted filesystem: those of any live driver, one at a time.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use fsref_spec::{Blueprint, Invalid};

use super::case::{Case, Judging};
use super::live::Live;
use crate::subjects::directory::Mounted;
use crate::{Broke, Subject};

pub(super) fn cases<'a>(suite: &'a Judging, dir: &Path) -> Result<Vec<Case<'a>>, Broke> {
    let mounted = Mounted::probe(dir, suite.time_limit)
        .map_err(|why| Invalid::new(format!("{}: {why}", dir.display())))?;
    let (abilities, arguments) = (
        mounted.abilities.clone(),
        Some(format!("--dir {}", shell_words::quote(&dir.to_string_lossy()))),
    );
    let mount = move |blueprint: &Blueprint, _: &Path| {
        Ok(Some(Box::new(mounted.fresh(blueprint)?) as Box<dyn Subject>))
    };
    let turn = Arc::new(Mutex::new(()));
    let in_turn = |case: Case<'a>| {
        let (turn, run) = (turn.clone(), case.run);
        let run = move |kept: &Path| {
            let _turn = turn.lock().unwrap_or_else(PoisonError::into_inner);
            run(kept)
        };
        Case { run: Box::new(run), ..case }
    };
    let (hints, explain) = (Arc::new(Default::default), None);
    Ok(Live {
        suite,
        interface: "dir",
        takes_any_geometry: false,
        arguments,
        abilities,
        mount,
        hints,
        explain,
    }
    .cases()?
    .into_iter()
    .map(in_turn)
    .collect())
}
