//! How one golden image is made and confirmed.

use std::sync::Arc;

use fsref_impl::{Context, Hint, Located};
use fsref_model::Model;
use fsref_spec::{Blueprint, Op, Refusal};

use super::Golden;
use crate::generate::smallest;
use crate::{Broke, Reference, Script, Standard, Trial};

pub(super) struct Recipe {
    pub name: String,
    pub feature: &'static str,
    pub about: String,
    /// Its size is the least; the volume grows until the operations fit.
    pub blueprint: Blueprint,
    pub ops: Vec<Op>,
}

impl Recipe {
    pub fn bake(&self, index: usize) -> Result<Golden, Broke> {
        let script = Script { blueprint: self.sized()?, ops: self.ops.clone() };
        let mut trial =
            Trial::replay(Reference::new(&script.blueprint)?, &script, Standard::REFERENCE)?;
        let image = (*trial.subject().device).clone();
        let located =
            Located::find(Arc::new(image.clone()), &Hint::profile(script.blueprint.profile))?;
        let (tree, _) = located.open(Context::fixed(0))?.tree()?;
        Ok(Golden {
            name: format!("{index:02}-{}", self.name),
            feature: self.feature,
            about: self.about.clone(),
            image,
            tree,
        })
    }

    fn sized(&self) -> Result<Blueprint, Broke> {
        let mut blueprint = smallest(&self.blueprint).ok_or("no size suits the options")?;
        blueprint.size = blueprint.size.max(self.blueprint.size);
        for _ in 0..64 {
            let mut model = Model::new(&blueprint)?;
            match self.ops.iter().try_for_each(|op| model.apply(op).map(drop)) {
                Ok(()) => return Ok(blueprint),
                Err(Refusal::NoSpace) => {
                    blueprint.size = (blueprint.size + blueprint.size / 4).next_multiple_of(512)
                }
                Err(refusal) => return Err(refusal.to_string().into()),
            }
        }
        Err("the operations fit no volume".into())
    }
}
