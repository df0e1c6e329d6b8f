//! The private store, in this process or on a cluster.

use std::sync::Arc;

use pruw_field::{FieldId, Noise, NoiseSource};
use pruw_plan::{DatabaseSet, Plan, Shape};
use pruw_protocol::{
    Catalog, Client, Coordinator, Id, Link, LocalLink, Manifest, Receipt, Shares, TableSpec, Tap,
    Traffic, Turn, Visit,
};

use super::{Access, Contents, ModelPart, Store, Table, Ticket, Values, mean_cost};
use crate::{Error, Settings};

/// Users per pass over a shard. More would not speed the pass up.
const MOST_PER_PASS: usize = 32;

/// The plan, and the tables that follow from it.
#[derive(Clone)]
pub(crate) struct Design {
    pub(crate) plan: Plan,
    pub(crate) tables: Vec<TableSpec>,
    parts: Vec<ModelPart>,
    noise: NoiseSource,
}

impl Design {
    pub(crate) fn new(settings: &Settings, parts: &[ModelPart]) -> Result<Self, Error> {
        let (storage, field) = (settings.storage(), settings.field);
        let shapes: Vec<Shape> = parts.iter().map(|part| part.shape).collect();
        let (plan, layouts) = storage.layouts(&shapes, field.symbol_bytes())?;
        let models = shapes
            .iter()
            .zip(layouts)
            .map(|(s, layout)| TableSpec::new(field, s.submodels, layout));
        // Sample counts need the wide field, whichever holds the model.
        let tally = |shape: &Shape| {
            TableSpec::scratch(FieldId::M31, shape.submodels, storage.counter_layout(&plan))
        };
        let tables = models.chain(shapes.iter().map(tally)).collect();
        Ok(Self { plan, tables, parts: parts.into(), noise: settings.noise })
    }

    /// The predicted bytes of one user in one round, in private mode and in `whole` mode.
    pub(crate) fn user_bytes(&self) -> (usize, usize) {
        let private =
            self.parts.iter().zip(&self.tables).map(|(part, TableSpec { field, layout, .. })| {
                let symbols = layout.visit_symbols() + layout.query_symbols(part.shape.submodels);
                part.visits * symbols * field.symbol_bytes()
            });
        let whole = self
            .parts
            .iter()
            .map(|part| 2 * size_of::<f32>() * part.shape.submodels * part.shape.len);
        (private.sum(), whole.sum())
    }

    /// Shares out a first model.
    pub(crate) fn share(&self, values: Vec<Values>, job: String) -> Result<Contents, Error> {
        let instance = Id::random(&mut Noise::new(self.noise).map_err(pruw_protocol::Error::from)?);
        let manifest = Manifest::new(instance, self.tables.clone(), job);
        let values: Vec<Vec<i32>> = values.into_iter().map(Values::into_fixed).collect();
        let buffers = Shares::of(&Catalog::new(manifest.clone())?, &values, self.noise)?;
        Ok(Contents { manifest: Some(manifest), buffers })
    }
}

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
        design: Design,
        contents: Contents,
        tap: Option<Tap>,
    ) -> Result<Self, Error> {
        let link = Arc::new(LocalLink::new(design.plan.capacities.len()));
        let coordinator = install(link.clone(), contents)?;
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
        design: Design,
        contents: Option<Contents>,
        link: Arc<dyn Link>,
        users: Arc<dyn Link>,
    ) -> Result<Self, Error> {
        let coordinator = match contents {
            Some(contents) => install(link, contents)?,
            None => Coordinator::open(link)?,
        };
        Ok(Self { design, coordinator, users, simulator: None })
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

    fn commit(&mut self, writes: Vec<Receipt>, note: Vec<u8>) -> Result<(), Error> {
        Ok(self.coordinator.commit(writes, note)?)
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
        let tables = &self.coordinator.catalog().manifest().tables;
        let cost =
            |absent| mean_cost(&self.design.parts, |part| tables[part].layout.cost(absent).total());
        self.design.plan.cost().total() * (cost(absent) / cost(DatabaseSet::EMPTY))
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

    /// The visits to `rows`, filled up to the public number with visits to row 0.
    fn visits(&self, table: Table, rows: &[usize]) -> impl Iterator<Item = Result<Visit, Error>> {
        let padded =
            rows.iter().copied().chain(std::iter::repeat(0)).take(self.parts[table.part()].visits);
        padded.map(move |row| Ok(self.client.visit(table.index(self.parts.len()), row)?))
    }
}

impl Access for PrivateAccess {
    fn best_batch(&self) -> usize {
        self.best_batch
    }

    fn open(&self, table: Table, rows: &[usize]) -> Result<Ticket, Error> {
        self.visits(table, rows).collect::<Result<_, _>>().map(Ticket::Private)
    }

    fn read(
        &self,
        table: Table,
        users: &[&[usize]],
        then_write: bool,
    ) -> Result<Vec<(Ticket, Vec<Values>)>, Error> {
        let mut visits: Vec<Visit> =
            users.iter().flat_map(|rows| self.visits(table, rows)).collect::<Result<_, _>>()?;
        let values = self.client.read(&mut visits, then_write)?;
        let mut read = visits.into_iter().zip(values.into_iter().map(Values::Fixed));
        let of_user = |rows: &&[usize]| {
            let (visits, mut values): (Vec<_>, Vec<_>) =
                read.by_ref().take(self.parts[table.part()].visits).unzip();
            values.truncate(rows.len());
            (Ticket::Private(visits), values)
        };
        Ok(users.iter().map(of_user).collect())
    }

    fn stage(
        &self,
        table: Table,
        users: Vec<(Ticket, Vec<Values>)>,
    ) -> Result<Vec<Vec<Receipt>>, Error> {
        let ModelPart { shape, visits } = self.parts[table.part()];
        let len = if matches!(table, Table::Tally(_)) { 1 } else { shape.len };
        let writes = users.into_iter().flat_map(|(ticket, deltas)| {
            let Ticket::Private(visits) = ticket else {
                unreachable!("tickets return to their store")
            };
            let zeros = std::iter::repeat_with(move || vec![0; len]);
            visits.into_iter().zip(deltas.into_iter().map(Values::into_fixed).chain(zeros))
        });
        Ok(self.client.stage(writes.collect())?.chunks(visits).map(Vec::from).collect())
    }

    fn traffic(&self) -> Traffic {
        self.client.traffic()
    }
}
