//! AFS structures at the edges of their room, and their copies.

use fsref_impl::{Context, Hint, Located};
use fsref_spec::afs::{rules, seal};
use pretty_assertions::assert_eq;

use crate::afs_blocks::Blocks;
use crate::image::Image;
use crate::{noise, path};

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

#[test]
fn an_attribute_on_the_wrong_kind_of_node_is_refused_with_the_reason() {
    let mut image = Image::new("afs 3M");
    image.put("/a-file", b"");
    let cases = [
        ("/a-file", ("quota", "everyone:files=1".into()), "only a directory"),
        ("/", ("compressed", true.into()), "only a file"),
    ];
    for (name, attribute, reason) in cases {
        let error = image.volume.set(&path(name), &[attribute]).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn the_last_slot_of_a_ddb_is_read_on_its_own() {
    let (mut image, content) = (Image::new("afs 3M block-size=512"), noise(1, 60 * 512));
    image.put("/a-file", &content);
    let mut block = [0; 512];
    image.volume.read(&path("/a-file"), 59 * 512, &mut block).unwrap();
    assert_eq!(block, content[59 * 512..]);
}

#[test]
fn a_chunk_that_lz4_leaves_just_as_long_is_stored_as_it_is() {
    // Each further zero adds a byte to the content, and none to its packed form.
    let mut image = Image::new("afs 3M block-size=512");
    image.put("/a-file", b"");
    image.set("/a-file", "compressed", true);
    for zeroes in 0..16 {
        let content = [vec![0; zeroes], noise(1, 20)].concat();
        image.put("/a-file", &content);
        assert_eq!(image.volume.get(&path("/a-file")).unwrap(), content);
    }
}

#[test]
fn a_chunk_is_neither_read_to_be_replaced_nor_moved_to_keep_its_size() {
    let (mut image, file) = (Image::new("afs 3M block-size=512"), path("/a-file"));
    image.put("/a-file", &[7; 5000]);
    image.set("/a-file", "compressed", true);
    let chunks = Blocks::of(&image).chunks("/a-file");
    image.volume.truncate(&file, 5000).unwrap();
    assert_eq!(Blocks::of(&image).chunks("/a-file"), chunks);

    image.device.overwrite(chunks[0][0].start, &[0xFF; 8]);
    image.volume.write(&file, 0, &[7; 8 * 512 - 48]).unwrap();
    assert_eq!(image.volume.get(&file).unwrap(), [7; 5000]);
}

#[test]
fn a_file_is_not_stored_anew_for_a_coding_that_it_has_already() {
    let mut image = Image::new("afs 3M block-size=512");
    image.put("/a-file", b"content");
    let ddbs = Blocks::of(&image).ddbs("/a-file");
    for key in ["compressed", "encrypted"] {
        image.set("/a-file", key, false);
        assert_eq!(Blocks::of(&image).ddbs("/a-file"), ddbs, "{key}");
    }
}

#[test]
fn a_read_from_the_middle_of_a_hole_goes_on_into_the_block_behind_it() {
    let (mut image, file) = (Image::new("afs 3M block-size=512"), path("/a-file"));
    image.put("/a-file", b"");
    image.volume.write(&file, 512, b"xy").unwrap();
    let mut bytes = [9; 4];
    image.volume.read(&file, 510, &mut bytes).unwrap();
    assert_eq!(&bytes, b"\0\0xy");
}

#[test]
fn a_file_grows_into_the_block_behind_its_last_although_earlier_ones_are_free() {
    let mut image = Image::new("afs 3M block-size=512");
    image.put("/earlier", b"content");
    image.put("/a-file", &[7; 512]);
    image.volume.unlink(&path("/earlier")).unwrap();
    image.volume.append(&path("/a-file"), b"more").unwrap();
    let blocks = Blocks::of(&image);
    let data = blocks.named(blocks.ddbs("/a-file")[0], 0..2);
    assert_eq!(data[0].end, data[1].start);
}

#[test]
fn known_attributes_stay_in_the_first_mdb_and_a_further_one_names_that_as_its_parent() {
    let mut image = Image::new("afs 3M block-size=512");
    image.put("/a-file", b"");
    image.set("/a-file", "extra", format!("9:{},9:cd", "ab".repeat(300)));
    image.set("/a-file", "compressed", true);
    let blocks = Blocks::of(&image);
    let first = blocks.mdb("/a-file");
    assert!(blocks.attribute("/a-file", 6).is_some());
    assert_eq!(blocks.follow(blocks.follow(first + 8).unwrap()), Some(first));
    // The presence bits of the types 9, 6, 2 and 1.
    assert_eq!(image.number(first + 20, 4), 0b1_0010_0011);
}

#[test]
fn the_udb_of_a_new_volume_lists_as_many_free_runs_as_fit() {
    // The GBBs part the free blocks into a run for each of 32 groups.
    let image = Image::new("afs 64M block-size=512 udb=true");
    let blocks = Blocks::of(&image);
    let udb = blocks.follow(blocks.origin + 32).unwrap();
    assert_eq!(image.number(udb + 8, 4), (512 - 20) / 16);
    let last = [0, 8].map(|field| image.number(udb + 16 + 29 * 16 + field, 8));
    assert_eq!(last, [29 * 4064 + 1, 4063]);
}
