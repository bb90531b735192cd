//! What a reader still gets of a volume that is damaged or not as we write it.

use fsref_impl::host::Extract;
use fsref_impl::{Context, Error, Hint, Located};
use fsref_spec::exos;
use pretty_assertions::assert_eq;

use crate::image::{Image, small};
use crate::kos_index::{self, Node};
use crate::{noise, path};

#[test]
fn a_file_is_read_up_to_the_first_byte_that_the_image_lacks() {
    // The image ends behind data sector 4.
    for (first, second, sectors) in [(4..6, 0..2, 4..5), (0..2, 6..8, 0..2)] {
        let nodes = [Node::fragmented("a", first, 2048), Node::fragment(2, second)];
        let (image, mut content) = (kos_index::volume(8, nodes), Vec::new());
        let at = |sector| kos_index::sector(&image, sector);
        image.device.overwrite(at(0), &noise(1, 8 * 512));
        image.device.resize(at(5));
        let mut volume = image.located.open(Context::fixed(0)).unwrap();
        let error = volume.copy_to(&path("/a"), &mut content).unwrap_err();
        assert!(matches!(error, Error::CutShort(_)), "{error}");
        assert!(content == image.bytes(at(sectors.start)..at(sectors.end)), "{sectors:?}");
    }
}

#[test]
fn every_name_is_found_in_an_afs_tree_that_has_left_and_right_the_other_way() {
    let mut image = Image::new("afs 3M");
    let names = Vec::from_iter((0..8).map(|index| format!("/{index}")));
    names.iter().for_each(|name| image.put(name, b""));
    let map = image.located.map().unwrap().1;
    for entry in map.regions.iter().filter(|region| region.name == "DhbEntry") {
        // The offsets of the two children, and then their blocks.
        for (left, width) in [(entry.offset + 18, 2), (entry.offset + 24, 8)] {
            let right = left + width;
            image.device.overwrite(left, &image.joined(&[right..right + width, left..right]));
        }
        map.reseal(&image.device, entry.offset);
    }
    assert_eq!(kos_index::rules(&image.located.check().unwrap()), ["afs/tree-unordered"]);
    for open in [Located::open, Located::open_writable] {
        for name in &names {
            open(&image.located, Context::fixed(0)).unwrap().kind(&path(name)).expect(name);
        }
    }
}

#[test]
fn a_profile_that_fits_better_than_the_detected_one_can_be_written_in() {
    let (image, upstream) =
        (Image::new(&small(exos::DOCUMENT)), Image::new(&small(exos::UPSTREAM)));
    // The OEM name is all that detection goes by.
    let name = exos::BootRecord::oem_name;
    image.device.overwrite(name.offset, &upstream.device.bytes(name.offset, name.size));
    let find = |hint| Located::find(image.device.clone(), &hint).unwrap();
    assert_eq!(find(Hint::default()).profile(), exos::UPSTREAM);
    let named = find(Hint::profile(exos::DOCUMENT));
    named.open_writable(Context::fixed(0)).unwrap().create(&path("/a")).unwrap();
}

#[test]
fn a_file_is_extracted_without_a_word_of_damage_beside_it() {
    let mut image = Image::new("afs 3M");
    image.put("/sound", b"content");
    image.put("/damaged", b"content");
    image.device.overwrite(image.find("/damaged"), b"junk");
    let mut volume = image.located.open(Context::fixed(0)).unwrap();
    for (paths, problems) in [(vec![path("/sound")], 0), (vec![], 1)] {
        let (out, mut extract) = (tempfile::tempdir().unwrap(), Extract::default());
        extract.paths = paths;
        assert_eq!(extract.run(&mut volume, out.path(), &|_, _| ()).unwrap().len(), problems);
        assert_eq!(std::fs::read(out.path().join("sound")).unwrap(), b"content");
        assert_eq!(volume.take_warnings(), [""; 0]);
    }
}

#[test]
fn a_directory_that_holds_itself_is_surveyed_once() {
    let mut image = Image::new("wlfs 100K");
    image.volume.mkdir_all(&path("/d/e")).unwrap();
    let map = image.located.map().unwrap().1;
    let [outer, inner] = ["/", "/d"].map(|owner| {
        let mut entries = map.regions.iter().filter(|region| region.name == "DirectoryEntry");
        entries.find(|region| region.owner == Some(path(owner))).unwrap().offset
    });
    image.device.overwrite(inner, &image.bytes(outer..outer + 2));
    let survey = image.located.open(Context::fixed(0)).unwrap().list_tree(&path("/"), 9).unwrap();
    assert_eq!(Vec::from_iter(survey.items.into_iter().map(|item| item.path)), [path("/d")]);
    assert!(survey.problems[0].to_string().contains("in the tree twice"), "{:?}", survey.problems);
}
