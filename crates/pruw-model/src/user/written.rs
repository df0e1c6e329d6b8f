//! A user's memory of the rows that it has written, so that a row's count is one of different users.
//!
//! A row that is held back does not change, and one that is released always does. So a user who finds a
//! row as it was when it wrote it knows that its write is still waiting there.

use serde::{Deserialize, Serialize};

use super::states::{State, joined, own_part, parts};

/// Beyond so many rows a user forgets the oldest, for which it may then count twice.
const MOST_ROWS: usize = 1 << 14;

/// The rows that one user has written.
#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    /// By table and row, the round of the write and a checksum of the row as it was then. They are sorted,
    /// since a map would take longer to build than all else that a turn does with them.
    rows: Vec<((usize, usize), (usize, u32))>,
}

impl Written {
    /// The memory in a user's `state`.
    pub fn in_state(state: Option<&[u8]>) -> Self {
        postcard::from_bytes(parts(state.unwrap_or_default()).0).unwrap_or_default()
    }

    /// Notes a write in `round` to a `row` whose values have this `checksum`. It is false if an earlier one still waits.
    pub fn add(&mut self, table: usize, row: usize, checksum: u32, round: usize) -> bool {
        let written = ((table, row), (round, checksum));
        match self.rows.binary_search_by_key(&(table, row), |&(place, _)| place) {
            Ok(at) => {
                let (_, (_, before)) = std::mem::replace(&mut self.rows[at], written);
                before != checksum
            }
            Err(at) => {
                self.rows.insert(at, written);
                true
            }
        }
    }

    /// The state with this memory, and with what the task has `kept` now or else `before`.
    pub fn into_state(mut self, kept: Option<&[u8]>, before: Option<&[u8]>) -> State {
        if self.rows.len() > MOST_ROWS {
            let mut rounds: Vec<usize> = self.rows.iter().map(|&(_, (round, _))| round).collect();
            let (_, &mut oldest, _) = rounds.select_nth_unstable(self.rows.len() - MOST_ROWS);
            self.rows.retain(|&(_, (round, _))| round >= oldest);
        }
        joined(
            &postcard::to_allocvec(&self).expect("numbers serialise"),
            kept.or(before.and_then(own_part)),
        )
    }
}
