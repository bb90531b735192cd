//! The count of mounts in an EXOS superblock.

use fsref_impl::Context;
use fsref_spec::exos;
use pretty_assertions::assert_eq;
use proptest::prelude::*;
use proptest::sample::select;

use crate::image::{Image, small};
use crate::{path, seeded};

fn mounts(image: &Image) -> u64 {
    image.number(1024 + 52, 4)
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Write,
    Read,
    /// A change that is refused only once its transaction has begun.
    Overfill,
    Check,
    Remount,
    MountAnew,
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn it_rises_once_for_each_mount_that_writes(
        profile in select(vec![exos::DOCUMENT, exos::UPSTREAM]),
        steps in prop::collection::vec(
            select(vec![Step::Write, Step::Write, Step::Read, Step::Overfill, Step::Check, Step::Remount, Step::MountAnew]),
            20,
        ),
    ) {
        let mut image = Image::new(&small(profile));
        let (mut earlier, mut has_written) = (0, false);
        for step in steps {
            match step {
                Step::Write => image.put("/a", b"content"),
                Step::Read => _ = image.volume.tree()?,
                Step::Overfill => {
                    prop_assert!(image.volume.put_from(&path("/b"), 2 << 20, &mut std::io::repeat(1)).is_err());
                }
                Step::Check => _ = image.located.repair()?,
                Step::Remount => image.volume.remount()?,
                Step::MountAnew => image.volume = image.located.open_writable(Context::fixed(0))?,
            }
            match step {
                Step::Write => has_written = true,
                Step::Remount | Step::MountAnew => (earlier, has_written) = (earlier + u64::from(has_written), false),
                _ => {}
            }
            prop_assert_eq!(mounts(&image), earlier + u64::from(has_written), "{:?}", step);
        }
    }
}

#[test]
fn repair_resets_it_only_once_a_check_is_due() {
    for (most, expected) in [(3, [1, 2, 0, 1]), (0, [1, 2, 3, 4])] {
        let mut image = Image::new(&format!("exos 1M max-mounts={most}"));
        let counts = [(); 4].map(|()| {
            image.volume.remount().unwrap();
            image.put("/a", b"");
            image.located.repair().unwrap();
            mounts(&image)
        });
        assert_eq!(counts, expected);
    }
}
