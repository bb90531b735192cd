//! A sparse image on a host disk that is full: no hole can be filled, until there is room again.

use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use fsref_impl::{Context, Device, Error, Located, MemoryDevice, Volume, Window};
use fsref_spec::Profile;

use crate::image::{Image, small};
use crate::path;

const PAGE: u64 = 4096;

struct Host {
    memory: MemoryDevice,
    /// The pages that take room on the host, and how many more may.
    pages: Mutex<(BTreeSet<u64>, u64)>,
    /// Even a page that is there needs room when it is written, as on Btrfs.
    copies_on_write: AtomicBool,
}

impl Device for Host {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let (pages, room) = &mut *self.pages.lock().expect("the pages");
        for page in offset / PAGE..(offset + data.len() as u64).div_ceil(PAGE) {
            if self.copies_on_write.load(Relaxed) || !pages.contains(&page) {
                *room = room.checked_sub(1).ok_or(io::ErrorKind::StorageFull)?;
                pages.insert(page);
            }
            let start = offset.max(page * PAGE);
            let part = &data[(start - offset) as usize..];
            self.memory.overwrite(start, &part[..part.len().min((PAGE - start % PAGE) as usize)]);
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

fn add_files(volume: &mut Volume) -> fsref_impl::Result<()> {
    volume.create(&path("/b.dat"))?;
    volume.put(&path("/c.dat"), &b"a word of text\n\0".repeat(563))?;
    volume.sync()
}

#[test]
fn a_full_host_leaves_no_leak_and_the_volume_works_again_once_there_is_room() {
    let others = ["afs 32M", "afs 8M journal=64K", "exos 8M"].map(String::from);
    for mkfs in Profile::all().map(small).chain(others) {
        let mut image = Image::new(&mkfs);
        image.put("/a.dat", b"old");
        for (defers, copies_on_write) in
            [(false, false), (true, false), (false, true), (true, true)]
        {
            for room in 0.. {
                let pages = image.device.pages().map(|(offset, _)| offset / PAGE).collect();
                let host = Arc::new(Host {
                    memory: MemoryDevice::clone(&image.device),
                    pages: Mutex::new((pages, room)),
                    copies_on_write: copies_on_write.into(),
                });
                let located =
                    Located::assume(Window::new(host.clone(), 0, None), image.located.profile());
                let mut volume = located.open_writable(Context::fixed(0)).unwrap();
                if defers {
                    volume.defer_syncs();
                }
                let Err(error) = add_files(&mut volume) else {
                    assert_ne!(room, 0, "{mkfs}");
                    break;
                };
                assert!(
                    matches!(&error, Error::Io(why) if why.kind() == io::ErrorKind::StorageFull)
                );
                if !copies_on_write {
                    assert_eq!(located.check().unwrap().findings, [], "{mkfs}, {room} pages");
                }
                host.pages.lock().unwrap().1 = u64::MAX;
                // This may tell of a group that was taken back.
                let _ = volume.sync();
                volume.put(&path("/d.dat"), b"new").and_then(|()| volume.sync()).unwrap();
                assert_eq!(located.check().unwrap().findings, [], "{mkfs}, {room} pages");
            }
        }
    }
}
