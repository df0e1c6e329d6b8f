//! The direct route, which is the paper's: a share for each database, and an answer from each.

use std::sync::Arc;

use pruw_field::Noise;
use pruw_plan::DatabaseSet;
use pruw_protocol::threads::*;
use pruw_protocol::wire::{Extras, Query, Read, Reply, Request, Stage};
use pruw_protocol::{Batch, Error, Failure, Id, Message, Port, Receipt, Refusal, Replies, Symbols};

use crate::absences::Absences;
use crate::client::{Afterwards, FORGOTTEN_QUERY_RETRIES, TableRef};
use crate::visit::by_database;
use crate::{Client, Visit};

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

impl Client {
    /// What each visit's queries pick, end to end.
    pub(crate) async fn read_directly(
        &self,
        port: &Port,
        table: TableRef<'_>,
        visits: &mut [Visit],
        keep: bool,
        mut absences: Absences,
    ) -> Result<Vec<Vec<i32>>, Error> {
        // The size of the groups depends on who is absent, so a new absence means asking again.
        let (answers, absent) = loop {
            let absent = absences.set();
            let answers = self.ask(port, table, visits, keep, &mut absences).await;
            if absences.check()? == absent {
                break (answers, absent);
            }
        };
        let keepers: DatabaseSet =
            (0..answers.len()).filter(|&n| keep && !answers[n].is_empty()).collect();
        for visit in visits.iter_mut() {
            visit.delivered = keepers;
        }
        let decode = |(place, visit): (usize, &Visit)| {
            let own: Vec<Option<&Symbols>> =
                answers.iter().map(|all| all.get(place).map(|answer| &**answer)).collect();
            self.decode(table, &own, visit.picks.len(), absent)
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
        let mut histories = Vec::new();
        for (database, replies) in all_replies {
            let bytes_per_submodel = table.algebra.answer_bytes(database, absent);
            let fits = |((reply, message), visit): (&(Reply, Message), &Visit)| {
                let body = message.body().bytes();
                matches!(reply, Reply::Symbols | Reply::Answer(_))
                    && body.len() == visit.picks.len() * bytes_per_submodel
                    && table.algebra.all_valid(body)
            };
            match replies {
                Ok(replies) if replies.iter().zip(&*visits).all(fits) => {
                    let bodies = replies.iter().map(|(_, message)| message.body().clone());
                    answers[database] = bodies.collect();
                    histories.extend(replies[0].0.history().map(|history| (database, history)));
                }
                Ok(_) => absences.add(database, Failure::BadReply),
                Err(cause) => absences.add(database, cause),
            }
        }
        absences.compare_histories(&histories);
        answers
    }

    /// If a database fails, the writes are made anew without it, with new ids and new noise.
    pub(crate) async fn stage_directly(
        &self,
        port: &Port,
        table: TableRef<'_>,
        afterwards: Afterwards,
        writes: &mut [(Visit, Vec<i32>)],
        mut absences: Absences,
    ) -> Result<Vec<Receipt>, Error> {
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
            Request::StageWith(
                stage,
                Extras { user: user.unwrap_or(0), bits, terms: self.terms, seeds: Vec::new() },
            )
        };
        messages.push(Message::new(&request, write.updates[database].clone()));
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
