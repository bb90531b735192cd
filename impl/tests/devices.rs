//! Each device against a plain vector.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use fsref_impl::{
    Context, Device, Error, FileDevice, Located, MemoryDevice, Scratch, Wait, Window,
};
use fsref_spec::{Blueprint, kos};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// An offset or a length, mostly next to the edge of a page.
fn amount() -> impl Strategy<Value = usize> {
    prop_oneof![
        0..20_000usize,
        (0..4usize, 0..3usize).prop_map(|(page, off)| page * 4096 + off),
        Just(4095)
    ]
}

fn writes() -> impl Strategy<Value = Vec<(usize, usize, u8)>> {
    prop::collection::vec((amount(), amount().prop_map(|len| len + 1), 0..3u8), 0..6)
}

fn write(device: &dyn Device, plain: &mut Vec<u8>, writes: &[(usize, usize, u8)]) {
    for &(offset, len, byte) in writes {
        device.write_at(offset as u64, &vec![byte; len]).expect("a write");
        plain.resize(plain.len().max(offset + len), 0);
        plain[offset..][..len].fill(byte);
    }
}

fn assert_holds(device: &dyn Device, plain: &[u8], from: usize) {
    assert_eq!(device.size(), plain.len() as u64);
    let from = from.min(plain.len());
    let mut found = vec![9; plain.len() - from];
    device.read_at(from as u64, &mut found).expect("a read up to the end");
    assert!(found == plain[from..]);
    assert!(device.read_at(plain.len() as u64, &mut [0]).is_err());

    let next = device.next_data(from as u64).map(|next| next as usize);
    assert!(next.is_none_or(|next| (from..plain.len()).contains(&next)), "{next:?}");
    assert!(plain[from..next.unwrap_or(plain.len())].iter().all(|&byte| byte == 0));
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn memory_forgets_what_is_cut_off_and_a_clone_does_not(writes in writes(), size in amount(), from in amount()) {
        let (device, mut plain) = (MemoryDevice::default(), Vec::new());
        write(&device, &mut plain, &writes);
        let (clone, whole) = (device.clone(), plain.clone());
        for size in [size, 40_000] {
            device.resize(size as u64);
            plain.resize(size, 0);
            assert_holds(&device, &plain, from);
            let pages = (0..).step_by(4096).zip(plain.chunks(4096).map(<[u8]>::to_vec));
            prop_assert!(device.pages().eq(pages.filter(|(_, page)| page.iter().any(|&byte| byte != 0))));
        }
        assert_holds(&clone, &whole, 0);
    }

    #[test]
    fn a_saved_image_goes_on_as_a_file(before in writes(), after in writes(), from in amount()) {
        let (memory, mut plain, dir) = (MemoryDevice::new(5000), vec![0; 5000], tempfile::tempdir().unwrap());
        write(&memory, &mut plain, &before);
        memory.save(dir.path().join("image")).unwrap();
        let file = FileDevice::write_in_turn(dir.path().join("image"), Wait::default()).unwrap();
        write(&file, &mut plain, &after);
        assert_holds(&file, &plain, from);
    }

    #[test]
    fn scratch_keeps_its_writes_to_itself(before in writes(), after in writes(), from in amount()) {
        let (base, mut plain) = (Arc::new(MemoryDevice::default()), Vec::new());
        write(&*base, &mut plain, &before);
        let (scratch, old) = (Scratch::new(base.clone()), plain.clone());
        write(&scratch, &mut plain, &after);
        assert_holds(&scratch, &plain, from);
        assert_holds(&*base, &old, 0);
    }

    #[test]
    fn a_window_reaches_just_its_part(writes in writes(), origin in amount(), len in amount(), from in amount()) {
        let (base, mut plain) = (Arc::new(MemoryDevice::new(41_000)), vec![0; 41_000]);
        write(&*base, &mut plain, &writes);
        let window = Window::new(base.clone(), origin as u64, Some(len as u64 + 1));
        window.write_at(len as u64, &[7]).unwrap();
        plain[origin + len] = 7;
        prop_assert!(window.write_at(len as u64, &[8, 8]).is_err());
        assert_holds(&window, &plain[origin..=origin + len], from);
        assert_holds(&*base, &plain, 0);
    }
}

#[test]
fn holes_are_passed_over() {
    let (memory, dir) = (Arc::new(MemoryDevice::new(1 << 30)), tempfile::tempdir().unwrap());
    memory.overwrite(0, &[0; 8192]);
    memory.overwrite(1 << 20, &[1]);
    assert_eq!([0, 2 << 20].map(|from| memory.next_data(from)), [Some(1 << 20), None]);
    assert_eq!(Window::new(memory.clone(), 4096, None).next_data(0), Some((1 << 20) - 4096));
    let scratch = Scratch::new(memory.clone());
    scratch.write_at(5000, &[1, 1]).unwrap();
    let found = [0, 5001, 5002].map(|from| scratch.next_data(from));
    assert_eq!(found, [Some(5000), Some(5001), Some(1 << 20)]);
    if cfg!(target_os = "linux") {
        memory.save(dir.path().join("image")).unwrap();
        let file = FileDevice::open(dir.path().join("image")).unwrap();
        assert_eq!([0, 8 << 20].map(|from| file.next_data(from).is_some()), [true, false]);
    }
}

#[test]
fn a_directory_is_refused_as_no_image() {
    let dir = tempfile::tempdir().unwrap();
    let error = FileDevice::open(dir.path()).err().unwrap();
    assert!(error.to_string().contains("is a directory, not an image"), "{error}");
}

#[test]
fn a_view_of_a_device_has_its_sectors() {
    assert_eq!(
        Window::new(Arc::new(Unchangeable(io::ErrorKind::Other)), 0, None).sector_size(),
        4096
    );
    assert_eq!(Scratch::new(Arc::new(Unchangeable(io::ErrorKind::Other))).sector_size(), 4096);
    assert_eq!(MemoryDevice::new(0).sector_size(), 512);
}

/// A device of 64 KiB in sectors of 4 KiB, that knows of no holes, and on which no change can begin.
struct Unchangeable(io::ErrorKind);

impl Device for Unchangeable {
    fn size(&self) -> u64 {
        64 << 10
    }

    fn read_at(&self, _: u64, _: &mut [u8]) -> io::Result<()> {
        Ok(())
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn sector_size(&self) -> u64 {
        4096
    }

    fn begin_change(&self) -> io::Result<()> {
        Err(self.0.into())
    }
}

fn format(device: Arc<dyn Device>) -> fsref_impl::Result<Located> {
    Located::format(device, &Blueprint::new(kos::DOCUMENT, 64 << 10), Context::fixed(0))
}

#[test]
fn a_device_that_knows_of_no_holes_has_data_up_to_its_end() {
    let device = Unchangeable(io::ErrorKind::Other);
    let found = [0, 65_535, 65_536, 65_537].map(|from| device.next_data(from));
    assert_eq!(found, [Some(0), Some(65_535), None, None]);
}

#[test]
fn only_a_wait_in_vain_makes_a_device_busy() {
    let error = |kind| format(Arc::new(Unchangeable(kind))).err();
    assert!(matches!(error(io::ErrorKind::ResourceBusy), Some(Error::Busy(_))));
    assert!(matches!(error(io::ErrorKind::PermissionDenied), Some(Error::Io(_))));
}

#[test]
fn pages_that_lie_far_apart_are_saved_in_their_places() {
    let (memory, dir) = (MemoryDevice::new(17 << 20), tempfile::tempdir().unwrap());
    let places = [4096, 16 << 20];
    places.iter().for_each(|&place| memory.overwrite(place, &[7]));
    memory.save_unsynced(dir.path().join("image")).unwrap();
    let (file, mut byte) = (FileDevice::open(dir.path().join("image")).unwrap(), [0]);
    for place in places {
        file.read_at(place, &mut byte).unwrap();
        assert_eq!(byte, [7], "{place}");
    }
}

#[test]
fn what_another_appends_to_a_file_is_no_data_of_the_device() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(b"old").unwrap();
    let device = FileDevice::open(file.path()).unwrap();
    file.write_all(b"new").unwrap();
    assert_eq!((device.size(), device.next_data(3)), (3, None));
}

#[test]
fn a_wait_in_vain_says_how_long_it_was() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let _held = FileDevice::write_in_turn(file.path(), Wait::default()).unwrap();
    let wait = Wait::up_to(Duration::from_millis(1));
    let error = FileDevice::write_in_turn(file.path(), wait).unwrap_err();
    assert!(error.to_string().ends_with("gave up after 1ms"), "{error}");
}

#[cfg(target_os = "linux")]
#[test]
fn readers_are_kept_out_until_the_outermost_change_ends() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(64 << 10).unwrap();
    let can_read = || FileDevice::read_in_turn(file.path(), Wait::default()).is_ok();
    let device = Arc::new(FileDevice::write_in_turn(file.path(), Wait::default()).unwrap());
    let mut volume = format(device.clone()).unwrap().open_writable(Context::fixed(0)).unwrap();
    assert!(can_read());
    device.begin_change().unwrap();
    volume.mkdir(&"/d".parse().unwrap()).unwrap();
    assert!(!can_read());
    device.end_change();
    assert!(can_read());
}
