//! Devices' envelopes and queries, which the gateway keeps from a read and sends again with the write.
//!
//! It saves devices their bytes, and nothing else: a device sends again whatever is lost.

use std::collections::HashMap;
use std::sync::Arc;

use pruw_protocol::wire::{Action, Envelopes, Hash, SealedCall, hash_of};
use pruw_protocol::{Id, Symbols};

/// At least so many bytes of the latest turns are kept, and at most twice as many.
const KEPT_BYTES: usize = 128 << 20;

/// A call and its body.
pub(crate) struct Errand {
    pub(crate) sealed: SealedCall,
    pub(crate) body: Arc<Symbols>,
    /// Whether the body lacks its queries.
    pub(crate) is_kept: bool,
}

/// What one device has sent in its latest turn.
struct OfTurn {
    seeds: Id,
    envelopes: Envelopes,
    /// The visit and the queries, by table.
    queries: HashMap<u8, (Id, Arc<Symbols>)>,
}

/// Turns by the hash of their credentials.
#[derive(Default)]
pub(crate) struct KeptTurns {
    newer: HashMap<Hash, OfTurn>,
    older: HashMap<Hash, OfTurn>,
    newer_bytes: usize,
}

impl KeptTurns {
    /// Adds to the `errands` what they lack, and keeps what later ones will. It gives `None` if that is lost.
    pub(crate) fn complete(&mut self, credential: &[u8], errands: &mut [Errand]) -> Option<()> {
        let device = hash_of(&credential);
        let first = &mut errands.first_mut()?.sealed;
        let earlier = self.newer.remove(&device).or_else(|| self.older.remove(&device));
        let mut turn = match earlier.filter(|turn| turn.seeds == first.call.seeds) {
            Some(turn) => turn,
            None => OfTurn {
                seeds: first.call.seeds,
                envelopes: first.envelopes.clone()?,
                queries: HashMap::new(),
            },
        };
        first.envelopes.get_or_insert_with(|| turn.envelopes.clone());
        let mut has_written = false;
        for Errand { sealed: SealedCall { call, .. }, body, is_kept } in errands {
            if *is_kept {
                let (_, queries) =
                    turn.queries.get(&call.table).filter(|(visit, _)| *visit == call.visit)?;
                *body = Symbols::concat(&[queries.bytes(), body.bytes()]).into();
            }
            match call.action {
                Action::Read { keep: true, .. } => {
                    drop(turn.queries.insert(call.table, (call.visit, body.clone())))
                }
                Action::Read { .. } => {}
                Action::Write { .. } => has_written = true,
            }
        }
        if !has_written {
            self.keep(device, turn);
        }
        Some(())
    }

    fn keep(&mut self, device: Hash, turn: OfTurn) {
        if self.newer_bytes > KEPT_BYTES {
            self.older = std::mem::take(&mut self.newer);
            self.newer_bytes = 0;
        }
        self.newer_bytes += turn.envelopes.sealed.iter().map(Vec::len).sum::<usize>();
        self.newer_bytes +=
            turn.queries.values().map(|(_, queries)| queries.bytes().len()).sum::<usize>();
        self.newer.insert(device, turn);
    }
}
