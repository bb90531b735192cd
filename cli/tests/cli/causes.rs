//! A fault is named by its cause, and the advice that comes with it works.

use crate::{Bench, NESTED, has_programs};

#[test]
fn an_image_that_is_cut_short_is_named_so_with_each_file_that_it_costs() {
    for format in NESTED {
        let bench = Bench::new();
        bench.write("in/lost", vec![b'x'; 2 << 20]);
        bench.run(0, &format!("mkfs a.img --format {format} --from in"));
        bench.write("a.img", &bench.read("a.img")[..1 << 20]);
        for command in ["extract a.img out", "tree a.img --json"] {
            let said = bench.run(1, command);
            assert!(
                said.lines().any(|line| line.contains("/lost") && line.contains("cut short")),
                "{said}"
            );
        }
        bench.says(1, "cat a.img /lost", "cut short");
        bench.says(1, "check a.img", "cut short");
    }
}

#[test]
fn a_listing_from_half_an_index_is_not_given_as_whole() {
    let bench = Bench::new();
    (0..20).for_each(|index| bench.write(&format!("in/{index}"), ""));
    bench.run(0, "mkfs a.img --format kos --from in");
    bench.write("a.img", &bench.read("a.img")[..1024]);
    bench.says(1, "tree a.img", "cut short");
}

#[test]
fn converted_line_ends_are_named_and_keep_every_write_away_until_they_are_undone() {
    for format in ["xos", "exos", "wlfs", "afs"].into_iter().filter(|_| has_programs(&["perl"])) {
        let bench = Bench::new();
        ["a", "b"]
            .iter()
            .for_each(|name| bench.write(&format!("in/{name}.dat"), "line\n".repeat(99)));
        bench.run(0, &format!("mkfs sound.img --format {format} --from in"));
        bench.shell(r"perl -pe 's/\n/\r\n/' sound.img > a.img; cp a.img converted.img");
        let advice = r"perl -pi -e 's/\r\n/\n/'";
        for command in [
            "check a.img --strict",
            "check a.img --repair",
            "put a.img in/a.dat /c.dat",
            "ls a.img",
        ] {
            let said = bench.shell(&format!("$FSREF {command} || true"));
            assert!(
                said.contains("converted to CRLF") && said.contains(advice),
                "{format} {command}: {said}"
            );
        }
        bench.shell(&format!("cmp a.img converted.img; {advice} a.img; cmp a.img sound.img"));
    }
}

#[test]
fn crlf_in_a_file_is_no_fault() {
    let bench = Bench::new();
    bench.write("in/a.dat", "line\r\n".repeat(5));
    bench.run(0, "mkfs a.img --format xos --from in");
    bench.run(0, "mkfs b.img --format kos --from in --size 32773");
    bench
        .shell("$FSREF check --strict a.img b.img; $FSREF rm a.img /a.dat; $FSREF rm b.img /a.dat");
}

#[test]
fn a_repair_is_advised_as_it_must_be_typed_and_only_if_it_helps() {
    let bench = Bench::new();
    bench.write("in/a", "content");
    bench.run(0, "mkfs v --format kos --size 32K -o indexes=8 --from in");
    bench.patch("v", 1024, &[0]);
    bench.write("my disk", [vec![0; 4096], bench.read("v")].concat());
    let mkdir = "mkdir 'my disk' /d --offset 4K";
    bench.says(1, mkdir, "run `fsref check --repair 'my disk' --offset 4096` first");
    bench.run(0, "check --repair 'my disk' --offset 4096");
    bench.run(0, mkdir);

    bench.patch("v", 512 + 64 + 16, &[0xFF; 4]);
    bench.says(
        1,
        "mkdir v /d",
        "a repair would not fix it, so save what can be read with `fsref extract v DIR`",
    );
}

#[cfg(unix)]
#[test]
fn a_pipe_a_socket_or_a_directory_is_named_as_no_image() {
    let bench = Bench::new();
    let _socket = std::os::unix::net::UnixListener::bind(bench.path("socket")).unwrap();
    bench.says(2, "check socket", "is a stream, not an image");
    bench.shell("mkfifo pipe; mkdir dir");
    bench.says(2, "check pipe", "is a stream, not an image");
    bench.says(2, "check dir", "is a directory, not an image");
}

#[test]
fn a_move_onto_a_directory_tells_how_to_move_into_it() {
    let bench = Bench::new();
    bench.write("tree/dir/a", "");
    bench.run(0, "mkfs a.img --format kos --from tree");
    bench.run(0, "mkdir a.img /other");
    bench.says(1, "mv a.img /dir/a /other", "with a / at its end");
}
