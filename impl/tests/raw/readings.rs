//! Which other readings a volume is read by, where its signs are several or disagree.

use fsref_impl::host::Extract;
use fsref_impl::{Context, Inspector, InterpretationHints, Role};
use fsref_spec::{afs, exos, kos};
use pretty_assertions::assert_eq;

use crate::image::Image;
use crate::kos_index::{self, Node, rules};
use crate::path;

#[test]
fn a_reading_that_is_ruled_out_is_not_taken_and_one_named_twice_is() {
    let (image, own) =
        (kos_index::volume(8, kos_index::with_own_lengths()), kos::readings::OWN_LENGTHS);
    assert_eq!(Vec::from_iter(InterpretationHints::UNKNOWN.taking(own).readings()), [own]);
    for (hints, size) in [
        (InterpretationHints::UNKNOWN.ruling_out(own), 512),
        (InterpretationHints::UNKNOWN.ruling_out(kos::readings::FRAGMENTS_NESTED), 612),
        (InterpretationHints::OUR_RULINGS.taking(own).taking(own), 612),
    ] {
        let mut volume = image.located.clone().under(hints).open(Context::fixed(0)).unwrap();
        assert_eq!(volume.stat(&path("/a")).unwrap().size, size, "{hints:?}");
    }
}

#[test]
fn other_readings_of_two_rulings_are_both_taken() {
    let image = kos_index::volume(8, kos_index::with_own_lengths());
    image.device.overwrite(kos_index::bitmap(&image) + 1, &[0xFF; 511]);
    let readings = image.located.check().unwrap().readings;
    assert_eq!(readings, [kos::readings::OWN_LENGTHS, kos::readings::PADDED_WITH_ONES]);
}

#[test]
fn a_reading_that_explains_one_file_and_breaks_another_is_not_taken() {
    let other =
        [Node::fragmented("b", 4..5, 512), Node { length: 9999, ..Node::fragment(4, 6..7) }];
    let image = kos_index::volume(8, kos_index::with_own_lengths().into_iter().chain(other));
    let of_each = ["kos/ambiguous-fragments", "kos/excess-sectors"];
    assert_eq!(rules(&image.located.check().unwrap()), of_each.repeat(2));
    assert!(image.located.open(Context::fixed(0)).unwrap().get(&path("/a")).is_err());
}

#[test]
fn an_access_list_without_a_parent_is_a_fault_if_another_has_one() {
    let mut image = Image::new("afs 3M");
    image.volume.mkdir(&path("/d")).unwrap();
    ["/d/a", "/d/b"].into_iter().for_each(|name| image.put(name, b""));
    ["/d", "/d/a", "/d/b"].into_iter().for_each(|name| image.set(name, "acl", "everyone:rx"));
    let map = image.located.map().unwrap().1;
    let without_parent = |owner| {
        let mut lists = map.regions.iter().filter(|region| region.name == "AcbHeader");
        let list = lists.find(|region| region.owner == Some(path(owner))).unwrap();
        image.device.overwrite(list.offset, &[0; 8]);
        map.reseal(&image.device, list.offset);
        image.located.check().unwrap()
    };
    assert_eq!(rules(&without_parent("/d/a")), ["afs/acb-parent-wrong"]);
    assert_eq!(without_parent("/d/b").readings, [afs::readings::ACB_WITHOUT_PARENT]);
}

#[test]
fn every_thread_of_an_extraction_reads_by_the_reading_that_was_found() {
    let nested = |index: u32| {
        let (id, sector) = (2 + 3 * index, |part| 3 * index + part..3 * index + part + 1);
        let file = Node::fragmented(&format!("{index}"), sector(0), 1536);
        [file, Node::fragment(id, sector(1)), Node::fragment(id + 1, sector(2))]
    };
    let image = kos_index::volume(768, (0..256).flat_map(nested));
    let mut volume = image.located.open(Context::fixed(0)).unwrap();
    let out = tempfile::tempdir().unwrap();
    let problems = Extract::default().run(&mut volume, out.path(), &|_, _| ()).unwrap();
    assert!(problems.is_empty(), "{problems:?}");
}

#[test]
fn a_byte_of_a_bitmap_is_explained_by_the_reading_that_was_found() {
    let mut image = Image::new("exos 256K");
    image.put("/a", &[1; 20_000]);
    let map = image.located.map().unwrap().1;
    let bitmap = map.regions.iter().find(|region| region.role == Role::Allocation).unwrap().range();
    let last = bitmap.clone().rfind(|&at| image.number(at, 1) != 0).unwrap();
    let marks = || {
        let told = Inspector::new(&image.located).unwrap().explain_byte(last).unwrap().to_string();
        let lines = told.lines().filter(|line| line.contains(": used") || line.contains(": free"));
        Vec::from_iter(lines.map(str::to_owned))
    };
    let ours = marks();
    let reversed = Vec::from_iter(image.bytes(bitmap.clone()).into_iter().map(u8::reverse_bits));
    image.device.overwrite(bitmap.start, &reversed);
    assert_eq!(image.located.check().unwrap().readings, [exos::readings::HIGH_BIT_FIRST]);
    assert!(!ours.is_empty());
    assert_eq!(marks(), ours);
}
