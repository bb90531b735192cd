//! The bytes of a volume that no file, attribute or option shows: boot code, spare words, password
//! hashes. The map finds them, and their places in the new volume.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use fsref_spec::{Field, Layout, Path, Shape};

use crate::interface::settings::VolumeSettings;
use crate::storage::store::Store;
use crate::{Located, Map, Region, Result, Role};

/// The most bytes of an area that are read at once.
const PIECE: u64 = 64 << 10;

/// The identity of a field, which is the same in two volumes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FieldId {
    pub owner: Option<Path>,
    pub structure: &'static str,
    pub field: &'static str,
    /// The structure's index among its owner's structures of that type. Without an owner, its
    /// offset.
    place: u64,
}

struct Stored {
    offset: u64,
    bytes: Vec<u8>,
    is_hidden: bool,
}

/// The point at which fields are copied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::host) enum Pass {
    /// Copies all fields. An attribute may need one, as an owner needs its user.
    BeforeAttributes,
    /// Copies the hidden fields again, since setting an attribute may have created their structure.
    AfterAttributes,
}

/// Offsets count from the start of the volume.
#[derive(Default)]
pub(in crate::host) struct RawBytes {
    fields: BTreeMap<FieldId, Stored>,
    /// The parts of the header that have no meaning.
    areas: Vec<Range<u64>>,
    /// Each run of nonzero bytes in those areas.
    code: BTreeSet<(u64, Vec<u8>)>,
}

impl RawBytes {
    /// Leaves out the reserved fields that are zero.
    pub(super) fn read(located: &Located, map: &Map, settings: &VolumeSettings) -> Result<Self> {
        let mut store = padded_store(located);
        let mut raw = Self { areas: areas(map, located.offset(), settings), ..Self::default() };
        for_each_field(located, map, settings, |id, offset, field, is_hidden| {
            let bytes = store.bytes(offset, field.size as u64)?;
            if field.shape != Shape::Reserved || bytes.iter().any(|&byte| byte != 0) {
                raw.fields.insert(id, Stored { offset, bytes, is_hidden });
            }
            Ok(())
        })?;
        for area in &raw.areas {
            for start in area.clone().step_by(PIECE as usize) {
                let (piece, mut at) = (store.bytes(start, PIECE.min(area.end - start))?, start);
                for row in piece.split(|&byte| byte == 0) {
                    raw.code.extend((!row.is_empty()).then(|| (at, row.to_vec())));
                    at += row.len() as u64 + 1;
                }
            }
        }
        Ok(raw)
    }

    /// Copies the bytes into a new volume of the same format, where it has a place for them. A
    /// field that has the name of a `given` option is left alone.
    pub fn copy_to(
        &self,
        new: &Located,
        settings: &VolumeSettings,
        pass: Pass,
        given: impl Fn(&str) -> bool,
    ) -> Result<()> {
        let is_due = |stored: &Stored| pass == Pass::BeforeAttributes || stored.is_hidden;
        if !self.fields.values().any(is_due)
            && (pass == Pass::AfterAttributes || self.code.is_empty())
        {
            return Ok(());
        }
        let (map, mut store) = (new.map()?.1, Store::new(new.window.clone()));
        let mut patch = |offset, bytes: &[u8]| {
            if store.bytes(offset, bytes.len() as u64)? == bytes {
                Ok(())
            } else {
                map.patch(&mut store, offset, bytes)
            }
        };
        for_each_field(new, &map, settings, |id, offset, field, _| {
            let old = self.fields.get(&id).filter(|old| is_due(old) && !given(field.name));
            old.map_or(Ok(()), |old| patch(offset, &old.bytes))
        })?;
        let areas = areas(&map, new.offset(), settings);
        for (offset, row) in &self.code {
            if areas
                .iter()
                .any(|area| area.start <= *offset && offset + row.len() as u64 <= area.end)
            {
                patch(*offset, row)?;
            }
        }
        store.commit()
    }

    /// The hidden fields that are neither in `new` nor a default of their format.
    pub(super) fn lost_fields<'a>(
        &'a self,
        new: &'a Self,
        blank: &'a Self,
    ) -> impl Iterator<Item = (&'a FieldId, u64)> {
        let defaults = BTreeSet::from_iter(
            blank.fields.iter().map(|(id, field)| (id.structure, id.field, &field.bytes)),
        );
        self.fields.iter().filter_map(move |(id, old)| {
            let is_kept = new.fields.get(id).is_some_and(|new| new.bytes == old.bytes);
            let is_default = old.bytes.iter().all(|&byte| byte == 0)
                || defaults.contains(&(id.structure, id.field, &old.bytes));
            (old.is_hidden && !is_kept && !is_default).then_some((id, old.offset))
        })
    }

    /// The offset of the first bytes in the header's spare areas that are neither in `new` nor a
    /// default.
    pub(super) fn lost_code(&self, new: &Self, blank: &Self) -> Option<u64> {
        self.code.difference(&new.code).find(|row| !blank.code.contains(row)).map(|row| row.0)
    }
}

/// A disk of words may end early, and its map does not.
fn padded_store(located: &Located) -> Store {
    let mut store = Store::new(located.window.clone());
    store.pad_to(u64::MAX);
    store
}

/// Calls `visit` with the ID, offset, definition and hidden flag of each field that is copied.
fn for_each_field(
    located: &Located,
    map: &Map,
    settings: &VolumeSettings,
    mut visit: impl FnMut(FieldId, u64, Field, bool) -> Result<()>,
) -> Result<()> {
    let (mut counts, mut store) = (BTreeMap::new(), padded_store(located));
    for region in &map.regions {
        let Some(layout) = region.layout else { continue };
        if let Some((_, field, mark)) =
            settings.end_mark.filter(|(own, ..)| own.name == layout.name)
            && field.read(&store.bytes(region.offset - located.offset(), layout.size as u64)?)
                == mark
        {
            continue;
        }
        let is_in = |list: &[(&Layout, Field)], field: Field| {
            list.iter().any(|(own, listed)| own.name == layout.name && *listed == field)
        };
        for &field in layout.fields {
            let is_hidden = field.shape == Shape::Reserved || is_in(&settings.hidden_fields, field);
            if !is_hidden && !is_in(&settings.shown_fields, field) {
                continue;
            }
            for index in 0..region.len / layout.size as u64 {
                let start = region.offset - located.offset() + index * layout.size as u64;
                let count = counts.entry((&region.owner, layout.name, field.name)).or_insert(0);
                let place = if region.owner.is_some() { *count } else { start };
                *count += 1;
                let id = FieldId {
                    owner: region.owner.clone(),
                    structure: layout.name,
                    field: field.name,
                    place,
                };
                visit(id, field.at(start), field, is_hidden)?;
            }
        }
    }
    Ok(())
}

/// The bytes of the header that lie in no structure, and those that may be boot code.
fn areas(map: &Map, origin: u64, settings: &VolumeSettings) -> Vec<Range<u64>> {
    let mut areas = settings.boot_code.clone();
    let is_checksum = |region: &Region| {
        map.seals.iter().any(|block| block.start < region.offset && block.end == region.range().end)
    };
    let is_area = |region: &Region| {
        region.role == Role::Header && region.layout.is_none() && !is_checksum(region)
    };
    for (index, area) in map.regions.iter().enumerate().filter(|(_, region)| is_area(region)) {
        let (mut next, end) = (area.offset, area.range().end);
        let first = map.regions.partition_point(|region| region.offset < area.offset);
        let inside =
            (first..).zip(&map.regions[first..]).take_while(|(_, inner)| inner.offset < end);
        for (_, inner) in inside.filter(|(other, _)| *other != index) {
            areas.push(next - origin..inner.offset.max(next) - origin);
            next = next.max(inner.range().end);
        }
        areas.push(next - origin..end.max(next) - origin);
    }
    areas.retain(|area| !area.is_empty());
    areas
}
