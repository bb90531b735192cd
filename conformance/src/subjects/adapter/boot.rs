//! Getting the first answer out of a kernel that is still booting.
//!
//! Its firmware prints what it likes, and what is sent before it has set up its serial port may be
//! lost, whole or in part. So `hello` is sent again until it is answered.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::process::Process;
use crate::Broke;
use crate::failure::Symptom;

/// It doubles with each `hello`.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// The first failures may be answers to what was left of a `hello`.
const FAILURES_THAT_DECLINE: u32 = 3;

/// The answer to `hello`, which is a failure if the kernel keeps giving one.
pub(super) fn greet(process: &mut Process, hello: &[u8], limit: Duration) -> Result<Value, Broke> {
    let (start, mut pause, mut failures) = (Instant::now(), FIRST_PAUSE, 0);
    while start.elapsed() < limit {
        process.send(hello);
        match next_answer(process, start, limit.min(start.elapsed() + pause))? {
            None => pause = pause.saturating_mul(2),
            Some(answer) if is_greeting(&answer) => return process.has_answered().map(|()| answer),
            Some(failure) => {
                failures += 1;
                if failures == FAILURES_THAT_DECLINE {
                    return Ok(failure);
                }
            }
        }
    }
    Err(Symptom::BootTimedOut.followed_by(process.recent_output()?))
}

/// The error for a kernel that has printed `line` in place of an answer. A panic prints more lines.
pub(super) fn interruption(process: &mut Process, mut line: Vec<u8>) -> Result<Broke, Broke> {
    const TIME_FOR_THE_REST: Duration = Duration::from_millis(300);
    let start = Instant::now();
    loop {
        process.keep_as_message(&line)?;
        match process.next_line(start, TIME_FOR_THE_REST) {
            Ok(Some(next)) => line = next,
            _ => return Ok(Symptom::StrayOutput.followed_by(process.recent_output()?)),
        }
    }
}

/// Whether `line` answers a `hello` that was sent once too often.
pub(super) fn is_further_greeting(line: &[u8]) -> bool {
    serde_json::from_slice(line).is_ok_and(|answer| is_greeting(&answer))
}

/// A terminal may echo the request, which has `protocol` too.
fn is_greeting(answer: &Value) -> bool {
    answer.get("protocol").is_some() && answer.get("op").is_none()
}

fn next_answer(
    process: &mut Process,
    start: Instant,
    limit: Duration,
) -> Result<Option<Value>, Broke> {
    while let Some(line) = process.next_line(start, limit)? {
        match answer_in(&line) {
            Some(answer) => return Ok(Some(answer)),
            None => process.keep_as_message(&line)?,
        }
    }
    Ok(None)
}

/// The last boot message may lack its newline, and then shares its line with the answer.
fn answer_in(line: &[u8]) -> Option<Value> {
    const MOST_TRIED: usize = 16;
    let braces = (0..line.len()).rev().filter(|&at| line[at] == b'{').take(MOST_TRIED);
    let mut objects = braces.filter_map(|at| serde_json::from_slice::<Value>(&line[at..]).ok());
    objects.find(|answer| is_greeting(answer) || answer.get("failure").is_some())
}
