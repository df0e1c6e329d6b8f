//! A database's parts together, and how each record changes them.
//!
//! The same code applies a record when it is made and when the journal is replayed.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use pruw_protocol::devices::{Orders, Roster, Signed};
use pruw_protocol::wire::{Decision, FullStatus, ModelStep, Status, keyring_id};
use pruw_protocol::{Id, Message, Refusal, Symbols, TableSpec};

use crate::acceptor::Acceptor;
use crate::journal::Recorder;
use crate::keyring::Keyring;
use crate::keys::PairKeys;
use crate::policy::Enforcer;
use crate::record::{Entry, Record, Snapshot};
use crate::serving::{Serving, lock};
use crate::shards::Shards;
use crate::staging::{DenseWrite, Masked, StagedWrite, StagingArea};
use crate::{Journal, Limits};

pub(super) struct State {
    /// Which database this is.
    pub(super) index: usize,
    /// An empty database has none.
    shards: Option<Shards>,
    pub(super) acceptor: Acceptor,
    pub(super) staging: StagingArea,
    pub(super) serving: Arc<Mutex<Serving>>,
    limits: Limits,
    pub(super) pair_keys: PairKeys,
    /// Only a database of a guarded cluster has one.
    pub(super) policy: Option<Enforcer>,
    /// Its keys for the veil. It has several keyrings only until a decision names one.
    pub(super) keyrings: BTreeMap<Id, Keyring>,
    /// The teams of devices that it has seen fixed.
    pub(super) roster: Roster,
    /// The registrar's latest orders as they are passed on, and what they say.
    pub(super) signed_orders: Option<Signed<Orders>>,
    pub(super) orders: Arc<Orders>,
    /// A simulated database has none.
    recorder: Option<Recorder>,
}

impl State {
    pub(super) fn new(index: usize, limits: Limits) -> Self {
        Self {
            index,
            shards: None,
            acceptor: Acceptor::default(),
            staging: StagingArea::default(),
            serving: Arc::new(Mutex::new(Serving::new(index, limits))),
            limits,
            pair_keys: PairKeys::new(index),
            policy: None,
            keyrings: BTreeMap::new(),
            roster: Roster::default(),
            signed_orders: None,
            orders: Arc::default(),
            recorder: None,
        }
    }

    pub(super) fn recover(
        index: usize,
        limits: Limits,
        records: Vec<Message>,
        journal: Box<dyn Journal>,
    ) -> Result<Self, Refusal> {
        let mut state = Self::new(index, limits);
        state.recorder = Some(Recorder::new(journal, &records));
        for message in records {
            let entry = Entry { record: message.head()?, body: message.body().clone() };
            // While the message shares the shard, the first commit would have to copy it.
            drop(message);
            let staged = match entry.record {
                Record::Staged { write, .. } => Some(write),
                _ => None,
            };
            state.apply(entry)?;
            if let Some(write) = staged.and_then(|id| state.staging.writes.get(&id)) {
                write.check(&state.shards()?.catalog, index)?;
            }
        }
        Ok(state)
    }

    pub(super) fn status(&self) -> Status {
        self.acceptor.status(self.shards.as_ref().map(|shards| &*shards.catalog))
    }

    pub(super) fn full_status(&self) -> FullStatus {
        FullStatus {
            status: self.status(),
            last: self.acceptor.last().cloned(),
            keyrings: self.keyrings.keys().copied().collect(),
        }
    }

    /// Whether this is a real server's state. Simulated databases do not log.
    pub(super) fn is_durable(&self) -> bool {
        self.recorder.is_some()
    }

    pub(super) fn shards(&self) -> Result<&Shards, Refusal> {
        self.shards.as_ref().ok_or(Refusal::Empty)
    }

    /// The shards, if they are of this `model`.
    pub(super) fn shards_of(&self, model: Id) -> Result<&Shards, Refusal> {
        let shards = self.shards()?;
        if shards.catalog.id() != model {
            return Err(Refusal::OtherPlan);
        }
        Ok(shards)
    }

    /// The shards, if they are of the model and the step that `at` means.
    pub(super) fn shards_at(&self, at: ModelStep) -> Result<&Shards, Refusal> {
        self.shards()?.at(at, self.acceptor.step)
    }

    /// Checks a snapshot, and gives the shards that the database would hold with it.
    pub(super) fn admit(&self, snapshot: &Snapshot, body: Arc<Symbols>) -> Result<Shards, Refusal> {
        Shards::from_snapshot(snapshot, body, self.index, self.limits.capacity)
    }

    /// The staged writes that `decision` makes this database apply. It fails unless the database can
    /// apply the whole decision.
    pub(super) fn writes_of(&self, decision: &Decision) -> Result<Vec<Id>, Refusal> {
        self.acceptor.check_parent(decision)?;
        self.check_veil(decision)?;
        let ids = self.staging.own_writes(&decision.writes, self.index)?;
        let tables = &self.shards()?.catalog.manifest().tables;
        for alike in self.staging.alike(&ids) {
            if tables.get(alike.table).is_some_and(TableSpec::relays) {
                return Err(Refusal::malformed(
                    "in the relay scheme, users' writes are summed and never committed",
                ));
            }
        }
        Ok(ids)
    }

    /// A database that skipped a veil would ruin its shard, so one without the keys must refuse.
    fn check_veil(&self, decision: &Decision) -> Result<(), Refusal> {
        let Some(order) = &decision.veil else { return Ok(()) };
        let catalog = &self.shards()?.catalog;
        let is_direct =
            |&table: &u8| catalog.direct_tables().any(|direct| direct == usize::from(table));
        if !order.tables.is_sorted_by(|a, b| a < b) || !order.tables.iter().all(is_direct) {
            return Err(Refusal::malformed("its veil is not for tables that take direct writes"));
        }
        if !decision.keyring.is_some_and(|id| self.keyrings.contains_key(&id)) {
            return Err(Refusal::NoKeys);
        }
        Ok(())
    }

    /// Makes a record without symbols durable, and then applies it.
    pub(super) fn record(&mut self, record: Record) -> Result<(), Refusal> {
        self.record_all(vec![Entry::bare(record)])
    }

    /// Makes all `entries` durable at once, and then applies them.
    pub(super) fn record_all(&mut self, entries: Vec<Entry>) -> Result<(), Refusal> {
        if let Some(recorder) = &mut self.recorder {
            recorder.write(&entries)?;
        }
        for entry in entries {
            self.apply(entry)?;
        }
        Ok(())
    }

    /// Folds the journal into one snapshot if it has grown long. A snapshot holds nothing that is
    /// staged or accepted, so call this only right after a commit.
    pub(super) fn compact(&mut self) {
        let Some(recorder) = &mut self.recorder else { return };
        let Some(shards) = &self.shards else { return };
        if !recorder.is_long(shards.lasting.bytes().len(), self.limits.journal_slack) {
            return;
        }
        let snapshot = Snapshot {
            database: self.index,
            manifest: shards.catalog.manifest().clone(),
            step: self.acceptor.step,
            promised: self.acceptor.promised,
            history: self.acceptor.history.clone(),
            scratch: shards.scratch.bytes().to_vec(),
            keyrings: self.keyrings.values().cloned().collect(),
            roster: self.roster.clone(),
            orders: self.signed_orders.clone(),
        };
        let record = Record::Snapshot(snapshot.into());
        recorder.compact(&Entry { record, body: shards.lasting.clone() });
    }

    fn apply(&mut self, Entry { record, body }: Entry) -> Result<(), Refusal> {
        // A record whose write failed may be in the journal all the same, after its step has passed.
        if record.step().is_some_and(|step| step != self.acceptor.step) {
            return Ok(());
        }
        match record {
            Record::Snapshot(snapshot) => self.start_from(*snapshot, body)?,
            Record::Keyring(keyring) => self.add_keyring(keyring)?,
            Record::Teams(teams) => self.roster.extend(teams),
            Record::Orders(signed) => self.adopt_orders(Some(signed)),
            Record::Promised(epoch) => self.acceptor.promise(epoch),
            Record::Staged {
                write,
                table,
                absent,
                query,
                author,
                masks,
                bits,
                user,
                terms,
                seeds,
                ..
            } => {
                let query = Symbols::from(&query[..]);
                let masked = (!masks.is_empty())
                    .then(|| Masked { masks: masks[..].into(), challenge: None });
                let staged = StagedWrite {
                    table,
                    absent,
                    query,
                    update: body,
                    author,
                    user,
                    terms,
                    seeds,
                    masked,
                    bits: bits[..].into(),
                };
                self.staging.writes.insert(write, staged);
                lock(&self.serving).staged_writes = self.staging.writes.len();
                // Readers see nothing else of it.
                return Ok(());
            }
            Record::Challenged { seed, writes, .. } => {
                for id in writes {
                    if let Some(staged) = self.staging.writes.get_mut(&id)
                        && let Some(masked) = &mut staged.masked
                    {
                        masked.challenge = Some(seed);
                    }
                }
            }
            Record::Closed { seed, .. } => self.staging.closed = Some(seed),
            Record::Sketched { seed, teams, .. } => self.staging.sketched = Some((seed, teams)),
            Record::Summed { list, .. } => self.staging.summed = Some(list),
            Record::Dense { write, kind, seeded, .. } => {
                self.stage_dense(write, DenseWrite { kind, shares: body, seeded })?
            }
            Record::Accepted { epoch, decision, .. } => self.acceptor.accept(epoch, decision),
            Record::Committed { decision, settled, .. } => self.commit(decision, settled)?,
        }
        self.publish(&mut lock(&self.serving));
        Ok(())
    }

    /// Orders count only if they are those of the policy's registrar, who may have been replaced.
    pub(super) fn adopt_orders(&mut self, signed: Option<Signed<Orders>>) {
        let registrar = self.policy.as_ref().and_then(|enforcer| enforcer.policy.registrar);
        self.orders = signed
            .as_ref()
            .zip(registrar)
            .and_then(|(signed, key)| signed.open(&key))
            .unwrap_or_default()
            .into();
        self.signed_orders = signed;
        lock(&self.serving).orders = self.orders.clone();
    }

    fn publish(&self, serving: &mut Serving) {
        serving.staged_writes = self.staging.writes.len();
        serving.status = self.status();
        serving.scratch_readers =
            self.acceptor.last().and_then(|last| last.scratch_readers.clone());
        serving.shards = self.shards.clone();
    }

    fn commit(&mut self, decision: Decision, settled: u64) -> Result<(), Refusal> {
        let ids = self.writes_of(&decision)?;
        let serving = self.serving.clone();
        let mut serving = lock(&serving);
        // While readers share the symbols, a change would have to copy them.
        serving.shards = None;
        self.add_writes(&decision, &ids)?;
        if let Some(named) = decision.keyring {
            self.keyrings.retain(|&id, _| id == named);
        }
        self.acceptor.advance(decision, settled);
        self.name_history();
        self.staging = StagingArea::default();
        serving.begin_next_step();
        self.publish(&mut serving);
        Ok(())
    }

    fn start_from(&mut self, snapshot: Snapshot, lasting: Arc<Symbols>) -> Result<(), Refusal> {
        self.shards = Some(self.admit(&snapshot, lasting)?);
        let Snapshot { step, promised, history, keyrings, roster, orders, .. } = snapshot;
        self.roster = roster;
        self.acceptor = Acceptor { step, promised, accepted: None, history };
        self.name_history();
        self.staging = StagingArea::default();
        *lock(&self.serving) = Serving {
            status: self.status(),
            shards: self.shards.clone(),
            ..Serving::new(self.index, self.limits)
        };
        self.adopt_orders(orders);
        self.keyrings.clear();
        keyrings.into_iter().try_for_each(|keyring| self.add_keyring(keyring))
    }

    fn stage_dense(&mut self, id: Id, write: DenseWrite) -> Result<(), Refusal> {
        self.shards()?.catalog.check_buffer(write.kind, self.index, write.shares.bytes())?;
        self.staging.dense.insert(id, write);
        Ok(())
    }

    /// Has answers name the last decision, if the model has rules.
    fn name_history(&mut self) {
        if let Some(shards) = &mut self.shards {
            shards.history =
                shards.catalog.manifest().rules.and(self.acceptor.last()).map(Decision::hash);
        }
    }

    fn add_keyring(&mut self, keyring: Keyring) -> Result<(), Refusal> {
        let names = self.shards()?.catalog.veil_keys().ok_or(Refusal::NoKeys)?;
        if !keyring.is_whole(names, self.index) {
            return Err(Refusal::NoKeys);
        }
        self.keyrings.insert(keyring_id(&keyring.hashes), keyring);
        Ok(())
    }

    fn add_writes(&mut self, decision: &Decision, ids: &[Id]) -> Result<(), Refusal> {
        let shards = self.shards.as_mut().ok_or(Refusal::Empty)?;
        shards.clear_scratch();
        for write in ids.iter().filter_map(|id| self.staging.dense.get(id)) {
            shards.add_dense(write);
        }
        for alike in self.staging.alike(ids) {
            shards.add_writes(&alike)?;
        }
        if let Some((order, keyring)) = decision.veil.as_ref().zip(decision.keyring) {
            let at = ModelStep { model: shards.catalog.id(), step: self.acceptor.step };
            shards.add_veil(at, order, &self.keyrings[&keyring])?;
        }
        Ok(())
    }
}
