//! `rule`, `header`, `completions` and `--help`.

use std::process::Command;

use fsref_spec::Profile;

use crate::{Bench, skip};

#[test]
fn a_rule_is_told_with_its_source_and_a_near_miss_is_named() {
    let bench = Bench::new();
    bench.says(0, "rule xos/size-disagrees", "upstream: the document is silent or wrong");
    bench.says(0, "rule kos-upstream", "kos/leaked-sector");
    bench.says(2, "rule kos/leaked-sectors", "the nearest is kos/leaked-sector,");
}

#[test]
fn all_headers_compile_together_and_their_assertions_bite() {
    if Command::new("c++").arg("--version").output().is_err() {
        return skip("there is no C++ compiler");
    }
    let bench = Bench::new();
    let all: String =
        Profile::all().map(|profile| bench.run(0, &format!("header --format {profile}"))).collect();
    assert!(all.contains("offsetof(struct wlfs_file_entry, start) == 20"));
    assert!(all.contains("offsetof(struct wlfs_upstream_file_entry, start) == 16"));
    bench.write("packed.h", &all);
    bench.write("padded.h", all.replace("pack(push, 1)", "pack(push, 8)"));
    for (language, criteria) in [("c", "-std=c99"), ("c", "-std=c11"), ("c++", "-std=c++11")] {
        let compiles = |file| {
            let flags = [
                "-fsyntax-only",
                "-Wall",
                "-Wextra",
                "-Werror",
                "-pedantic",
                "-x",
                language,
                criteria,
            ];
            Command::new("cc").args(flags).arg(bench.path(file)).output().unwrap()
        };
        assert!(compiles("packed.h").status.success(), "{:?}", compiles("packed.h"));
        assert!(!compiles("padded.h").status.success(), "{criteria}");
    }
}

#[test]
fn completions_know_the_commands_and_the_profiles() {
    let script = Bench::new().run(0, "completions bash");
    assert!(script.contains("--read-only") && script.contains("wlfs-upstream"));
}

#[test]
fn every_command_has_an_example() {
    let bench = Bench::new();
    let help = bench.run(0, "--help");
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed
        .filter_map(|line| line[2..].split(' ').next())
        .filter(|name| !matches!(*name, "" | "help"))
        .collect();
    assert!(commands.len() > 20, "{help}");
    commands.iter().for_each(|command| bench.says(0, &format!("{command} --help"), "Example"));
}

#[test]
fn no_color_turns_the_colours_off() {
    let is_coloured = |no_color: &str| {
        let mut command = Bench::new().command("--help");
        let help =
            command.current_dir(".").env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color).output();
        help.unwrap().stdout.contains(&0x1b)
    };
    assert!(is_coloured("") && !is_coloured("1"));
}

#[test]
fn a_ruling_is_told_with_its_other_readings_and_beside_its_rule() {
    let bench = Bench::new();
    bench.says(
        0,
        "rule kos/ruling/fragment-order",
        "kos/reading/fragments-by-slot, takes the order",
    );
    bench.says(0, "rule kos/duplicate-name", "all/ruling/unique-names");
}

#[test]
fn our_adapter_answers_an_unknown_operation_as_the_protocol_asks() {
    let bench = Bench::new();
    bench.shell(r#"echo '{"op":"frob"}' | $FSREF adapter > answer"#);
    assert_eq!(bench.read("answer"), b"{\"error\":\"unsupported\"}\n");
}
