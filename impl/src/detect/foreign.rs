//! Naming what is not ours, so that the user hears more than "no volume".

use fsref_spec::xos::{BLOCK_SIZE, WORD_SIZE};

use crate::Result;
use crate::device::{Device, Window};

const SIGNATURES: &[(usize, &[u8], &str)] = &[
    (0, b"\x1f\x8b\x08", "a gzip file (unpack it first)"),
    (0, b"QFI\xfb", "a qcow2 image (convert it with `qemu-img convert -O raw`)"),
    (0, b"XFSB", "an SGI XFS volume"),
    (3, b"EXFAT   ", "an exFAT volume"),
    (3, b"NTFS    ", "an NTFS volume"),
    (54, b"FAT12   ", "a FAT12 volume"),
    (54, b"FAT16   ", "a FAT16 volume"),
    (82, b"FAT32   ", "a FAT32 volume"),
    (1080, b"\x53\xef", "an ext2, ext3 or ext4 volume"),
    (32769, b"CD001", "an ISO 9660 image"),
];

pub(super) fn name(window: &Window) -> Result<Option<&'static str>> {
    let mut head = vec![0; window.size().min(6 * BLOCK_SIZE) as usize];
    if !head.is_empty() {
        window.read_at(0, &mut head)?;
    }
    let holds =
        |offset: usize, magic| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let known = SIGNATURES.iter().find(|(offset, magic, _)| holds(*offset, magic));
    let expfs = is_expfs(&head).then_some("an eXpFS disk, the successor of XOS XFS");
    Ok(expfs.or(known.map(|(_, _, name)| *name)))
}

/// Its free list is block 2, and its root file is named in blocks 3 and 5.
fn is_expfs(head: &[u8]) -> bool {
    let words = |block| {
        head.chunks(BLOCK_SIZE as usize).nth(block).unwrap_or_default().chunks(WORD_SIZE as usize)
    };
    let names_root = |block| words(block).any(|word| word.starts_with(b"root\0"));
    words(2).take(3).all(|word| word.starts_with(b"1\0")) && names_root(3) && names_root(5)
}
