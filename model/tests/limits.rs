//! Limits and costs, with the figures worked out from the format pages.

use fsref_model::{Latitude, Model};
use fsref_spec::{Blueprint, Name, Op, Path, Refusal, afs, expfs, kos, xos};
use pretty_assertions::assert_eq;

fn path(text: &str) -> Path {
    text.parse().expect("a plain path")
}

fn put(name: &str, len: usize) -> Op {
    Op::Put { path: path(name), data: vec![0; len].into() }
}

/// Whether `op` may succeed, and the refusals that apply.
fn outcomes(model: &Model, op: &Op) -> (bool, Vec<Refusal>) {
    let allowed = model.allowed(op);
    (allowed.reply().is_some(), allowed.refusals().collect())
}

#[test]
fn every_refusal_that_applies_is_allowed() {
    let model = Model::new(&Blueprint::new(kos::DOCUMENT, 32 << 10)).unwrap();
    let op = Op::Create { path: path(&format!("/missing/{}", "n".repeat(32))) };
    assert_eq!(outcomes(&model, &op), (false, vec![Refusal::NotFound, Refusal::NameTooLong]));
}

#[test]
fn no_space_is_a_choice_only_between_the_best_and_the_worst_case() {
    // 64 sectors: the header, 1 of index, 1 of bitmap, 61 of data. The root leaves 7 nodes.
    let blueprint = Blueprint::new(kos::DOCUMENT, 64 * 512).with("indexes", "8").unwrap();
    let model = Model::new(&blueprint).unwrap();
    assert_eq!(outcomes(&model, &put("/a", 7 * 512)), (true, vec![]));
    assert_eq!(outcomes(&model, &put("/a", 7 * 512 + 1)), (true, vec![Refusal::NoSpace]));
    assert_eq!(outcomes(&model, &put("/a", 61 * 512)), (true, vec![Refusal::NoSpace]));
    assert_eq!(outcomes(&model, &put("/a", 61 * 512 + 1)), (false, vec![Refusal::NoSpace]));
}

#[test]
fn an_empty_xos_executable_costs_what_its_profile_says() {
    for (profile, free) in [(xos::DOCUMENT, 432 - 4), (xos::UPSTREAM, 424 - 2)] {
        let mut model = Model::new(&Blueprint::new(profile, 4 << 20)).unwrap();
        model.apply(&put("/a.xsm", 0)).unwrap();
        assert_eq!(model.usage().free_blocks, free);
        assert_eq!(model.apply(&put("/b.xsm", 3 * 8192 + 1)), Err(Refusal::TooLarge));
    }
}

#[test]
fn the_65th_xos_file_is_refused() {
    let mut model = Model::new(&Blueprint::new(xos::UPSTREAM, 4 << 20)).unwrap();
    for index in 0..64 {
        model.apply(&put(&format!("/{index}.dat"), 0)).unwrap();
    }
    assert_eq!(outcomes(&model, &put("/65.dat", 0)), (false, vec![Refusal::NoSpace]));
}

#[test]
fn a_path_has_at_most_4096_bytes_by_our_ruling() {
    let blueprint = Blueprint::new(kos::DOCUMENT, 1 << 20).with("indexes", "256").unwrap();
    let mut model = Model::new(&blueprint).unwrap();
    // Each level adds 32 bytes.
    let level = format!("/{}", "n".repeat(31));
    let mut dirs: Vec<Path> =
        (1..128).map(|depth| path(&format!("/a{}", level.repeat(depth)))).collect();
    dirs.insert(0, path("/a"));
    dirs.iter().for_each(|dir| _ = model.apply(&Op::Mkdir { path: dir.clone() }).unwrap());
    let create = |len| Op::Create { path: dirs[127].join(&Name::salvage(&vec![b'f'; len])) };
    model.apply(&create(29)).unwrap();

    let (reference, too_long) = (model.clone().allowing(Latitude::Reference), Refusal::NameTooLong);
    for op in [create(30), Op::Rename { from: path("/a"), to: path("/ab") }] {
        assert_eq!(outcomes(&reference, &op), (false, vec![too_long]));
        assert_eq!(outcomes(&model, &op), (true, vec![too_long]));
    }
    assert_eq!(
        outcomes(&reference, &Op::Rename { from: path("/a"), to: path("/b") }),
        (true, vec![])
    );
}

#[test]
fn only_what_may_not_fit_the_journal_may_be_refused() {
    let blueprint = Blueprint::new(afs::DOCUMENT, 8 << 20).with("block-size", "512").unwrap();
    let mut model = Model::new(&blueprint.with("journal", "8K").unwrap()).unwrap();
    assert_eq!(outcomes(&model, &put("/a", 1000)), (true, vec![]));
    // Its DDBs alone are twice as many as the journal's blocks.
    assert_eq!(outcomes(&model, &put("/a", 1 << 20)), (true, vec![Refusal::NoSpace]));
    model.apply(&put("/a", 1 << 20)).unwrap();
    for op in [Op::Unlink { path: path("/a") }, Op::Truncate { path: path("/a"), size: 1 }] {
        assert_eq!(outcomes(&model, &op), (true, vec![]));
    }
}

#[test]
fn an_empty_write_inside_a_word_may_be_refused() {
    for profile in [xos::DOCUMENT, expfs::DOCUMENT] {
        let mut model = Model::new(&Blueprint::new(profile, 4 << 20)).unwrap();
        model.apply(&put("/a.dat", 16)).unwrap();
        let write = |offset| Op::Write { path: path("/a.dat"), offset, data: [].into() };
        assert_eq!(outcomes(&model, &write(17)), (true, vec![Refusal::InvalidValue]));
        assert_eq!(outcomes(&model, &write(32)), (true, vec![]));
    }
}

#[test]
fn an_expfs_file_excuses_only_the_findings_that_its_name_brings() {
    use expfs::rules::{CROSS_LINK, UNTERMINATED_WORD, UNUSUAL_EXTENSION, XEXE_HEADER};
    let model = Model::new(&Blueprint::new(expfs::DOCUMENT, 4 << 20)).unwrap();
    let excused = |name| {
        [CROSS_LINK, UNTERMINATED_WORD, UNUSUAL_EXTENSION, XEXE_HEADER].map(|rule| {
            let mut finding = rule.broken(0, "");
            finding.path = Some(path(name));
            model.expects(&finding)
        })
    };
    assert_eq!(excused("/a.dat"), [false, true, false, false]);
    assert_eq!(excused("/a.txt"), [false, true, true, false]);
    assert_eq!(excused("/a.xsm"), [false, false, false, true]);
}
