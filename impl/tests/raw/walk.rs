//! A second reader for each format, which uses nothing of `fsref-spec`. It follows one file of a
//! volume that our driver wrote, and asserts that every block it meets is marked used.

use std::ops::Range;

use crate::afs_blocks::Blocks;
use crate::image::Image;

/// Where a file lies in the image.
#[derive(Default)]
pub struct File {
    pub size: u64,
    /// The room for its content, in order.
    pub data: Vec<Range<u64>>,
    /// The blocks that list the others.
    pub lists: Vec<Range<u64>>,
}

pub fn file(image: &Image, name: &str) -> File {
    let profile = image.located.profile();
    match profile.format().name {
        "exos" => exos(image, name, profile.is_upstream()),
        "wlfs" => wlfs(image, name, profile.is_upstream()),
        "kos" => kos(image, name),
        "xos" => xos(image, name, profile.is_upstream()),
        "afs" => afs(image, name),
        "expfs" => expfs(image, name),
        other => panic!("{other} has no second reader"),
    }
}

/// Where the entry of a file has its name. In eXpFS that is the inode, not the root file.
pub fn name(image: &Image, name: &str) -> u64 {
    if image.located.profile().format().name != "expfs" {
        return image.find(name);
    }
    let mut names = (1..60).map(|index| 3 * 8192 + (index * 16 + 1) * 16);
    names.find(|&at| image.word(at) == name[1..]).expect("an inode")
}

fn exos(image: &Image, name: &str, is_upstream: bool) -> File {
    let size = image.number(1024 + 8, 4);
    let start = |cluster: u64| 2048 + size * if is_upstream { cluster } else { cluster - 2 };
    let bitmap = start(image.number(1024 + 20, 4));
    let used = |cluster: u64| {
        assert_eq!(image.number(bitmap + cluster / 8, 1) >> (cluster % 8) & 1, 1, "{cluster}");
        start(cluster)..start(cluster) + size
    };
    let record = image.find(name) - 128;
    let mut file = File { size: image.number(record, 8), ..File::default() };
    let mut next = image.number(record + 32, 4);
    while next != 0xFFFF_FFFF {
        let page = used(next);
        for slot in page.clone().step_by(4) {
            next = image.number(slot, 4);
            if next == 0xFFFF_FFFF || slot + 4 == page.end {
                break;
            }
            file.data.push(used(next));
        }
        file.lists.push(page);
    }
    file
}

fn wlfs(image: &Image, name: &str, is_upstream: bool) -> File {
    let size = image.number(520, 2) * image.number(522, 2);
    let (header, next, eof, start) = if is_upstream { (8, 0, 4, 16) } else { (16, 4, 8, 20) };
    let chain = |first| -> Vec<u64> {
        let successor = |cluster: &u64| Some(image.number(cluster * size + next, 4));
        std::iter::successors(Some(first), successor).take_while(|&cluster| cluster != 0).collect()
    };
    let payload = |cluster: &u64| cluster * size + header..(cluster + 1) * size;
    let table = image.joined(&Vec::from_iter(chain(image.number(528, 4)).iter().map(payload)));
    let entry = image.find(name);
    assert_eq!(entry % size % 32, 16);
    let clusters = chain(image.number(entry + start, 4));
    for &cluster in &clusters {
        assert_eq!(table[cluster as usize / 2] >> (cluster % 2 * 4) & 0xF, 1, "{cluster}");
    }
    let (last, full) = clusters.split_last().expect("a cluster");
    for cluster in full {
        assert_eq!(image.number(cluster * size + eof, 4), if is_upstream { 0 } else { size });
    }
    let length = full.len() as u64 * (size - header) + image.number(last * size + eof, 4) - header;
    assert_eq!(image.number(entry + start - 4, 4), if is_upstream { 0 } else { length });
    File { size: length, data: clusters.iter().map(payload).collect(), lists: Vec::new() }
}

fn kos(image: &Image, name: &str) -> File {
    let bitmap = 512 + 512 * image.number(16, 4);
    let data = bitmap + 512 * image.number(20, 4);
    let node = image.find(name) - 32;
    let is_fragment = |other: &u64| {
        image.number(other + 4, 2) & 2 != 0 && image.number(other + 6, 4) == image.number(node, 4)
    };
    let mut holders: Vec<u64> = (512..bitmap).step_by(64).filter(is_fragment).collect();
    holders.sort_by_key(|&fragment| image.number(fragment, 4));
    holders.insert(0, node);
    let mut file = File { size: image.number(node + 12, 4), ..File::default() };
    for holder in holders.into_iter().filter(|holder| image.number(holder + 4, 2) & 8 != 0) {
        let first = image.number(holder + 16, 4);
        for sector in first..first + image.number(holder + 20, 4) {
            assert_ne!(image.number(bitmap + sector / 8, 1) & 0x80 >> (sector % 8), 0, "{sector}");
            file.data.push(data + sector * 512..data + sector * 512 + 512);
        }
    }
    file
}

fn xos(image: &Image, name: &str, is_upstream: bool) -> File {
    let (fat, padding) = if is_upstream { (19, "-1") } else { (10, "0") };
    let used = |word: &String| {
        let block: u64 = word.parse().expect("a block number");
        assert_eq!(image.word((fat + 1) * 8192 + block * 16), "1", "{block}");
        block * 8192..(block + 1) * 8192
    };
    let entry = image.find(name);
    assert_eq!((entry / 8192, entry % 128), (fat, 0));
    let basic = used(&image.word(entry + 32));
    let words: u64 = image.word(entry + 16).parse().expect("a size");
    let list: Vec<String> = (0..256).map(|index| image.word(basic.start + index * 16)).collect();
    let (listed, rest) = list.split_at(words as usize / 512);
    assert!(rest.iter().all(|word| word == padding), "{rest:?}");
    File { size: words * 16, data: listed.iter().map(used).collect(), lists: vec![basic] }
}

fn expfs(image: &Image, name: &str) -> File {
    let inode = |index: u64, word: u64| image.word(3 * 8192 + (index * 16 + word) * 16);
    let index = (1..60).find(|&index| inode(index, 1) == name[1..]).expect("an inode");
    let root_entry = [0, 1, 2].map(|word| image.word(5 * 8192 + (index * 8 + word) * 16));
    assert_eq!(root_entry, [1, 2, 0].map(|word| inode(index, word)));
    let used = |word: &String| {
        let block: u64 = word.parse().expect("a block number");
        assert_eq!(image.word(2 * 8192 + block * 16), "1", "{block}");
        block * 8192..(block + 1) * 8192
    };
    let words: u64 = inode(index, 2).parse().expect("a size");
    let list = [8, 9, 10, 11].map(|word| inode(index, word));
    let (listed, rest) = list.split_at(words.div_ceil(512) as usize);
    assert!(rest.iter().all(|word| word == "-1"), "{rest:?}");
    File { size: words * 16, data: listed.iter().map(used).collect(), lists: Vec::new() }
}

fn afs(image: &Image, name: &str) -> File {
    let blocks = Blocks::of(image);
    let (mdb, ddbs, size) = (blocks.mdb(name), blocks.ddbs(name), blocks.size);
    let data: Vec<_> = ddbs.iter().flat_map(|&ddb| blocks.named(ddb, 0..size / 8 - 4)).collect();
    let lists: Vec<_> = ddbs.into_iter().chain([mdb]).map(|start| start..start + size).collect();
    for list in &lists {
        let checksum = crc32fast::hash(&image.bytes(list.start..list.end - 4));
        assert_eq!(image.number(list.end - 4, 4), u64::from(checksum));
    }
    let group_size = size * 8 - 32;
    for range in data.iter().chain(&lists) {
        let block = (range.start - blocks.origin) / size;
        let (group, bit) = (block / group_size, block % group_size);
        let gbb = match group {
            0 => blocks.follow(blocks.origin + 56).expect("a GBB"),
            _ => blocks.origin + group * group_size * size,
        };
        let rbb = blocks.follow(blocks.origin + 48).expect("an RBB");
        assert_eq!(image.number(rbb + group / 8, 1) >> (group % 8) & 1, 0, "group {group}");
        assert_eq!(image.number(gbb + bit / 8, 1) >> (bit % 8) & 1, 0, "{block}");
    }
    File { size: image.number(mdb + 24, 8), data, lists }
}
