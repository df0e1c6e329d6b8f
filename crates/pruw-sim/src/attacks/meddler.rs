//! A hostile gateway, which alters, replays, reorders and withholds what passes through it.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_protocol::{Batch, Failure, Link, Message, MessageReader, Outcome, Sealing, Symbols};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// What a gateway can do to a batch of messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meddling {
    /// It changes one symbol by a little.
    Symbol,
    /// It changes one bit of a head.
    Head,
    /// It sends an earlier message of the same length instead.
    Replay,
    /// It reverses their order.
    Reorder,
    /// It passes nothing on.
    Withhold,
}

impl Meddling {
    /// All of them.
    pub const ALL: [Self; 5] =
        [Self::Symbol, Self::Head, Self::Replay, Self::Reorder, Self::Withhold];
}

/// Meddles with one of the batches that pass through it, either way. Around a user's link, or a gateway's own,
/// it does what that gateway could.
pub struct Meddler {
    meddling: Meddling,
    state: Mutex<State>,
}

struct State {
    /// So many more batches pass first.
    countdown: Option<usize>,
    seen: Vec<Message>,
    rng: StdRng,
}

impl Meddler {
    /// One that lets so many batches pass `first`.
    pub fn new(meddling: Meddling, first: usize, seed: u64) -> Arc<Self> {
        let state =
            State { countdown: Some(first), seen: Vec::new(), rng: StdRng::seed_from_u64(seed) };
        Arc::new(Self { meddling, state: state.into() })
    }

    /// Whether its batch has come.
    pub fn has_struck(&self) -> bool {
        self.state.lock().countdown.is_none()
    }

    /// The same `link`, with this meddler on it.
    pub fn around(self: &Arc<Self>, link: Arc<dyn Link>) -> Arc<dyn Link> {
        Arc::new(MeddledLink { link, meddler: self.clone() })
    }

    fn pass(&self, mut messages: Vec<Message>) -> Outcome {
        let State { countdown, seen, rng } = &mut *self.state.lock();
        let is_due = *countdown == Some(0);
        *countdown = countdown.and_then(|left| left.checked_sub(1));
        if !is_due || messages.is_empty() {
            seen.extend(messages.iter().cloned());
            return Ok(messages);
        }
        let place = rng.random_range(0..messages.len());
        let message = &mut messages[place];
        let mut head = message.preamble();
        let mut body = Symbols::clone(message.body());
        match self.meddling {
            Meddling::Symbol if body.bytes().len() >= 4 => {
                let symbol = rng.random_range(0..body.bytes().len() / 4);
                body.bytes_mut()[4 * symbol] ^= 1;
                *message = framed(&head, &body);
            }
            Meddling::Symbol | Meddling::Head => {
                // The lengths come first, and the version after them.
                let byte = rng.random_range(13..head.len());
                head[byte] ^= 1 << rng.random_range(0..8);
                *message = framed(&head, &body);
            }
            Meddling::Replay => {
                seen.retain(|earlier| earlier.encoded_len() == message.encoded_len());
                *message = seen.choose(rng).unwrap_or(message).clone();
            }
            Meddling::Reorder => messages.reverse(),
            Meddling::Withhold => return Err(Failure::Unreachable("it was withheld".into())),
        }
        Ok(messages)
    }
}

fn framed(preamble: &[u8], body: &Symbols) -> Message {
    let mut reader = MessageReader::new(u64::MAX);
    let pushed = reader.push(preamble).and_then(|()| reader.push(body.bytes()));
    pushed.and_then(|()| reader.finish()).expect("its lengths are unchanged").remove(0)
}

struct MeddledLink {
    link: Arc<dyn Link>,
    meddler: Arc<Meddler>,
}

impl Link for MeddledLink {
    fn databases(&self) -> usize {
        self.link.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let exchange = |(party, messages): &Batch| {
            let requests = self.meddler.pass(messages.clone())?;
            self.meddler.pass(self.link.exchange(&[(*party, requests)]).remove(0)?)
        };
        batches.iter().map(exchange).collect()
    }

    fn retry(&self, failures: usize) -> bool {
        failures < 2
    }

    fn sealing(&self) -> Option<Arc<Sealing>> {
        self.link.sealing()
    }
}
