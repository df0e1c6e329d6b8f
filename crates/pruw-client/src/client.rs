//! A user's side of a visit, as far as both routes share it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use pruw_protocol::algebra::TableAlgebra;
use pruw_protocol::wire::ModelStep;
use pruw_protocol::{
    BeginKeystream, Catalog, Error, Id, Port, Receipt, Sealing, Symbols, TableSpec, Traffic, Turn,
    check_values,
};

use crate::absences::Absences;
use crate::{TurnSeeds, Visit};

/// Tries of one write beyond those that absences explain: a restarted database forgets queries.
pub(crate) const FORGOTTEN_QUERY_RETRIES: usize = 3;

/// What becomes of a visit's queries after its write.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Afterwards {
    Dropped,
    /// Databases hold them for one more step.
    Held,
}

/// The table that a call is about.
#[derive(Clone, Copy)]
pub(crate) struct TableRef<'a> {
    pub(crate) index: u8,
    pub(crate) spec: &'a TableSpec,
    pub(crate) algebra: &'a TableAlgebra,
}

/// Reads and stages writes during one [`Turn`]. Several visits in one call still have their own
/// noise and messages; each database just handles them in one pass.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Client {
    pub catalog: Arc<Catalog>,
    pub noise: NoiseSource,
    pub turn: Turn,
    /// With this its visits go through the gateway.
    #[doc(hidden)]
    pub sealing: Option<Arc<Sealing>>,
    /// Where the model has rules, its writes name these terms.
    #[doc(hidden)]
    pub terms: Option<Id>,
    /// The AES of the platform, where that is faster than the program's.
    pub(crate) platform_aes: Option<BeginKeystream>,
    /// Each user's seeds for this turn.
    pub(crate) seeds: Mutex<HashMap<usize, Arc<TurnSeeds>>>,
    /// What stands for the note of the last commit, by the word of each database that has answered a look.
    pub(crate) notes: Mutex<BTreeMap<usize, Id>>,
    /// There is a count for each table of the catalog.
    pub(crate) traffic: Vec<Mutex<Traffic>>,
    liars: Mutex<DatabaseSet>,
}

impl Client {
    /// A client for the state that `turn` names.
    pub fn new(catalog: Arc<Catalog>, noise: NoiseSource, turn: Turn) -> Self {
        let traffic = catalog.manifest().tables.iter().map(|_| Mutex::default()).collect();
        Self {
            catalog,
            noise,
            turn,
            sealing: None,
            terms: None,
            platform_aes: None,
            seeds: Mutex::default(),
            notes: Mutex::default(),
            traffic,
            liars: Mutex::default(),
        }
    }

    /// The same client, which goes through the gateway if it has the `sealing` of a link to one.
    pub fn with_sealing(self, sealing: Option<Arc<Sealing>>) -> Self {
        Self { sealing, ..self }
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
        Visit::new(
            &self.catalog,
            table,
            submodels,
            self.new_seeds(0)?,
            &mut Noise::new(self.noise)?,
        )
    }

    /// The same for a `user`, whose visits in this turn all share their seeds. It may write once to each table.
    pub fn visit_for(
        &self,
        user: usize,
        table: usize,
        submodels: &[usize],
    ) -> Result<Visit, Error> {
        let mut visit = Visit::new(
            &self.catalog,
            table,
            submodels,
            self.seeds_of(user)?,
            &mut Noise::new(self.noise)?,
        )?;
        visit.user = user as u32;
        Ok(visit)
    }

    /// The seeds of a `user`'s turn, if it goes through the gateway.
    pub(crate) fn seeds_of(&self, user: usize) -> Result<Option<Arc<TurnSeeds>>, Error> {
        if let Some(known) = self.seeds.lock().get(&user) {
            return Ok(Some(known.clone()));
        }
        // Sealing is slow, so other users must not wait for it.
        Ok(self.new_seeds(user)?.map(|new| self.seeds.lock().entry(user).or_insert(new).clone()))
    }

    fn new_seeds(&self, user: usize) -> Result<Option<Arc<TurnSeeds>>, Error> {
        let Some(sealing) = &self.sealing else { return Ok(None) };
        let seeds =
            TurnSeeds::new(sealing, &self.catalog, user, &mut Noise::new(self.noise)?, |_, _| {})?;
        Ok(Some(seeds.into()))
    }

    /// Has `visit` go on to the same submodels of another `table`. One of the two tables must share the
    /// queries of the other.
    pub fn redirect(&self, visit: &mut Visit, table: usize) -> Result<(), Error> {
        let (from, _) = self.catalog.users_table(visit.table)?;
        let (to, _) = self.catalog.users_table(table)?;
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
        let absences = Absences::new(table.spec, self.turn)?;
        let values = match self.sealing {
            #[cfg(not(target_arch = "wasm32"))]
            None => self.read_directly(port, table, visits, then_write, absences).await?,
            _ => self.read_through_gateway(port, table, visits, then_write, absences).await?,
        };
        let submodel_count: usize = visits.iter().map(|visit| visit.picks.len()).sum();
        self.count(table, |traffic| {
            traffic.visits += submodel_count as u64;
            traffic.parameters_read += (submodel_count * table.spec.layout.len) as u64;
        });
        Ok(visits.iter().zip(values).map(|(visit, values)| visit.wanted_of(values)).collect())
    }

    /// The values of one visit's submodels, end to end, from each database's answer.
    pub(crate) fn decode(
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
    /// If a database fails, the write is made anew without it.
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
        let absences = Absences::new(table.spec, self.turn)?;
        let receipts = match self.sealing {
            #[cfg(not(target_arch = "wasm32"))]
            None => self.stage_directly(port, table, afterwards, writes, absences).await?,
            _ => self.stage_through_gateway(port, table, afterwards, writes, absences).await?,
        };
        let parameters: u64 = writes.iter().map(|(_, delta)| delta.len() as u64).sum();
        self.count(table, |traffic| traffic.parameters_written += parameters);
        Ok(receipts)
    }

    pub(crate) fn at(&self) -> ModelStep {
        ModelStep { model: self.catalog.id(), step: self.turn.step }
    }

    fn table_of<'a>(
        &self,
        mut visits: impl Iterator<Item = &'a Visit>,
    ) -> Result<Option<TableRef<'_>>, Error> {
        let Some(first) = visits.next() else { return Ok(None) };
        let (spec, algebra) = self.catalog.users_table(first.table)?;
        if visits.any(|visit| visit.table != first.table) {
            return Err(Error::Manifest("the visits of one call must be to one table"));
        }
        Ok(Some(TableRef { index: first.table as u8, spec, algebra }))
    }

    /// Counts towards the model's traffic, to which scratch tables add only overhead. Queries that they
    /// share with the model are the model's.
    pub(crate) fn count(&self, table: TableRef, count: impl FnOnce(&mut Traffic)) {
        let mut counted = Traffic::default();
        count(&mut counted);
        if table.spec.scratch {
            let query = if table.spec.layout.shares_queries { counted.query } else { 0 };
            counted = Traffic {
                query,
                overhead: counted.total() - query,
                behind_gateway: counted.behind_gateway,
                ..Traffic::default()
            };
        }
        *self.traffic[usize::from(table.index)].lock() += counted;
    }
}
