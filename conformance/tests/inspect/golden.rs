//! Golden images and their mutants.

use std::sync::Arc;

use fsref_conformance::images::{Expected, Golden, GoldenSet};
use fsref_conformance::mutate::Mutator;
use fsref_conformance::oracles;
use fsref_impl::{Device, Hint, Inspector, Located, MemoryDevice, Window};
use fsref_spec::Profile;
use rayon::prelude::*;
use serde_json::Value;

fn find(image: MemoryDevice, profile: Profile) -> Option<Located> {
    Located::find(Arc::new(image), &Hint::profile(profile)).ok()
}

fn holds(span: &Value, offset: u64) -> bool {
    let [start, length] = ["offset", "length"].map(|key| span[key].as_u64().expect("a number"));
    (start..start + length).contains(&offset)
}

fn differing(old: &MemoryDevice, new: &MemoryDevice) -> Vec<u64> {
    let pages = old.pages().chain(new.pages()).flat_map(|(start, page)| {
        let pairs = old.bytes(start, page.len()).into_iter().zip(new.bytes(start, page.len()));
        (start..).zip(pairs).filter(|(_, (a, b))| a != b).map(|(offset, _)| offset)
    });
    pages.collect()
}

#[test]
fn a_diff_accounts_for_every_byte_that_a_mutation_changed() {
    for profile in Profile::all() {
        let mutator = Mutator::new(profile).unwrap();
        let compared = (0..40).into_par_iter().filter_map(|number| {
            let mutant = mutator.mutant(1, number);
            let mut unchanged = mutant.clone();
            unchanged.mutations.clear();
            let (old, new) = (unchanged.image(), mutant.image());
            let changed = if old.size() == new.size() { differing(&old, &new) } else { Vec::new() };
            let device = Arc::new(new.clone());
            let (old, new) = (find(old, profile)?, find(new, profile)?);
            // With the profile taken for granted, even a mutant that looks like nothing is repaired.
            oracles::inspect(&Located::assume(Window::new(device, new.offset(), None), profile));
            let [old, new] = [Inspector::new(&old).ok()?, Inspector::new(&new).ok()?];
            let json = serde_json::to_value(old.compare(&new, None).unwrap()).unwrap();
            let structures = json["structures"].as_array().unwrap();
            for &offset in changed.iter().filter(|_| json["image"] == Value::Array(Vec::new())) {
                assert!(
                    structures.iter().any(|span| holds(span, offset)),
                    "{offset} is not in {json}"
                );
            }
            Some(())
        });
        assert!(compared.count() > 20, "{profile}");
    }
}

#[test]
fn a_golden_image_is_all_on_the_map_or_is_explained_with_its_rule() {
    let goldens: Vec<Golden> =
        Profile::all().flat_map(|profile| GoldenSet::new(profile).core().unwrap()).collect();
    goldens.into_par_iter().for_each(
        |Golden { profile, topic, image, expected, .. }| match expected {
            Expected::Valid(_) => {
                let page =
                    Inspector::new(&find(image, profile).unwrap()).unwrap().page("image", &[]);
                assert!(!page.unwrap().contains("unreferenced bytes"), "{profile} {topic}");
            }
            Expected::Invalid(rule, offset) => {
                let located = Located::assume(Window::new(Arc::new(image), 0, None), profile);
                let inspector = Inspector::new(&located).unwrap();
                let json = serde_json::to_value(inspector.explain_byte(offset).unwrap()).unwrap();
                assert!(holds(&json["parts"][0], offset), "{json}");
                assert!(
                    json["findings"]
                        .as_array()
                        .unwrap()
                        .iter()
                        .any(|finding| finding["rule"] == rule.id)
                );
                assert!(inspector.compare(&inspector, None).unwrap().is_empty());
            }
        },
    );
}
