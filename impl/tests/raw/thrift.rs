//! WLFS and kOS.FS read and write no more than an operation needs.

use fsref_impl::{Context, InterpretationHints, Placement, Volume};
use pretty_assertions::assert_eq;

use crate::image::Image;
use crate::watched::Watched;
use crate::{noise, path};

/// With `count` files from `/0` on, each of 2,000 bytes in blocks that are apart.
fn holding(mkfs: &str, count: u64) -> Image {
    let mut image = Image::new(mkfs);
    image.volume.place(Placement::Scattered);
    (0..count).for_each(|index| image.put(&format!("/{index}"), &noise(index, 2000)));
    image
}

fn bytes_written(
    image: &Image,
    change: impl FnOnce(&mut Volume) -> fsref_impl::Result<()>,
) -> usize {
    let (device, located) = Watched::copy_of(image);
    change(&mut located.open_writable(Context::fixed(0)).expect("a mount")).expect("a change");
    device.log().writes.iter().sum()
}

#[test]
fn a_reader_does_not_check_a_volume_that_shows_no_other_reading() {
    for (mkfs, files) in [
        ("kos 1M", 2),
        ("wlfs 1M cluster-size=512", 2),
        ("wlfs 1M cluster-size=512", 20),
        ("wlfs 1M cluster-size=512", 35),
        ("wlfs-upstream 1M cluster-size=512", 20),
    ] {
        let (device, located) = Watched::copy_of(&holding(mkfs, files));
        let [unknown, settled] = [InterpretationHints::UNKNOWN, InterpretationHints::OUR_RULINGS]
            .map(|hints| {
                device.reads_for(|| located.clone().under(hints).open(Context::fixed(0)).unwrap())
            });
        assert_eq!(unknown, settled, "{mkfs} with {files} files");
    }
}

#[test]
fn a_removal_in_the_middle_of_a_wlfs_directory_rewrites_no_header() {
    let mut image = Image::new("wlfs 1M");
    ["/a", "/b"].into_iter().for_each(|name| image.put(name, b""));
    let (slot, entry, nibble, file_count) = (4, 32, 1, 4);
    let written = bytes_written(&image, |volume| volume.unlink(&path("/a")));
    assert_eq!(written, slot + entry + nibble + file_count);
}

#[test]
fn a_cut_in_the_last_sector_of_a_kos_file_rewrites_none_of_its_fragments() {
    let image = holding("kos 1M", 1);
    assert_eq!(bytes_written(&image, |volume| volume.truncate(&path("/0"), 1900)), 64);
}
