//! Users' side of the private store.

use std::sync::Arc;

use pruw_model::Job;
use pruw_model::storage::{TableId, Values, View};
use pruw_model::{Error, Settings};
use pruw_plan::ModelPart;
use pruw_protocol::Id;
use pruw_protocol::threads::*;
use pruw_protocol::{Assignment, BeginKeystream, Sealing};
use pruw_protocol::{Catalog, Port, Receipt, Traffic, Turn};

use super::look::look;
use crate::{Access, Client, HeldVisits, RowWrite, RowsRead, Ticket, Visit, Wanted};

/// Users per pass over a shard. More would not speed the pass up.
pub const MOST_PER_PASS: usize = 32;

#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct PrivateAccess<'a> {
    client: Client,
    /// There is one for each target, by its index.
    views: Vec<View>,
    held: &'a HeldVisits,
    step: u64,
    pub best_batch: usize,
}

impl<'a> PrivateAccess<'a> {
    /// Access for one `turn` by the direct route. The `held` visits must be the same from one turn to the next.
    pub fn new(
        settings: &Settings,
        tables: &[ModelPart],
        catalog: Arc<Catalog>,
        turn: Turn,
        held: &'a HeldVisits,
    ) -> Self {
        let views = View::of_all(settings, tables, &catalog.manifest().tables);
        let client = Client::new(catalog, settings.noise, turn);
        Self { client, views, held, step: turn.step, best_batch: MOST_PER_PASS }
    }

    /// Access for the users of an `assignment`, through the gateway if there is the `sealing` of a link to one.
    pub fn for_users(
        job: &Job,
        assignment: &Assignment,
        catalog: Arc<Catalog>,
        sealing: Option<Arc<Sealing>>,
        held: &'a HeldVisits,
    ) -> Self {
        let terms = catalog.manifest().rules.map(|_| job.terms(assignment.phase, assignment.round));
        let mut access = Self::new(&job.settings, &job.tables, catalog, assignment.turn, held);
        access.client.sealing = sealing;
        access.client.terms = terms;
        access
    }

    /// Has its writes name other `terms` than the job's, and draws their streams with any `platform_aes`.
    pub(crate) fn on_device(mut self, terms: Id, platform_aes: Option<BeginKeystream>) -> Self {
        self.client.platform_aes = platform_aes;
        self.client.terms = Some(terms);
        self
    }

    fn index(&self, target: TableId) -> usize {
        target.index(self.views.len() / 2)
    }

    fn view(&self, target: TableId) -> View {
        self.views[self.index(target)]
    }

    /// The table whose queries serve `target`, if that is such a tally.
    fn sharing_table(&self, target: TableId) -> Option<usize> {
        target.table().filter(|_| self.view(target).shares_queries())
    }

    fn new_visit(&self, target: TableId, wanted: Wanted) -> Result<Visit, Error> {
        let Some(table) = self.sharing_table(target) else {
            let to_visit = self.view(target).to_visit(wanted.rows);
            return Ok(self.client.visit_for(wanted.user, self.index(target), &to_visit)?);
        };
        // The parameters may be on more databases than their tally, and each needs its share.
        let mut visit = self.new_visit(TableId::Parameters(table), wanted)?;
        self.client.redirect(&mut visit, self.index(target))?;
        Ok(visit)
    }

    /// The visit that the user has kept from its write to the tally, or else a new one.
    fn visit_for_reading(&self, target: TableId, wanted: Wanted) -> Result<Visit, Error> {
        if let Some(seeds) = self.held.take_seeds(self.step, wanted.user) {
            self.client.seeds.lock().insert(wanted.user, seeds);
        }
        let held = target.table().and_then(|table| self.held.take(self.step, table, wanted));
        let Some(mut visit) = held else {
            return self.new_visit(target, wanted);
        };
        self.client.redirect(&mut visit, self.index(target))?;
        Ok(visit)
    }
}

impl Access for PrivateAccess<'_> {
    fn best_batch(&self) -> usize {
        self.best_batch
    }

    fn open(&self, target: TableId, wanted: Wanted) -> Result<Ticket, Error> {
        // A tally and the training after it are one turn.
        if let (TableId::Tally(_), Some(seeds)) = (target, self.client.seeds_of(wanted.user)?) {
            self.held.keep_seeds(self.step + 1, wanted.user, seeds);
        }
        self.new_visit(target, wanted).map(Ticket::Private)
    }

    async fn read(
        &self,
        port: &Port,
        target: TableId,
        users: &[Wanted<'_>],
    ) -> Result<Vec<RowsRead>, Error> {
        let visits = users.par_iter().map(|&wanted| self.visit_for_reading(target, wanted));
        let mut visits: Vec<Visit> = visits.collect::<Result<_, _>>()?;
        let then_write = matches!(target, TableId::Parameters(_));
        let read = self.client.read(port, &mut visits, then_write).await?;
        let view = self.view(target);
        let mut all = Vec::new();
        for ((visit, values), &wanted) in visits.into_iter().zip(read).zip(users) {
            let ticket = if let Some(table) = self.sharing_table(target) {
                self.held.keep(self.step, table, wanted, visit);
                Ticket::None
            } else {
                Ticket::Private(visit)
            };
            all.push(RowsRead { ticket, rows: view.rows_of(wanted.rows, values) });
        }
        Ok(all)
    }

    async fn look(
        &self,
        port: &Port,
        table: usize,
        users: &[Wanted<'_>],
        most_rows: usize,
    ) -> Result<Vec<Option<Vec<Values>>>, Error> {
        look(&self.client, port, table, self.views[table], users, most_rows).await
    }

    async fn stage(
        &self,
        port: &Port,
        target: TableId,
        writes: Vec<RowWrite>,
    ) -> Result<Vec<Vec<Receipt>>, Error> {
        let wanted: Vec<_> = writes.iter().map(|write| (write.user, write.rows.clone())).collect();
        let writes =
            writes.into_iter().map(|write| self.in_full(target, write)).collect::<Option<_>>();
        let writes = writes.expect("tickets return to their store");
        let Some(table) = self.sharing_table(target) else {
            let receipts = self.client.stage(port, writes).await?;
            return Ok(receipts.into_iter().map(|receipt| vec![receipt]).collect());
        };
        let mut receipts = Vec::new();
        for ((visit, receipt), (user, rows)) in
            self.client.stage_and_hold(port, writes).await?.into_iter().zip(wanted)
        {
            self.held.keep(self.step + 1, table, Wanted { user, rows: &rows }, visit);
            receipts.push(vec![receipt]);
        }
        Ok(receipts)
    }

    fn traffic(&self, target: TableId) -> Traffic {
        self.client.table_traffic(self.index(target))
    }

    fn travelling(&self, tables: &[ModelPart]) -> Vec<ModelPart> {
        self.views[..tables.len()].iter().map(|view| view.travelling()).collect()
    }

    fn in_full(&self, target: TableId, write: RowWrite) -> Option<(Visit, Vec<i32>)> {
        let Ticket::Private(mut visit) = write.ticket else { return None };
        visit.user = write.user as u32;
        if let Some(counted) = &write.counted {
            visit.count(counted);
        }
        Some((visit, self.view(target).delta_of(&write.rows, write.deltas)))
    }

    fn client(&self) -> Option<&Client> {
        Some(&self.client)
    }
}
