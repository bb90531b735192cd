//! Sound volumes, and what can be read of them once they are damaged.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsref_conformance::{Reference, Script, Subject};
use fsref_impl::{Context, Device, Located, Map, MemoryDevice, Placement, Result, Window};
use fsref_spec::{Kind, Path, Profile};

pub struct Sample {
    pub profile: Profile,
    pub image: MemoryDevice,
    pub map: Map,
}

/// The content of each file, or why it cannot be read.
pub type Contents = BTreeMap<Path, Result<Vec<u8>>>;

impl Sample {
    /// Runs the lines of `script`, which have semicolons between them, on the volume that `mkfs`
    /// describes. From the line `scatter` on, files take every other block.
    pub fn new(mkfs: &str, script: &str) -> Self {
        let parse = |lines: &str| {
            Script::parse(format!("mkfs {mkfs}\n{}", lines.replace(';', "\n")).as_bytes()).unwrap()
        };
        let blueprint = parse("").blueprint;
        let mut subject = Reference::new(&blueprint).unwrap();
        for part in script.split("scatter") {
            for op in parse(part).ops {
                let outcome = subject.apply(&op).unwrap();
                assert!(matches!(outcome, Some(Ok(_))), "{}: {outcome:?}", Script::line(&op));
            }
            subject.volume.place(Placement::Scattered);
        }
        let (profile, image) = (blueprint.profile, (*subject.device).clone());
        let map = locate(subject.device.clone(), profile).map().unwrap().1;
        Self { profile, image, map }
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.image.bytes(0, self.image.size() as usize)
    }

    /// A copy, which `change` may damage.
    pub fn copy(&self, change: impl FnOnce(&MemoryDevice)) -> Located {
        let image = Arc::new(self.image.clone());
        change(&image);
        locate(image, self.profile)
    }

    pub fn sound(&self) -> Located {
        self.copy(|_| ())
    }
}

pub fn locate(image: Arc<MemoryDevice>, profile: Profile) -> Located {
    Located::assume(Window::new(image, 0, None), profile)
}

/// An error unless all files can be listed.
pub fn contents(located: &Located) -> Result<Contents> {
    let mut volume = located.open(Context::fixed(0))?;
    let mut survey = volume.list_content()?;
    survey.problems.pop().map_or(Ok(()), Err)?;
    let files = survey.items.into_iter().filter(|item| item.stat.kind == Kind::File);
    Ok(files.map(|file| (file.path.clone(), volume.get(&file.path))).collect())
}
