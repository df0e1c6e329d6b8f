//! What a device remembers between its turns.

use pruw_model::{State, own_part};
use pruw_protocol::Id;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// A device's state, and what that will be if its last write is summed. It is a stored format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceMemory {
    /// The model that it has trained last.
    model: Id,
    /// It is as the last summed write left it.
    state: Option<ByteBuf>,
    /// The round of a write whose fate it has not heard, and the state that goes with that.
    pending: Option<(usize, ByteBuf)>,
}

impl DeviceMemory {
    /// Takes on the pending state, if the `model`'s coordinator has `last_summed` that write. It then gives its round.
    pub fn settle(&mut self, model: Id, last_summed: Option<usize>) -> Option<usize> {
        if model != self.model {
            // The task's own state goes on, but a new model holds no rows back from the old one.
            let own = self.state.as_ref().and_then(|state| own_part(state)).map(ByteBuf::from);
            *self = Self { model, state: own, pending: None };
        }
        let (round, state) = self.pending.take_if(|(round, _)| Some(*round) == last_summed)?;
        self.state = Some(state);
        Some(round)
    }

    /// The memory of a device that is about to write in `round`, and has `kept` this. It must be stored first.
    pub fn before_writing(&self, round: usize, kept: &[u8]) -> Self {
        Self { pending: Some((round, ByteBuf::from(kept))), ..self.clone() }
    }

    /// The state with which its next turn begins.
    pub fn state(&self) -> Option<State> {
        self.state.as_ref().map(|state| State::from(&state[..]))
    }
}
