//! The private store, in this process or on a cluster.

use std::sync::Arc;

use pruw_field::NoiseSource;
use pruw_plan::DatabaseSet;
use pruw_protocol::{
    Catalog, Client, Coordinator, Link, LocalLink, Manifest, Receipt, Rejection, Shares, Tap,
    Traffic, Turn, Visit,
};
use rand::seq::SliceRandom;

use super::{Access, Cheater, Contents, Design, ModelPart, Store, Table, Ticket, Values};
use crate::seeds::{self, Purpose};
use crate::{Error, Settings};

/// Users per pass over a shard. More would not speed the pass up.
const MOST_PER_PASS: usize = 32;

pub(crate) struct PrivateStore {
    design: Design,
    coordinator: Coordinator,
    /// The users' own link, which the coordinator's requests never take. Workers bring theirs.
    users: Arc<dyn Link>,
    simulator: Option<Arc<LocalLink>>,
}

fn install(link: Arc<dyn Link>, contents: Contents) -> Result<Coordinator, Error> {
    let manifest = contents
        .manifest
        .ok_or(Error::Resume("the checkpoint holds no shares; its model is on a cluster".into()))?;
    Ok(Coordinator::create(link, Catalog::new(manifest)?.into(), contents.buffers, Vec::new())?)
}

impl PrivateStore {
    pub(crate) fn in_process(
        mut design: Design,
        contents: Contents,
        tap: Option<Tap>,
    ) -> Result<Self, Error> {
        let link = Arc::new(LocalLink::new(design.plan().capacities.len()));
        let coordinator = install(link.clone(), contents)?;
        design.adopt(coordinator.catalog().manifest());
        Ok(Self {
            design,
            coordinator,
            users: Arc::new(link.for_users(tap)),
            simulator: Some(link),
        })
    }

    /// Installs `contents` on a cluster through the coordinator's `link`, or else takes over what
    /// is there. Users in this process take the link `users`.
    pub(crate) fn on_cluster(
        mut design: Design,
        contents: Option<Contents>,
        link: Arc<dyn Link>,
        users: Arc<dyn Link>,
    ) -> Result<Self, Error> {
        let coordinator = match contents {
            Some(contents) => install(link, contents)?,
            None => Coordinator::open(link)?,
        };
        design.adopt(coordinator.catalog().manifest());
        Ok(Self { design, coordinator, users, simulator: None })
    }

    /// Has as many simulated databases lie as the `settings` say, those with shards first.
    pub(crate) fn simulate_liars(&self, settings: &Settings) {
        let mut databases: Vec<usize> = (0..settings.capacities.databases()).collect();
        databases.shuffle(&mut seeds::stream(settings.seed, Purpose::Lying, 0, 0));
        databases.sort_by_key(|&n| self.coordinator.catalog().shard_bytes(n) == 0);
        if let Some(link) = &self.simulator {
            link.set_lying(databases.into_iter().take(settings.lying_databases).collect());
        }
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        self.coordinator.catalog().manifest()
    }

    /// The note of the last commit.
    pub(crate) fn note(&self) -> &[u8] {
        self.coordinator.note()
    }

    /// Ends a simulated outage and lets databases that were away catch up.
    fn end_outage(&mut self) -> Result<(), Error> {
        if self.coordinator.turn().is_ok_and(|turn| turn.absent.is_empty()) {
            return Ok(());
        }
        self.roll_call(DatabaseSet::EMPTY).map(drop)
    }
}

impl Store for PrivateStore {
    fn roll_call(&mut self, offline: DatabaseSet) -> Result<Turn, Error> {
        if let Some(link) = &self.simulator {
            link.set_offline(offline);
        }
        Ok(self.coordinator.roll_call()?)
    }

    fn turn(&self) -> Result<Turn, Error> {
        Ok(self.coordinator.turn()?)
    }

    fn absent(&self) -> DatabaseSet {
        self.coordinator.absences().iter().map(|(database, _)| *database).collect()
    }

    fn access(&self, turn: Turn) -> Box<dyn Access + '_> {
        let (catalog, design) = (self.coordinator.catalog().clone(), &self.design);
        let mut access =
            PrivateAccess::new(catalog, self.users.clone(), design.noise, turn, &design.parts);
        if self.simulator.is_some() {
            // Without round trips to save, batches only pay when they share the pass over many
            // submodels; small ones keep a user's messages in the cache.
            access.best_batch = design.parts[0].shape.submodels.div_ceil(2).min(MOST_PER_PASS);
        }
        Box::new(access)
    }

    fn screen(
        &mut self,
        turn: Turn,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<Vec<Rejection>, Error> {
        if !turn.verifies {
            return Ok(Vec::new());
        }
        self.coordinator.screen(turn, users, visits).map_err(|error| match error {
            pruw_protocol::Error::Absent { .. } => Error::Unverified(error),
            other => other.into(),
        })
    }

    fn liars(&self) -> DatabaseSet {
        self.coordinator.liars()
    }

    fn commit(&mut self, writes: Vec<Receipt>, note: Vec<u8>) -> Result<(), Error> {
        Ok(self.coordinator.commit(writes, note)?)
    }

    fn sums(&mut self, writes: &[Receipt]) -> Result<Vec<Values>, Error> {
        match self.coordinator.sums(writes) {
            Err(error @ pruw_protocol::Error::Absent { .. }) => Err(Error::Unsummed(error)),
            sums => Ok(sums?.into_iter().map(Values::Fixed).collect()),
        }
    }

    fn commit_step(&mut self, deltas: &[Values], note: Vec<u8>) -> Result<(), Error> {
        let deltas: Vec<Vec<i32>> = deltas.iter().map(|delta| delta.fixed().into()).collect();
        Ok(self.coordinator.commit_step(&deltas, self.design.noise, note)?)
    }

    fn parts(&mut self) -> Result<Vec<Values>, Error> {
        self.end_outage()?;
        Ok(self.coordinator.tables()?.into_iter().map(Values::Fixed).collect())
    }

    fn contents(&mut self) -> Result<Contents, Error> {
        if self.simulator.is_none() {
            return Ok(Contents { manifest: None, buffers: Shares(Vec::new()) });
        }
        self.end_outage()?;
        let manifest = Some(self.coordinator.catalog().manifest().clone());
        Ok(Contents { manifest, buffers: self.coordinator.shares()? })
    }

    fn coordinator_bytes(&self) -> u64 {
        self.coordinator.bytes()
    }

    fn predicted_cost(&self, absent: DatabaseSet) -> f64 {
        self.design.predicted_cost(absent)
    }

    fn design(&self) -> Option<&Design> {
        Some(&self.design)
    }
}

pub(crate) struct PrivateAccess {
    client: Client,
    parts: Vec<ModelPart>,
    best_batch: usize,
}

impl PrivateAccess {
    pub(crate) fn new(
        catalog: Arc<Catalog>,
        link: Arc<dyn Link>,
        noise: NoiseSource,
        turn: Turn,
        parts: &[ModelPart],
    ) -> Self {
        Self {
            client: Client::new(catalog, link, noise, turn),
            parts: parts.into(),
            best_batch: MOST_PER_PASS,
        }
    }

    /// The visit to `rows`, filled up to the public number with row 0.
    fn visit(&self, table: Table, rows: &[usize]) -> Result<Visit, Error> {
        let mut padded = rows.to_vec();
        padded.resize(self.parts[table.part()].visits, 0);
        Ok(self.client.visit_all(table.index(self.parts.len()), &padded)?)
    }

    /// The `deltas` end to end, with zeros for the rows that only fill up the visit.
    fn padded(&self, table: Table, (ticket, deltas): (Ticket, Vec<Values>)) -> (Visit, Vec<i32>) {
        let Ticket::Private(visit) = ticket else { unreachable!("tickets return to their store") };
        let mut deltas = deltas.into_iter().map(Values::into_fixed);
        let mut joined = deltas.next().unwrap_or_default();
        joined.extend(deltas.flatten());
        joined.resize(self.parts[table.part()].visits * self.row_len(table), 0);
        (visit, joined)
    }

    fn row_len(&self, table: Table) -> usize {
        match table {
            Table::Model(part) => self.parts[part].shape.len,
            Table::Tally(_) => 1,
        }
    }
}

impl Access for PrivateAccess {
    fn best_batch(&self) -> usize {
        self.best_batch
    }

    fn open(&self, table: Table, rows: &[usize]) -> Result<Ticket, Error> {
        self.visit(table, rows).map(Ticket::Private)
    }

    fn read(
        &self,
        table: Table,
        users: &[&[usize]],
        then_write: bool,
    ) -> Result<Vec<(Ticket, Vec<Values>)>, Error> {
        let mut visits: Vec<Visit> =
            users.iter().map(|rows| self.visit(table, rows)).collect::<Result<_, _>>()?;
        let (read, len) = (self.client.read(&mut visits, then_write)?, self.row_len(table));
        let mut all = Vec::new();
        for ((visit, values), wanted) in visits.into_iter().zip(read).zip(users) {
            // A long single row is worth not copying.
            let rows = if values.len() == len {
                vec![values]
            } else {
                values.chunks(len).map(Vec::from).collect()
            };
            all.push((
                Ticket::Private(visit),
                rows.into_iter().take(wanted.len()).map(Values::Fixed).collect(),
            ));
        }
        Ok(all)
    }

    fn stage(
        &self,
        table: Table,
        users: Vec<(Ticket, Vec<Values>)>,
    ) -> Result<Vec<Receipt>, Error> {
        Ok(self.client.stage(users.into_iter().map(|write| self.padded(table, write)).collect())?)
    }

    fn stage_malformed(
        &self,
        table: Table,
        write: (Ticket, Vec<Values>),
        Cheater { cheat, first, dice }: Cheater,
    ) -> Result<Vec<Receipt>, Error> {
        let (visit, delta) = self.padded(table, write);
        Ok(cheat.stage(&self.client, (visit, first), delta, dice)?)
    }

    fn liars(&self) -> DatabaseSet {
        self.client.liars()
    }

    fn traffic(&self) -> Traffic {
        self.client.traffic()
    }
}
