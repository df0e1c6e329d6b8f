//! Ending a round in the relay scheme: from the writes' sums to fresh shares of a step.

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;

use super::Coordinator;
use crate::wire::request::{Decision, Opening, Reply, Request};
use crate::{Error, Failure, Id, Message, Receipt, Refusal, Shares};

/// A database that restarts has a new key, and the others must then pad anew.
const MOST_RESTARTS: usize = 3;

type Failures = Vec<(usize, Failure)>;

impl Coordinator {
    /// The sum of `writes` for each lasting table, its submodels end to end. Nothing is stored until
    /// [`Coordinator::commit_step`]. The databases give the sum of one list only in each step.
    ///
    /// It takes every holder of every write. If one does not answer, the error is [`Error::Absent`],
    /// and after a roll call the writes must be made anew. [`Error::Unstaged`] is as in
    /// [`Coordinator::commit`].
    pub fn sums(&mut self, writes: &[Receipt]) -> Result<Vec<Vec<i32>>, Error> {
        self.check_relays()?;
        self.check_staged(writes)?;
        self.has_summed = true;
        let needed = writes.iter().fold(DatabaseSet::EMPTY, |all, write| all.union(write.holders));
        let mut restarts = 0;
        loop {
            let mut lost = self.failures.clone();
            lost.retain(|(n, _)| needed.contains(*n));
            if !lost.is_empty() {
                return Err(Error::Absent { allowed: 0, failures: lost });
            }
            self.turn()?;
            let mut failures = match self.open_sums(writes) {
                Ok(sums) => return Ok(sums),
                Err(failures) => failures,
            };
            if failures.iter().any(|(_, cause)| *cause == Refusal::Superseded.into()) {
                return Err(Error::Superseded);
            }
            if restarts < MOST_RESTARTS {
                failures.retain(|(_, cause)| *cause != Refusal::OtherPadKey.into());
                restarts += 1;
            }
            self.failures.extend(failures);
        }
    }

    /// One try, with all databases that are present as senders.
    fn open_sums(&self, writes: &[Receipt]) -> Result<Vec<Vec<i32>>, Failures> {
        let (catalog, senders, mut keys) = (&self.catalog, self.present(), Vec::new());
        let (replies, mut failures) = self.control.ask(senders, &Request::PadKey);
        for (n, reply, _) in replies {
            match reply {
                Reply::PadKey(key) => keys.push(key),
                _ => failures.push((n, Failure::BadReply)),
            }
        }
        if !failures.is_empty() {
            return Err(failures);
        }

        let opening = Opening { at: self.at(self.step), writes: writes.into(), senders, keys };
        let (replies, mut failures) =
            self.control.ask(senders, &Request::Sum { epoch: self.epoch, opening });
        let mut bodies = vec![&[][..]; catalog.databases()];
        for (n, reply, message) in &replies {
            let body = message.body().bytes();
            let fits = matches!(reply, Reply::Sums)
                && body.len() == catalog.sums_bytes(*n)
                && catalog
                    .lasting()
                    .all(|(table, s)| s.all_valid(&body[catalog.sums_span(table, *n)]));
            if fits { bodies[*n] = body } else { failures.push((*n, Failure::BadReply)) }
        }
        if !failures.is_empty() {
            return Err(failures);
        }
        let mut tables = Vec::new();
        for (table, algebra) in catalog.lasting() {
            let mut parts = bodies.clone();
            for n in senders.iter() {
                parts[n] = &bodies[n][catalog.sums_span(table, n)];
            }
            tables.push(algebra.total(&parts, senders));
        }
        Ok(tables)
    }

    /// Adds `steps` to the lasting tables, whole or not at all, drops all staged writes, and stores
    /// the public `note`. The shards of absent databases stay valid untouched.
    pub fn commit_step(
        &mut self,
        steps: &[Vec<i32>],
        noise: NoiseSource,
        note: Vec<u8>,
    ) -> Result<(), Error> {
        self.check_relays()?;
        loop {
            let (absent, holders) = (self.turn()?.absent, self.present());
            let shares = Shares::without(&self.catalog, steps, absent, noise)?;
            let write = Id::random(&mut Noise::new(noise)?);
            let head = Request::StageDense { at: self.at(self.step), write };
            let batches =
                holders.iter().map(|n| (n, vec![Message::new(&head, shares.0[n].clone())]));
            for (n, replies) in self.control.call(batches.collect()) {
                self.failures.extend(replies.err().map(|cause| (n, cause)));
            }
            if self.present() == holders {
                return self.decide(Decision { writes: vec![Receipt { write, holders }], note });
            }
        }
    }

    fn check_relays(&self) -> Result<(), Error> {
        if !self.catalog.relays() {
            return Err(Error::Manifest("it is not for the relay scheme"));
        }
        self.check_decided()
    }
}
