//! The store against a plain array, and what it asks of its device.

use std::io;
use std::sync::{Arc, Mutex};

use proptest::prelude::*;

use super::fresh::FRESH_BYTES;
use super::{Overlay, PAGE, Recent, Store};
use crate::{Device, Error, MemoryDevice, Window};

#[derive(Clone, Debug, PartialEq, Eq)]
enum Call {
    Read(u64, usize),
    Write(u64, usize),
    Sync,
}

#[derive(Default)]
struct Logged {
    memory: MemoryDevice,
    calls: Mutex<Vec<Call>>,
}

impl Logged {
    fn take(&self) -> Vec<Call> {
        std::mem::take(&mut self.calls.lock().unwrap())
    }

    fn take_changes(&self) -> Vec<Call> {
        self.take().into_iter().filter(|call| !matches!(call, Call::Read(..))).collect()
    }
}

impl Device for Logged {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.calls.lock().unwrap().push(Call::Read(offset, buffer.len()));
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.calls.lock().unwrap().push(Call::Write(offset, data.len()));
        self.memory.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.calls.lock().unwrap().push(Call::Sync);
        Ok(())
    }
}

fn device(size: u64) -> (Arc<Logged>, Window) {
    let device = Arc::new(Logged { memory: MemoryDevice::new(size), ..Logged::default() });
    (device.clone(), Window::new(device, 0, None))
}

const SIZE: usize = 4 * PAGE;

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn reads_see_what_is_staged_and_the_device_only_what_is_committed(
        steps in prop::collection::vec((0..8u8, 0..SIZE, 0..2 * PAGE, 1..=255u8), 0..24),
    ) {
        let (device, window) = device(SIZE as u64);
        let (mut store, mut staged, mut committed) = (Store::new(window), [0; SIZE], [0; SIZE]);
        for (action, offset, len, byte) in steps {
            let (at, range) = (offset as u64, offset..SIZE.min(offset + len));
            match action {
                0 | 1 => {
                    store.write(at, &vec![byte; range.len()]).unwrap();
                    staged[range].fill(byte);
                }
                2 => store.barrier(),
                3 => {
                    store.commit().unwrap();
                    committed = staged;
                }
                4 => {
                    store.rollback();
                    staged = committed;
                }
                _ => prop_assert!(store.bytes(at, range.len() as u64).unwrap() == staged[range]),
            }
            prop_assert!(device.memory.bytes(0, SIZE) == committed);
        }
    }

    #[test]
    fn an_overlay_gives_up_just_the_range_that_is_taken(
        writes in prop::collection::vec((0..200usize, 1..56usize, 1..=255u8), 0..8),
        (start, len) in (0..200usize, 0..56usize),
    ) {
        let (mut overlay, mut plain) = (Overlay::default(), [0; 256]);
        for (offset, len, byte) in writes {
            overlay.write(offset as u64, &vec![byte; len]);
            plain[offset..][..len].fill(byte);
        }
        let end = plain.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        prop_assert_eq!(overlay.end(), end as u64);
        prop_assert!(!overlay.holds(start as u64, len) || !plain[start..][..len].contains(&0));
        for (offset, bytes) in overlay.segments() {
            prop_assert!(overlay.holds(offset, bytes.len()) && !overlay.holds(offset, bytes.len() + 1));
        }

        let (mut taken, mut left) = ([0; 256], [0; 256]);
        for (offset, bytes) in overlay.take(start as u64..(start + len) as u64) {
            prop_assert!(!bytes.is_empty());
            taken[offset as usize..][..bytes.len()].copy_from_slice(&bytes);
        }
        overlay.paint(0, &mut left);
        for (offset, &byte) in plain.iter().enumerate() {
            let expected = if (start..start + len).contains(&offset) { (byte, 0) } else { (0, byte) };
            prop_assert_eq!((taken[offset], left[offset]), expected);
        }
        prop_assert_eq!(overlay.bytes(), left.iter().filter(|&&byte| byte != 0).count());
    }

    #[test]
    fn a_recent_map_keeps_the_last_half_of_its_capacity_and_no_more_than_all(
        keys in prop::collection::vec(0..20u8, 0..80),
    ) {
        let (mut recent, mut latest_first) = (Recent::new(8), Vec::new());
        for (turn, key) in keys.into_iter().enumerate() {
            latest_first.retain(|&(other, _)| other != key);
            latest_first.insert(0, (key, turn));
            recent.insert(key, turn);
            for (key, value) in latest_first.iter().take(4) {
                prop_assert_eq!(recent.peek(key).copied(), Some(*value));
            }
            prop_assert!((0..20).filter(|key| recent.peek(key).is_some()).count() <= 8);
        }
        for (key, value) in latest_first.into_iter().take(2) {
            prop_assert_eq!(recent.get(key).copied(), Some(value));
            prop_assert_eq!((recent.remove(&key), recent.get(key)), (Some(value), None));
        }
        recent.clear();
        prop_assert!((0..20).all(|key| recent.peek(&key).is_none()));
    }
}

#[test]
fn a_step_is_its_writes_joined_and_then_one_sync() {
    let (device, window) = device(SIZE as u64);
    window.write_at(2000, &[9; 100]).unwrap();
    device.take();
    let mut store = Store::new(window);
    assert!(!store.has_staged());
    store.barrier();
    store.write_fresh(9000, &[1; 10]).unwrap();
    assert!(store.has_staged());
    assert_eq!(store.next_data(9000), Some(9000));
    for offset in [100, 110, 500] {
        store.write(offset, &[2; 10]).unwrap();
    }
    store.barrier();
    store.barrier();
    store.wipe(2000..2100).unwrap();
    assert_eq!(store.transaction.end_step(), 2);
    store.write(0, &[3]).unwrap();
    assert_eq!(device.take(), []);
    store.commit().unwrap();
    let steps: [&[Call]; 3] = [
        &[Call::Write(9000, 10), Call::Write(100, 20), Call::Write(500, 10), Call::Sync],
        &[Call::Write(2000, 100), Call::Sync],
        &[Call::Write(0, 1), Call::Sync],
    ];
    assert_eq!(device.take_changes(), steps.concat());
    store.commit().unwrap();
    assert_eq!((device.take(), store.has_staged()), (vec![], false));
}

#[test]
fn small_reads_come_from_the_cache_and_others_pass_it_by() {
    let (device, window) = device(SIZE as u64);
    let mut store = Store::new(window);
    for _ in 0..2 {
        store.bytes(10, 10).unwrap();
        store.bytes(0, PAGE as u64).unwrap();
        store.peek(5000, &mut [0; 10]).unwrap();
    }
    let uncached = [Call::Read(0, PAGE), Call::Read(5000, 10)];
    assert_eq!(device.take(), [&[Call::Read(0, PAGE)][..], &uncached, &uncached].concat());
    store.write_fresh(8192, &[1; 100]).unwrap();
    assert_eq!((store.bytes(8200, 2).unwrap(), device.take()), (vec![1, 1], vec![]));
}

#[test]
fn fresh_writes_wait_in_memory_only_up_to_a_bound() {
    let (device, window) = device(4 << 20);
    let mut store = Store::new(window);
    store.write_fresh(0, &vec![1; FRESH_BYTES]).unwrap();
    assert_eq!(device.take(), []);
    store.write_fresh(FRESH_BYTES as u64, &[1]).unwrap();
    assert_eq!(device.take(), [Call::Write(0, (512 << 10) + 1)]);
}

#[test]
fn a_volume_that_is_built_is_synced_once_and_cleared_only_if_it_may_hold_something() {
    for (blank, cleared) in
        [(true, vec![]), (false, vec![Call::Write(0, 1 << 20), Call::Write(1 << 20, 7)])]
    {
        let (device, window) = device(4 << 20);
        let mut store = Store::building(window, blank);
        assert!(store.is_building());
        store.clear(0..(1 << 20) + 7).unwrap();
        assert_eq!(device.take(), cleared);
        store.write(5, &[1]).and_then(|()| store.commit()).unwrap();
        store.write(6, &[1]).and_then(|()| store.flush()).unwrap();
        assert_eq!(device.take(), [Call::Write(5, 2), Call::Sync]);
        assert!(!store.is_building() && !store.transaction.is_torn);
    }
}

#[test]
fn a_walk_may_read_16_times_the_image_and_32_mib() {
    let mut store = Store::new(device(1 << 20).1);
    store.limit_work(true);
    store.spend((48 << 20) - 128).unwrap();
    // Even the smallest read counts as 64 bytes.
    store.bytes(0, 1).unwrap();
    store.peek(0, &mut [0]).unwrap();
    assert!(matches!(store.bytes(0, 1), Err(Error::Limit(_))));
    store.limit_work(false);
    store.spend(u64::MAX).unwrap();
}

#[test]
fn the_first_missing_byte_is_named_as_the_image_counts_it() {
    let mut store = Store::new(Window::new(device(3000).0, 1000, None));
    assert!(store.bytes(1990, 10).is_ok() && !store.ends_before(2000) && store.ends_before(2001));
    for (offset, len, missing) in [(1990, 11, 3000), (2500, 1, 3500), (1, u64::MAX, 3000)] {
        assert!(matches!(store.bytes(offset, len), Err(Error::CutShort(byte)) if byte == missing));
    }
    assert!(store.wipe(1990..2000).is_ok() && store.wipe(1990..2001).is_err());
}
