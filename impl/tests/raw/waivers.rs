//! Each waiver lifts its own access check, and no other.

use fsref_impl::{Result, SkipAccessCheck, Volume};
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
    for (mark, skipped_check, change, expected) in [
        ("read-only", SkipAccessCheck::ReadOnlyName, unlink, None),
        ("read-only", SkipAccessCheck::ReadOnlyName, append, Some(ReadOnly)),
        ("read-only", SkipAccessCheck::AlreadyOpen, append, None),
        ("kernel-only", SkipAccessCheck::ReadOnlyName, unlink, Some(AccessDenied)),
        ("kernel-only", SkipAccessCheck::AlreadyOpen, append, None),
    ] {
        let mut image = Image::new("exos 256K");
        image.put("/a", b"content");
        image.set("/a", mark, true);
        image.volume.context().caller = Caller::user(Uuid::from_u128(1), []);
        assert!(refusal(change(&mut image.volume)).is_some(), "{mark}");
        assert_eq!(
            refusal(image.volume.skipping(skipped_check, change)),
            expected,
            "{mark} {skipped_check:?}"
        );
    }
}
