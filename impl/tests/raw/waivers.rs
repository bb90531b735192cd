//! Each waiver lifts its own access check, and no other.

use fsref_impl::{Result, Volume, Waiver};
use fsref_spec::Refusal::{AccessDenied, ReadOnly};
use fsref_spec::{Caller, Uuid};
use pretty_assertions::assert_eq;

use crate::image::{Image, refusal};
use crate::path;

type Change = fn(&mut Volume) -> Result<()>;

#[test]
fn a_read_only_file_can_lose_its_name_under_one_waiver_and_be_written_under_the_other() {
    let append: Change = |volume| volume.append(&path("/a"), b"more");
    let unlink: Change = |volume| volume.unlink(&path("/a"));
    for (mark, waiver, change, expected) in [
        ("read-only", Waiver::ReadOnlyName, unlink, None),
        ("read-only", Waiver::ReadOnlyName, append, Some(ReadOnly)),
        ("read-only", Waiver::AlreadyOpen, append, None),
        ("kernel-only", Waiver::ReadOnlyName, unlink, Some(AccessDenied)),
        ("kernel-only", Waiver::AlreadyOpen, append, None),
    ] {
        let mut image = Image::new("exos 256K");
        image.put("/a", b"content");
        image.set("/a", mark, true);
        image.volume.context().caller = Caller::user(Uuid::from_u128(1), []);
        assert!(refusal(change(&mut image.volume)).is_some(), "{mark}");
        assert_eq!(refusal(image.volume.waiving(waiver, change)), expected, "{mark} {waiver:?}");
    }
}
