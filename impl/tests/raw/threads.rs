//! What goes wrong on another thread is reported as if it had gone wrong on this one.

use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

use fsref_impl::host::{Build, Extract, Sizing};
use fsref_impl::{Context, Device, Error, Located, MemoryDevice, Result, Volume, Window};

use crate::image::{Image, blueprint};
use crate::kos_index::{self, Node};

/// Enough for an extraction to share them out. The last is never the calling thread's.
const FILES: u32 = 300;

/// An image on which, once it is armed, each read that meets `bad` fails.
struct Failing {
    memory: MemoryDevice,
    bad: Range<u64>,
    panics: bool,
    is_armed: AtomicBool,
}

impl Device for Failing {
    fn size(&self) -> u64 {
        self.memory.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let meets = offset < self.bad.end && self.bad.start < offset + buffer.len() as u64;
        if meets && self.is_armed.load(Ordering::Relaxed) {
            assert!(!self.panics, "the device panics");
            return Err(io::Error::other("the device failed"));
        }
        self.memory.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.memory.write_at(offset, data)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Files from `/000` on, of one sector each.
fn many_files() -> Image {
    let files = (0..FILES).map(|index| Node::file(&format!("{index:03}"), index..index + 1));
    kos_index::volume(FILES.into(), files)
}

fn last_sector(image: &Image) -> Range<u64> {
    kos_index::sector(image, (FILES - 1).into())..kos_index::sector(image, FILES.into())
}

/// A mount of `image`, after which the reads of `bad` fail.
fn failing_at(image: &Image, bad: Range<u64>, panics: bool) -> Volume {
    let memory = MemoryDevice::clone(&image.device);
    let device = Arc::new(Failing { memory, bad, panics, is_armed: false.into() });
    let located = Located::assume(Window::new(device.clone(), 0, None), image.located.profile());
    let volume = located.open(Context::fixed(0)).expect("a mount");
    device.is_armed.store(true, Ordering::Relaxed);
    volume
}

fn extract(mut volume: Volume, dir: &Path) -> Result<Vec<Error>> {
    Extract::default().run(&mut volume, dir, &|_, _| ())
}

#[test]
fn an_io_error_of_a_worker_ends_an_extraction() {
    let (image, out) = (many_files(), tempfile::tempdir().unwrap());
    let extracted = extract(failing_at(&image, last_sector(&image), false), out.path());
    assert!(matches!(extracted, Err(Error::Io(_))), "{extracted:?}");
    assert!(out.path().join("000").exists());
}

#[test]
fn a_panic_of_a_worker_is_not_swallowed() {
    let (image, out) = (many_files(), tempfile::tempdir().unwrap());
    let volume = failing_at(&image, last_sector(&image), true);
    assert!(catch_unwind(AssertUnwindSafe(|| extract(volume, out.path()))).is_err());
}

#[test]
fn the_files_of_a_worker_that_cannot_mount_the_volume_are_not_passed_over() {
    let (image, out) = (many_files(), tempfile::tempdir().unwrap());
    // With one core there is no worker, and nothing reads the header again.
    if extract(failing_at(&image, 0..1, false), out.path()).is_ok() {
        assert_eq!(out.path().read_dir().unwrap().count(), FILES as usize);
    }
}

#[test]
fn the_problems_of_every_thread_are_listed() {
    let (image, out) = (many_files(), tempfile::tempdir().unwrap());
    image.device.resize(last_sector(&image).start);
    ["000", "298"].iter().for_each(|name| std::fs::write(out.path().join(name), "").unwrap());
    let problems = extract(image.located.open(Context::fixed(0)).unwrap(), out.path()).unwrap();
    let said = Vec::from_iter(problems.iter().map(Error::to_string));
    let meant = ["000: exists", "298: exists", "/299: the image is cut short"];
    assert_eq!(said.len(), meant.len(), "{said:?}");
    assert!(said.iter().zip(meant).all(|(said, meant)| said.contains(meant)), "{said:?}");
}

/// The error of a build whose last file holds `content`, and is changed once the first is stored.
fn error_after(content: &str, change: fn(&Path) -> io::Result<()>) -> String {
    let dir = tempfile::tempdir().expect("a directory");
    let (tree, image) = (dir.path().join("tree"), dir.path().join("image"));
    std::fs::create_dir(&tree).expect("a tree");
    // The second is longer than what is read ahead, so the last has not been opened by then.
    for (name, bytes) in [("a", &b"a"[..]), ("b", &vec![1; 4 << 20]), ("last", content.as_bytes())]
    {
        std::fs::write(tree.join(name), bytes).expect("a file");
    }
    let (mut build, once) = (Build::new(blueprint("kos 0")), Once::new());
    build.sizing = Sizing::FitContent;
    build.sources = vec![tree.clone()];
    let progress = |_, _| once.call_once(|| change(&tree.join("last")).expect("a change"));
    let error = build.run(&image, Context::fixed(0), &progress).err().expect("an error");
    assert!(!image.exists());
    error.to_string()
}

#[test]
fn a_source_that_the_reading_thread_cannot_read_fails_a_build_with_the_cause() {
    // No byte of an empty file is waited for, so only the thread knows of its error.
    for content in ["content", ""] {
        let gone = error_after(content, |file| std::fs::remove_file(file));
        assert!(gone.contains("last") && gone.contains("os error 2"), "{gone}");
        let grown = error_after(content, |file| std::fs::write(file, "longer content"));
        let cause = if content.is_empty() { "now has content" } else { "changed" };
        assert!(grown.contains("last") && grown.contains(cause), "{grown}");
    }
}
