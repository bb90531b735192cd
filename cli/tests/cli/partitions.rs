//! Making and finding volumes inside larger images.

use fsref_spec::Profile;
use pretty_assertions::assert_eq;

use crate::Bench;

const MIB: usize = 1 << 20;

#[test]
fn every_profile_goes_into_a_partition_and_touches_nothing_outside() {
    let bench = Bench::new();
    bench.write("in/a.dat", "a\n");
    bench.write("big/a.dat", "a\n".repeat(3 * MIB));
    bench.run(0, "mkfs a.img --format exos --size 5M --mbr");
    assert_eq!(
        (bench.read("a.img")[450], bench.number("a.img", 454), bench.number("a.img", 458)),
        (0xF8, 2048, 8192)
    );
    let mut disk = bench.read("a.img");
    disk[512..MIB].fill(0xA5);
    disk.resize(6 * MIB, 0x5A);
    bench.write("a.img", &disk);

    for profile in Profile::all() {
        let before = bench.read("a.img");
        bench.says(1, &format!("mkfs a.img --format {profile} --partition 1"), "--force");
        bench.run(1, &format!("mkfs a.img --format {profile} --partition 1 --force --from big"));
        assert!(bench.read("a.img") == before, "{profile}");

        let place = if profile.is_upstream() { "--partition 1" } else { "--offset 1M" };
        bench.run(0, &format!("mkfs a.img --format {profile} {place} --force --from in"));
        assert_eq!(bench.run(0, "cat a.img /a.dat"), "a\n");
        bench.run(0, "check a.img --strict");
        let after = bench.read("a.img");
        assert!(after[..MIB] == disk[..MIB] && after[5 * MIB..] == disk[5 * MIB..], "{profile}");
    }
}
