//! Reading whole shards. Whoever does this learns the model.

use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{ModelStep, Request};
use pruw_protocol::{Catalog, Error, Failure, Failures, Shares, set_of};

use super::agreement::Agreement;
use super::control_link::{Answer, ControlLink};

/// Shards that have been checked against each other.
pub(crate) struct Fetched {
    pub(crate) shares: Shares,
    /// The databases whose shards are missing or wrong.
    pub(crate) unusable: DatabaseSet,
}

/// The shards of `databases` at `step`. Those of all others, and of any that fail, are left empty.
pub(crate) fn shards_of(
    link: &ControlLink,
    catalog: &Catalog,
    step: u64,
    databases: DatabaseSet,
) -> (Shares, Failures) {
    let request = Request::Fetch(ModelStep { model: catalog.id(), step });
    let (answers, mut failures) = link.ask(databases, &request);
    let mut shares = Shares(vec![Arc::default(); catalog.databases()]);
    for Answer { database, body, .. } in answers {
        if catalog.check_shard(database, body.bytes()).is_ok() {
            shares.0[database] = body;
        } else {
            failures.push((database, Failure::BadReply));
        }
    }
    (shares, failures)
}

/// The present shards that can be had, and why each of the others cannot.
pub(crate) fn available_shards(agreement: &Agreement) -> (Shares, Failures) {
    let Agreement { link, catalog, .. } = agreement;
    let (shares, mut failures) = shards_of(link, catalog, agreement.at().step, agreement.present());
    failures.extend_from_slice(agreement.absences());
    (shares, failures)
}

/// The present shards, and the databases that gave wrong ones.
pub(super) fn checked_shards(agreement: &Agreement) -> Result<(Fetched, DatabaseSet), Error> {
    let catalog = &agreement.catalog;
    let (shares, failures) = available_shards(agreement);
    if failures.len() > catalog.dropouts() {
        return Err(Error::Absent { allowed: catalog.dropouts(), failures });
    }
    let absent = set_of(&failures);
    let wrong = shares.wrong(catalog, absent, catalog.liars())?;
    Ok((Fetched { shares, unusable: absent.union(wrong) }, wrong))
}
