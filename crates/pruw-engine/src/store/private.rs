//! The private store, in this process or on a cluster.

use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::{
    Catalog, Coordinator, Link, LocalLink, Manifest, Receipt, ScreenedStep, Shares, Tap, Turn,
    Veil, Verification,
};
use rand::seq::SliceRandom;

use super::arithmetic::Values;
use super::held_visits::HeldVisits;
use super::interface::{Access, Contents, Passed, Screened, Staged, Store};
use super::private_access::{MOST_PER_PASS, PrivateAccess};
use super::retry::{Halt, RetryCause};
use crate::seeds::Purpose;
use crate::{Design, Error, Settings, seeds};

pub(crate) struct PrivateStore {
    design: Design,
    coordinator: Coordinator,
    /// The users' own link, which the coordinator's requests never take. Workers bring theirs.
    users: Arc<dyn Link>,
    simulator: Option<Arc<LocalLink>>,
    held: HeldVisits,
}

fn install(link: Arc<dyn Link>, contents: Contents, veil: Veil) -> Result<Coordinator, Error> {
    let Some(manifest) = contents.manifest else {
        return Err(Error::Resume(
            "the checkpoint holds no shares; its model is on a cluster".into(),
        ));
    };
    let catalog = Catalog::new(manifest)?.into();
    Ok(Coordinator::create_with(link, catalog, contents.buffers, Vec::new(), veil)?)
}

impl PrivateStore {
    pub(crate) fn in_process(
        mut design: Design,
        contents: Contents,
        tap: Option<Tap>,
    ) -> Result<Self, Error> {
        let link = Arc::new(LocalLink::new(design.plan().capacities.len()));
        let coordinator = install(link.clone(), contents, design.veil)?;
        design.adopt(coordinator.catalog().manifest());
        Ok(Self {
            design,
            coordinator,
            users: Arc::new(link.for_users(tap)),
            simulator: Some(link),
            held: HeldVisits::default(),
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
            Some(contents) => install(link, contents, design.veil)?,
            None => Coordinator::open_with(link, design.veil)?,
        };
        design.adopt(coordinator.catalog().manifest());
        Ok(Self { design, coordinator, users, simulator: None, held: HeldVisits::default() })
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

    pub(crate) fn design(&self) -> &Design {
        &self.design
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
        if self.coordinator.absences().is_empty() {
            return Ok(());
        }
        self.take_attendance(DatabaseSet::EMPTY)
    }
}

impl Store for PrivateStore {
    fn take_attendance(&mut self, offline: DatabaseSet) -> Result<(), Error> {
        if let Some(link) = &self.simulator {
            link.set_offline(offline);
        }
        Ok(self.coordinator.take_attendance()?)
    }

    fn begin_step(&self, verification: Verification) -> Result<Staged, Error> {
        Ok(Staged::Private(self.coordinator.begin_step(verification)?))
    }

    fn why_bare(&self) -> Option<&'static str> {
        if self.coordinator.is_veiled() {
            None
        } else if self.design.veil == Veil::Off {
            Some("`veil` is off")
        } else if self.coordinator.catalog().affords_veil() {
            Some("its keys are dealt as soon as all databases are present")
        } else {
            Some(
                "at this collusion it would take over 256 random symbols for each stored one, or over 65,536 keys",
            )
        }
    }

    fn absent(&self) -> DatabaseSet {
        self.coordinator.absences().iter().map(|(database, _)| *database).collect()
    }

    fn access(&self, turn: Turn) -> Box<dyn Access + '_> {
        let catalog = self.coordinator.catalog().clone();
        let Design { settings, tables, .. } = &self.design;
        let mut access =
            PrivateAccess::new(settings, tables, catalog, self.users.clone(), turn, &self.held);
        if self.simulator.is_some() {
            // Without round trips to save, batches only pay when they share the pass over many
            // submodels. Small ones keep a user's messages in the cache.
            let submodels = self.design.model_tables().iter().map(|table| table.submodels);
            access.best_batch = submodels.max().unwrap_or(1).div_ceil(2).min(MOST_PER_PASS);
        }
        Box::new(access)
    }

    fn screen(
        &mut self,
        staged: Staged,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<Screened, Halt> {
        let Staged::Private(staged) = staged else { unreachable!("steps return to their store") };
        let views = self.design.views();
        let visits = visits.iter().zip(views).map(|(&rows, view)| rows.min(view.stored().visits));
        // If too many databases are absent, the next attendance check says so.
        let screened = self.coordinator.screen_step(staged, users, &Vec::from_iter(visits));
        let screened = screened.map_err(|error| halt(error, RetryCause::BeforeScreening))?;
        Ok(Screened {
            rejections: screened.rejections().into(),
            incomplete: screened.incomplete().into(),
            passed: Passed::Private(screened),
        })
    }

    fn liars(&self) -> DatabaseSet {
        self.coordinator.liars()
    }

    fn commit(&mut self, screened: Screened, note: Vec<u8>) -> Result<(), Error> {
        Ok(self.coordinator.commit(own_step(screened), note)?)
    }

    fn commit_tally(
        &mut self,
        screened: Screened,
        note: Vec<u8>,
        relay_bytes: &mut u64,
    ) -> Result<(), Halt> {
        if !self.coordinator.catalog().relays_scratch() {
            return Ok(self.commit(screened, note)?);
        }
        let before = self.coordinator.bytes();
        let relayed =
            self.coordinator.relay_scratch(own_step(screened), self.design.settings.noise, note);
        *relay_bytes += self.coordinator.bytes() - before;
        relayed.map_err(|error| halt(error, RetryCause::BeforeSumming))
    }

    fn sums(&mut self, screened: Screened) -> Result<Vec<Values>, Halt> {
        let sums = self.coordinator.sum_screened(own_step(screened));
        let sums = sums.map_err(|error| halt(error, RetryCause::BeforeSumming))?;
        Ok(sums.into_iter().map(Values::Fixed).collect())
    }

    fn commit_step(&mut self, deltas: &[Values], note: Vec<u8>) -> Result<(), Error> {
        let deltas: Vec<Vec<i32>> = deltas.iter().map(|delta| delta.fixed().into()).collect();
        Ok(self.coordinator.commit_step(&deltas, self.design.settings.noise, note)?)
    }

    fn read_model(&mut self) -> Result<Vec<Values>, Error> {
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

    fn catalog(&self) -> Option<&Catalog> {
        Some(self.coordinator.catalog())
    }

    fn predicted_cost(&self, absent: DatabaseSet) -> f64 {
        self.design.predicted_cost(absent)
    }
}

fn own_step(screened: Screened) -> ScreenedStep {
    let Passed::Private(step) = screened.passed else {
        unreachable!("steps return to their store")
    };
    step
}

/// An absent database is a `reason`, after which the round can be played again without it.
fn halt(error: pruw_protocol::Error, reason: fn(pruw_protocol::Error) -> RetryCause) -> Halt {
    match error {
        pruw_protocol::Error::Absent { .. } => Halt::PlayAgain(reason(error)),
        other => other.into(),
    }
}
