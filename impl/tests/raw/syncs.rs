//! When a call returns, what it wrote has been synced.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fsref_impl::{Context, Device, Located, MemoryDevice, Region, Role, Volume, Wait, Window};
use fsref_spec::{Blueprint, Profile};
use proptest::prelude::*;

use crate::image::{blueprint, small};
use crate::{noise, path, seeded};

#[derive(Default)]
struct Recorder {
    memory: MemoryDevice,
    unsynced: AtomicU64,
    synced: AtomicU64,
}

impl Recorder {
    fn assert_wrote_and_synced(&self, what: &str) {
        assert_eq!(self.unsynced.load(Relaxed), 0, "{what} leaves writes without a sync");
        assert_ne!(self.synced.swap(0, Relaxed), 0, "{what} writes nothing");
    }
}

impl Device for Recorder {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.unsynced.fetch_add(1, Relaxed);
        self.memory.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        self.synced.fetch_add(self.unsynced.swap(0, Relaxed), Relaxed);
        Ok(())
    }
}

fn formatted(mkfs: &str) -> (Arc<Recorder>, Located) {
    let (blueprint, device) = (blueprint(mkfs), Arc::new(Recorder::default()));
    device.memory.resize(4096 + blueprint.size);
    let partition = Arc::new(Window::new(device.clone(), 4096, Some(blueprint.size)));
    let located = Located::format(partition, &blueprint, Context::fixed(0)).expect(mkfs);
    device.assert_wrote_and_synced(&format!("mkfs {mkfs}"));
    (device, located)
}

type Change = fn(&mut Volume) -> fsref_impl::Result<()>;

#[test]
fn mkfs_and_every_change_end_with_a_sync() {
    let changes: [(&str, Change); 8] = [
        ("create", |volume| volume.create(&path("/a.dat"))),
        ("append", |volume| volume.append(&path("/a.dat"), &noise(1, 20_000))),
        ("write", |volume| volume.write(&path("/a.dat"), 16, b"in place")),
        ("truncate", |volume| volume.truncate(&path("/a.dat"), 160)),
        ("a large put", |volume| {
            let len = if volume.profile().format().name == "expfs" { 32_768 } else { 400_000 };
            volume.put(&path("/b.dat"), &noise(2, len))
        }),
        ("a second put", |volume| volume.put(&path("/b.dat"), b"short")),
        ("rename", |volume| volume.rename(&path("/a.dat"), &path("/b.dat"))),
        ("unlink", |volume| volume.unlink(&path("/b.dat"))),
    ];
    let extended = ["afs 3M journal=64K", "afs 3M udb=true"].map(String::from);
    for mkfs in Profile::all().map(small).chain(extended) {
        let (device, located) = formatted(&mkfs);
        let mut volume = located.open_writable(Context::fixed(0)).unwrap();
        for (name, change) in changes {
            change(&mut volume).unwrap();
            device.assert_wrote_and_synced(&format!("{name} in {mkfs}"));
        }
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn mkfs_ends_with_a_sync_at_any_size_and_with_any_option(
        profile in prop::sample::select(Vec::from_iter(Profile::all())),
        (mebibytes, option, example) in (40..2000u64, any::<prop::sample::Index>(), any::<prop::sample::Index>()),
    ) {
        let format = profile.format();
        let size = Blueprint::new(profile, 0).fixed_size().unwrap_or(mebibytes << 20);
        let options = Vec::from_iter(format.options.iter().filter(|option| !option.examples.is_empty()));
        let mut plan = Blueprint::new(profile, size);
        if !options.is_empty() {
            let option = option.get(&options);
            plan = plan.clone().with(option.key, option.examples[example.index(option.examples.len())]).unwrap_or(plan);
        }
        let device = Arc::new(Recorder::default());
        device.memory.resize(size);
        prop_assume!(Located::format(device.clone(), &plan, Context::fixed(0)).is_ok());
        device.assert_wrote_and_synced("mkfs");
    }
}

#[test]
fn repair_ends_with_a_sync() {
    for profile in Profile::all() {
        let (device, located) = formatted(&small(profile));
        let map = located.map().unwrap().1;
        let is_map = |region: &&Region| region.role == Role::Allocation;
        let first = map.regions.iter().find(is_map).unwrap();
        device.memory.overwrite(4096 + first.offset, b"0");
        assert_ne!(located.repair().unwrap().changes, [], "{profile}");
        device.assert_wrote_and_synced(&format!("repair of {profile}"));
    }
}

/// Linux refuses to sync the null device, and only a call that reaches it can know that.
#[cfg(target_os = "linux")]
#[test]
fn a_file_device_asks_the_kernel() {
    use fsref_impl::FileDevice;

    let refused = FileDevice::open("/dev/null").unwrap().sync().unwrap_err();
    assert_eq!(refused.kind(), io::ErrorKind::InvalidInput);
    let file = tempfile::NamedTempFile::new().unwrap();
    FileDevice::write_in_turn(file.path(), Wait::default()).unwrap().sync().unwrap();
}
