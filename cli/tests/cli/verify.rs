//! `verify`.

use crate::Bench;

/// The number in front of `what`.
fn count(output: &str, what: &str) -> u64 {
    let before = output.split_once(what).unwrap_or_else(|| panic!("no {what:?} in {output}")).0;
    before.split_whitespace().last().and_then(|word| word.parse().ok()).expect("a number")
}

#[test]
fn the_seed_and_the_number_of_cases_decide_what_runs() {
    let bench = Bench::new();
    let run = |flags: &str| bench.run(0, &format!("verify --format kos {flags}"));
    let output = run("--cases 3 --seed 1");
    assert_eq!(count(&output, "cases agree"), 3);
    assert_eq!(output, run("--cases 3 --seed 1"));
    assert_ne!(count(&output, "operations"), count(&run("--cases 3 --seed 2"), "operations"));
}

#[test]
fn exhaustive_counts_sequences_and_states_and_cuts_only_when_asked() {
    let bench = Bench::new();
    let run = |flags: &str| bench.run(0, &format!("verify --format kos --coverage {flags}"));
    let [one, two] = ["--exhaustive 1", "--exhaustive 2"].map(run);
    assert!(count(&two, "sequences") > 10 * count(&one, "sequences"), "{one}{two}");
    assert!(count(&two, "states") < count(&two, "sequences"), "{two}");
    assert!(!one.contains("power cut"), "{one}");
    assert!(run("--exhaustive 1 --power-cuts").contains("power cut"));
    bench.says(2, "verify --exhaustive 1 --seed 1", "cannot be used with");
}
