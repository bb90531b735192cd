//! No command gives the content of a damaged image as if it were whole.

use crate::Bench;

const COURSE_DISKS: [&str; 3] = ["xos", "xos-upstream", "expfs"];

/// A bench with `in/n.dat`, which takes three blocks, and the bytes of a disk that holds it.
fn disk_of_numbers(format: &str) -> (Bench, Vec<u8>) {
    let bench = Bench::new();
    bench.write("in/n.dat", String::from_iter((0..1500).map(|number| format!("{number}\n"))));
    bench.run(0, &format!("mkfs sound.img --format {format} --from in"));
    let image = bench.read("sound.img");
    (bench, image)
}

/// Asserts that each command fails on `image` and says `cause`, and that no file is harmed.
fn assert_nothing_is_read_or_written(bench: &Bench, format: &str, image: &[u8], cause: &str) {
    let good = bench.read("in/n.dat");
    bench.write("a.img", image);
    for command in [
        "cat a.img /n.dat",
        "tree a.img --json",
        "extract a.img in --force",
        &format!("mkfs new.img --format {format} --from a.img"),
        "check a.img",
        "check a.img --repair",
        "put a.img in/n.dat /more.dat",
    ] {
        bench.says(1, command, cause);
    }
    assert!(bench.read("in/n.dat") == good && bench.read("a.img") == image, "{format}");
    assert!(!bench.path("new.img").exists(), "{format}");
}

#[test]
fn a_course_disk_that_is_cut_short_fails_each_command() {
    for format in COURSE_DISKS {
        let (bench, image) = disk_of_numbers(format);
        let word =
            image.chunks(16).rposition(|word| word.starts_with(b"512")).expect("the second block");
        let middle = 16 * word;
        for size in [middle, middle + 1000, middle - 8192] {
            assert_nothing_is_read_or_written(&bench, format, &image[..size], "cut short");
        }
    }
}

#[test]
fn an_image_whose_line_ends_were_converted_fails_each_command() {
    // The words of eXpFS hold no line ends.
    for format in ["xos", "xos-upstream", "kos", "wlfs"] {
        let (bench, image) = disk_of_numbers(format);
        let converted = Vec::from_iter(image.split(|&byte| byte == b'\n')).join(&b"\r\n"[..]);
        assert_nothing_is_read_or_written(&bench, format, &converted, "converted to CRLF");
    }
}

#[test]
fn a_check_of_several_images_has_the_worst_status_of_any_wherever_that_one_comes() {
    let (bench, image) = disk_of_numbers("expfs");
    bench.write("cut.img", &image[..70 * 8192]);
    bench.write("junk.img", "junk");
    for (bad, status) in [("cut.img", 1), ("junk.img", 2), ("absent.img", 2)] {
        for (place, flag) in ["", "--json", "--summary", "--csv"].into_iter().enumerate() {
            let mut images = vec!["sound.img"; 3];
            images.insert(place, bad);
            bench.says(status, &format!("check {} {flag}", images.join(" ")), bad);
        }
    }
}
