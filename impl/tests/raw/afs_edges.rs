//! AFS structures at the edges of their room, and their copies.

use fsref_impl::{Context, Hint, Located};
use fsref_spec::afs::{rules, seal};
use pretty_assertions::assert_eq;

use crate::afs_blocks::Blocks;
use crate::image::Image;
use crate::path;

fn rules_broken(image: &Image) -> Vec<&'static str> {
    image.located.check().expect("a check").findings.iter().map(|found| found.rule.id).collect()
}

#[test]
fn any_copy_of_the_rdb_is_found_at_any_size_of_sector_and_block() {
    for (sector, block) in [(512, 512), (512, 1536), (1024, 3072), (2048, 2048), (4096, 65_536)] {
        for damaged in [1, 2, 15] {
            let options =
                format!("sector-size={sector} block-size={block} reserved-sectors=3 rdb-copies=16");
            let mut image = Image::new(&format!("afs 40G {options}"));
            image.put("/a", b"content");
            (0..damaged).for_each(|copy| {
                image.device.overwrite(3 * sector + copy * block + 16, &[0xFF; 4])
            });
            let located = Located::find(image.device.clone(), &Hint::default()).expect(&options);
            assert_eq!(
                located.open(Context::fixed(0)).unwrap().get(&path("/a")).unwrap(),
                b"content"
            );
            assert_eq!(located.repair().unwrap().remaining.findings, [], "{options}");
        }
    }
}

#[test]
fn an_mdb_is_filled_to_its_last_byte_before_another_is_begun() {
    // Of 512 bytes the header takes 48 and the checksum 4, the name 272 and the times 32.
    for (body, has_further) in [(148, false), (149, true)] {
        let mut image = Image::new("afs 3M block-size=512");
        image.put("/a-file", b"");
        image.set("/a-file", "extra", format!("9:{}", "ab".repeat(body)));
        let blocks = Blocks::of(&image);
        assert_eq!(blocks.follow(blocks.mdb("/a-file") + 8).is_some(), has_further);
        assert_eq!(rules_broken(&image), [""; 0]);
    }
}

#[test]
fn a_leaked_block_is_an_orphan_only_if_all_of_it_is_right() {
    // The parent, the name's length and its hash, and the length of the entry behind the name.
    let changes: [(u64, &[u8]); 5] =
        [(0, b""), (0, &[0; 8]), (56, &[0; 9]), (56, b"\xff"), (320, b"\xff\xff")];
    for (offset, bytes) in changes {
        let mut image = Image::new("afs 3M block-size=512");
        image.put("/a-file", b"");
        let blocks = Blocks::of(&image);
        let (mdb, root) = (blocks.mdb("/a-file"), blocks.follow(blocks.mdb("/a-file")).unwrap());
        let dhb = blocks.follow(root + 32).unwrap();
        for (block, at, bytes) in [(dhb, 0, &[0; 64][..]), (mdb, offset, bytes)] {
            let mut changed = image.bytes(block..block + 512);
            changed[at as usize..][..bytes.len()].copy_from_slice(bytes);
            seal(&mut changed);
            image.device.overwrite(block, &changed);
        }
        let expected = if bytes.is_empty() { rules::ORPHAN } else { rules::LEAK };
        assert_eq!(rules_broken(&image), [expected.id], "{offset}");
    }
}
