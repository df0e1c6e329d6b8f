//! Writing through the gateway.

use pruw_protocol::seeded::{Label, Seed};
use pruw_protocol::threads::*;
use pruw_protocol::wire::{Action, Call};
use pruw_protocol::{Error, Port, Receipt, Symbols};

use super::calls::{Errand, hidden_of};
use crate::absences::Absences;
use crate::client::{Afterwards, TableRef};
use crate::{Client, Visit};

/// Only a database can say that it has staged a write, so a gateway cannot withhold one unnoticed.
fn acknowledgement(report: &[u8], own: &Seed, call: &Call) -> Option<()> {
    own.confirms(&Label::Done(call).hash(), report).then_some(())
}

impl Client {
    /// If a database fails, the others regroup the same hidden changes.
    pub(crate) async fn stage_through_gateway(
        &self,
        port: &Port,
        table: TableRef<'_>,
        afterwards: Afterwards,
        writes: &mut [(Visit, Vec<i32>)],
        mut absences: Absences,
    ) -> Result<Vec<Receipt>, Error> {
        self.hide_queries(port, writes.iter_mut().map(|(visit, _)| visit).collect()).await?;
        let mut all_streams = Vec::new();
        for (visit, _) in &*writes {
            let label = Label::Change { visit: visit.id, table: table.index, step: self.turn.step };
            let symbols = visit.picks.len() * table.spec.layout.stored_len();
            let bytes = symbols * table.spec.field.symbol_bytes();
            all_streams.push(self.streams_for(port, label, &hidden_of(visit)?.seeds, bytes).await);
        }
        let errands = writes.par_iter().zip(all_streams).map(|((visit, delta), streams)| {
            self.errand_of(table, afterwards, visit, table.algebra.hide_values(delta, &streams))
        });
        let errands: Vec<Errand> = errands.collect::<Result<_, _>>()?;
        let heard = self.run_errands(port, table, &errands, &mut absences, acknowledgement).await?;
        let holders = table.spec.layout.writers(absences.set());
        Ok(heard.iter().map(|heard| Receipt::new(heard.call.write_id(), holders)).collect())
    }

    fn errand_of<'a>(
        &self,
        table: TableRef,
        afterwards: Afterwards,
        visit: &'a Visit,
        change: Symbols,
    ) -> Result<Errand<'a>, Error> {
        let seeds = &hidden_of(visit)?.seeds.of_sets;
        let step = self.turn.step;
        let mut bits = Default::default();
        if !visit.bits.is_empty() {
            bits = table.algebra.hide_bits(
                &visit.bits,
                &Label::Bits { visit: visit.id, table: table.index, step }.streams(seeds),
            );
        }
        let action = Action::Write {
            holds_query: afterwards == Afterwards::Held,
            verifies: self.turn.verifies,
            has_bits: !visit.bits.is_empty(),
            terms: self.terms,
        };
        Ok(Errand { visit, action, is_known: !visit.delivered.is_empty(), change, bits })
    }
}
