//! A database's parts together, and how each record changes them.
//!
//! The same code applies a record when it is made and when the journal is replayed.

use std::sync::Arc;

use super::acceptor::Acceptor;
use super::journal::Recorder;
use super::keys::PadKeys;
use super::quotas::Quotas;
use super::record::{Entry, Record, Snapshot};
use super::shards::Shards;
use super::staging::{Masked, StagedWrite, StagingArea};
use crate::wire::control::Decision;
use crate::wire::ids::ModelStep;
use crate::wire::reply::Status;
use crate::{Id, Journal, Limits, Message, Refusal, Symbols, TableSpec};

pub(super) struct State {
    /// Which database this is.
    pub(super) index: usize,
    /// An empty database has none.
    shards: Option<Shards>,
    pub(super) acceptor: Acceptor,
    pub(super) staging: StagingArea,
    pub(super) quotas: Quotas,
    pub(super) pad_keys: PadKeys,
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
            quotas: Quotas::new(limits),
            pad_keys: PadKeys::default(),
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
                Record::Staged { write, .. } | Record::Masked { write, .. } => Some(write),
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
        self.acceptor.status(self.shards.as_ref().map(|shards| shards.catalog.id))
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
        if shards.catalog.id != model {
            return Err(Refusal::OtherPlan);
        }
        Ok(shards)
    }

    /// The shards, if they are of the model and the step that `at` means.
    pub(super) fn shards_at(&self, at: ModelStep) -> Result<&Shards, Refusal> {
        let shards = self.shards_of(at.model)?;
        if at.step != self.acceptor.step {
            return Err(Refusal::Stale { asked: at.step, at: self.acceptor.step });
        }
        Ok(shards)
    }

    /// Checks a snapshot, and gives the shards that the database would hold with it.
    pub(super) fn admit(&self, snapshot: &Snapshot, body: Arc<Symbols>) -> Result<Shards, Refusal> {
        Shards::from_snapshot(snapshot, body, self.index, self.quotas.limits.capacity)
    }

    /// The staged writes that `decision` makes this database apply.
    pub(super) fn writes_of(&self, decision: &Decision) -> Result<Vec<Id>, Refusal> {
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
        if !recorder.is_long(shards.lasting.bytes().len(), self.quotas.limits.journal_slack) {
            return;
        }
        let record = Record::Snapshot(Box::new(Snapshot {
            database: self.index,
            manifest: shards.catalog.manifest().clone(),
            step: self.acceptor.step,
            promised: self.acceptor.promised,
            history: self.acceptor.history.clone(),
            scratch: shards.scratch.bytes().to_vec(),
        }));
        recorder.compact(&Entry { record, body: shards.lasting.clone() });
    }

    fn apply(&mut self, Entry { record, body }: Entry) -> Result<(), Refusal> {
        // A record whose write failed may be in the journal all the same, after its step has passed.
        if record.step().is_some_and(|step| step != self.acceptor.step) {
            return Ok(());
        }
        match record {
            Record::Snapshot(snapshot) => {
                self.shards = Some(self.admit(&snapshot, body)?);
                let Snapshot { step, promised, history, .. } = *snapshot;
                self.acceptor = Acceptor { step, promised, accepted: None, history };
                self.drop_staged();
            }
            Record::Promised(epoch) => self.acceptor.promise(epoch),
            Record::Staged { write, table, absent, query, .. } => {
                let query = Symbols::from(&query[..]);
                let staged = StagedWrite { table, absent, query, update: body, masked: None };
                self.staging.writes.insert(write, staged);
            }
            Record::Masked { write, author, masks, .. } => {
                if let Some(staged) = self.staging.writes.get_mut(&write) {
                    let masks = Symbols::from(&masks[..]);
                    staged.masked = Some(Masked { author, masks, challenge: None });
                }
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
            Record::Summed { list, .. } => self.staging.summed = Some(list),
            Record::Dense { write, .. } => {
                self.shards()?.catalog.check_shard(self.index, body.bytes())?;
                self.staging.dense.insert(write, body);
            }
            Record::Accepted { epoch, decision, .. } => self.acceptor.accept(epoch, decision),
            Record::Committed { decision, settled, .. } => {
                self.add_writes(&decision)?;
                self.acceptor.advance(decision, settled);
                self.drop_staged();
            }
        }
        Ok(())
    }

    fn add_writes(&mut self, decision: &Decision) -> Result<(), Refusal> {
        let ids = self.writes_of(decision)?;
        let shards = self.shards.as_mut().ok_or(Refusal::Empty)?;
        shards.clear_scratch();
        for shares in ids.iter().filter_map(|id| self.staging.dense.get(id)) {
            shards.add_dense(shares);
        }
        for alike in self.staging.alike(&ids) {
            shards.add_writes(&alike)?;
        }
        Ok(())
    }

    fn drop_staged(&mut self) {
        self.staging = StagingArea::default();
        self.quotas.reset();
    }
}
