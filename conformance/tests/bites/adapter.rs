//! A driver with one of the bugs of the WLFS tool.

use std::sync::Arc;

use fsref_conformance::subjects::adapter::{Abilities, OnFile, serve};
use fsref_conformance::{Broke, Subject};
use fsref_impl::{Device, Hint, Located};
use fsref_spec::{Op, Outcome, Path};

struct Faulty<'a>(OnFile, &'a str);

pub fn run(bug: &str) -> Result<(), Broke> {
    let mount = |image: &std::path::Path, profile| Ok(Faulty(OnFile::mount(image, profile)?, bug));
    Ok(serve(std::io::stdin().lock(), std::io::stdout(), Abilities::all, mount)?)
}

impl Subject for Faulty<'_> {
    fn apply(&mut self, op: &Op) -> Result<Option<Outcome>, Broke> {
        let Self(OnFile { volume, device, .. }, bug) = self;
        let in_root: Vec<Path> =
            volume.list(&Path::root())?.iter().map(|name| Path::root().join(name)).collect();
        let op = match (*bug, op.clone()) {
            ("overwrite-keeps-tail", Op::Put { path, data }) if volume.stat(&path).is_ok() => {
                Op::Write { path, offset: 0, data }
            }
            ("matches-prefix", Op::Stat { path }) => {
                let first = in_root
                    .into_iter()
                    .find(|other| !path.is_root() && other.as_bytes().starts_with(path.as_bytes()));
                Op::Stat { path: first.unwrap_or(path) }
            }
            ("short-name-looks-free", op @ Op::Create { .. }) => {
                in_root
                    .iter()
                    .filter(|path| path.as_bytes().len() <= 1 + 4)
                    .take(1)
                    .try_for_each(|path| volume.unlink(path))?;
                op
            }
            ("crashes-at-16th-entry", Op::Create { .. }) if in_root.len() == 15 => {
                std::process::abort()
            }
            ("frees-neighbour", Op::Unlink { path }) => {
                let map = Located::find(device.clone(), &Hint::default())?.map()?.1;
                let cluster = map.regions.iter().find(|region| {
                    region.name == "content" && region.owner.as_ref() == Some(&path)
                });
                let outcome = volume.apply(op)?;
                // The table's nibbles follow its 8-byte header in cluster 1.
                cluster
                    .map(|cluster| device.write_at(4096 + 8 + cluster.offset / 4096 / 2, &[0]))
                    .transpose()?;
                return Ok(Some(outcome));
            }
            (_, op) => op,
        };
        self.0.apply(&op)
    }

    fn image(&mut self) -> Result<Option<Arc<dyn Device>>, Broke> {
        self.0.image()
    }
}
