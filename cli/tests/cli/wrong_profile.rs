//! `--format` with a profile that the image does not have.

use fsref_spec::{Profile, kos};

use crate::Bench;

#[test]
fn no_repair_or_write_in_a_wrong_profile_changes_a_byte() {
    let bench = Bench::new();
    bench.write("in/a.dat", "a line of text\n".repeat(2000));
    bench.write("in/b.dat", "a line of text\n".repeat(1000));
    bench.write("code.xsm", "HALT\n");
    for (profile, from) in
        Profile::all().flat_map(|profile| [(profile, "--from in"), (profile, "")])
    {
        bench.run(0, &format!("mkfs a.img --force --format {profile} --size 4M {from}"));
        let before = bench.read("a.img");
        // Without a bootloader, the two profiles of kOS have the same bytes.
        let is_alike = |other: &Profile| {
            *other == profile || [other, &profile].iter().all(|p| p.format() == &kos::FORMAT)
        };
        for wrong in Profile::all().filter(|other| !is_alike(other)) {
            for command in ["check a.img --repair", "put a.img code.xsm /"] {
                bench.says(2, &format!("{command} --format {wrong}"), profile.format().name);
            }
        }
        assert!(bench.read("a.img") == before, "{profile}");
    }
}

#[test]
fn any_file_can_be_checked_as_xos_but_not_repaired() {
    let bench = Bench::new();
    let text = "These are my notes.\n".repeat(9000);
    bench.write("notes.txt", &text);
    bench.says(1, "check notes.txt --format xos", "xos/basic-block-not-a-number");
    bench.says(2, "check notes.txt --format xos --repair", "nothing in it looks like");
    assert!(bench.read("notes.txt") == text.as_bytes());
}

#[test]
fn an_xos_disk_that_lost_its_free_list_is_repaired_once_it_is_named() {
    let bench = Bench::new();
    bench.write("in/a.dat", "content\n");
    bench.run(0, "mkfs a.img --format xos-upstream --from in");
    bench.patch("a.img", 20 * 8192, &[0; 8192]);
    bench.says(2, "check a.img", "no volume");
    bench.run(0, "check a.img --format xos-upstream --repair");
    bench.says(0, "cat a.img /a.dat", "content");
}

#[test]
fn repair_gives_a_kos_bootloader_the_extent_that_upstream_boots_from() {
    let bench = Bench::new();
    bench.write("in/loader", "code");
    bench.run(0, "mkfs a.img --format kos --from in -o bootloader=/loader");
    bench.run(0, "check a.img --format kos-upstream --repair");
    bench.says(0, "check a.img --strict", "kos-upstream: clean");
}
