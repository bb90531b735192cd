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
            Op::List { path } => self.list(path).map(Reply::Names),
            Op::Read { path, offset, length } => self.read(path, *offset, *length).map(Reply::Data),
            _ => Err(Refusal::Unsupported.into()),
        }
    }
}

#[cfg_attr(test, test)]
fn main() {
    fsref::assert_conforms::<Loader>("kos");
}
