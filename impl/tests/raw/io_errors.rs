//! A device or a source that fails is reported as that, and never taken for a damaged volume.

use fsref_impl::{Context, Error, Located, Result};
use fsref_spec::Profile;
use pretty_assertions::assert_eq;

use crate::image::{Image, small};
use crate::kos_index::{self, Node};
use crate::path;
use crate::watched::{Log, Watched};

/// Fails each of the calls that `work` makes in turn.
fn assert_each_failure_is_told(image: &Image, work: impl Fn(&Located) -> Result<()>) {
    let (device, located) = Watched::copy_of(image);
    work(&located).expect("a device that works");
    let calls = device.log().calls;
    for call in 0..calls {
        let (device, located) = Watched::copy_of(image);
        device.log().failing = call..call + 1;
        let (result, profile) = (work(&located), located.profile());
        assert!(matches!(result, Err(Error::Io(_))), "{profile}, {call} of {calls}: {result:?}");
    }
}

fn tree(located: &Located) -> Result<()> {
    located.open(Context::fixed(0))?.tree().map(drop)
}

#[test]
fn a_read_that_fails_ends_a_listing_a_lookup_and_a_check() {
    for profile in Profile::all() {
        let mut image = Image::new(&small(profile));
        let name = if image.volume.mkdir(&path("/d")).is_ok() { "/d/a.dat" } else { "/a.dat" };
        image.put("/b.dat", &[0; 9000]);
        image.put(name, b"content");
        assert_each_failure_is_told(&image, tree);
        assert_each_failure_is_told(&image, |it| {
            it.open(Context::fixed(0))?.get(&path(name)).map(drop)
        });
        assert_each_failure_is_told(&image, |it| it.check().map(drop));
    }
}

#[test]
fn a_read_that_fails_while_another_reading_is_tried_does_not_rule_that_out() {
    let image = kos_index::volume(8, kos_index::with_own_lengths());
    assert_each_failure_is_told(&image, tree);
}

#[test]
fn any_call_that_fails_ends_a_repair() {
    let orphan = Node { parent: 99, ..Node::file("a", 1..2) };
    let image = kos_index::volume(8, [Node::file("a", 0..1), Node::file("b", 0..1), orphan]);
    assert_each_failure_is_told(&image, |it| it.repair().map(drop));
}

#[test]
fn a_write_that_could_not_be_taken_back_leaves_a_remount_for_reading_only() {
    let mut image = Image::new("kos 64K");
    image.put("/a", b"content");
    let (device, located) = Watched::copy_of(&image);
    let mut volume = located.open_writable(Context::fixed(0)).unwrap();
    let calls = device.log().calls;
    device.log().failing = calls..u64::MAX;
    assert!(volume.rename(&path("/a"), &path("/b")).is_err());
    device.log().failing = 0..0;
    assert!(volume.create(&path("/c")).is_err());
    volume.remount().unwrap();
    assert!(!volume.is_writable());
    assert_eq!(volume.get(&path("/a")).unwrap(), b"content");
}

#[test]
fn a_source_that_ends_early_is_named_and_leaves_no_file() {
    let mut volume = Image::new("kos 64K").volume;
    let error = volume.put_from(&path("/a"), 6, &mut &b"short"[..]).unwrap_err();
    assert!(matches!(error, Error::Stream(_)), "{error:?}");
    assert!(error.to_string().contains("the source ended early"), "{error}");
    assert_eq!(volume.list(&path("/")).unwrap(), []);
}

#[test]
fn only_a_mount_for_writing_replays_what_a_failed_device_has_left_in_a_journal() {
    let (image, mut replays) = (Image::new("afs 3M journal=64K"), 0);
    for working in 0.. {
        let (device, located) = Watched::copy_of(&image);
        let mut volume = located.open_writable(Context::fixed(0)).unwrap();
        let calls = device.log().calls;
        device.log().failing = calls + working..u64::MAX;
        if volume.create(&path("/a")).is_ok() {
            break;
        }
        *device.log() = Log::default();
        tree(&located).unwrap();
        assert!(device.log().writes.is_empty(), "{working}");
        located.open_writable(Context::fixed(0)).unwrap();
        replays += device.log().writes.len();
    }
    assert_ne!(replays, 0);
}
