//! Checkpoints before version 3. Version 1 ends with the model's frames, and version 2 with one more
//! for users' states. Neither has a frame for the coordinator's memory.

use pruw_coordinator::Memory;
use pruw_model::UserStates;
use pruw_protocol::{Message, Symbols};

/// Adds the `frames` that a checkpoint of this `version` lacks, with nothing in them.
pub(crate) fn add_missing_frames(version: u32, frames: &mut Vec<Message>) {
    let frame = |bytes: Vec<u8>| Message::new(&(), Symbols::from(&bytes[..]));
    if version < 2 {
        frames.push(frame(UserStates::default().to_bytes()));
    }
    if version < 3 {
        frames.push(frame(Memory::default().to_bytes()));
    }
}
