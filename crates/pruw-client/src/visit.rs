//! The queries of one visit, and where its submodels are among them.

use std::fmt;
use std::sync::Arc;

use pruw_field::Entropy;
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::MAX_PER_VISIT;
use pruw_protocol::{Catalog, Error, Id, Symbols};

use crate::seeds::{HiddenQueries, TurnSeeds};

/// The queries of one visit. Together they reveal the submodels, so they are never shown. A write
/// consumes them, so they cannot serve two visits.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Visit {
    pub(crate) id: Id,
    #[doc(hidden)]
    pub table: usize,
    /// What each of its queries picks: a submodel, or a place in one bucket.
    #[doc(hidden)]
    pub picks: Vec<usize>,
    placement: Placement,
    /// For each query, whether its change counts. There are none unless the table's writers are counted.
    #[doc(hidden)]
    pub bits: Vec<i32>,
    /// The number of its user, which a write names where the model has rules.
    pub user: u32,
    /// On the direct route, these are each database's queries, end to end.
    #[doc(hidden)]
    pub queries: Vec<Arc<Symbols>>,
    /// Through the gateway, these take their place.
    #[doc(hidden)]
    pub hidden: Option<HiddenQueries>,
    /// The databases that are keeping their queries for the write to `table`.
    pub(crate) delivered: DatabaseSet,
    /// The databases that have been asked to hold them from an earlier step, for whichever table.
    pub(crate) held: DatabaseSet,
}

/// Which query is for which of the submodels that the caller wants.
#[derive(Clone)]
enum Placement {
    InOrder,
    /// These are the submodels' buckets.
    InBuckets(Vec<usize>),
    /// So many submodels have found no buckets of their own.
    Nowhere(usize),
}

impl Visit {
    pub(crate) fn new(
        catalog: &Catalog,
        table: usize,
        submodels: &[usize],
        seeds: Option<Arc<TurnSeeds>>,
        noise: &mut dyn Entropy,
    ) -> Result<Self, Error> {
        let (spec, algebra) = catalog.users_table(table)?;
        let count = submodels.len();
        let least = usize::from(spec.layout.buckets.is_none());
        if !(least..=MAX_PER_VISIT).contains(&count) {
            return Err(Error::Length { expected: count.clamp(1, MAX_PER_VISIT), found: count });
        }
        if let Some(&index) = submodels.iter().find(|&&submodel| submodel >= spec.submodels) {
            return Err(Error::OutOfRange { index, count: spec.submodels });
        }

        let mut picks = submodels.to_vec();
        let mut placement = Placement::InOrder;
        if let Some(buckets) = spec.layout.buckets {
            // A bucket that the user does not need gets a query like any other, and a write of zero.
            picks = vec![0; buckets.count()];
            placement = match buckets.assign(submodels) {
                Some(assigned) => {
                    for (&submodel, &bucket) in submodels.iter().zip(&assigned) {
                        picks[bucket] = buckets.place_of(submodel);
                    }
                    Placement::InBuckets(assigned)
                }
                None => Placement::Nowhere(count),
            };
        }
        let mut queries = Vec::new();
        if seeds.is_none() && !cfg!(target_arch = "wasm32") {
            queries = by_database(picks.iter().map(|&pick| algebra.queries(pick, noise)));
        }
        let id = Id::random(noise);
        let hidden = seeds.map(|seeds| HiddenQueries::new(table, seeds));
        Ok(Self {
            id,
            hidden,
            table,
            picks,
            placement,
            bits: Vec::new(),
            user: 0,
            queries,
            delivered: DatabaseSet::EMPTY,
            held: DatabaseSet::EMPTY,
        })
    }

    /// Whether each of its submodels has found a bucket. If not, it reads zeros and writes nothing, with
    /// the same messages as any other visit.
    pub fn fits(&self) -> bool {
        !matches!(self.placement, Placement::Nowhere(_))
    }

    /// Has its write say which of its submodels' changes are `counted`. Those of any others are not.
    pub fn count(&mut self, counted: &[bool]) {
        let mut bits: Vec<i32> = counted.iter().map(|&bit| bit.into()).collect();
        bits.resize(self.wanted(), 0);
        self.bits = self.spread(bits, 1);
    }

    /// The same visit with other `queries`, for simulating a cheat.
    #[doc(hidden)]
    pub fn with_queries(&self, id: Id, queries: Vec<Arc<Symbols>>) -> Self {
        let picks = self.picks.clone();
        let none = DatabaseSet::EMPTY;
        Self {
            id,
            queries,
            hidden: None,
            picks,
            placement: self.placement.clone(),
            bits: self.bits.clone(),
            delivered: none,
            held: none,
            ..*self
        }
    }

    /// The number of submodels that the caller wants.
    pub(crate) fn wanted(&self) -> usize {
        match &self.placement {
            Placement::InOrder => self.picks.len(),
            Placement::InBuckets(buckets) => buckets.len(),
            Placement::Nowhere(count) => *count,
        }
    }

    /// The caller's submodels, from the `values` that all its queries have read.
    pub(crate) fn wanted_of(&self, values: Vec<i32>) -> Vec<i32> {
        let len = values.len() / self.picks.len();
        match &self.placement {
            Placement::InOrder => values,
            Placement::InBuckets(buckets) => {
                buckets.iter().flat_map(|bucket| &values[bucket * len..][..len]).copied().collect()
            }
            Placement::Nowhere(count) => vec![0; count * len],
        }
    }

    /// What each of its queries must add, given the `delta` of the caller's submodels of this `len`.
    pub(crate) fn spread(&self, delta: Vec<i32>, len: usize) -> Vec<i32> {
        if matches!(self.placement, Placement::InOrder) {
            return delta;
        }
        let mut all = vec![0; self.picks.len() * len];
        if let Placement::InBuckets(buckets) = &self.placement {
            for (bucket, delta) in buckets.iter().zip(delta.chunks(len)) {
                all[bucket * len..][..len].copy_from_slice(delta);
            }
        }
        all
    }
}

impl fmt::Debug for Visit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Visit({:?})", self.id)
    }
}

/// Each database's body, from what each submodel has for all databases.
pub(crate) fn by_database(submodels: impl Iterator<Item = Vec<Symbols>>) -> Vec<Arc<Symbols>> {
    let mut parts: Vec<Vec<Symbols>> = Vec::new();
    for of_submodel in submodels {
        parts.resize_with(of_submodel.len(), Vec::new);
        for (all, symbols) in parts.iter_mut().zip(of_submodel) {
            all.push(symbols);
        }
    }
    parts.into_iter().map(|all| Symbols::joined(all).into()).collect()
}
