//! What `info` hides, `inspect`, `explain` and `diff` hide too.

use crate::Bench;

fn shows(output: &str, secret: &str) -> bool {
    let hex = Vec::from_iter(secret.bytes().map(|byte| format!("{byte:02x}")));
    [secret, &hex.concat(), &hex.join(" ")].iter().any(|form| output.contains(form))
}

fn with_exos_password() -> Bench {
    let bench = Bench::new();
    bench.run(0, "mkfs a.img --format exos --size 1M -o password=hunter2");
    bench
}

#[test]
fn a_password_shows_only_to_those_who_ask_for_its_own_bytes() {
    let bench = with_exos_password();
    bench.run(0, "mkfs b.img --format exos --size 1M -o password=letmein");
    let commands = ["inspect a.img", "explain a.img 1024", "explain a.img 1024 --json"];
    for command in commands {
        assert!(!shows(&bench.run(0, command), "hunter2"), "{command}");
    }
    let difference = bench.shell("$FSREF diff a.img b.img || true");
    assert!(difference.contains("password: hidden -> hidden"), "{difference}");
    assert!(!shows(&difference, "hunter2") && !shows(&difference, "letmein"));
    bench.says(0, "explain a.img 1090", "Superblock.password is \"hunter2\"");
}

#[test]
fn the_page_hides_a_copy_of_the_superblock_and_the_next_volume() {
    let bench = with_exos_password();
    bench.shell(
        "head -c 1536 a.img | tail -c 512 > backup; $FSREF put a.img backup /
         $FSREF mkfs b.img --format exos --size 1M -o password=letmein; cat a.img b.img > both.img",
    );
    let page = bench.run(0, "inspect both.img --offset 0");
    assert!(!shows(&page, "hunter2") && !shows(&page, "letmein"));
}

#[test]
fn nothing_that_is_shown_of_a_course_disk_depends_on_a_password() {
    let outputs = ["secret", "another"].map(|password| {
        let bench = Bench::new();
        bench.run(0, "mkfs a.img --format expfs");
        bench.run(0, &format!("set a.img / users=kernel,root:{password},ann:{password}"));
        ["inspect a.img", "explain a.img --block 4", "explain a.img --block 4 --json"]
            .map(|command| bench.run(0, command))
    });
    assert!(outputs[0] == outputs[1]);
    assert!(outputs[0][1].contains("ann"));
}
