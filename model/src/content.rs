//! The bytes of a file.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// Every format's block is a whole number of pages.
const PAGE: u64 = 512;

/// A length, and the pages that were ever written. All else reads as zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Content {
    len: u64,
    pages: BTreeMap<u64, Arc<[u8; PAGE as usize]>>,
}

impl Content {
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn read(&self, offset: u64, length: u64) -> Vec<u8> {
        let end = offset.saturating_add(length).min(self.len);
        let mut bytes = Vec::new();
        for (page, part) in parts(offset, end) {
            let page = self.pages.get(&page).map_or(&[0; PAGE as usize], |page| page);
            bytes.extend_from_slice(&page[part]);
        }
        bytes
    }

    pub fn write(&mut self, offset: u64, mut data: &[u8]) {
        let end = offset.saturating_add(data.len() as u64);
        for (page, part) in parts(offset, end) {
            let page = self.pages.entry(page).or_insert_with(|| Arc::new([0; PAGE as usize]));
            let (head, rest) = data.split_at(part.len());
            Arc::make_mut(page)[part].copy_from_slice(head);
            self.len = self.len.max(end);
            data = rest;
        }
    }

    /// Counts each block that `bytes` touch as written, for as long as its first byte stays.
    pub fn occupy(&mut self, bytes: Range<u64>, block_size: u64) {
        let zeroes = Arc::new([0; PAGE as usize]);
        for block in bytes.start / block_size..bytes.end.div_ceil(block_size) {
            self.pages.entry(block * (block_size / PAGE)).or_insert_with(|| zeroes.clone());
        }
    }

    /// The number of blocks that are not holes.
    pub fn occupied(&self, block_size: u64) -> u64 {
        self.pages.keys().filter(|&page| page % (block_size / PAGE) == 0).count() as u64
    }

    pub fn resize(&mut self, len: u64) {
        self.pages.retain(|&page, _| page * PAGE < len);
        if let Some(last) = self.pages.get_mut(&(len / PAGE)) {
            Arc::make_mut(last)[(len % PAGE) as usize..].fill(0);
        }
        self.len = len;
    }
}

/// The pages that the bytes from `start` to `end` lie in, and where in each.
fn parts(mut start: u64, end: u64) -> impl Iterator<Item = (u64, Range<usize>)> {
    std::iter::from_fn(move || {
        let (page, skip) = (start / PAGE, start % PAGE);
        let len = end.saturating_sub(start).min(PAGE - skip);
        start += len;
        (len > 0).then_some((page, skip as usize..(skip + len) as usize))
    })
}
