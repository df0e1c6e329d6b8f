//! The seeds of users' turns, which a database keeps in memory for two steps.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_protocol::seeded::{OpenedSeeds, Opener, name_of, signed_statement};
use pruw_protocol::wire::Forwarded;
use pruw_protocol::{Catalog, Id, Refusal};

use super::caller::{Caller, Verifier};

/// So many turns are kept for sure. A user whose seeds were forgotten sends them again.
const MOST_TURNS: usize = 20_000;

/// One turn's seeds, and whose they are.
pub(super) struct SignedSeeds {
    pub(super) seeds: OpenedSeeds,
    pub(super) caller: Caller,
    pub(super) user: u32,
}

pub(super) struct KnownSeeds {
    opener: Opener,
    verifier: Verifier,
    kept: Mutex<Generations>,
}

/// Seeds by their model and their name.
#[derive(Default)]
struct Generations {
    step: u64,
    newer: HashMap<(Id, Id), Arc<SignedSeeds>>,
    older: HashMap<(Id, Id), Arc<SignedSeeds>>,
}

impl Generations {
    fn age(&mut self, step: u64) {
        if step != self.step || self.newer.len() >= MOST_TURNS {
            self.older = std::mem::take(&mut self.newer);
            self.step = step;
        }
    }
}

impl KnownSeeds {
    pub(super) fn new(opener: Opener, verifier: Verifier) -> Self {
        Self { opener, verifier, kept: Mutex::default() }
    }

    /// The seeds that a `forwarded` call names, from memory or else from its envelope.
    pub(super) fn of(
        &self,
        catalog: &Catalog,
        step: u64,
        forwarded: &Forwarded,
    ) -> Result<Arc<SignedSeeds>, Refusal> {
        let name = (catalog.id(), forwarded.call.seeds);
        {
            let mut kept = self.kept.lock();
            kept.age(step);
            if let Some(seeds) = kept.newer.get(&name).or(kept.older.get(&name)) {
                return Ok(seeds.clone());
            }
        }
        let envelope = forwarded.envelope.as_ref().ok_or(Refusal::UnknownVisit)?;
        if name_of(&envelope.hashes) != forwarded.call.seeds {
            return Err(Refusal::Altered("its envelope is of another turn".into()));
        }
        let caller = (self.verifier)(
            &envelope.credential,
            &signed_statement(&envelope.hashes),
            &envelope.signature,
        )?;
        let seeds = Arc::new(SignedSeeds {
            seeds: self.opener.open(catalog, envelope)?,
            caller,
            user: envelope.user,
        });
        // A device's credential is checked at each call, since it may have been revoked.
        if caller.sender.device().is_none() {
            self.kept.lock().newer.insert(name, seeds.clone());
        }
        Ok(seeds)
    }
}
