//! kOS volumes whose index is typed in node by node.

use std::ops::Range;

use fsref_impl::Report;

use crate::image::Image;

pub const ROOT: u32 = 1;

/// An index node. Its ID is one more than its slot, and the root has slot 0.
#[derive(Clone, Default)]
pub struct Node {
    pub flags: u16,
    pub parent: u32,
    pub length: u32,
    pub sectors: Range<u32>,
    pub name: String,
}

impl Node {
    pub fn dir(parent: u32, name: &str) -> Self {
        Self { flags: 3, parent, name: name.to_owned(), ..Self::default() }
    }

    /// A file in the root that fills one extent.
    pub fn file(name: &str, sectors: Range<u32>) -> Self {
        let (flags, length) = (if sectors.is_empty() { 2 } else { 26 }, sectors.len() as u32 * 512);
        Self { flags, parent: ROOT, length, sectors, name: name.to_owned() }
    }

    /// A file in the root that goes on in fragments.
    pub fn fragmented(name: &str, sectors: Range<u32>, length: u32) -> Self {
        Self { flags: 10, length, ..Self::file(name, sectors) }
    }

    pub fn fragment(parent: u32, sectors: Range<u32>) -> Self {
        Self { flags: 26, parent, sectors, ..Self::default() }
    }

    fn encode(&self, id: u32) -> Vec<u8> {
        let fields = [
            &id.to_le_bytes()[..],
            &self.flags.to_le_bytes(),
            &self.parent.to_le_bytes(),
            &[0; 2],
            &self.length.to_le_bytes(),
            &self.sectors.start.to_le_bytes(),
            &(self.sectors.len() as u32).to_le_bytes(),
            &[0; 8],
            self.name.as_bytes(),
        ];
        fields.concat()
    }
}

/// A volume with `data` data sectors and one of bitmap, whose `nodes` have the IDs from 2 on. Their
/// sectors are marked used, and the index has room for at least one more.
pub fn volume(data: u64, nodes: impl IntoIterator<Item = Node>) -> Image {
    let nodes = Vec::from_iter(nodes);
    let indexes = (nodes.len() as u64 + 2).next_multiple_of(8).max(16);
    let image = Image::new(&format!("kos {} indexes={indexes}", (2 + indexes / 8 + data) * 512));
    let mut used = vec![false; data as usize];
    for (id, node) in (2..).zip(&nodes) {
        image.device.overwrite(u64::from(id - 1) * 64 + 512, &node.encode(id));
        let Range { start, end } = node.sectors;
        used.get_mut(start as usize..end as usize).unwrap_or_default().fill(true);
    }
    let byte = |bits: &[bool]| (0..).zip(bits).map(|(at, &bit)| u8::from(bit) << (7 - at)).sum();
    image.device.overwrite(bitmap(&image), &Vec::<u8>::from_iter(used.chunks(8).map(byte)));
    image
}

pub fn bitmap(image: &Image) -> u64 {
    (1 + image.number(16, 4)) * 512
}

/// Where a data sector begins.
pub fn sector(image: &Image, number: u64) -> u64 {
    bitmap(image) + (1 + number) * 512
}

/// The rule of each finding.
pub fn rules(report: &Report) -> Vec<&'static str> {
    report.findings.iter().map(|found| found.rule.id).collect()
}

/// `/a` in two extents of one sector, each node of which has its own length, unlike our ruling.
pub fn with_own_lengths() -> [Node; 2] {
    [Node::fragmented("a", 0..1, 512), Node { length: 100, ..Node::fragment(2, 2..3) }]
}
