//! The content of many host files as one stream, read ahead on a thread of its own.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::thread::{Scope, ScopedJoinHandle};

use fsref_spec::Kind;

use super::input::Unchanged;
use super::tree::{Entry, Origin};
use crate::{Error, Result};

/// The batch size: small enough to still be in the processor's cache when it is stored.
const BATCH: usize = 256 << 10;
const BATCHES_AHEAD: usize = 4;

/// A buffer, and how much of it is filled.
type Batch = (Vec<u8>, usize);

/// Runs `store` on the content of the files among `entries`.
pub(super) fn with_contents(
    entries: &[Entry],
    store: impl FnOnce(&mut dyn Read) -> Result<()>,
) -> Result<()> {
    std::thread::scope(|scope| {
        let mut feed = Feed::start(scope, entries);
        match (store(&mut feed), feed.finish()) {
            // Only the feed knows why it ended early.
            (Ok(()) | Err(Error::Host(..)), Err(cause)) => Err(cause),
            (stored, _) => stored,
        }
    })
}

/// A stream of exactly the listed size of each file, in order. It ends early at a file that it
/// cannot read whole.
struct Feed<'scope> {
    reader: ScopedJoinHandle<'scope, Result<()>>,
    full: Receiver<Batch>,
    spent: Sender<Vec<u8>>,
    batch: Batch,
    position: usize,
}

impl<'scope> Feed<'scope> {
    fn start(scope: &'scope Scope<'scope, '_>, entries: &'scope [Entry]) -> Self {
        let ((sender, full), (spent, empties)) = (sync_channel(BATCHES_AHEAD), channel());
        let reader = scope.spawn(move || {
            let mut reader = Reader { sender, empties, batch: (vec![0; BATCH], 0) };
            let mut files = entries.iter().filter(|entry| entry.kind == Kind::File);
            let read = files
                .try_for_each(|file| reader.read_file(file).map_err(Error::host(file.source())));
            // Sending fails only once nobody wants the rest.
            let _ = reader.send();
            read
        });
        Self { reader, full, spent, batch: (Vec::new(), 0), position: 0 }
    }

    /// Stops reading. The error names the file at which the stream ended early.
    fn finish(self) -> Result<()> {
        drop(self.full);
        self.reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Read for Feed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.position == self.batch.1 {
            let Ok(next) = self.full.recv() else { return Ok(0) };
            let _ = self.spent.send(std::mem::replace(&mut self.batch, next).0);
            self.position = 0;
        }
        let count = (&self.batch.0[self.position..self.batch.1]).read(buffer)?;
        self.position += count;
        Ok(count)
    }
}

struct Reader {
    sender: SyncSender<Batch>,
    empties: Receiver<Vec<u8>>,
    batch: Batch,
}

impl Write for Reader {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pass_on(bytes, bytes.len() as u64).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Reader {
    fn read_file(&mut self, entry: &Entry) -> io::Result<()> {
        match &entry.origin {
            Origin::File(name, version) if entry.size == 0 => {
                Unchanged::new(File::open(name)?, *version).ensure_empty()
            }
            Origin::File(name, version) => {
                self.pass_on(Unchanged::new(File::open(name)?, *version), entry.size)
            }
            Origin::Image { image, item, .. } => image
                .copy(item, self)
                .map_err(|error| io::Error::other(error.listed_at(&entry.path))),
            Origin::Text { text, .. } => self.write_all(text),
            Origin::Withheld(_) => Ok(()),
            Origin::Packed(pack, offset) => {
                let mut file = pack.file.try_clone()?;
                file.seek(SeekFrom::Start(*offset))?;
                self.pass_on(Unchanged::part(file, pack.version, entry.size), entry.size)
            }
        }
    }

    fn pass_on(&mut self, mut file: impl Read, mut left: u64) -> io::Result<()> {
        while left > 0 {
            let (buffer, filled) = &mut self.batch;
            let count = left.min((BATCH - *filled) as u64) as usize;
            file.read_exact(&mut buffer[*filled..][..count])?;
            (*filled, left) = (*filled + count, left - count as u64);
            if *filled == BATCH {
                self.send()?;
            }
        }
        Ok(())
    }

    fn send(&mut self) -> io::Result<()> {
        let mut empty = self.empties.try_recv().unwrap_or_default();
        empty.resize(BATCH, 0);
        let full = std::mem::replace(&mut self.batch, (empty, 0));
        self.sender.send(full).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}
