//! Keeping requests within the size that a driver has stated.

use fsref_spec::{Data, Op};

use super::Abilities;
use crate::Broke;
use crate::failure::Symptom;
use crate::script::data_of;

/// The least that a driver may state.
const LEAST_REQUEST: u64 = 256;
/// For the newline, and for the digits that the numbers of a later piece may have more.
const SPARE_BYTES: u64 = 24;
/// Some formats store only whole words of so many bytes.
const PIECE_UNIT: u64 = 16;
/// What follows so many pieces is stored by our implementation, which saves time.
pub(crate) const MOST_PIECES: usize = 256;

/// Far above what any case reads or lists.
pub(super) const MOST_READ: u64 = 80 << 20;
pub(super) const MOST_LISTED: usize = 1 << 20;
/// The most data in an answer for which a serial line is given time.
pub(super) const MOST_READ_AT_ONCE: u64 = 128 << 10;

pub(super) fn ensure_usable(abilities: &Abilities) -> Result<(), Broke> {
    match abilities.max_request {
        Some(most @ ..LEAST_REQUEST) => {
            Err(format!("its max_request is {most}, and must be at least {LEAST_REQUEST}").into())
        }
        _ => Ok(()),
    }
}

/// An operation is only sent if it fits. The path of an image can still be too long.
pub(super) fn ensure_fits(abilities: &Abilities, request: &[u8]) -> Result<(), Broke> {
    match abilities.max_request.filter(|&most| most < request.len() as u64) {
        Some(most) => Err(Symptom::RequestTooLong.because(format!(
            "it has {} bytes, not {most}; a shorter path for --out may help",
            request.len()
        ))),
        None => Ok(()),
    }
}

fn bytes_of(op: &Op) -> &[u8] {
    data_of(op).map_or(&[], |data| &data.0)
}

impl Abilities {
    /// The bytes of data that a request like `op` has room for, or its answer. `None` for any number.
    pub(super) fn room_in(&self, op: &Op) -> Option<u64> {
        let most = self.max_request?;
        let whole = serde_json::to_vec(op).map_or(0, |line| line.len() as u64);
        let frame = whole.saturating_sub(2 * bytes_of(op).len() as u64) + SPARE_BYTES;
        Some(most.saturating_sub(frame) / 2 / PIECE_UNIT * PIECE_UNIT)
    }

    /// Whether `op` can be sent as it is. A long read always can, in pieces.
    pub(super) fn has_room_for(&self, op: &Op) -> bool {
        self.room_in(op).is_none_or(|room| room > 0 && bytes_of(op).len() as u64 <= room)
    }

    /// Operations that together store what `op` does, the first of which the driver has room for.
    /// `None` if `op` needs none, or there are no such.
    pub(super) fn pieces(&self, op: &Op) -> Option<Vec<Op>> {
        if !self.has(op.name()) || self.has_room_for(op) {
            return None;
        }
        let (&path, data) = (op.paths().first()?, bytes_of(op));
        let write = |offset, data: Data| Op::Write { path: path.clone(), offset, data };
        let room = self.room_in(&write(u64::MAX, Data::default()))? as usize;
        if room == 0 || data.is_empty() {
            return None;
        }
        let can_go_on = !matches!(op, Op::Put { .. }) || self.has("write") || self.has("append");
        let own_pieces = if can_go_on { MOST_PIECES } else { 1 };
        let (own, rest) = data.split_at(data.len().min(room.saturating_mul(own_pieces)));
        let piece = |(start, data): (u64, Data)| match op {
            Op::Put { .. } if start == 0 => Some(Op::Put { path: path.clone(), data }),
            Op::Put { .. } if self.has("write") => Some(write(start, data)),
            Op::Write { offset, .. } => Some(write(offset.checked_add(start)?, data)),
            _ => Some(Op::Append { path: path.clone(), data }),
        };
        let parts = own.chunks(room).chain(Some(rest).filter(|rest| !rest.is_empty()));
        (0..).step_by(room).zip(parts.map(Data::from)).map(piece).collect()
    }
}
