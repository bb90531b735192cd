//! Limits and costs, with the figures worked out from the format pages.

use fsref_model::Model;
use fsref_spec::{Blueprint, Op, Path, Refusal, kos, xos};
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
