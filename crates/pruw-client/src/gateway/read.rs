//! Reading through the gateway.

use pruw_field::Stream;
use pruw_protocol::seeded::{Findings, Label};
use pruw_protocol::threads::*;
use pruw_protocol::wire::{Action, hash_of_symbols};
use pruw_protocol::{Error, Failure, Id, Port, Symbols};

use super::calls::{Errand, Heard, hidden_of};
use crate::absences::Absences;
use crate::client::TableRef;
use crate::{Client, TurnSeeds, Visit};

/// A read, with each database's findings and the nonce of its pad.
type HeardRead = Heard<(Findings, Id)>;

fn pad_of(heard: &HeardRead, seeds: &TurnSeeds, database: usize) -> Box<dyn Stream> {
    let (_, nonce) = heard.reports[&database];
    seeds.own[database].stream(&Label::Pad { call: &heard.call, nonce }.hash())
}

impl Client {
    /// What each visit's queries pick, end to end.
    pub(crate) async fn read_through_gateway(
        &self,
        port: &Port,
        table: TableRef<'_>,
        visits: &mut [Visit],
        keep: bool,
        mut absences: Absences,
    ) -> Result<Vec<Vec<i32>>, Error> {
        self.hide_queries(port, visits.iter_mut().collect()).await?;
        let heard = self
            .ask_gateway(port, table, visits, Action::Read { keep, in_full: false }, &mut absences)
            .await?;
        let checked = visits
            .par_iter()
            .zip(&heard)
            .map(|(visit, heard)| Ok(checked_rows(table, &hidden_of(visit)?.seeds, heard)));
        let values = match checked.collect::<Result<Option<Vec<_>>, Error>>()? {
            Some(values) => values,
            // The gateway or a database is wrong. The answers themselves say which.
            None => {
                let heard = self
                    .ask_gateway(
                        port,
                        table,
                        visits,
                        Action::Read { keep, in_full: true },
                        &mut absences,
                    )
                    .await?;
                let decoded = visits.par_iter().zip(&heard).map(|(visit, heard)| {
                    self.decode_in_full(table, &hidden_of(visit)?.seeds, heard)
                });
                decoded.collect::<Result<_, _>>()?
            }
        };
        for visit in visits {
            visit.delivered = table.spec.layout.holders().iter().filter(|_| keep).collect();
        }
        Ok(values)
    }

    async fn ask_gateway(
        &self,
        port: &Port,
        table: TableRef<'_>,
        visits: &[Visit],
        action: Action,
        absences: &mut Absences,
    ) -> Result<Vec<HeardRead>, Error> {
        let errand = |visit| Errand {
            visit,
            action,
            is_known: !visit.held.is_empty(),
            change: Symbols::default(),
            bits: Symbols::default(),
        };
        let errands: Vec<Errand> = visits.iter().map(errand).collect();
        loop {
            let heard = self.run_errands(port, table, &errands, absences, Findings::open).await?;
            let mut histories = Vec::new();
            for (&database, (findings, _)) in &heard[0].reports {
                histories.extend(findings.history.map(|history| (database, history)));
                self.notes.lock().extend(findings.note.map(|note| (database, note)));
            }
            absences.compare_histories(&histories);
            if absences.set() == heard[0].call.absent {
                return Ok(heard);
            }
        }
    }

    /// Decodes as on the direct route, but only the very answers that the databases have vouched for.
    fn decode_in_full(
        &self,
        table: TableRef,
        seeds: &TurnSeeds,
        heard: &HeardRead,
    ) -> Result<Vec<i32>, Error> {
        let read = heard.call.padded_read().expect("the call was a read");
        let mut answers = vec![None; table.spec.layout.databases];
        let mut unread = heard.body.bytes();
        for (&database, (findings, _)) in &heard.reports {
            let padded =
                unread.split_off(..table.algebra.padded_bytes(database, read)).map(Symbols::from);
            let is_genuine = |padded: &Symbols| {
                findings.answers == Some(hash_of_symbols(padded.bytes()))
                    && table.algebra.all_valid(padded.bytes())
            };
            let padded = padded.filter(is_genuine).ok_or(Error::Gateway(Failure::Altered))?;
            answers[database] = Some(table.algebra.unpad_answers(
                database,
                padded,
                read,
                pad_of(heard, seeds, database),
            ));
        }
        self.decode(
            table,
            &Vec::from_iter(answers.iter().map(Option::as_ref)),
            read.count,
            read.absent,
        )
    }
}

/// The rows that the gateway has decoded, if they agree with the tags of every set.
fn checked_rows(
    TableRef { spec, algebra, .. }: TableRef,
    seeds: &TurnSeeds,
    heard: &HeardRead,
) -> Option<Vec<i32>> {
    let read = heard.call.padded_read()?;
    let mut tags = vec![Symbols::default(); spec.layout.databases];
    for (&database, (findings, _)) in &heard.reports {
        tags[database] = findings.tags[..].into();
    }
    let is_valid = |symbols: &Symbols, count: usize| {
        symbols.bytes().len() == count * spec.field.symbol_bytes()
            && algebra.all_valid(symbols.bytes())
    };
    // Of the sets of T among N databases, each database is outside of all but T in N.
    let sets = seeds.of_sets.len() * (tags.len() - spec.layout.sections[0].code.t) / tags.len();
    if !is_valid(&heard.body, read.count * spec.layout.stored_len())
        || !heard.reports.keys().all(|&database| is_valid(&tags[database], sets * spec.checks()))
    {
        return None;
    }
    let tags: Vec<&[u8]> = tags.iter().map(Symbols::bytes).collect();
    let checks = Label::RowCheck(&heard.call).streams(&seeds.of_sets);
    algebra.unpad_rows(
        Symbols::clone(&heard.body),
        read,
        &|database| pad_of(heard, seeds, database),
        &tags,
        &checks,
    )
}
