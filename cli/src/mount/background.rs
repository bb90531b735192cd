//! `mount --background`: the command starts itself again, and returns when that copy has mounted.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::process::{Command, Stdio};

use crate::failure::{Failure, Result, Status};

/// Tells the copy that it is the one to serve.
const IS_SERVER: &str = "FSREF_MOUNT_SERVER";

pub fn is_server() -> bool {
    std::env::var_os(IS_SERVER).is_some()
}

/// Starts the server. If it exits without mounting, it has printed the reason, and we exit with its
/// status.
pub fn start() -> Result {
    let start = || {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(std::env::args_os().skip(1)).env(IS_SERVER, "1").stdout(Stdio::piped());
        let mut server = command.spawn()?;
        if server.stdout.take().is_some_and(|mut ready| ready.read_exact(&mut [0]).is_ok()) {
            return Ok(Status::Fine);
        }
        let is_refused = server.wait()?.code() == Some(Status::Fault as i32);
        Ok(if is_refused { Status::Fault } else { Status::Unusable })
    };
    start().map_err(|why: io::Error| Failure::fault(format!("cannot start the server: {why}")))
}

/// Leaves the terminal's session, lets go of the caller's pipes, and lets the caller return.
pub fn detach() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    rustix::process::setsid()?;
    rustix::stdio::dup2_stdin(&null)?;
    // Whoever reads a pipe would wait for the unmount. A terminal or a log still gets the warnings.
    let is_log = std::fs::metadata("/dev/stderr").is_ok_and(|found| found.is_file());
    if !is_log && !io::stderr().is_terminal() {
        rustix::stdio::dup2_stderr(&null)?;
    }
    writeln!(io::stdout())?;
    Ok(rustix::stdio::dup2_stdout(&null)?)
}
