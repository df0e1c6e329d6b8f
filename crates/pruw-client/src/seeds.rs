//! What a user keeps in memory during a turn through the gateway.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pruw_field::Entropy;
use pruw_plan::seed_sets;
use pruw_protocol::seeded::{OpenedSeeds, Seed, name_of, seal, seeds_outside};
use pruw_protocol::wire::Envelopes;
use pruw_protocol::{Catalog, Error, Id, Sealing, Symbols};

/// The seeds of one user's turn. They are never stored, and no other turn has them.
#[doc(hidden)]
pub struct TurnSeeds {
    /// Each database has one of its own.
    pub(crate) own: Vec<Seed>,
    /// Each set of T among all databases has one, which all the others get.
    pub of_sets: Vec<Seed>,
    pub(crate) envelopes: Envelopes,
    pub(crate) name: Id,
    /// Whether a call has taken the envelopes along.
    pub(crate) are_sent: AtomicBool,
}

impl TurnSeeds {
    /// Draws and seals the seeds of a `user`. A simulated cheat can `alter` those of each database first.
    pub fn new(
        sealing: &Sealing,
        catalog: &Catalog,
        user: usize,
        noise: &mut dyn Entropy,
        alter: impl Fn(usize, &mut OpenedSeeds),
    ) -> Result<Self, Error> {
        catalog.check_gateway()?;
        let mut draw =
            |count: usize| -> Vec<Seed> { (0..count).map(|_| Seed::random(noise)).collect() };
        let own = draw(catalog.databases());
        let of_sets = draw(seed_sets(catalog.databases(), catalog.collusion()).len());
        // Databases need a user's number only in order to enforce rules.
        let user =
            catalog.manifest().rules.map_or(0, |_| sealing.signer.device().unwrap_or(user as u32));
        let envelopes = seal(sealing, catalog, user, |database| {
            let mut seeds = OpenedSeeds {
                own: own[database].clone(),
                of_sets: seeds_outside(catalog, database, &of_sets),
            };
            alter(database, &mut seeds);
            seeds
        })?;
        Ok(Self {
            own,
            of_sets,
            name: name_of(&envelopes.hashes()),
            envelopes,
            are_sent: false.into(),
        })
    }
}

/// A visit's queries as they go through the gateway.
#[doc(hidden)]
pub struct HiddenQueries {
    pub(crate) seeds: Arc<TurnSeeds>,
    /// The table that they were made for. They may serve its tally too.
    pub table: usize,
    /// They are hidden just before the first call that has them.
    pub symbols: Option<Symbols>,
}

impl HiddenQueries {
    /// Queries for `table`, which are yet to be hidden with these `seeds`.
    pub fn new(table: usize, seeds: Arc<TurnSeeds>) -> Self {
        Self { seeds, table, symbols: None }
    }
}
