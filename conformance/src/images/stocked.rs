//! Valid images that hold a sample: the plain samples, the boundaries at each block size, and the
//! large samples.

use std::sync::Arc;

use fsref_impl::{InterpretationHints, Located, MemoryDevice, Placement};
use fsref_spec::{Block, Blueprint, Kind, Refusal, Severity, Stat, Tree, TreeEntry};

use super::set::{Baked, CLOCK, GoldenSet, Planned};
use super::{Expected, locate, test_data, translate};
use crate::images::samples::{self, Geometry, Sample, Scale};
use crate::tree::{Content, Files, tree};
use crate::{Broke, Reference};

/// A volume to put a tree into.
#[derive(Clone)]
pub(super) struct TreeBuilder {
    pub geometry: Geometry,
    /// The lowest block that the tree may take.
    pub first_block: Block,
    pub placement: Placement,
}

fn lacks_space(error: &Broke) -> bool {
    error.downcast_ref().and_then(fsref_impl::Error::refusal) == Some(Refusal::NoSpace)
}

impl TreeBuilder {
    pub fn new(geometry: &Geometry) -> Self {
        Self { geometry: geometry.clone(), first_block: Block(0), placement: Placement::Compact }
    }

    /// An image of little more than the size that `files` need.
    pub fn stock(&self, files: &Files) -> Result<Arc<MemoryDevice>, Broke> {
        let geometry = &self.geometry;
        let mut blocks = self.first_block.0 + self.first_block.0 / 64 + geometry.blocks_for(files);
        // Scattering takes every other block, and may take an entry for each.
        let mut entries = files.len() as u64 + 16;
        if self.placement != Placement::Compact {
            (entries, blocks) = (entries + blocks, 6 * blocks);
        }
        for _ in 0..8 {
            let mut blueprint = geometry.with_room(blocks);
            let option = blueprint.profile.facts().table_option;
            if let Some(key) = option.filter(|&key| blueprint.number(key).is_none()) {
                blueprint = blueprint.with(key, &entries.to_string())?;
            }
            match self.fill(&blueprint, files) {
                Err(error) if lacks_space(&error) => blocks += blocks / 2,
                filled => return filled,
            }
        }
        Err("the tree fits no volume".into())
    }

    fn fill(&self, blueprint: &Blueprint, files: &Files) -> Result<Arc<MemoryDevice>, Broke> {
        let Reference { device: image, mut volume, .. } = Reference::new(blueprint)?;
        volume.context().now = CLOCK.parse()?;
        volume.allocate_from(self.first_block);
        volume.place(self.placement);
        for (path, content) in files {
            match content {
                None => volume.mkdir(path)?,
                Some(content) => volume.put_from(path, content.len(), &mut content.reader())?,
            }
        }
        Ok(image)
    }

    fn bake(
        &self,
        sample: &Sample,
        hints: InterpretationHints,
    ) -> Result<Option<(Baked, Option<Files>)>, Broke> {
        let profile = self.geometry.profile();
        let files = crate::tree::as_stored(sample.files(), profile)?;
        let image = self.stock(&files)?;
        if !translate(&image, profile, hints)? {
            return Ok(None);
        }
        let located = locate(&image, profile, hints);
        if let Some(finding) = located.check()?.worst_finding()
            && finding.rule.severity > Severity::Note
        {
            return Err(format!("the image breaks {finding}").into());
        }
        let baked = match sample.scale {
            Scale::Vast => Baked { image: (*image).clone(), expected: unhashed(&located, &files) },
            _ => Baked::valid((*image).clone(), profile, hints)?,
        };
        // A format that converts text also rounds sizes, so its files must be read from the image.
        Ok(Some((baked, profile.format().conversion.is_none().then_some(files))))
    }
}

fn unhashed(located: &Located, files: &Files) -> Expected {
    let entries = files.iter().map(|(path, content)| {
        let (kind, size) = content.as_ref().map_or((Kind::Dir, 0), |file| (Kind::File, file.len()));
        TreeEntry::new(path.clone(), Stat { kind, size, attributes: Default::default() }, None)
    });
    Expected::Valid(Tree::new(located.profile(), 0, entries.collect()))
}

pub(super) fn plans(golden_set: &GoldenSet) -> Result<Vec<Planned>, Broke> {
    let geometries = Geometry::all(golden_set.profile, &golden_set.options)?;
    let finest = &geometries[0];
    let mut all: Vec<(TreeBuilder, Sample)> = Vec::new();
    let mut add = |geometry: &Geometry, samples: Vec<Sample>| {
        all.extend(samples.into_iter().map(|sample| (TreeBuilder::new(geometry), sample)));
    };
    add(finest, samples::plain(finest)?);
    for geometry in &geometries {
        let (model, is_finest) =
            (geometry.roomy_model()?, geometry.block_size == finest.block_size);
        let entries = samples::entry_edges(geometry).into_iter().flatten().flatten();
        let entries = entries.filter(|sample| is_finest || sample.scale == Scale::Small);
        let edges = samples::size_edges(geometry).into_iter().flatten().chain(entries);
        add(geometry, edges.filter(|sample| sample.suits(&model)).collect());
    }
    let large = samples::map_edges(finest)
        .into_iter()
        .chain(samples::large(golden_set.profile, finest.unit()));
    add(finest, large.flatten().collect());
    let blocks = finest.roomy_model()?.usage().free_blocks;
    all.extend(placed(finest).into_iter().filter(|(builder, _)| builder.first_block.0 < blocks));
    all.extend(far(finest).into_iter().chain(vast(&geometries)));
    let plans = all.into_iter().map(|(builder, sample)| {
        let own = sample.clone();
        let label = (sample.feature, sample.topic.as_str(), sample.about.as_str());
        let mut plan = Planned::new(golden_set, label, move |hints| builder.bake(&own, hints));
        plan.scale = sample.scale;
        plan
    });
    Ok(plans.collect())
}

/// A directory of several blocks at `depth`, and in it a file with a second block of its index.
pub(super) fn varied(geometry: &Geometry, depth: usize) -> Files {
    let (unit, edges) = (geometry.unit(), &geometry.edges);
    let long = edges.file_sizes.get(1).map_or(0, |&edge| edge.min(1 << 20)) + 2 * unit + 32;
    let in_dir = "d/".repeat(if geometry.profile().format().has_directories { depth } else { 0 });
    let text = |seed, len| Some(Content::from(&crate::Payload::Lines(seed, len).data().0));
    let short = (0..(edges.entry_counts[0] + 3).min(20) as u8)
        .map(|index| (format!("{in_dir}{index}.dat"), text(index, 32)));
    let others =
        [("a.dat".to_owned(), text(98, 3 * unit)), (format!("{in_dir}z.dat"), text(99, long))];
    crate::tree::converted(tree(short.chain(others)), geometry.profile())
}

/// Samples whose block lists are not contiguous, or lie beyond the first 256 blocks.
fn placed(geometry: &Geometry) -> [(TreeBuilder, Sample); 3] {
    [
        ("lists-scattered", "No two blocks of a list are neighbours.", Placement::Scattered, 0),
        ("lists-backward", "The blocks of each list lie from high to low.", Placement::Backward, 0),
        ("block-over-8-bits", "The files lie behind block 300.", Placement::Compact, 300),
    ]
    .map(|(topic, about, placement, first)| {
        let builder =
            TreeBuilder { placement, first_block: Block(first), ..TreeBuilder::new(geometry) };
        (builder, Sample::new("placement", topic, about, varied(geometry, 2)))
    })
}

/// Trees, and the volume's own structures, in blocks with large numbers.
fn far(geometry: &Geometry) -> Vec<(TreeBuilder, Sample)> {
    let (data, files) = (test_data(geometry.profile()), varied(geometry, 2));
    let mut all = Vec::new();
    for bits in data.far_block_bits {
        let first_block = Block((1 << bits) + 0x01_0203);
        let about = format!("The files lie in blocks whose numbers need over {bits} bits.");
        let sample =
            Sample::new("large", &format!("block-over-{bits}-bits"), &about, files.clone());
        all.push((
            TreeBuilder { first_block, ..TreeBuilder::new(geometry) },
            sample.large_if(true),
        ));
        let Some(key) = data.structures_option else { continue };
        let mut geometry = geometry.clone();
        if let Ok(blueprint) =
            geometry.with_room(first_block.0 / 16 * 17).with(key, &first_block.to_string())
        {
            geometry.blueprint = blueprint;
            let about = format!("The root and the tables lie in blocks past {bits} bits.");
            let sample =
                Sample::new("large", &format!("root-over-{bits}-bits"), &about, files.clone());
            all.push((TreeBuilder::new(&geometry), sample.large_if(true)));
        }
    }
    all
}

/// A file of gigabytes, in the largest blocks.
fn vast(geometries: &[Geometry]) -> Option<(TreeBuilder, Sample)> {
    let geometry = geometries.last()?;
    let (len, reach) = (test_data(geometry.profile()).vast_size?, geometry.unit());
    let make = move || tree([("a.dat", Some(Content::sparse(1, len, [1 << 31, 1 << 32], reach)))]);
    let about = format!("A file of {len} bytes.");
    let mut sample =
        Sample::lazy("large", &format!("size-over-{}-bits", len.ilog2()), &about, make);
    sample.scale = Scale::Vast;
    Some((TreeBuilder::new(geometry), sample))
}
