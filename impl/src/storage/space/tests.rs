//! The allocator and the lists of blocks, against plain vectors.

use std::collections::HashSet;
use std::sync::Arc;

use fsref_spec::{Block, Grid, Run};
use proptest::prelude::*;

use super::chain::Visited;
use super::{AllocationMap, Allocator, BitOrder, Bitmap, Bits, Placement, Runs};
use crate::storage::store::Store;
use crate::{MemoryDevice, Result, Window};

const BLOCKS: Run = Run { start: Block(3), len: 90 };
const OFFSET: u64 = 7;

/// A bitmap whose segments are so short that most runs cross one.
struct ShortSegments(Bitmap);

impl AllocationMap for ShortSegments {
    fn blocks(&self) -> Run {
        self.0.blocks
    }

    fn segment_len(&self) -> u64 {
        16
    }

    fn load(&self, store: &mut Store, segment: Run) -> Result<Bits> {
        self.0.load(store, segment)
    }

    fn mark(&self, store: &mut Store, run: Run, used: bool) -> Result<()> {
        assert!(self.segment_of(run.start).covers(run), "{run} crosses a segment");
        self.0.mark(store, run, used)
    }

    fn byte_of(&self, block: Block) -> u64 {
        self.0.byte_of(block)
    }
}

fn allocator(order: BitOrder, building: bool) -> (Allocator, Store) {
    let window = Window::new(Arc::new(MemoryDevice::new(64)), 0, None);
    let map = ShortSegments(Bitmap { offset: OFFSET, order, blocks: BLOCKS });
    let store = if building { Store::building(window, true) } else { Store::new(window) };
    (Allocator::new(Box::new(map)), store)
}

fn numbers(blocks: impl Iterator<Item = Block>) -> Vec<u64> {
    blocks.map(|block| block.0).collect()
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn the_allocator_finds_what_a_scan_from_the_start_finds(
        steps in prop::collection::vec((0..3u8, 0..100u64, 1..24u64), 0..24),
        most_first: bool,
        building: bool,
    ) {
        let order = if most_first { BitOrder::MostFirst } else { BitOrder::LeastFirst };
        let ((mut allocator, mut store), mut free) = (allocator(order, building), numbers(BLOCKS.blocks()));
        for (action, start, count) in steps {
            let (store, wanted) = (&mut store, Run::new(Block(start), count));
            let is_free = |start: u64| (start..start + count).all(|block| free.contains(&block));
            prop_assert_eq!(allocator.is_free(store, wanted).unwrap(), is_free(start));
            let lowest = allocator.find(store, count).unwrap().map(|found| numbers(found.blocks()));
            prop_assert_eq!(lowest.as_deref(), free.get(..count as usize));
            let run = allocator.find_run(store, count).unwrap();
            prop_assert_eq!(run, (0..100).find(|&start| is_free(start)).map(|start| Run::new(Block(start), count)));

            if let Some(run) = run.filter(|_| action > 0) {
                allocator.mark(store, run, true).unwrap();
                free.retain(|&block| !run.covers(Block(block)));
            } else {
                let is_used = |block: &Block| BLOCKS.covers(*block) && !free.contains(&block.0);
                let used: Runs = wanted.blocks().filter(is_used).collect();
                used.iter().for_each(|run| allocator.mark(store, run, false).unwrap());
                free.extend(numbers(used.blocks()));
                free.sort_unstable();
            }
            prop_assert_eq!(allocator.free_blocks(store).unwrap(), free.len() as u64);
        }
        allocator.record(&mut store).unwrap();
        prop_assert_eq!(&numbers(allocator.map.free_runs(&mut store).unwrap().blocks()), &free);
        let bytes = store.bytes(OFFSET, 13).unwrap();
        for block in 0..104 {
            let bit = if most_first { 0x80 >> (block % 8) } else { 1 << (block % 8) };
            let is_used = BLOCKS.covers(Block(block)) && !free.contains(&block);
            prop_assert_eq!(bytes[block as usize / 8] & bit != 0, is_used);
            prop_assert_eq!(allocator.map.byte_of(Block(block)), OFFSET + block / 8);
        }
    }

    #[test]
    fn runs_act_as_a_vector_of_blocks(
        pushed in prop::collection::vec((0..20u64, 0..5u64), 0..8),
        (index, offset, len) in (0..24usize, 0..100usize, 0..60usize),
    ) {
        let mut runs: Runs = pushed.iter().map(|&(start, len)| Run::new(Block(start), len)).collect();
        let plain: Vec<Block> = pushed.iter().flat_map(|&(start, len)| (start..start + len).map(Block)).collect();
        prop_assert_eq!((runs.len(), runs.last()), (plain.len() as u64, plain.last().copied()));
        prop_assert_eq!(runs.iter().len(), plain.chunk_by(|a, b| a.plus(1) == *b).count());
        prop_assert_eq!(runs.get(index as u64), plain.get(index).copied());
        let sought = Block(index as u64);
        prop_assert_eq!(runs.position(sought), plain.iter().rposition(|&block| block == sought).map(|at| at as u64));

        let grid = Grid { blocks: Run::new(Block(0), 30), origin: 1000, block_size: 4 };
        let spans = runs.spans(grid, offset as u64, len as u64).flat_map(|(start, len)| start..start + len);
        let bytes = plain.iter().flat_map(|block| (0..4).map(move |byte| 1000 + block.0 * 4 + byte));
        prop_assert!(spans.eq(bytes.skip(offset).take(len)));

        let (kept, rest) = plain.split_at(index.min(plain.len()));
        prop_assert_eq!(runs.split_off(index as u64), rest.iter().copied().collect());
        prop_assert_eq!(runs, kept.iter().copied().collect());
    }

    #[test]
    fn a_chain_is_caught_at_the_first_block_that_comes_again(chain in prop::collection::vec(0..12u64, 0..10)) {
        let (mut visited, mut so_far, mut seen) = (Visited::default(), Runs::default(), HashSet::new());
        for block in chain.into_iter().map(Block) {
            prop_assert_eq!(visited.insert(block, &so_far), seen.insert(block));
            so_far.push(block);
        }
    }
}

#[test]
fn the_unusual_placements_take_every_other_block_while_they_can() {
    let (mut allocator, mut store) = allocator(BitOrder::LeastFirst, false);
    for (placement, expected) in
        [(Placement::Scattered, [4, 6, 8]), (Placement::Backward, [8, 6, 4])]
    {
        allocator.placement = placement;
        let mut find =
            |count| numbers(allocator.find(&mut store, count).unwrap().unwrap().blocks());
        assert_eq!(find(3), expected);
        assert_eq!(find(46), Vec::from_iter(3..49));
    }
}
