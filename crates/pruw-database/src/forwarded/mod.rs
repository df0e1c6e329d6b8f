//! A database's side of the gateway's route.
//!
//! It expands each call into the very messages that a user of the direct route would send, has those handled
//! as usual, and pads and seals the replies. `seeds` opens and remembers what users have sealed.

mod caller;
mod expand;
mod seeds;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use pruw_protocol::seeded::Opener;
use pruw_protocol::wire::Request;
use pruw_protocol::{Message, Refusal};

pub use self::caller::{Caller, Verifier};
use self::expand::CheckedCall;
use self::seeds::KnownSeeds;
use crate::Database;

/// What a database needs in order to take calls that come through a gateway.
pub struct Expander {
    seeds: KnownSeeds,
}

impl Expander {
    /// For the database of this `index`, whose public key is that of the `secret`.
    pub fn new(index: usize, secret: [u8; 32], verifier: Verifier) -> Self {
        Self { seeds: KnownSeeds::new(Opener::new(index, secret), verifier) }
    }

    /// Whether a batch of `messages` is one for [`Expander::handle`].
    pub fn is_for(messages: &[Message]) -> bool {
        matches!(messages.first().map(Message::head), Some(Ok(Request::Forwarded(_))))
    }

    /// Replies to each of the forwarded `messages`. Anyone may have sent them, since each proves its caller.
    /// `handle` must have the `database` reply to what they expand into.
    pub fn handle(
        &self,
        database: &Database,
        messages: &[Message],
        handle: impl Fn(Caller, &[Message]) -> Vec<Message>,
    ) -> Vec<Message> {
        let replies = self.reply(database, messages, handle);
        replies.unwrap_or_else(|refusal| vec![refusal.into_reply(); messages.len()])
    }

    fn reply(
        &self,
        database: &Database,
        messages: &[Message],
        handle: impl Fn(Caller, &[Message]) -> Vec<Message>,
    ) -> Result<Vec<Message>, Refusal> {
        let (catalog, status, limit) = database.outline()?;
        let mut calls = Vec::new();
        let mut of_batch = HashMap::new();
        for message in messages {
            let Request::Forwarded(forwarded) = message.head()? else {
                return Err(Refusal::Forbidden);
            };
            let shape = forwarded.call.shape(&catalog)?;
            let seeds = match of_batch.entry(forwarded.call.seeds) {
                Entry::Occupied(known) => Arc::clone(known.get()),
                Entry::Vacant(place) => {
                    place.insert(self.seeds.of(&catalog, status.step, &forwarded)?).clone()
                }
            };
            calls.push(CheckedCall::new(
                &catalog,
                database.index(),
                forwarded,
                shape,
                seeds,
                message.body(),
            )?);
        }
        // A short call can stand for long shares.
        if calls.iter().map(CheckedCall::expanded_bytes).sum::<u64>() > limit {
            return Err(Refusal::TooLarge { limit });
        }

        let mut replies = Vec::new();
        for calls in calls.chunk_by(|a, b| a.caller() == b.caller()) {
            let expanded: Vec<Vec<Message>> = calls.iter().map(CheckedCall::expand).collect();
            let mut usual = handle(calls[0].caller(), &expanded.concat()).into_iter();
            for (call, expanded) in calls.iter().zip(expanded) {
                let own = usual.by_ref().take(expanded.len()).collect();
                replies.push(call.report(own, &status).unwrap_or_else(Refusal::into_reply));
            }
        }
        Ok(replies)
    }
}
