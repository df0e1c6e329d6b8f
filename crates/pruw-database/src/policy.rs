//! What a database of a guarded cluster holds the coordinator to, by its own copy of the cluster file.
//!
//! Each database checks the writes that it holds. That is enough, since a sum or a sketch is padded, and
//! says nothing unless all its senders have answered the very same request.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use pruw_plan::DatabaseSet;
use pruw_protocol::devices::VerifyingKey;
use pruw_protocol::wire::PublicKey;
use pruw_protocol::{Catalog, Id, Receipt, Refusal, Rules};

use crate::serving::lock;

/// The users that each author may write for.
type Ranges = HashMap<Id, Range<usize>>;

/// The least that a model must offer, and who the other parties are.
pub struct Policy {
    /// The least collusion.
    pub min_collusion: usize,
    /// The least size of a team.
    pub min_team_size: usize,
    /// The least number of users in a sum.
    pub min_writers: usize,
    /// Each database's public key. Without them it stores no new model.
    pub keys: Vec<PublicKey>,
    /// The key by which it knows devices and their revocations, if the cluster has a registrar.
    pub registrar: Option<VerifyingKey>,
    /// Given the number of a model's users, those that each author may write for.
    pub ranges: Box<dyn Fn(usize) -> Ranges + Send>,
}

/// A policy, with the ranges for the last number of users that it was asked about.
pub(super) struct Enforcer {
    pub(super) policy: Policy,
    ranges: Mutex<(usize, Ranges)>,
}

pub(super) fn forbidden(what: impl ToString) -> Refusal {
    Refusal::Policy(what.to_string())
}

pub(super) fn rules_of(catalog: &Catalog) -> Result<Rules, Refusal> {
    catalog.manifest().rules.ok_or_else(|| forbidden("the model has no rules for its teams"))
}

impl Enforcer {
    pub(super) fn new(policy: Policy) -> Self {
        Self { policy, ranges: Mutex::default() }
    }

    /// Fails if a model falls short.
    pub(super) fn check_model(&self, catalog: &Catalog) -> Result<(), Refusal> {
        let Policy { min_collusion, min_team_size, min_writers, ref keys, .. } = self.policy;
        let rules = rules_of(catalog)?;
        let demands = [
            ("min_collusion", min_collusion, catalog.collusion()),
            ("min_team_size", min_team_size, rules.team_size),
            ("min_writers", min_writers, rules.min_writers),
        ];
        for (name, least, found) in demands {
            if found < least {
                return Err(forbidden(format!("`{name}` is {least}, and the model has {found}")));
            }
        }
        if catalog.checked_without().is_none() {
            return Err(forbidden("the model's answers cannot be checked"));
        }
        if keys.len() != catalog.databases() {
            return Err(forbidden("it does not pin the key of each of the model's databases"));
        }
        Ok(())
    }

    /// Fails unless these are the databases' own `keys`. With one of its own, a coordinator could take off
    /// pads, or draw out the veil's keys.
    pub(super) fn check_keys(
        &self,
        mut keys: impl Iterator<Item = (usize, PublicKey)>,
    ) -> Result<(), Refusal> {
        match keys.find(|(database, key)| self.policy.keys.get(*database) != Some(key)) {
            Some((database, _)) => {
                Err(forbidden(format!("that is not the key of database {database}")))
            }
            None => Ok(()),
        }
    }

    /// Fails unless `author` may write for `user`.
    pub(super) fn check_author(
        &self,
        catalog: &Catalog,
        author: Id,
        user: Option<u32>,
    ) -> Result<(), Refusal> {
        let Some(users) = rules_of(catalog)?.users else {
            let is_own = user.is_some() && author.device() == user;
            return if is_own {
                Ok(())
            } else {
                Err(forbidden("a write must name the device that has signed it"))
            };
        };
        let mut ranges = lock(&self.ranges);
        if ranges.0 != users {
            *ranges = (users, (self.policy.ranges)(users));
        }
        let user = user.map_or(usize::MAX, |user| user as usize);
        if user < users && ranges.1.get(&author).is_some_and(|range| range.contains(&user)) {
            return Ok(());
        }
        Err(forbidden("a write must name a user of its certificate's range"))
    }
}

/// A sum to which only some of a write's holders add would say more than the write's change.
pub(super) fn check_holders(writes: &[Receipt], senders: DatabaseSet) -> Result<(), Refusal> {
    if writes.iter().all(|receipt| receipt.holders.without(senders).is_empty()) {
        return Ok(());
    }
    Err(forbidden("all holders of a write must take part"))
}
