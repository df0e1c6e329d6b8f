//! Looking at a stored model from outside, checking it and mending it.

use std::sync::Arc;

use pruw_plan::DatabaseSet;

use crate::control::Control;
use crate::request::Request;
use crate::{Catalog, Coordinator, Error, Failure, Link, Refusal, Shares};

/// The catalog of the model that the databases hold. Users may ask this too.
pub fn describe(link: Arc<dyn Link>) -> Result<Arc<Catalog>, Error> {
    let control = Control::new(link);
    control.catalog(&control.roll(&Request::Status))
}

/// What [`verify`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// The step that was checked.
    pub step: u64,
    /// The databases that could not be checked, and why.
    pub unchecked: Vec<(usize, Failure)>,
    /// Whether all other shards are shares of one model.
    pub consistent: bool,
    /// If not: each database without which the rest would agree.
    pub suspects: DatabaseSet,
}

/// Fetches all shards and checks that they agree. It changes nothing, but reveals the model to
/// whoever runs it.
pub fn verify(link: Arc<dyn Link>) -> Result<Verdict, Error> {
    let control = Control::new(link);
    let roll = control.roll(&Request::Status);
    let catalog = control.catalog(&roll)?;
    let step = roll.latest().map_or(0, |(_, status)| status.step);
    let present: DatabaseSet = roll.statuses.iter().map(|(n, _)| *n).collect();
    let (shares, mut unchecked) = control.fetch(&catalog, step, present);
    unchecked.extend(roll.failures);

    let absent: DatabaseSet = unchecked.iter().map(|(n, _)| *n).collect();
    let consistent = agree(&catalog, &shares, absent);
    let explains = |&n: &usize| agree(&catalog, &shares, absent.iter().chain([n]).collect());
    let suspects =
        present.without(absent).iter().filter(|_| !consistent).filter(explains).collect();
    Ok(Verdict { step, unchecked, consistent, suspects })
}

/// Rebuilds the shard of every database that is up but empty, and returns their set. It takes
/// over from any running coordinator, and reveals the model to whoever runs it.
pub fn repair(link: Arc<dyn Link>) -> Result<DatabaseSet, Error> {
    let mut coordinator = Coordinator::open(link)?;
    let catalog = coordinator.catalog().clone();
    let is_empty = |(_, cause): &&(usize, Failure)| *cause == Failure::Refused(Refusal::Empty);
    let empty: DatabaseSet =
        coordinator.failures.iter().filter(is_empty).map(|(n, _)| *n).collect();

    let sections =
        catalog.lasting().flat_map(|(t, _)| &catalog.manifest().tables[t].layout.sections);
    let (shares, failures) = coordinator.fetch_available();
    let absent: DatabaseSet = failures.iter().map(|(n, _)| *n).collect();
    for section in sections {
        let allowed = section.code.r - section.code.k - section.code.x;
        if section.databases.intersection(absent).len() > allowed {
            return Err(Error::Absent { allowed, failures });
        }
    }
    if !agree(&catalog, &shares, absent) {
        return Err(Error::Inconsistent);
    }
    let rebuilt: Vec<_> =
        empty.iter().map(|n| (n, coordinator.rebuild(&shares, absent, n))).collect();
    coordinator.install(rebuilt.into_iter())?;
    Ok(empty)
}

fn agree(catalog: &Catalog, shares: &Shares, absent: DatabaseSet) -> bool {
    let mut tables = catalog.lasting();
    tables
        .all(|(table, scheme)| scheme.consistent(&shares.of_table(catalog, table, absent), absent))
}
