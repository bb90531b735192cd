//! What only large or long things show. Work is counted in reads, never timed.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fsref_impl::{Context, Device, Located, MemoryDevice, Result, Volume};
use fsref_spec::{Blueprint, Path, exos, wlfs};
use pretty_assertions::assert_eq;

#[derive(Default)]
struct Counting {
    memory: MemoryDevice,
    reads: AtomicU64,
}

impl Device for Counting {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.reads.fetch_add(1, Relaxed);
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.memory.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

fn mount(blueprint: &Blueprint) -> Result<(Arc<Counting>, Located, Volume)> {
    let device =
        Arc::new(Counting { memory: MemoryDevice::new(blueprint.size), ..Counting::default() });
    let located = Located::format(device.clone(), blueprint, Context::fixed(0))?;
    let volume = located.open_writable(Context::fixed(0))?;
    Ok((device, located, volume))
}

#[test]
fn a_seek_into_a_long_wlfs_chain_walks_it_once() -> Result<()> {
    let (device, _, mut volume) =
        mount(&Blueprint::new(wlfs::DOCUMENT, 4 << 20).with("cluster-size", "512")?)?;
    let path = "/a".parse()?;
    volume.put(&path, &vec![7; 2 << 20])?;
    volume.remount()?;
    volume.read(&path, 0, &mut [0])?;
    device.reads.store(0, Relaxed);
    for step in (0..100).rev() {
        assert_eq!(volume.read(&path, step * 20_000, &mut [0; 10])?, 10);
    }
    assert_eq!(device.reads.load(Relaxed), 100);
    Ok(())
}

#[test]
fn wlfs_never_gives_out_the_index_that_means_removed() -> Result<()> {
    let (_, located, mut volume) =
        mount(&Blueprint::new(wlfs::DOCUMENT, 40 << 20).with("cluster-size", "512")?)?;
    for index in 0..65_540 {
        volume.create(&format!("/{index}").parse()?)?;
    }
    volume.remount()?;
    assert_eq!(volume.list(&Path::root())?.len(), 65_540);
    assert_eq!(located.check()?.findings, []);
    Ok(())
}

#[test]
fn an_exos_file_can_pass_4_gib() -> Result<()> {
    let (_, located, mut volume) =
        mount(&Blueprint::new(exos::DOCUMENT, 5 << 30).with("cluster-size", "8K")?)?;
    let (path, len, mut tail) = ("/a".parse()?, (4 << 30) + 3, [0; 8]);
    volume.put_from(&path, len, &mut io::repeat(0).take(len - 3).chain(&b"end"[..]))?;
    volume.remount()?;
    assert_eq!((volume.stat(&path)?.size, volume.read(&path, len - 4, &mut tail)?), (len, 4));
    assert_eq!(&tail[..4], b"\0end");
    assert_eq!(located.check()?.findings, []);
    Ok(())
}

#[test]
fn exos_wipes_what_truncation_cuts_off() -> Result<()> {
    let (device, _, mut volume) = mount(&Blueprint::new(exos::DOCUMENT, 64 << 10))?;
    let path = "/a".parse()?;
    volume.put(&path, &[0xA7; 10_000])?;
    volume.set(&path, &[("wipe", true.into())])?;
    volume.truncate(&path, 100)?;
    assert_eq!(device.memory.bytes(0, 64 << 10).iter().filter(|&&byte| byte == 0xA7).count(), 100);
    Ok(())
}
