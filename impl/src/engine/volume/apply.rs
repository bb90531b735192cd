//! Running an `Op` on a real volume.

use fsref_spec::{Op, Outcome, Path, Refusal, Reply};

use super::Volume;
use crate::{Error, Result};

impl Volume {
    /// Runs `op`. A refusal is an outcome; damage and I/O failures are errors.
    pub fn apply(&mut self, op: &Op) -> Result<Outcome> {
        match self.perform(op) {
            Ok(reply) => Ok(Ok(reply)),
            Err(error) => error.refusal().map(Err).ok_or(error),
        }
    }

    /// Like [`Volume::apply`], but returns a refusal as an error, with its path and details.
    pub fn perform(&mut self, op: &Op) -> Result<Reply> {
        match op {
            Op::Create { path } => self.create(path)?,
            Op::Mkdir { path } => self.mkdir(path)?,
            Op::Put { path, data } => self.put(path, &data.0)?,
            Op::Write { path, offset, data } => self.write(path, *offset, &data.0)?,
            Op::Append { path, data } => self.append(path, &data.0)?,
            Op::Truncate { path, size } => self.truncate(path, *size)?,
            Op::Rename { from, to } => self.rename(from, to)?,
            Op::Unlink { path } => self.unlink(path)?,
            Op::Rmdir { path } => self.rmdir(path)?,
            Op::Set { path, key, value } => self.set(path, &[(key, value.clone())])?,
            Op::WriteSlot { slot, data } => self.write_slot(slot, &data.0)?,
            Op::Remount => self.remount()?,
            Op::Become { caller } => self.context().caller = caller.clone(),
            Op::Clock { now } => self.context().now = *now,
            Op::Read { path, offset, length } => return self.read_reply(path, *offset, *length),
            Op::List { path } => return self.list(path).map(Reply::Names),
            Op::Stat { path } => return self.stat(path).map(Reply::Stat),
            Op::Statfs => return self.usage().map(Reply::Usage),
            Op::ReadSlot { slot } => return Ok(Reply::Data(self.read_slot(slot)?.into())),
            _ => return Err(Refusal::Unsupported.into()),
        }
        Ok(Reply::Done)
    }

    fn read_reply(&mut self, path: &Path, offset: u64, length: u64) -> Result<Reply> {
        let len = self.stat(path)?.size.saturating_sub(offset).min(length);
        if len > self.content_limit() {
            return Err(Error::TooMuchContent(path.clone(), len));
        }
        let mut data = vec![0; len as usize];
        self.read(path, offset, &mut data)?;
        Ok(Reply::Data(data.into()))
    }
}
