//! What a release offered is still offered, and what it wrote still opens.
//!
//! `tests/released/COMMIT/` holds what that release's own binary gave. `docs/architecture.md` says
//! how to add one. No setting rewrites them from the present code.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use fsref_conformance::PASSPHRASE;
use pretty_assertions::assert_eq;
use rayon::prelude::*;
use serde_json::Value;

use crate::Bench;

/// Commands whose JSON, between them, has every key. Their statuses do not matter.
const JSON_COMMANDS: &[&str] = &[
    "ls a.img",
    "stat a.img /a.dat",
    "tree a.img",
    "check a.img leaky.img absent.img",
    "check leaky.img --repair --dry-run",
    "explain a.img /a.dat",
    "explain leaky.img 1024",
    "explain a.img 588",
    "diff a.img leaky.img",
    "diff leaky.img a.img",
    "fuzz --format kos --runs 1",
    "conform --format kos --checker 'true {image}' --filter cross-link",
];

/// A driver that claims little and answers nothing, so that each case ends at once.
const ADAPTER: &str = r#"read line; echo '{"protocol":1,"operations":["statfs"]}'; read line; echo '{"error":"unsupported"}'"#;

/// Invalid images of the first release on which its verdict was wrong: the end of the name, and the
/// rule now.
const CORRECTED: &[(&str, &str)] = &[
    // No document says whether the root is counted.
    ("-folder-count-stale.img", "exos/other-reading"),
    // A missing NUL breaks the document, and what is left of `invalid-name` only our ruling.
    ("exos/invalid/14-invalid-name.img", "exos/malformed-name"),
    ("exos-upstream/invalid/14-invalid-name.img", "exos/malformed-name"),
    ("kos/invalid/14-invalid-name.img", "kos/malformed-name"),
    ("kos-upstream/invalid/14-invalid-name.img", "kos/malformed-name"),
];

/// Valid images of a release that are the very bytes of a damaged one, and the rule that they break.
const WITHDRAWN: &[(&str, &str)] = &[
    // A block that "was never written" cannot be told from one that was cut off.
    ("-block-behind-the-image.img", "xos/image-cut-short"),
];

fn releases() -> Vec<PathBuf> {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released");
    let found: Vec<_> =
        dir.read_dir().expect("a directory").flatten().map(|entry| entry.path()).collect();
    assert!(!found.is_empty());
    found
}

fn output(bench: &Bench, arguments: &str) -> String {
    let done = bench.command(arguments).env("FSREF_PASSPHRASE", PASSPHRASE).output();
    String::from_utf8_lossy(&done.expect("the binary runs").stdout).into_owned()
}

fn first_words(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter_map(|line| line.split_whitespace().next())
}

/// One line for each thing that a program can rely on. `filters` are arguments that choose the cases.
fn surface(bench: &Bench, filters: &str) -> BTreeSet<String> {
    let mut lines = BTreeSet::from_iter(flags(bench));
    lines.extend(first_words(&output(bench, "rule")).map(|id| format!("rule {id}")));
    lines.extend(json_keys(bench));
    let profiles = output(bench, "formats");
    let profiles: Vec<&str> = first_words(&profiles).collect();
    lines.par_extend(
        profiles.into_par_iter().flat_map(|profile| of_profile(bench, profile, filters)),
    );
    lines
}

fn flags(bench: &Bench) -> Vec<String> {
    let help = output(bench, "--help");
    let commands = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands = commands.filter(|line| !line.starts_with("   ")).flat_map(first_words);
    let mut lines = Vec::new();
    for command in commands {
        lines.push(format!("command {command}"));
        let help = output(bench, &format!("help {command}"));
        for line in
            help.lines().filter(|line| line.starts_with("  -") || line.starts_with("      --"))
        {
            let names = line
                .split([' ', ','])
                .filter(|word| !word.is_empty())
                .take_while(|word| word.starts_with('-'));
            lines.extend(names.map(|name| format!("flag {command} {name}")));
        }
    }
    lines
}

fn json_keys(bench: &Bench) -> Vec<String> {
    bench.write("in/a.dat", "a");
    bench.write("in/b.dat", "b");
    bench.write("in/d/c.dat", "c");
    bench.shell(
        "$FSREF mkfs a.img --format kos --size 32K -o indexes=8 --from in -o bootloader=/a.dat; cp a.img leaky.img
         $FSREF mv leaky.img /b.dat /e.dat; $FSREF put leaky.img in/a.dat /d/c.dat",
    );
    bench.patch("leaky.img", 1024, &[0xFF]);
    let mut lines = Vec::new();
    for command in JSON_COMMANDS {
        let name = first_words(command).next().unwrap_or_default();
        let program = if name == "fuzz" { "-- sh -c 'kill -9 $$' {image}" } else { "" };
        let printed = output(bench, &format!("{command} --json {program}"));
        let values: Vec<Value> =
            serde_json::Deserializer::from_str(&printed).into_iter().flatten().collect();
        assert!(!values.is_empty(), "{command}");
        values.iter().for_each(|value| add_keys(&format!("json {name} "), value, &mut lines));
    }
    lines
}

/// Each key on the way to each value, with the value's type.
fn add_keys(path: &str, value: &Value, lines: &mut Vec<String>) {
    match value {
        Value::Object(keys) => {
            keys.iter().for_each(|(key, value)| add_keys(&format!("{path}.{key}"), value, lines))
        }
        Value::Array(items) => {
            items.iter().for_each(|item| add_keys(&format!("{path}[]"), item, lines))
        }
        Value::Null => lines.push(path.to_owned()),
        Value::Bool(_) => lines.push(format!("{path} boolean")),
        Value::Number(_) => lines.push(format!("{path} number")),
        Value::String(_) => lines.push(format!("{path} text")),
    }
}

fn of_profile(bench: &Bench, profile: &str, filters: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let settings = output(bench, &format!("formats {profile}"));
    let keys = settings.lines().filter(|line| line.starts_with("  ")).flat_map(first_words);
    lines.extend(keys.map(|key| format!("setting {profile} {key}")));

    let header = output(bench, &format!("header --format {profile}"));
    let code = header.lines().filter_map(|line| line.split("/*").next()).map(str::trim);
    lines.extend(code.filter(|line| line.len() > 2).map(|line| format!("header {profile} {line}")));

    bench.run(0, &format!("mkfs {profile}.img --format {profile}"));
    add_keys(
        &format!("json info {profile} "),
        &bench.json(&format!("info {profile}.img --json")),
        &mut lines,
    );

    let ways =
        "--writer 'true {dir} {image} {size}' --reader 'true {image}' --checker 'true {image}'";
    let adapter = shell_words::join(["sh", "-c", ADAPTER]);
    let conform = format!(
        "conform --format {profile} {ways} --adapter {} --cases 1 --json --out {profile} {filters}",
        shell_words::quote(&adapter)
    );
    let report: Value = serde_json::from_str(&output(bench, &conform)).expect("JSON");
    let ids =
        report["cases"].as_array().expect("cases").iter().filter_map(|case| case["id"].as_str());
    lines.extend(ids.map(|id| format!("case {profile} {id}")));
    lines
}

#[test]
fn every_flag_key_id_and_c_declaration_of_each_release_is_still_there() {
    if let (Some(binary), Some(list)) =
        (std::env::var_os("RELEASED_BINARY"), std::env::var_os("NEW_LIST"))
    {
        let text: String =
            surface(&Bench::of(binary.into()), "").into_iter().map(|line| line + "\n").collect();
        std::io::Write::write_all(&mut std::fs::File::create_new(list).unwrap(), text.as_bytes())
            .unwrap();
    }
    for release in releases() {
        let promised = std::fs::read_to_string(release.join("surface.txt")).unwrap();
        let ids = promised.lines().filter_map(|line| line.strip_prefix("case ")?.split(' ').nth(1));
        let filters = BTreeSet::from_iter(ids.map(|id| format!("--filter {id} ")));
        let present = surface(&Bench::new(), &String::from_iter(filters));
        let gone: Vec<_> = promised.lines().filter(|line| !present.contains(*line)).collect();
        assert_eq!(gone, [""; 0], "{}", release.display());
    }
}

/// Whether `found` has all that `promised` has. It may have more keys.
fn keeps(found: &Value, promised: &Value) -> bool {
    match (found, promised) {
        (Value::Object(found), Value::Object(promised)) => promised
            .iter()
            .all(|(key, value)| found.get(key).is_some_and(|found| keeps(found, value))),
        (Value::Array(found), Value::Array(promised)) => {
            found.len() == promised.len()
                && found.iter().zip(promised).all(|(found, promised)| keeps(found, promised))
        }
        _ => found == promised,
    }
}

#[test]
fn every_golden_image_of_each_release_opens_whole_or_shows_its_fault() {
    for release in releases() {
        let bench = Bench::new();
        bench.shell(&format!(
            "tar -xSf {}",
            shell_words::quote(&release.join("images.tar.xz").to_string_lossy())
        ));
        let images = bench.shell("ls */*/*.img");
        assert!(images.lines().count() > 700);
        images.par_lines().for_each(|image| {
            let manifest: Value =
                serde_json::from_slice(&bench.read(&image.replace(".img", ".json"))).unwrap();
            let check = output(&bench, &format!("check {image} --json"));
            let withdrawn = WITHDRAWN.iter().find(|(end, _)| image.ends_with(end));
            if let Some(rule) = manifest["rule"].as_str().or(withdrawn.map(|(_, rule)| *rule)) {
                let corrected = CORRECTED.iter().find(|(end, _)| image.ends_with(end));
                let corrected = corrected.filter(|_| release.ends_with("0d93983"));
                let rule = corrected.map_or(rule, |(_, rule)| rule);
                return assert!(check.contains(&format!("\"{rule}\"")), "{image}: {check}");
            }
            let tree: Value =
                serde_json::from_str(&output(&bench, &format!("tree {image} --json"))).unwrap();
            assert!(
                ["tree", "offset"].iter().all(|key| keeps(&tree[key], &manifest[key])),
                "{image}: {tree}"
            );
            assert!(
                check.contains("findings")
                    && !check.contains("\"error\"")
                    && !check.contains("\"warning\""),
                "{image}: {check}"
            );
        });
    }
}
