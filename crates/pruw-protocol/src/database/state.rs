//! A database's state, and the records that change it.
//!
//! The same code applies a record when it is made and when the journal is replayed. A record whose
//! write failed may still be in the journal, so replay skips records of steps that have passed.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use pruw_plan::DatabaseSet;

use super::keys::PadKeys;
use super::record::{Record, Snapshot};
use super::visits::{check_write, submodels_in};
use crate::algebra::Algebra;
use crate::wire::request::{Decision, Epoch, ModelStep, Status};
use crate::{Catalog, Id, Journal, Limits, Message, Receipt, Refusal, Symbols, TableSpec};

pub(super) struct Shards {
    pub(super) catalog: Arc<Catalog>,
    pub(super) lasting: Arc<Symbols>,
    pub(super) scratch: Arc<Symbols>,
}

pub(super) struct Write {
    pub(super) table: u8,
    pub(super) absent: DatabaseSet,
    pub(super) query: Symbols,
    pub(super) update: Arc<Symbols>,
    pub(super) masked: Option<Masked>,
}

/// What a write has if it is to be verified.
pub(super) struct Masked {
    pub(super) author: Id,
    pub(super) masks: Symbols,
    pub(super) challenge: Option<[u8; 32]>,
}

/// What one sender has staged in this step.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub(super) writes: usize,
    pub(super) queries: usize,
    pub(super) bytes: u64,
}

pub(super) struct State {
    pub(super) index: usize,
    pub(super) limits: Limits,
    held: Option<Shards>,
    pub(super) step: u64,
    pub(super) promised: Epoch,
    pub(super) accepted: Option<(Epoch, Decision)>,
    /// The decisions that some database may still have to catch up on, and always the last.
    pub(super) history: BTreeMap<u64, Decision>,
    pub(super) staged: HashMap<Id, Write>,
    /// The coordinator's writes, each as large as the shard.
    pub(super) dense: HashMap<Id, Arc<Symbols>>,
    /// The digest of the one list of writes that has been summed in this step.
    pub(super) summed: Option<[u8; 32]>,
    pub(super) pad_keys: PadKeys,
    /// Queries waiting for their writes. A restart forgets them, and users send them again.
    pub(super) queries: HashMap<Id, (u8, Arc<Symbols>)>,
    /// A restart forgets whose the staged writes are.
    pub(super) usage: HashMap<Id, Usage>,
    journal: Option<Box<dyn Journal>>,
    journal_bytes: usize,
    /// A snapshot holds the history too, which grows while a database is away.
    snapshot_bytes: usize,
}

impl State {
    pub(super) fn new(index: usize, limits: Limits) -> Self {
        Self {
            index,
            limits,
            held: None,
            step: 0,
            promised: Epoch::default(),
            accepted: None,
            history: BTreeMap::new(),
            staged: HashMap::new(),
            dense: HashMap::new(),
            summed: None,
            pad_keys: PadKeys::default(),
            queries: HashMap::new(),
            usage: HashMap::new(),
            journal: None,
            journal_bytes: 0,
            snapshot_bytes: 0,
        }
    }

    pub(super) fn recover(
        index: usize,
        limits: Limits,
        records: Vec<Message>,
        journal: Box<dyn Journal>,
    ) -> Result<Self, Refusal> {
        let mut state = Self::new(index, limits);
        for record in records {
            state.journal_bytes += record.encoded_len();
            let (head, body) = (record.head()?, record.body().clone());
            if matches!(head, Record::Snapshot(_)) {
                state.snapshot_bytes = record.encoded_len();
            }
            // Otherwise the first commit would copy the shard.
            drop(record);
            let staged = match head {
                Record::Staged { write, .. } | Record::Masked { write, .. } => Some(write),
                _ => None,
            };
            state.apply(head, body)?;
            if let Some(write) = staged.and_then(|id| state.staged.get(&id)) {
                check_write(&state.held()?.catalog, index, write)?;
            }
        }
        state.journal = Some(journal);
        Ok(state)
    }

    pub(super) fn status(&self) -> Status {
        Status {
            model: self.held.as_ref().map(|held| held.catalog.id),
            step: self.step,
            promised: self.promised,
            accepted: self.accepted.clone(),
            note: self.history.values().last().map(|last| last.note.clone()).unwrap_or_default(),
        }
    }

    /// Whether it is a real server's. Simulated ones do not log.
    pub(super) fn is_durable(&self) -> bool {
        self.journal.is_some()
    }

    pub(super) fn usage_of(&self, sender: Id) -> Usage {
        self.usage.get(&sender).copied().unwrap_or_default()
    }

    pub(super) fn held(&self) -> Result<&Shards, Refusal> {
        self.held.as_ref().ok_or(Refusal::Empty)
    }

    /// What it holds, if that is the model that `at` means.
    pub(super) fn held_model(&self, at: ModelStep) -> Result<&Shards, Refusal> {
        Some(self.held()?).filter(|held| held.catalog.id == at.model).ok_or(Refusal::OtherPlan)
    }

    /// What it holds, if that is the model and the step that `at` means.
    pub(super) fn held_at(&self, at: ModelStep) -> Result<&Shards, Refusal> {
        let stale = Refusal::Stale { asked: at.step, at: self.step };
        Some(self.held_model(at)?).filter(|_| at.step == self.step).ok_or(stale)
    }

    /// Makes `records` durable, then applies them.
    pub(super) fn record(&mut self, records: Vec<(Record, Arc<Symbols>)>) -> Result<(), Refusal> {
        if let Some(journal) = &mut self.journal {
            let encoded: Vec<Message> =
                records.iter().map(|(head, body)| Message::new(head, body.clone())).collect();
            match records[..] {
                [(Record::Snapshot(_), _)] => journal.replace(&encoded[0]),
                _ => journal.append(&encoded),
            }
            .map_err(|error| Refusal::Disk(error.to_string()))?;
            self.journal_bytes += encoded.iter().map(Message::encoded_len).sum::<usize>();
        }
        records.into_iter().try_for_each(|(head, body)| self.apply(head, body))
    }

    /// Folds the journal into one snapshot if it has grown long. Only right after a commit, when
    /// nothing is staged or accepted. If that fails, the long journal still holds everything.
    pub(super) fn compact(&mut self) {
        let (Some(journal), Some(held)) = (&mut self.journal, &self.held) else { return };
        let snapshot_bytes = self.snapshot_bytes.max(held.lasting.bytes().len());
        if (self.journal_bytes.saturating_sub(2 * snapshot_bytes) as u64)
            < self.limits.journal_slack.max(1)
        {
            return;
        }
        let snapshot = Record::Snapshot(Box::new(Snapshot {
            database: self.index,
            manifest: held.catalog.manifest().clone(),
            step: self.step,
            promised: self.promised,
            history: self.history.clone(),
            scratch: held.scratch.bytes().to_vec(),
        }));
        let snapshot = Message::new(&snapshot, held.lasting.clone());
        if journal.replace(&snapshot).is_ok() {
            self.snapshot_bytes = snapshot.encoded_len();
            self.journal_bytes = self.snapshot_bytes;
        }
    }

    /// Checks a snapshot, and gives what the database would hold with it.
    pub(super) fn admit(
        &self,
        snapshot: &Snapshot,
        lasting: Arc<Symbols>,
    ) -> Result<Shards, Refusal> {
        let catalog = Catalog::new(snapshot.manifest.clone()).map_err(Refusal::malformed)?;
        if snapshot.database != self.index || self.index >= catalog.databases() {
            let whose =
                format!("the shard is database {}'s, not {}'s", snapshot.database, self.index);
            return Err(Refusal::Malformed(whose));
        }
        let needed = catalog.shard_bytes(self.index);
        if needed as u64 > self.limits.capacity {
            return Err(Refusal::Capacity {
                needed: needed as u64,
                capacity: self.limits.capacity,
            });
        }
        catalog.check_shard(self.index, lasting.bytes())?;
        let mut scratch = Symbols::zeroed(catalog.buffer_bytes(true, self.index));
        if !snapshot.scratch.is_empty() {
            Refusal::check_length(&snapshot.scratch, scratch.bytes().len())?;
            scratch.bytes_mut().copy_from_slice(&snapshot.scratch);
            for table in 0..catalog.manifest().tables.len() {
                let (spec, algebra) = catalog.table(table).map_err(Refusal::malformed)?;
                if spec.scratch
                    && !algebra.all_valid(&scratch.bytes()[catalog.span(table, self.index)])
                {
                    return Err(Refusal::Symbol);
                }
            }
        }
        Ok(Shards { catalog: catalog.into(), lasting, scratch: scratch.into() })
    }

    /// Those of the `receipts` that are for this database, which must hold them all.
    pub(super) fn own_writes(&self, receipts: &[Receipt]) -> Result<Vec<Id>, Refusal> {
        let mine = receipts.iter().filter(|receipt| receipt.holders.contains(self.index));
        let mut ids: Vec<Id> = mine.map(|receipt| receipt.write).collect();
        ids.sort_unstable();
        if ids.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(Refusal::malformed("the commit names a write twice"));
        }
        if ids.iter().all(|id| self.staged.contains_key(id) || self.dense.contains_key(id)) {
            Ok(ids)
        } else {
            Err(Refusal::MissingWrite)
        }
    }

    /// The staged writes that `decision` makes this database apply.
    pub(super) fn writes_of(&self, decision: &Decision) -> Result<Vec<Id>, Refusal> {
        let (ids, tables) =
            (self.own_writes(&decision.writes)?, &self.held()?.catalog.manifest().tables);
        let users = ids.iter().filter(|id| !self.dense.contains_key(id));
        if users
            .map(|id| &self.staged[id])
            .any(|write| tables.get(usize::from(write.table)).is_some_and(TableSpec::relays))
        {
            return Err(Refusal::malformed(
                "in the relay scheme, users' writes are summed and never committed",
            ));
        }
        Ok(ids)
    }

    fn apply(&mut self, record: Record, body: Arc<Symbols>) -> Result<(), Refusal> {
        match record {
            Record::Snapshot(snapshot) => {
                self.held = Some(self.admit(&snapshot, body)?);
                self.promised = snapshot.promised;
                self.history = snapshot.history;
                self.begin_step(snapshot.step);
            }
            Record::Promised(epoch) => self.promised = self.promised.max(epoch),
            Record::Staged { step, write, table, absent, query } if step == self.step => {
                self.staged.insert(
                    write,
                    Write { table, absent, query: query[..].into(), update: body, masked: None },
                );
            }
            Record::Masked { step, write, author, masks } if step == self.step => {
                if let Some(write) = self.staged.get_mut(&write) {
                    write.masked =
                        Some(Masked { author, masks: masks[..].into(), challenge: None });
                }
            }
            Record::Challenged { step, seed, writes } if step == self.step => {
                for id in writes {
                    if let Some(Write { masked: Some(masked), .. }) = self.staged.get_mut(&id) {
                        masked.challenge = Some(seed);
                    }
                }
            }
            Record::Summed { step, list } if step == self.step => self.summed = Some(list),
            Record::Dense { step, write } if step == self.step => {
                self.held()?.catalog.check_shard(self.index, body.bytes())?;
                self.dense.insert(write, body);
            }
            Record::Accepted { step, epoch, decision } if step == self.step => {
                self.promised = self.promised.max(epoch);
                self.accepted = Some((epoch, decision));
            }
            Record::Committed { step, decision, settled } if step == self.step => {
                self.add_writes(&decision)?;
                self.history.retain(|&step, _| step >= settled);
                self.history.insert(step, decision);
                self.begin_step(step.saturating_add(1));
            }
            Record::Staged { .. }
            | Record::Accepted { .. }
            | Record::Committed { .. }
            | Record::Masked { .. }
            | Record::Challenged { .. }
            | Record::Summed { .. }
            | Record::Dense { .. } => {}
        }
        Ok(())
    }

    /// Drops whatever was staged and not chosen.
    fn begin_step(&mut self, step: u64) {
        self.step = step;
        self.accepted = None;
        self.usage.clear();
        self.staged.clear();
        self.dense.clear();
        self.summed = None;
        self.queries.clear();
    }

    fn add_writes(&mut self, decision: &Decision) -> Result<(), Refusal> {
        let (dense, ids): (Vec<Id>, Vec<Id>) =
            self.writes_of(decision)?.into_iter().partition(|id| self.dense.contains_key(id));
        let Shards { catalog, lasting, scratch } = self.held.as_mut().ok_or(Refusal::Empty)?;
        // Zero needs no noise: it is public, and what is then added is masked.
        *scratch = Symbols::zeroed(scratch.bytes().len()).into();
        for id in dense {
            for (table, algebra) in catalog.lasting() {
                let span = catalog.span(table, self.index);
                let shard = &mut Arc::make_mut(lasting).bytes_mut()[span.clone()];
                algebra.add(shard, &self.dense[&id].bytes()[span]);
            }
        }
        for ((table, absent), writes) in alike(ids.iter().map(|id| &self.staged[id])) {
            let (spec, algebra) = catalog.table(table.into()).map_err(Refusal::malformed)?;
            let buffer = Arc::make_mut(if spec.scratch { &mut *scratch } else { &mut *lasting });
            let shard = &mut buffer.bytes_mut()[catalog.span(table.into(), self.index)];
            algebra.apply(self.index, shard, &pairs(&writes, algebra, self.index), absent);
        }
        Ok(())
    }
}

/// The `writes` by table and absences. Those that are alike in both share a pass.
pub(super) fn alike<'a>(
    writes: impl Iterator<Item = &'a Write>,
) -> BTreeMap<(u8, DatabaseSet), Vec<&'a Write>> {
    let mut alike: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for write in writes {
        alike.entry((write.table, write.absent)).or_default().push(write);
    }
    alike
}

/// The query and the update for each submodel of each of the `writes`.
pub(super) fn pairs<'a>(
    writes: &[&'a Write],
    algebra: &dyn Algebra,
    database: usize,
) -> Vec<[&'a [u8]; 2]> {
    let mut pairs = Vec::new();
    for Write { query, update, .. } in writes {
        let count = submodels_in(query, algebra, database);
        pairs.extend(
            (0..count).map(|index| [query.piece(index, count), update.piece(index, count)]),
        );
    }
    pairs
}
