//! How far down a move and a survey look.

use fsref_spec::Refusal;
use pretty_assertions::assert_eq;

use crate::image::{Image, refusal};
use crate::path;

#[test]
fn a_directory_moves_for_as_long_as_the_path_of_its_deepest_file_fits() {
    let mut image = Image::new("exos 1M cluster-size=1K");
    let dir = format!("/a{}", format!("/{}", "d".repeat(127)).repeat(31));
    image.volume.mkdir_all(&path(&dir)).unwrap();
    // Its content would pass for records with names.
    image.put(&format!("{dir}/{}", "f".repeat(4095 - dir.len() - 1)), &[b'B'; 1024]);
    let mut rename = |from, to| refusal(image.volume.rename(&path(from), &path(to)));
    assert_eq!([rename("/a", "/ab"), rename("/ab", "/abc")], [None, Some(Refusal::NameTooLong)]);
    assert_eq!(image.located.check().unwrap().findings, []);
}

#[test]
fn a_survey_goes_down_as_many_levels_as_it_is_asked() {
    let mut volume = Image::new("kos 64K").volume;
    volume.mkdir_all(&path("/a/b/c/d")).unwrap();
    for (top, depth) in [("/", 1), ("/", 3), ("/a", 1), ("/a", 2)] {
        assert_eq!(volume.list_tree(&path(top), depth).unwrap().items.len(), depth, "{top}");
    }
}
