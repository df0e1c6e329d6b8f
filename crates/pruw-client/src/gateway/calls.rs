//! Calling the gateway until every database that matters has answered in its own name.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pruw_plan::DatabaseSet;
use pruw_protocol::seeded::{BodyPart, Label, Seed};
use pruw_protocol::wire::{
    Action, Call, Gathered, Hash, Reply, Request, SealedCall, hash_of_symbols,
};
use pruw_protocol::{Error, Failure, GATEWAY, Message, Port, Refusal, Symbols, Traffic};

use crate::absences::Absences;
use crate::client::{FORGOTTEN_QUERY_RETRIES, TableRef};
use crate::{Client, HiddenQueries, Visit};

/// What one visit has to say, whoever is absent. Every try sends the same symbols.
pub(super) struct Errand<'a> {
    pub(super) visit: &'a Visit,
    pub(super) action: Action,
    /// Whether the databases should have its queries already.
    pub(super) is_known: bool,
    /// A read has neither.
    pub(super) change: Symbols,
    pub(super) bits: Symbols,
}

/// What came of an errand.
pub(super) struct Heard<T> {
    pub(super) call: Call,
    /// Each holder of the table has a report.
    pub(super) reports: BTreeMap<usize, T>,
    pub(super) body: Arc<Symbols>,
}

/// Given a report, its database's own seed and the call, what the report says, if it is genuine.
type Open<T> = fn(&[u8], &Seed, &Call) -> Option<T>;

pub(super) fn hidden_of(visit: &Visit) -> Result<&HiddenQueries, Error> {
    visit.hidden.as_ref().ok_or(Error::Manifest("the visit was made for the direct route"))
}

impl Client {
    /// Runs the `errands`, all in one batch. A database that fails joins the `absences`, and all are run again.
    pub(super) async fn run_errands<T>(
        &self,
        port: &Port,
        table: TableRef<'_>,
        errands: &[Errand<'_>],
        absences: &mut Absences,
        open: Open<T>,
    ) -> Result<Vec<Heard<T>>, Error> {
        let mut repeats = 0;
        loop {
            let absent = absences.check()?;
            let mut calls = Vec::new();
            let mut messages = Vec::new();
            for errand in errands {
                let (call, message) = self.seal(table, errand, absent, repeats > 0)?;
                calls.push(call);
                messages.push(message);
            }
            let replies = self.call_gateway(port, table, errands, messages).await?;

            let mut all_heard = Vec::new();
            let mut failures = BTreeMap::new();
            for ((call, errand), (gathered, body)) in calls.into_iter().zip(errands).zip(replies) {
                let own = &hidden_of(errand.visit)?.seeds.own;
                let mut unread = gathered.reports.into_iter();
                let mut reports = BTreeMap::new();
                for database in self.catalog.holders().without(absent).iter() {
                    let report = unread.next().unwrap_or(Err(Failure::Altered));
                    match report.and_then(|report| {
                        open(&report, &own[database], &call).ok_or(Failure::Altered)
                    }) {
                        // It only keeps the seeds and the queries for another table.
                        _ if table.spec.layout.rows_on(database) == 0 => {}
                        Ok(report) => drop(reports.insert(database, report)),
                        Err(cause) => drop(failures.insert(database, cause)),
                    }
                }
                all_heard.push(Heard { call, reports, body });
            }
            if failures.is_empty() {
                return Ok(all_heard);
            }
            // A database that has restarted or been away gets the very same seeds and queries again.
            let has_forgotten = |cause: &Failure| *cause == Refusal::UnknownVisit.into();
            if repeats < FORGOTTEN_QUERY_RETRIES && failures.values().any(has_forgotten) {
                failures.retain(|_, cause| !has_forgotten(cause));
                repeats += 1;
            }
            for (database, cause) in failures {
                absences.add(database, cause);
            }
        }
    }

    /// The call for an `errand` and its message, which if it is `whole` has all that a database could lack.
    fn seal(
        &self,
        table: TableRef,
        errand: &Errand,
        absent: DatabaseSet,
        whole: bool,
    ) -> Result<(Call, Message), Error> {
        let HiddenQueries { seeds, table: origin, symbols } = hidden_of(errand.visit)?;
        let queries = symbols.as_ref().expect("queries are hidden before their first call");
        // For a device the gateway keeps the queries, and puts them back under these MACs.
        let is_kept = !whole && errand.is_known && self.catalog.is_for_devices();
        let has_queries = whole || !errand.is_known || is_kept;
        let call = Call {
            at: self.at(),
            table: table.index,
            visit: errand.visit.id,
            absent,
            count: errand.visit.picks.len() as u16,
            seeds: seeds.name,
            query_of: has_queries.then_some(*origin as u8),
            action: errand.action,
        };
        let queries = if has_queries { queries.bytes() } else { &[] };
        let body = Symbols::concat(&[queries, errand.change.bytes(), errand.bits.bytes()]);
        let unfit = |_| Error::Manifest("the visit does not fit its table");
        let shape = call.shape(&self.catalog).map_err(unfit)?;
        let hashes: Vec<Hash> = BodyPart::cut(&shape.parts, &body)
            .map_err(unfit)?
            .into_iter()
            .map(hash_of_symbols)
            .collect();
        let mut macs = Vec::new();
        for database in shape.receivers.iter() {
            let own = BodyPart::select(&shape.parts, database, &hashes);
            macs.push(seeds.own[database].mac(&Label::Call(&call, &own).hash()));
        }
        let is_first = !seeds.are_sent.swap(true, Relaxed);
        let envelopes = (is_first || whole).then(|| seeds.envelopes.clone());
        let sealed = SealedCall { call: call.clone(), envelopes, macs };
        if is_kept {
            return Ok((
                call,
                Message::new(&Request::Kept(sealed), Symbols::from(&body.bytes()[queries.len()..])),
            ));
        }
        Ok((call, Message::new(&Request::Call(sealed), body)))
    }

    /// Sends the `messages` of these `errands`, and counts their bytes.
    async fn call_gateway(
        &self,
        port: &Port,
        table: TableRef<'_>,
        errands: &[Errand<'_>],
        messages: Vec<Message>,
    ) -> Result<Vec<(Gathered, Arc<Symbols>)>, Error> {
        let mut query = 0;
        let mut upload = 0;
        for (message, errand) in messages.iter().zip(errands) {
            query += (message.body().bytes().len()
                - errand.change.bytes().len()
                - errand.bits.bytes().len()) as u64;
            upload += errand.change.bytes().len() as u64;
        }
        let count = |requests: &[Message], replies: &[Message]| {
            let all: usize = requests.iter().chain(replies).map(Message::encoded_len).sum();
            let download: u64 = replies.iter().map(|reply| reply.body().bytes().len() as u64).sum();
            let overhead = all as u64 - query - upload - download;
            self.count(table, |traffic| {
                *traffic += Traffic { download, upload, query, overhead, ..Default::default() }
            });
        };
        let (_, replies) = port.call_counting(vec![(GATEWAY, messages)], count).await.remove(0);
        let mut all = Vec::new();
        for (reply, message) in replies.map_err(Error::Gateway)? {
            let Reply::Gathered(gathered) = reply else {
                return Err(Error::Gateway(Failure::BadReply));
            };
            self.count(table, |traffic| traffic.behind_gateway = gathered.behind);
            all.push((gathered, message.body().clone()));
        }
        Ok(all)
    }
}
