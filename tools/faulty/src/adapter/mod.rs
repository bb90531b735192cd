//! The adapter: a driver behind lines of JSON.

mod changes;
mod mount;

use std::io::{BufRead, Write};

use serde_json::{Value, json};

use crate::error::{Error, Result, failed};
use crate::profile::Profile;
use crate::shared_bugs::*;
use crate::volume::{Node, Volume};
use mount::{Mount, Names};

const READING: [&str; 3] = ["list", "stat", "read"];
const CHANGING: [&str; 10] = [
    "create", "put", "write", "append", "truncate", "mkdir", "unlink", "rmdir", "rename", "statfs",
];

/// The steps from which every change is made. Each only stages its writes, and none checks what
/// holds for all formats, such as that a name is new. After a refusal the driver is opened anew if
/// it has staged anything, so a step that changes what it keeps in memory must stage something too.
pub trait Driver {
    fn volume(&self) -> &dyn Volume;
    fn block_size(&self) -> u64;
    fn free_blocks(&self) -> u64;
    fn is_read_only(&self, node: &Node) -> Result<bool>;
    /// Makes an empty file or directory.
    fn add(&mut self, dir: &Node, name: &str, is_dir: bool) -> Result<Node>;
    /// Removes a file or an empty directory.
    fn remove(&mut self, dir: &Node, node: &Node) -> Result<()>;
    /// Gives a file a new size. The bytes that it gains may hold anything.
    fn resize(&mut self, file: &Node, size: u64) -> Result<()>;
    /// Moves a node from one directory to a name that is free in another, or in the same.
    fn relink(&mut self, from: &Node, node: &Node, to: &Node, name: &str) -> Result<()>;

    /// Like `resize`, for a file whose whole content is about to be replaced.
    fn replace(&mut self, file: &Node, size: u64) -> Result<()> {
        self.resize(file, size)
    }

    /// Records a mount that has written, in a format that counts those.
    fn count_mount(&mut self) -> Result<()> {
        Ok(())
    }
}

struct Server {
    profile: Profile,
    mount: Option<Mount>,
    names_of_last_mount: Names,
}

pub fn serve(profile: Profile) -> Result<()> {
    let mut server = Server { profile, mount: None, names_of_last_mount: Names::new() };
    let mut out = std::io::stdout().lock();
    for line in std::io::stdin().lock().lines() {
        let request = serde_json::from_str(&line?).map_err(|_| failed("a request is not JSON"));
        let answer = match request.and_then(|request| server.answer(&request)) {
            Ok(answer) => answer,
            Err(Error::Refused(reason)) => json!({"error": reason}),
            Err(Error::Failed(what)) => json!({"failure": what}),
        };
        writeln!(out, "{answer}")?;
        out.flush()?;
    }
    Ok(())
}

impl Server {
    fn answer(&mut self, request: &Value) -> Result<Value> {
        match text(request, "op")? {
            "hello" => {
                let changing: &[&str] = if self.profile.has_driver() { &CHANGING } else { &[] };
                let operations = [&READING, changing].concat();
                return Ok(json!({"protocol": 1, "operations": operations}));
            }
            "mount" => {
                let mut mount = Mount::open(self.profile, text(request, "image")?)?;
                if CACHE_OUTLIVES_MOUNT.on() {
                    mount.names = std::mem::take(&mut self.names_of_last_mount);
                }
                self.mount = Some(mount);
            }
            "unmount" => {
                if let Some(mut mount) = self.mount.take() {
                    mount.close()?;
                    self.names_of_last_mount = mount.names;
                }
            }
            operation => {
                let mount = self.mount.as_mut().ok_or_else(|| failed("nothing is mounted"))?;
                return operate(mount, operation, request);
            }
        }
        Ok(json!({}))
    }
}

fn operate(mount: &mut Mount, operation: &str, request: &Value) -> Result<Value> {
    let path = || text(request, "path");
    let data = || hex::decode(text(request, "data")?).map_err(|_| failed("data is not hex"));
    let number = |key: &str| request[key].as_u64().ok_or_else(|| failed("a number is missing"));
    let outcome = match operation {
        "list" => return mount.list(path()?),
        "stat" => return mount.stat(path()?),
        "read" => return mount.read(path()?, number("offset")?, number("length")?),
        "statfs" => return mount.statfs(),
        "create" => mount.make(path()?, false).map(drop),
        "mkdir" => mount.make(path()?, true).map(drop),
        "put" => mount.put(path()?, &data()?),
        "write" => mount.write(path()?, Some(number("offset")?), &data()?),
        "append" => mount.write(path()?, None, &data()?),
        "truncate" => mount.truncate(path()?, number("size")?),
        "unlink" => mount.remove(path()?, false),
        "rmdir" => mount.remove(path()?, true),
        "rename" => mount.rename(text(request, "from")?, text(request, "to")?),
        _ => return Err(Error::Refused("unsupported")),
    };
    match outcome {
        Ok(()) => mount.commit()?,
        Err(_) => mount.roll_back()?,
    }
    outcome.map(|()| json!({}))
}

fn text<'a>(request: &'a Value, key: &str) -> Result<&'a str> {
    request[key].as_str().ok_or_else(|| failed("a text is missing"))
}
