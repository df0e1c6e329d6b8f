//! A user's side of a visit.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::Algebra;
use pruw_protocol::wire::Extras;
use pruw_protocol::wire::{ModelStep, Query, Read, Reply, Request, Stage};
use pruw_protocol::{
    Batch, Catalog, Error, Failure, Id, Message, Port, Receipt, Refusal, Replies, Symbols,
    TableSpec, Traffic, Turn, check_values,
};
use rayon::prelude::*;

use crate::Visit;
use crate::absences::Absences;
use crate::visit::by_database;

/// Tries of one write beyond those that absences explain: a restarted database forgets queries.
const FORGOTTEN_QUERY_RETRIES: usize = 3;

/// What becomes of a visit's queries after its write.
#[derive(Clone, Copy, PartialEq)]
enum Afterwards {
    Dropped,
    /// Databases hold them for one more step.
    Held,
}

/// The table that a call is about.
#[derive(Clone, Copy)]
struct TableRef<'a> {
    index: u8,
    spec: &'a TableSpec,
    algebra: &'a dyn Algebra,
}

/// One try at a write, with each database's share of it.
struct SharedWrite {
    id: Id,
    absent: DatabaseSet,
    updates: Vec<Arc<Symbols>>,
    /// There are none unless the turn verifies writes.
    masks: Vec<Arc<Symbols>>,
    /// There are none unless its visit has bits.
    bits: Vec<Symbols>,
}

/// Reads and stages writes during one [`Turn`]. Several visits in one call still have their own
/// noise and messages; each database just handles them in one pass.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Client {
    pub catalog: Arc<Catalog>,

    pub noise: NoiseSource,
    pub turn: Turn,
    /// There is a count for each table of the catalog.
    pub(crate) traffic: Vec<Mutex<Traffic>>,
    liars: Mutex<DatabaseSet>,
}

impl Client {
    /// A client for the state that `turn` names.
    pub fn new(catalog: Arc<Catalog>, noise: NoiseSource, turn: Turn) -> Self {
        let traffic = catalog.manifest().tables.iter().map(|_| Mutex::default()).collect();
        Self { catalog, noise, turn, traffic, liars: Mutex::default() }
    }

    /// The databases whose wrong answers it has corrected.
    pub fn liars(&self) -> DatabaseSet {
        *self.liars.lock()
    }

    /// Everything that this client has sent and received, repeats included.
    pub fn traffic(&self) -> Traffic {
        self.traffic.iter().map(|table| *table.lock()).sum()
    }

    /// The part of that traffic that was for `table`.
    pub fn table_traffic(&self, table: usize) -> Traffic {
        self.traffic.get(table).map(|traffic| *traffic.lock()).unwrap_or_default()
    }

    /// Prepares a visit to `submodel` of `table`. Nothing is sent yet.
    pub fn visit(&self, table: usize, submodel: usize) -> Result<Visit, Error> {
        self.visit_all(table, &[submodel])
    }

    /// Prepares one visit to 1 to 1,024 `submodels`. Each has its own noise, but they share their
    /// messages, and their values are read and written end to end. Databases see their number,
    /// unless the table has buckets: then every visit looks alike, even one to no submodel.
    pub fn visit_all(&self, table: usize, submodels: &[usize]) -> Result<Visit, Error> {
        Visit::new(&self.catalog, table, submodels, &mut Noise::new(self.noise)?)
    }

    /// Has `visit` go on to the same submodels of another `table`. One of the two tables must share the
    /// queries of the other.
    pub fn redirect(&self, visit: &mut Visit, table: usize) -> Result<(), Error> {
        let (from, _) = self.catalog.table(visit.table)?;
        let (to, _) = self.catalog.table(table)?;
        if visit.table != table && !from.is_served_by(to) && !to.is_served_by(from) {
            return Err(Error::Manifest("the two tables do not share their queries"));
        }
        visit.table = table;
        visit.delivered = DatabaseSet::EMPTY;
        Ok(())
    }

    /// Reads the submodels of `visits`, which are all to one table. With `then_write`, the
    /// databases keep the queries, so that [`Client::stage`] need not send them again.
    pub async fn read(
        &self,
        port: &Port,
        visits: &mut [Visit],
        then_write: bool,
    ) -> Result<Vec<Vec<i32>>, Error> {
        let Some(table) = self.table_of(visits.iter())? else { return Ok(Vec::new()) };
        let mut absences = Absences::new(table.spec, self.turn)?;
        // The size of the groups depends on who is absent, so a new absence means asking again.
        let (answers, absent) = loop {
            let absent = absences.set();
            let answers = self.ask(port, table, visits, then_write, &mut absences).await;
            if absences.check()? == absent {
                break (answers, absent);
            }
        };

        let keepers = (0..answers.len()).filter(|&n| then_write && !answers[n].is_empty());
        let keepers: DatabaseSet = keepers.collect();
        for visit in visits.iter_mut() {
            visit.delivered = keepers;
        }
        let submodel_count: usize = visits.iter().map(|visit| visit.picks.len()).sum();
        self.count(table, |traffic| {
            traffic.visits += submodel_count as u64;
            traffic.parameters_read += (submodel_count * table.spec.layout.len) as u64;
        });
        let decode = |(place, visit): (usize, &Visit)| {
            let own: Vec<Option<&Symbols>> =
                answers.iter().map(|all| all.get(place).map(|answer| &**answer)).collect();
            Ok(visit.wanted_of(self.decode(table, &own, visit.picks.len(), absent)?))
        };
        visits.par_iter().enumerate().map(decode).collect()
    }

    /// Each database's answer to each visit. A database that fails has none, and joins the `absences`.
    async fn ask(
        &self,
        port: &Port,
        table: TableRef<'_>,
        visits: &mut [Visit],
        keep: bool,
        absences: &mut Absences,
    ) -> Vec<Vec<Arc<Symbols>>> {
        let absent = absences.set();
        let databases = table.spec.layout.databases;
        let batch_for = |database: usize, visits: &[Visit]| {
            let message = |visit: &Visit| {
                let read =
                    Read { at: self.at(), table: table.index, visit: visit.id, absent, keep };
                if visit.held.contains(database) {
                    return Message::bare(&Request::ReadHeld(read));
                }
                Message::new(&Request::Read(read), visit.queries[database].clone())
            };
            (database, visits.iter().map(message).collect())
        };
        let readers = (0..databases).filter(|&n| table.algebra.answer_bytes(n, absent) > 0);
        let batches = readers.map(|n| batch_for(n, visits)).collect();
        let mut all_replies = self.call(port, table, batches).await;

        // A database that has restarted or been away is sent the very same shares again.
        let has_forgotten = |(_, replies): &mut (usize, Replies)| {
            matches!(replies, Err(Failure::Refused(Refusal::UnknownVisit)))
        };
        let forgetful: DatabaseSet =
            all_replies.extract_if(.., has_forgotten).map(|(n, _)| n).collect();
        if !forgetful.is_empty() {
            for visit in visits.iter_mut() {
                visit.held = visit.held.without(forgetful);
            }
            let batches = forgetful.iter().map(|n| batch_for(n, visits)).collect();
            all_replies.extend(self.call(port, table, batches).await);
        }

        let mut answers = vec![Vec::new(); databases];
        for (database, replies) in all_replies {
            let bytes_per_submodel = table.algebra.answer_bytes(database, absent);
            let fits = |((reply, message), visit): (&(Reply, Message), &Visit)| {
                let body = message.body().bytes();
                matches!(reply, Reply::Symbols)
                    && body.len() == visit.picks.len() * bytes_per_submodel
                    && table.algebra.all_valid(body)
            };
            match replies {
                Ok(replies) if replies.iter().zip(&*visits).all(fits) => {
                    let bodies = replies.iter().map(|(_, message)| message.body().clone());
                    answers[database] = bodies.collect();
                }
                Ok(_) => absences.add(database, Failure::BadReply),
                Err(cause) => absences.add(database, cause),
            }
        }
        answers
    }

    /// The values of one visit's submodels, end to end, from each database's answer.
    fn decode(
        &self,
        table: TableRef,
        answers: &[Option<&Symbols>],
        submodel_count: usize,
        absent: DatabaseSet,
    ) -> Result<Vec<i32>, Error> {
        let mut all = Vec::new();
        for index in 0..submodel_count {
            let pieces: Vec<&[u8]> = answers
                .iter()
                .map(|answer| answer.map_or(&[][..], |answer| answer.piece(index, submodel_count)))
                .collect();
            let Some((values, found)) = table.algebra.decode(&pieces, absent) else {
                return Err(Error::Lies { allowed: table.spec.layout.liars() });
            };
            let mut liars = self.liars.lock();
            *liars = liars.union(found);
            // A long single submodel is worth not copying.
            if all.is_empty() {
                all = values;
            } else {
                all.extend(values);
            }
        }
        Ok(all)
    }

    /// Stages the addition of each delta to its visit's submodel, all in one table. Nothing changes
    /// until the coordinator commits the receipts.
    ///
    /// If a database fails, the write is made anew without it, with a new id and new noise.
    pub async fn stage(
        &self,
        port: &Port,
        mut writes: Vec<(Visit, Vec<i32>)>,
    ) -> Result<Vec<Receipt>, Error> {
        self.stage_and(port, Afterwards::Dropped, &mut writes).await
    }

    /// Stages like [`Client::stage`], and has databases hold the queries through the next commit. Each
    /// visit comes back with its receipt, to read and write in the next step without sending them again.
    ///
    /// A query hides its submodel however often it is used, since each write has fresh noise and masks.
    /// But databases see that the two steps are one user's, at the same submodels.
    pub async fn stage_and_hold(
        &self,
        port: &Port,
        mut writes: Vec<(Visit, Vec<i32>)>,
    ) -> Result<Vec<(Visit, Receipt)>, Error> {
        for (visit, _) in &mut writes {
            visit.delivered = DatabaseSet::EMPTY;
        }
        let receipts = self.stage_and(port, Afterwards::Held, &mut writes).await?;
        let hold = |((mut visit, _), receipt): ((Visit, _), Receipt)| {
            visit.delivered = DatabaseSet::EMPTY;
            visit.held = receipt.holders;
            (visit, receipt)
        };
        Ok(writes.into_iter().zip(receipts).map(hold).collect())
    }

    async fn stage_and(
        &self,
        port: &Port,
        afterwards: Afterwards,
        writes: &mut [(Visit, Vec<i32>)],
    ) -> Result<Vec<Receipt>, Error> {
        let Some(table) = self.table_of(writes.iter().map(|(visit, _)| visit))? else {
            return Ok(Vec::new());
        };
        let len = table.spec.layout.len;
        for (visit, delta) in writes.iter_mut() {
            check_values(table.spec, delta, visit.wanted() * len)?;
            *delta = visit.spread(std::mem::take(delta), len);
        }
        let mut absences = Absences::new(table.spec, self.turn)?;
        let mut retries = FORGOTTEN_QUERY_RETRIES;
        loop {
            let absent = absences.set();
            let shared = writes
                .par_iter()
                .map(|(visit, delta)| self.share_out(table, delta, &visit.bits, absent));
            let shared: Vec<SharedWrite> = shared.collect::<Result<_, _>>()?;
            let holders = table.spec.layout.writers(absent);
            let mut batches = Vec::new();
            for database in holders.iter() {
                let mut messages = Vec::new();
                for ((visit, _), write) in writes.iter().zip(&shared) {
                    self.add_staging_messages(&mut messages, database, visit, write, afterwards);
                }
                batches.push((database, messages));
            }

            let mut staged = DatabaseSet::EMPTY;
            for (database, replies) in self.call(port, table, batches).await {
                match replies {
                    Ok(all) if all.iter().all(|(reply, _)| matches!(reply, Reply::Done)) => {
                        staged.insert(database);
                    }
                    Ok(_) => absences.add(database, Failure::BadReply),
                    Err(Failure::Refused(Refusal::UnknownVisit)) if retries > 0 => {}
                    Err(cause) => absences.add(database, cause),
                }
            }
            if staged == holders {
                let parameters: u64 = writes.iter().map(|(_, delta)| delta.len() as u64).sum();
                self.count(table, |traffic| traffic.parameters_written += parameters);
                return Ok(shared.iter().map(|write| Receipt::new(write.id, holders)).collect());
            }
            if absences.check()? == absent {
                retries -= 1;
            }
            for (visit, _) in writes.iter_mut() {
                visit.delivered = staged;
            }
        }
    }

    /// Makes each database's share of `delta`, with fresh noise.
    fn share_out(
        &self,
        table: TableRef,
        delta: &[i32],
        bits: &[i32],
        absent: DatabaseSet,
    ) -> Result<SharedWrite, Error> {
        let TableRef { spec, algebra, .. } = table;
        let mut noise = Noise::new(self.noise)?;
        let submodels = delta.chunks(spec.layout.len);
        let updates =
            by_database(submodels.map(|delta| algebra.updates(delta, absent, &mut noise)));
        let checks = if self.turn.verifies { spec.checks() } else { 0 };
        let masks = by_database((0..checks).map(|_| algebra.masks(absent, &mut noise)));
        let bits = if bits.is_empty() {
            Vec::new()
        } else {
            algebra.share_bits(bits, checks, absent, &mut noise)
        };
        Ok(SharedWrite { id: Id::random(&mut noise), absent, updates, masks, bits })
    }

    fn add_staging_messages(
        &self,
        messages: &mut Vec<Message>,
        database: usize,
        visit: &Visit,
        write: &SharedWrite,
        afterwards: Afterwards,
    ) {
        let at = self.at();
        if !visit.delivered.contains(database) {
            let query = Query { at, table: visit.table as u8, visit: visit.id };
            let request = match afterwards {
                Afterwards::Dropped => Request::Query(query),
                Afterwards::Held => Request::HoldQuery(query),
            };
            messages.push(Message::new(&request, visit.queries[database].clone()));
        }
        let masks = write.masks.get(database).map(|masks| masks.bytes().into()).unwrap_or_default();
        let stage = Stage { at, visit: visit.id, write: write.id, absent: write.absent, masks };
        let bits: Vec<u8> =
            write.bits.get(database).map(|bits| bits.bytes().into()).unwrap_or_default();
        let user = self.catalog.manifest().rules.map(|_| visit.user);
        let request = if bits.is_empty() && user.is_none() {
            Request::Stage(stage)
        } else {
            Request::StageWith(stage, Extras { user: user.unwrap_or(0), bits })
        };
        messages.push(Message::new(&request, write.updates[database].clone()));
    }

    fn at(&self) -> ModelStep {
        ModelStep { model: self.catalog.id(), step: self.turn.step }
    }

    fn table_of<'a>(
        &self,
        mut visits: impl Iterator<Item = &'a Visit>,
    ) -> Result<Option<TableRef<'_>>, Error> {
        let Some(first) = visits.next() else { return Ok(None) };
        let (spec, algebra) = self.catalog.table(first.table)?;
        if visits.any(|visit| visit.table != first.table) {
            return Err(Error::Manifest("the visits of one call must be to one table"));
        }
        Ok(Some(TableRef { index: first.table as u8, spec, algebra }))
    }

    /// Counts towards the model's traffic, to which scratch tables add only overhead. Queries that they
    /// share with the model are the model's.
    fn count(&self, table: TableRef, count: impl FnOnce(&mut Traffic)) {
        let mut counted = Traffic::default();
        count(&mut counted);
        if table.spec.scratch {
            let query = if table.spec.layout.shares_queries { counted.query } else { 0 };
            counted = Traffic { query, overhead: counted.total() - query, ..Traffic::default() };
        }
        *self.traffic[usize::from(table.index)].lock() += counted;
    }

    async fn call(
        &self,
        port: &Port,
        table: TableRef<'_>,
        batches: Vec<Batch>,
    ) -> Vec<(usize, Replies)> {
        port.call_counting(batches, |requests, replies| {
            self.count(table, |traffic| {
                let body = |message: &Message| message.body().bytes().len() as u64;
                for request in requests {
                    match request.head() {
                        Ok(Request::Stage(_) | Request::StageWith(..)) => {
                            traffic.upload += body(request)
                        }
                        _ => traffic.query += body(request),
                    }
                }
                traffic.download = replies.iter().map(body).sum();
                let all = requests.iter().chain(replies);
                traffic.overhead = all.map(|m| m.encoded_len() as u64 - body(m)).sum();
            });
        })
        .await
    }
}
