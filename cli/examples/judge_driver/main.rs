//! Judges a driver from a test. In your project, this folder goes into `tests/`.

mod loader;

use std::sync::Arc;

use fsref::{Broke, Device, Driver, Op, Refusal, Reply};
use loader::Loader;

impl Driver for Loader {
    const OPERATIONS: &[&str] = &["list", "read"];
    fn mount(device: Arc<dyn Device>) -> Result<Self, Broke> {
        Loader::open(device)
    }
    fn apply(&mut self, op: &Op) -> Result<Reply, Broke> {
        match op {
            Op::List { path } => Ok(Reply::Names(self.list(path)?)),
            Op::Read { path, offset, length } => {
                Ok(Reply::Data(self.read(path, *offset, *length)?))
            }
            _ => Err(Refusal::Unsupported.into()),
        }
    }
}

#[cfg_attr(test, test)]
fn main() {
    fsref::assert_conforms::<Loader>("kos");
}
