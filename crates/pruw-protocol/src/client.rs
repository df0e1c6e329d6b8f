//! A user's side of a visit.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use rayon::prelude::*;

use crate::algebra::Algebra;
use crate::link::{self, Replies};
use crate::wire::request::{MAX_PER_VISIT, ModelStep, Reply, Request};
use crate::{
    Batch, Catalog, Error, Failure, Id, Link, Message, Receipt, Refusal, Symbols, TableSpec,
    Traffic, Turn,
};

/// Tries of one write beyond those that absences explain: a restarted database forgets queries.
const FORGOTTEN_QUERY_RETRIES: usize = 3;

/// The queries of one visit. Together they reveal the submodel, so they are never shown; a write
/// consumes them, so they cannot serve two visits.
pub struct Visit {
    pub(crate) id: Id,
    pub(crate) table: usize,
    /// Of its submodels.
    pub(crate) count: usize,
    pub(crate) queries: Vec<Arc<Symbols>>,
    pub(crate) delivered: DatabaseSet,
}

impl fmt::Debug for Visit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Visit({:?})", self.id)
    }
}

/// Reads and stages writes during one [`Turn`]. Several visits in one call still have their own
/// noise and messages; each database just handles them in one pass.
pub struct Client {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) link: Arc<dyn Link>,
    pub(crate) noise: NoiseSource,
    pub(crate) turn: Turn,
    pub(crate) traffic: Mutex<Traffic>,
    liars: Mutex<DatabaseSet>,
}

impl Client {
    /// A client for the state that `turn` names.
    pub fn new(catalog: Arc<Catalog>, link: Arc<dyn Link>, noise: NoiseSource, turn: Turn) -> Self {
        Self { catalog, link, noise, turn, traffic: Mutex::default(), liars: Mutex::default() }
    }

    /// The databases whose wrong answers it has corrected.
    pub fn liars(&self) -> DatabaseSet {
        *self.liars.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Everything that this client has sent and received, repeats included.
    pub fn traffic(&self) -> Traffic {
        *self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Prepares a visit to `submodel` of `table`. Nothing is sent yet.
    pub fn visit(&self, table: usize, submodel: usize) -> Result<Visit, Error> {
        self.visit_all(table, &[submodel])
    }

    /// Prepares one visit to 1 to 1,024 `submodels`. Each has its own noise, but they share their
    /// messages, and their values are read and written end to end. Databases see their number.
    pub fn visit_all(&self, table: usize, submodels: &[usize]) -> Result<Visit, Error> {
        let ((spec, algebra), count) = (self.catalog.table(table)?, submodels.len());
        if !(1..=MAX_PER_VISIT).contains(&count) {
            return Err(Error::Length { expected: count.clamp(1, MAX_PER_VISIT), found: count });
        }
        if let Some(&index) = submodels.iter().find(|&&submodel| submodel >= spec.submodels) {
            return Err(Error::OutOfRange { index, count: spec.submodels });
        }
        let mut noise = Noise::new(self.noise)?;
        let queries =
            by_database(submodels.iter().map(|&submodel| algebra.queries(submodel, &mut noise)));
        Ok(Visit {
            id: Id::random(&mut noise),
            table,
            count,
            queries,
            delivered: DatabaseSet::EMPTY,
        })
    }

    /// Reads the submodels of `visits`, which are all to one table. With `then_write`, the
    /// databases keep the queries, so that [`Client::stage`] need not send them again.
    pub fn read(&self, visits: &mut [Visit], then_write: bool) -> Result<Vec<Vec<i32>>, Error> {
        let Some((table, spec, algebra)) = self.table_of(visits.iter())? else { return Ok(vec![]) };
        let mut absences = Absences::new(spec, self.turn)?;
        loop {
            let absent = absences.set();
            let request = |n: usize, visit: &Visit| {
                let head = Request::Read {
                    at: self.at(),
                    table,
                    visit: visit.id,
                    absent,
                    keep: then_write,
                };
                Message::new(&head, visit.queries[n].clone())
            };
            let readers =
                (0..spec.layout.databases).filter(|&n| algebra.answer_bytes(n, absent) > 0);
            let batches = readers.map(|n| (n, visits.iter().map(|v| request(n, v)).collect()));

            let mut answers = vec![Vec::new(); spec.layout.databases];
            for (n, replies) in self.call(spec, batches.collect()) {
                let bytes = algebra.answer_bytes(n, absent);
                let fits = |((reply, message), visit): (&(Reply, Message), &Visit)| {
                    let body = message.body().bytes();
                    matches!(reply, Reply::Symbols)
                        && body.len() == visit.count * bytes
                        && algebra.all_valid(body)
                };
                match replies {
                    Ok(replies) if replies.iter().zip(&*visits).all(fits) => answers[n] = replies,
                    replies => absences.add(n, replies.err().unwrap_or(Failure::BadReply)),
                }
            }
            if absences.check()? != absent {
                continue;
            }

            let answered = (0..answers.len()).filter(|&n| then_write && !answers[n].is_empty());
            let answered: DatabaseSet = answered.collect();
            for visit in visits.iter_mut() {
                visit.delivered = answered;
            }
            let count: usize = visits.iter().map(|visit| visit.count).sum();
            self.count(spec, |traffic| {
                traffic.visits += count as u64;
                traffic.parameters_read += (count * spec.layout.len) as u64;
            });
            let decode = |(v, visit): (usize, &Visit)| {
                let of_submodel = |index| {
                    let pieces = answers.iter().map(|all| {
                        all.get(v).map_or(&[][..], |a| a.1.body().piece(index, visit.count))
                    });
                    self.decode(spec, algebra, &pieces.collect::<Vec<_>>(), absent)
                };
                let mut values = of_submodel(0)?;
                for index in 1..visit.count {
                    values.extend(of_submodel(index)?);
                }
                Ok(values)
            };
            return visits.par_iter().enumerate().map(decode).collect();
        }
    }

    /// Stages the addition of each delta to its visit's submodel, all in one table. Nothing changes
    /// until the coordinator commits the receipts.
    ///
    /// If a database fails, the write is made anew without it, with a new id and new noise.
    pub fn stage(&self, mut writes: Vec<(Visit, Vec<i32>)>) -> Result<Vec<Receipt>, Error> {
        let visits = writes.iter().map(|(visit, _)| visit);
        let Some((table, spec, algebra)) = self.table_of(visits)? else { return Ok(vec![]) };
        for (visit, delta) in &writes {
            check_values(spec, delta, visit.count * spec.layout.len)?;
        }
        let mut absences = Absences::new(spec, self.turn)?;
        let mut retries = FORGOTTEN_QUERY_RETRIES;
        loop {
            let absent = absences.set();
            let encode = |(_, delta): &(Visit, Vec<i32>)| {
                let mut noise = Noise::new(self.noise)?;
                let updates = by_database(
                    delta
                        .chunks(spec.layout.len)
                        .map(|delta| algebra.updates(delta, absent, &mut noise)),
                );
                let checks = if self.turn.verifies { spec.checks() } else { 0 };
                let masks = by_database((0..checks).map(|_| algebra.masks(absent, &mut noise)));
                Ok((Id::random(&mut noise), updates, masks))
            };
            let updates: Vec<_> = writes.par_iter().map(encode).collect::<Result<_, Error>>()?;
            let holders: DatabaseSet = spec.layout.writers(absent);
            let batch = |n: usize| {
                let mut messages = Vec::new();
                for ((visit, _), (write, updates, masks)) in writes.iter().zip(&updates) {
                    if !visit.delivered.contains(n) {
                        let head = Request::Query { at: self.at(), table, visit: visit.id };
                        messages.push(Message::new(&head, visit.queries[n].clone()));
                    }
                    let (at, visit, write) = (self.at(), visit.id, *write);
                    let head = match masks.get(n) {
                        Some(masks) => Request::StageMasked {
                            at,
                            visit,
                            write,
                            absent,
                            masks: masks.bytes().into(),
                        },
                        None => Request::Stage { at, visit, write, absent },
                    };
                    messages.push(Message::new(&head, updates[n].clone()));
                }
                (n, messages)
            };

            let mut staged = DatabaseSet::EMPTY;
            for (n, replies) in self.call(spec, holders.iter().map(batch).collect()) {
                match replies {
                    Ok(replies) if replies.iter().all(|r| matches!(r.0, Reply::Done)) => {
                        staged.insert(n)
                    }
                    Err(Failure::Refused(Refusal::UnknownVisit)) if retries > 0 => {}
                    replies => absences.add(n, replies.err().unwrap_or(Failure::BadReply)),
                }
            }
            if staged == holders {
                let parameters: u64 = writes.iter().map(|(_, delta)| delta.len() as u64).sum();
                self.count(spec, |traffic| traffic.parameters_written += parameters);
                return Ok(updates.iter().map(|&(write, ..)| Receipt { write, holders }).collect());
            }
            if absences.check()? == absent {
                retries -= 1;
            }
            for (visit, _) in &mut writes {
                visit.delivered = staged;
            }
        }
    }

    fn decode(
        &self,
        spec: &TableSpec,
        algebra: &dyn Algebra,
        answers: &[&[u8]],
        absent: DatabaseSet,
    ) -> Result<Vec<i32>, Error> {
        let too_many = Error::Lies { allowed: spec.layout.liars() };
        let (values, found) = algebra.decode(answers, absent).ok_or(too_many)?;
        let mut liars = self.liars.lock().unwrap_or_else(PoisonError::into_inner);
        *liars = liars.union(found);
        Ok(values)
    }

    fn at(&self) -> ModelStep {
        ModelStep { model: self.catalog.id, step: self.turn.step }
    }

    fn table_of<'a>(
        &self,
        mut visits: impl Iterator<Item = &'a Visit>,
    ) -> Result<Option<(u8, &TableSpec, &dyn Algebra)>, Error> {
        let Some(first) = visits.next() else { return Ok(None) };
        let (spec, algebra) = self.catalog.table(first.table)?;
        if visits.any(|visit| visit.table != first.table) {
            return Err(Error::Manifest("the visits of one call must be to one table"));
        }
        Ok(Some((first.table as u8, spec, algebra)))
    }

    /// Counts towards the model's traffic, to which scratch tables add only overhead.
    fn count(&self, spec: &TableSpec, count: impl FnOnce(&mut Traffic)) {
        let mut counted = Traffic::default();
        count(&mut counted);
        if spec.scratch {
            counted = Traffic { overhead: counted.total(), ..Traffic::default() };
        }
        *self.traffic.lock().unwrap_or_else(PoisonError::into_inner) += counted;
    }

    fn call(&self, spec: &TableSpec, batches: Vec<Batch>) -> Vec<(usize, Replies)> {
        link::call(&*self.link, batches, |requests, replies| {
            self.count(spec, |traffic| {
                let body = |message: &Message| message.body().bytes().len() as u64;
                for request in requests {
                    match request.head() {
                        Ok(Request::Stage { .. } | Request::StageMasked { .. }) => {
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
    }
}

/// Each database's body, from what each submodel has for all databases.
fn by_database(submodels: impl Iterator<Item = Vec<Symbols>>) -> Vec<Arc<Symbols>> {
    let mut parts: Vec<Vec<Symbols>> = Vec::new();
    for of_submodel in submodels {
        parts.resize_with(of_submodel.len(), Vec::new);
        for (all, symbols) in parts.iter_mut().zip(of_submodel) {
            all.push(symbols);
        }
    }
    parts.into_iter().map(|all| Symbols::joined(all).into()).collect()
}

/// Checks that `values` are `expected` integers that the table's field can take.
pub(crate) fn check_values(spec: &TableSpec, values: &[i32], expected: usize) -> Result<(), Error> {
    if values.len() != expected {
        return Err(Error::Length { expected, found: values.len() });
    }
    let modulus = spec.field.modulus();
    let beyond =
        values.iter().fold(false, |beyond, value| beyond | (value.unsigned_abs() >= modulus));
    if beyond { Err(Error::Value(modulus)) } else { Ok(()) }
}

/// The databases that one operation goes without.
struct Absences {
    allowed: usize,
    failures: Vec<(usize, Failure)>,
}

impl Absences {
    fn new(spec: &TableSpec, turn: Turn) -> Result<Self, Error> {
        let known = |n| (n, Failure::Unreachable("it missed the roll call".into()));
        let failures = turn.absent.iter().map(known).collect();
        let absences = Self { allowed: spec.layout.dropouts, failures };
        absences.check().map(|_| absences)
    }

    fn add(&mut self, database: usize, cause: Failure) {
        self.failures.push((database, cause));
    }

    fn set(&self) -> DatabaseSet {
        self.failures.iter().map(|(database, _)| *database).collect()
    }

    fn check(&self) -> Result<DatabaseSet, Error> {
        if self.failures.len() > self.allowed {
            return Err(Error::Absent { allowed: self.allowed, failures: self.failures.clone() });
        }
        Ok(self.set())
    }
}
