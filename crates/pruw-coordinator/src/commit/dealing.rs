//! Carrying the veil's keys between the databases. They are encrypted for their recipients.

use std::time::Duration;

use backon::BlockingRetryable;
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{GiveKeys, GivenKeys, Hash, Reply, Request, TakeKeys, keyring_id};
use pruw_protocol::{Catalog, Failure, Failures, Id, Message, Refusal};

use super::control_link::{Answer, ControlLink};

/// A database that restarts in the middle has another public key, and cannot open its parcels.
const MOST_TRIES: usize = 3;

pub(super) struct KeyCarrier<'a> {
    pub(super) link: &'a ControlLink,
    pub(super) catalog: &'a Catalog,
}

impl KeyCarrier<'_> {
    /// Has every database draw its keys. Once all have confirmed theirs, it gives the keyring's name.
    pub(super) fn deal(&self) -> Result<Id, Failures> {
        (|| self.try_to_deal()).retry(std::iter::repeat_n(Duration::ZERO, MOST_TRIES - 1)).call()
    }

    fn try_to_deal(&self) -> Result<Id, Failures> {
        let all: DatabaseSet = (0..self.catalog.databases()).collect();
        let names = self.catalog.veil_keys().unwrap_or_default();
        let (given, mut failures) = self.collect(None, all, all)?;
        // The keys are numbered dealer by dealer.
        let mut hashes = Vec::new();
        for (dealer, keys) in &given {
            if keys.hashes.len() != names.iter().filter(|name| name.dealer == *dealer).count() {
                failures.push((*dealer, Failure::BadReply));
            }
            hashes.extend(&keys.hashes);
        }
        if !failures.is_empty() {
            return Err(failures);
        }
        self.deliver(&hashes, &given, all)?;
        Ok(keyring_id(&hashes))
    }

    /// Gets the `recipient` its keys of `keyring` from all `givers` that have any. If that fails, the
    /// recipient goes on refusing what needs them.
    pub(super) fn pass_on(
        &self,
        keyring: Id,
        givers: DatabaseSet,
        recipient: usize,
    ) -> Result<(), Failures> {
        let recipients = DatabaseSet::from_iter([recipient]);
        let (given, _) = self.collect(Some(keyring), givers.without(recipients), recipients)?;
        let Some((_, right)) = given.iter().find(|(_, keys)| keyring_id(&keys.hashes) == keyring)
        else {
            return Err(vec![(recipient, Refusal::NoKeys.into())]);
        };
        self.deliver(&right.hashes, &given, recipients)
    }

    /// The parcels of each of the `givers` for the `recipients`, and why the other givers gave none.
    fn collect(
        &self,
        keyring: Option<Id>,
        givers: DatabaseSet,
        recipients: DatabaseSet,
    ) -> Result<(Vec<(usize, GivenKeys)>, Failures), Failures> {
        let public_keys = self.link.public_keys(recipients)?;
        let request = Request::GiveKeys(GiveKeys {
            model: self.catalog.id(),
            keyring,
            recipients: recipients.iter().zip(public_keys).collect(),
        });
        let (answers, mut failures) = self.link.ask(givers, &request);
        let mut given = Vec::new();
        for Answer { database, reply, .. } in answers {
            match reply {
                Reply::Keys(keys) if keys.parcels.len() == recipients.len() => {
                    given.push((database, keys))
                }
                _ => failures.push((database, Failure::BadReply)),
            }
        }
        Ok((given, failures))
    }

    fn deliver(
        &self,
        hashes: &[Hash],
        given: &[(usize, GivenKeys)],
        recipients: DatabaseSet,
    ) -> Result<(), Failures> {
        let mut messages = Vec::new();
        for (place, recipient) in recipients.iter().enumerate() {
            let parcels = given.iter().map(|(_, keys)| keys.parcels[place].clone()).collect();
            let request = TakeKeys { model: self.catalog.id(), hashes: hashes.into(), parcels };
            messages.push((recipient, Message::bare(&Request::TakeKeys(request))));
        }
        let (_, failures) = self.link.ask_each(messages);
        if failures.is_empty() { Ok(()) } else { Err(failures) }
    }
}
