//! One flipped bit or wrong number does not pass as another reading.

use fsref_impl::{Context, InterpretationHints, Located};
use fsref_spec::kos::{IndexNode, readings};
use fsref_spec::{FORMATS, Interpretation, Path, Severity, Structure, Tree};
use rayon::prelude::*;

use crate::sample::{Sample, contents};
use crate::wounds::{Wound, flipped_bits, wrong_numbers};

/// What a removed file leaves makes the free blocks look like content.
const FILES: &str = "put /old noise:9:20000; unlink /old; mkdir /d; mkdir /d/empty;
    put /a lines:1:1200; put /d/b lines:2:40; create /e";
/// Two files, whose extents take turns.
const FRAGMENTS: &str = "put /f lines:3:1024; put /g lines:4:512; append /f lines:5:512;
    append /g lines:6:512; append /f lines:7:512; append /g lines:8:300; append /f lines:9:300";

fn samples() -> Vec<Sample> {
    let many = |count| String::from_iter((0..count).map(|index| format!("create /d/{index};")));
    let lists = "set /d acl=everyone:rwxda; set /d/b acl=user:1:r";
    vec![
        Sample::new("kos 32K indexes=24", &format!("{FILES}; {FRAGMENTS}")),
        Sample::new(
            "kos-upstream 32K indexes=8",
            "put /a lines:1:512; create /b; scatter; append /a lines:2:900",
        ),
        Sample::new(
            "exos 64K cluster-size=1K",
            &format!("{FILES}; {} scatter; put /f lines:3:3000", many(3)),
        ),
        Sample::new("wlfs 32K cluster-size=512", &format!("{FILES}; {} {FRAGMENTS}", many(10))),
        Sample::new("afs 2200K block-size=512", &format!("{FILES}; {} {lists}", many(9))),
        // One link, and one DDB, are all that speaks for our rulings here.
        Sample::new("afs 2200K block-size=512", "put /a lines:1:600; create /b"),
    ]
}

/// `None` unless all of it can be read.
fn tree(located: &Located) -> Option<Tree> {
    let (tree, problems) = located.open(Context::fixed(0)).ok()?.tree().ok()?;
    problems.is_empty().then_some(tree)
}

/// Asserts that no wound makes a clean volume of another reading that holds other files.
fn assert_none_passes(sample: &Sample, wounds: Vec<Wound>) {
    let sound = tree(&sample.sound()).unwrap();
    let complaint = |wound: Wound| {
        let damaged = wound.on(sample);
        let report = damaged.check().ok()?;
        let reading = report.readings.first()?;
        (report.worst() < Some(Severity::Warning) && tree(&damaged).as_ref() != Some(&sound))
            .then(|| format!("{wound} passes as {}", reading.id))
    };
    let complaints: Vec<String> = wounds.into_par_iter().filter_map(complaint).collect();
    assert!(complaints.is_empty(), "{}:\n{}", sample.profile, complaints.join("\n"));
}

#[test]
fn no_flipped_bit_and_no_wrong_number_gives_a_clean_volume_with_other_files() {
    let samples = samples();
    for format in FORMATS.iter().filter(|format| !format.readings.is_empty()) {
        assert!(samples.iter().any(|sample| sample.profile.format() == *format), "{}", format.name);
    }
    for sample in &samples {
        assert_none_passes(sample, [flipped_bits(sample), wrong_numbers(sample)].concat());
    }
}

#[test]
fn a_pointer_that_slips_within_the_last_byte_of_a_bitmap_is_no_other_bit_order() {
    let stale = "put /old noise:9:20000; unlink /old;";
    for (mkfs, before) in
        [("exos 64K", stale), ("exos-upstream 64K", ""), ("exos 64K creator=other", "")]
    {
        for clusters in 1..=8 {
            let script = format!("{before} put /a lines:1:{}", clusters * 1024);
            let sample = Sample::new(&format!("{mkfs} cluster-size=1K"), &script);
            let last =
                sample.map.regions.iter().rfind(|region| region.name == "PageEntry").unwrap();
            let slots = last.range().step_by(4).take(clusters);
            let wounds = slots.flat_map(|offset| {
                (2..24u32).map(move |cluster| Wound {
                    offset,
                    bytes: cluster.to_le_bytes().into(),
                    structure: "PageEntry",
                    field: "cluster",
                    owner: last.owner.clone(),
                })
            });
            assert_none_passes(&sample, wounds.collect());
        }
    }
}

/// The offsets of the nodes of `path`: its own, and then its fragments in order.
fn nodes(sample: &Sample, path: &Path) -> Vec<u64> {
    let own = sample.map.regions.iter().filter(|region| region.owner.as_ref() == Some(path));
    own.filter(|region| region.name == IndexNode::LAYOUT.name).map(|node| node.offset).collect()
}

/// `FRAGMENTS`, and a third such file, as a writer of the `taken` readings makes them.
fn kos_by(taken: &[&Interpretation]) -> Sample {
    let third = "create /h; scatter; append /h lines:2:1400";
    let sample = Sample::new("kos 32K indexes=16", &format!("{FRAGMENTS}; {third}"));
    let load = |at| IndexNode::decode(&sample.image.bytes(at, IndexNode::LAYOUT.size)).unwrap();
    for path in ["/f", "/g", "/h"] {
        let places = nodes(&sample, &path.parse().unwrap());
        let (mut left, mut previous) = (load(places[0]).length, None);
        for (index, &at) in places.iter().enumerate() {
            let mut node = load(at);
            let own = left.min(node.sector_count * 512);
            left -= own;
            if index > 0 || taken.contains(&readings::OWN_LENGTHS) {
                node.length = own;
            }
            if index > 0 && taken.contains(&readings::FRAGMENTS_BY_SLOT) {
                node.id.0 = 100 - node.id.0;
            }
            if taken.contains(&readings::FRAGMENTS_NESTED) {
                node.parent = previous.replace(node.id).unwrap_or(node.parent);
                node.flags.0 = if left > 0 { 10 } else { 26 };
            }
            sample.image.overwrite(at, &node.encode());
        }
    }
    let mut shown = sample.sound().check().unwrap().readings;
    shown.retain(|reading| !taken.contains(reading));
    assert!(shown.is_empty(), "{shown:?}");
    sample
}

#[test]
fn damage_to_one_file_does_not_change_the_reading_of_the_others() {
    use readings::{FRAGMENTS_BY_SLOT, FRAGMENTS_HAVE_LENGTHS, FRAGMENTS_NESTED, OWN_LENGTHS};
    for taken in [
        &[OWN_LENGTHS][..],
        &[OWN_LENGTHS, FRAGMENTS_NESTED],
        &[FRAGMENTS_HAVE_LENGTHS, FRAGMENTS_BY_SLOT],
    ] {
        let sample = kos_by(taken);
        let hints =
            taken.iter().fold(InterpretationHints::OUR_RULINGS, |hints, one| hints.taking(one));
        let meant = contents(&sample.sound().under(hints)).unwrap();
        let is_right = |path: &Path, content: &[u8]| {
            meant.get(path).is_none_or(|meant| meant.as_ref().unwrap() == content)
        };
        let sound = contents(&sample.sound()).unwrap();
        assert!(sound.iter().all(|(path, read)| is_right(path, read.as_ref().unwrap())));

        let mut wounds = [flipped_bits(&sample), wrong_numbers(&sample)].concat();
        // Another ID, parent or name can give a node to the other files, which is damage to them.
        let spares_others = |wound: &Wound| !["id", "parent", "name"].contains(&wound.field);
        wounds.retain(|wound| wound.owner == Some("/f".parse().unwrap()) && spares_others(wound));
        wounds.into_par_iter().for_each(|wound| {
            for (path, read) in contents(&wound.on(&sample)).unwrap_or_default() {
                let is_own = !["/g", "/h"].contains(&path.to_string().as_str());
                let is_sound = read.ok().is_none_or(|content| is_right(&path, &content));
                assert!(is_own || is_sound, "{wound} changes {path}");
            }
        });
    }
}

#[test]
fn one_wrong_id_does_not_put_the_fragments_of_other_files_in_the_order_of_their_slots() {
    let sample = kos_by(&[readings::FRAGMENTS_HAVE_LENGTHS]);
    let [f, g] = ["/f", "/g"].map(|path| path.parse::<Path>().unwrap());
    // The first two fragments of /f change places, which by our rulings means nothing.
    let swapped = [1, 2].map(|index| nodes(&sample, &f)[index]);
    let [first, second] = swapped.map(|at| sample.image.bytes(at, IndexNode::LAYOUT.size));
    sample.image.overwrite(swapped[0], &second);
    sample.image.overwrite(swapped[1], &first);
    assert!(contents(&sample.sound()).unwrap()[&f].is_ok());

    let damaged = sample.copy(|image| image.overwrite(nodes(&sample, &g)[1], &[99]));
    let error = contents(&damaged).unwrap().remove(&f).unwrap().unwrap_err().to_string();
    assert!(error.contains("ambiguous-fragments"), "{error}");
    assert_eq!(damaged.check().unwrap().worst(), Some(Severity::Error));
    assert!(damaged.repair().unwrap().changes.is_empty());
}
