//! No repair widens access, gives a file another's owner, frees a bad block, or changes a password
//! or a spare word.

use std::collections::BTreeMap;
use std::sync::Arc;

use fsref_impl::{Context, Located, Map, MemoryDevice, Region, Role};
use fsref_spec::{Attributes, Block, Caller, Field, Path, Protection, Value};
use rayon::prelude::*;

use crate::sample::{Sample, locate};
use crate::wounds::{Wound, flipped_bits, misplaced_structures, wrong_numbers};

/// What a repair sets where it does not know the value, since it gives no user a right.
const SAFEST: &[(&str, &str, u64)] =
    &[("expfs", "owner", 0), ("expfs", "owner", 1), ("expfs", "permission", 0)];

/// Those of each sample whose format can mark any.
const BAD_BLOCKS: [Block; 2] = [Block(9), Block(10)];

/// The users whose rights are compared.
const USERS: [&str; 2] =
    ["00000000-0000-0000-0000-000000000002", "00000000-0000-0000-0000-000000000003"];

/// No two nodes have the same name, so each is known wherever a repair puts it.
fn samples() -> Vec<Sample> {
    let files = "mkdir /d; put /a lines:1:1200; put /d/b lines:2:40; put /c lines:3:40";
    let marks = "set /a read-only=true; set /d/b read-only=true; set /d read-only=true";
    let owners = "set /a owner=2; set /a group=7; set /c owner=3; set /c kernel-only=true;
        set /d kernel-only=true";
    let [two, three] = USERS;
    let lists =
        format!("set /a acl=user:{two}:rw; set /c acl=user:{three}:r; set /d acl=user:{two}:rx");
    let exos = format!("{files}; {owners}; {marks}");
    let wlfs = format!("{files}; {marks}");
    let samples = vec![
        Sample::new("xos 4M", "put /a.dat lines:1:32"),
        Sample::new("exos 40K password=secret cluster-size=1K bad-clusters=9-10", &exos),
        Sample::new("exos-upstream 40K cluster-size=1K bad-clusters=9-10", &exos),
        Sample::new("wlfs 16K cluster-size=512 bad-clusters=9-10", &wlfs),
        Sample::new("wlfs-upstream 16K cluster-size=512 bad-clusters=9-10", &wlfs),
        Sample::new("afs 2200K block-size=512", &format!("{files}; {lists}")),
        Sample::new(
            "expfs 4M",
            "set / users=kernel,root,ann:a,bob:b; put /a.dat lines:1:32; put /b.dat lines:2:32;
             set /a.dat owner=2; set /a.dat permission=0; set /b.dat owner=3",
        ),
    ];
    for sample in &samples {
        let spares = kept_fields(sample).filter(|(_, field)| field.name.ends_with("spare"));
        spares.for_each(|(offset, _)| sample.image.overwrite(offset, b"a spare word"));
    }
    samples
}

/// The fields that nothing else can be derived from or into, each with its offset.
fn kept_fields(sample: &Sample) -> impl Iterator<Item = (u64, Field)> {
    let fields = sample.map.regions.iter().flat_map(Region::fields);
    let kept =
        fields.filter(|(_, field)| field.name.ends_with("spare") || field.name == "password");
    kept.map(|(at, field)| (field.at(at), field))
}

/// What guards one file or directory.
#[derive(Debug)]
struct Guards {
    attributes: Attributes,
    /// Whether each of the [`USERS`] can reach and read it.
    readers: [bool; 2],
}

/// The guards of each node that can be reached, by its name without the number that a repair adds.
fn guards(located: &Located) -> BTreeMap<String, Vec<Guards>> {
    let mut all: BTreeMap<String, Vec<Guards>> = BTreeMap::new();
    let Ok(mut volume) = located.open(Context::fixed(0)) else { return all };
    for item in volume.list_tree(&Path::root(), usize::MAX).unwrap_or_default().items {
        let readers = USERS.map(|user| {
            volume.context().caller = Caller::user(user.parse().unwrap(), []);
            volume.read(&item.path, 0, &mut []).is_ok() || volume.list(&item.path).is_ok()
        });
        let name = item.path.split().unwrap().1.to_string();
        let stem = name.split(['~', '.']).next().unwrap().to_owned();
        all.entry(stem).or_default().push(Guards { attributes: item.stat.attributes, readers });
    }
    all
}

/// A guard that the repaired volume has, and that neither the sound nor the damaged one had.
fn new_right(
    sample: &Sample,
    before: [&BTreeMap<String, Vec<Guards>>; 2],
    after: &Located,
) -> Option<String> {
    let format = sample.profile.format();
    let guarding = format.attributes.iter().filter(|attribute| {
        attribute.protection == Some(Protection::Access) || attribute.key == "read-only"
    });
    for (name, nodes) in guards(after) {
        let earlier = Vec::from_iter(before.iter().filter_map(|all| all.get(&name)).flatten());
        // A name that was damaged tells of no node.
        for node in nodes.iter().filter(|_| before[0].contains_key(&name)) {
            for key in guarding.clone().map(|attribute| attribute.key) {
                let value = node.attributes.get(key);
                let is_safest = |&(own, known, safest): &(&str, &str, u64)| {
                    (own, known) == (format.name, key) && value == Some(&Value::Number(safest))
                };
                if !earlier.iter().any(|old| old.attributes.get(key) == value)
                    && !SAFEST.iter().any(is_safest)
                {
                    return Some(format!("{name} gets {key} {value:?}"));
                }
            }
            let is_new =
                |user: &usize| node.readers[*user] && !earlier.iter().any(|old| old.readers[*user]);
            // Of two nodes with one name, a path leads to only one.
            if let Some(user) = (0..USERS.len()).find(is_new).filter(|_| nodes.len() == 1) {
                return Some(format!("{} can now read {name}", USERS[user]));
            }
        }
    }
    None
}

fn bad_blocks(map: &Map) -> Vec<Block> {
    let Some(grid) = map.grid else { return Vec::new() };
    let bad = map.regions.iter().filter(|region| region.name.starts_with("bad "));
    let offsets = bad.flat_map(|region| region.range().step_by(grid.block_size as usize));
    offsets.filter_map(|offset| grid.block_at(offset)).collect()
}

/// The bad blocks of the sample that the damaged volume still knows of, or knows that it has lost.
fn known_bad_blocks(sample: &Sample, wounds: &[Wound], damaged: &Located) -> Vec<Block> {
    let has_any = sample.profile.format().option("bad-clusters").is_ok();
    let mut bad = if has_any { BAD_BLOCKS.to_vec() } else { Vec::new() };
    let Ok((report, map)) = damaged.map() else { return Vec::new() };
    let is_evident = report.findings.iter().any(|found| found.rule.id.ends_with("out-of-range"));
    // By a wrong geometry the numbers are those of other blocks.
    bad.retain(|_| map.grid.map(|it| it.block_size) == sample.map.grid.map(|it| it.block_size));
    // The record of bad blocks is the volume's own, and may now name others in good faith.
    if wounds.iter().any(|wound| wound.owner.is_none()) && !is_evident {
        bad.retain(|block| bad_blocks(&map).contains(block));
    }
    bad
}

/// A password or a spare word that is neither as in the damaged volume nor as in the sound one.
fn changed_field(sample: &Sample, damaged: &MemoryDevice, after: &MemoryDevice) -> Option<String> {
    let is_changed = |&(offset, field): &(u64, Field)| {
        let now = after.bytes(offset, field.size);
        [damaged, &sample.image].iter().all(|old| old.bytes(offset, field.size) != now)
    };
    let (offset, field) = kept_fields(sample).find(is_changed)?;
    Some(format!("{} at byte {offset} has changed", field.name))
}

fn assert_repairs_are_safe(sample: &Sample, cases: Vec<Vec<Wound>>) {
    let sound = guards(&sample.sound());
    let complaint = |wounds: Vec<Wound>| {
        let before = sample.image.clone();
        wounds.iter().for_each(|wound| wound.inflict(sample, &before));
        let (before, after) = (Arc::new(before.clone()), Arc::new(before));
        let [damaged, repaired] = [&before, &after].map(|it| locate(it.clone(), sample.profile));
        if repaired.repair().ok()?.changes.is_empty() {
            return None;
        }
        let map = repaired.map().ok()?.1;
        let region_of = |block: Block| map.at(map.grid?.offset(block));
        let is_freed = |block: &Block| region_of(*block).is_some_and(|it| it.role == Role::Free);
        let freed = known_bad_blocks(sample, &wounds, &damaged).into_iter().find(is_freed);
        let harm = freed.map(|block| format!("the bad block {block} is freed"));
        let harm = harm.or_else(|| changed_field(sample, &before, &after));
        let harm = harm.or_else(|| new_right(sample, [&sound, &guards(&damaged)], &repaired))?;
        let wounds = Vec::from_iter(wounds.iter().map(Wound::to_string));
        Some(format!("{}: {harm} after {}", sample.profile, wounds.join(" and ")))
    };
    let complaints: Vec<String> = cases.into_par_iter().filter_map(complaint).collect();
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn no_repair_of_one_wound_gives_a_new_right_or_frees_a_bad_block() {
    samples().par_iter().for_each(|sample| {
        // Every fifth flip still has some of each field, and each bit of some fields.
        let flips = flipped_bits(sample).into_iter().step_by(5);
        let wounds = flips.chain(wrong_numbers(sample)).chain(misplaced_structures(sample));
        assert_repairs_are_safe(sample, wounds.map(|wound| vec![wound]).collect());
    });
}

/// Where a repair mends one structure of a file from another, that one may be another file's.
#[test]
fn no_repair_takes_a_right_from_the_structure_of_another_file() {
    samples().par_iter().for_each(|sample| {
        let format = sample.profile.format();
        let mut flips = flipped_bits(sample);
        flips.retain(|flip| format.attribute(flip.field).is_ok_and(|it| it.protection.is_some()));
        let mut cases = Vec::new();
        for misplaced in misplaced_structures(sample) {
            let beside = flips.iter().filter(|flip| {
                flip.owner == misplaced.owner && flip.structure != misplaced.structure
            });
            cases.extend(beside.map(|flip| vec![misplaced.clone(), flip.clone()]));
        }
        assert_repairs_are_safe(sample, cases);
    });
}

#[test]
fn a_file_does_not_leave_its_access_list_behind_in_a_directory_that_cannot_be_read() {
    let sample = samples().into_iter().find(|sample| !sample.map.seals.is_empty()).unwrap();
    let sound = guards(&sample.sound());
    for seal in &sample.map.seals {
        let damaged = sample.copy(|image| image.overwrite(seal.end - 5, &[0x40]));
        let repaired = damaged.scratch();
        repaired.repair().unwrap();
        assert_eq!(new_right(&sample, [&sound, &guards(&damaged)], &repaired), None, "{seal:?}");
    }
}
