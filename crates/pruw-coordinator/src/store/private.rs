//! The private store, in this process or on a cluster.

use std::sync::Arc;

use pruw_model::Error;
use pruw_model::storage::Values;
use pruw_plan::DatabaseSet;
use pruw_protocol::{Catalog, Link, Receipt, Shares, Veil, Verification};

use super::retry::RetryCause;
use crate::{Contents, Coordinator, Design, Halt, Passed, Screened, ScreenedStep, Staged, Store};
use crate::{Demands, Sums};

/// The coordinator's side of the private databases.
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct PrivateStore {
    /// A resumed model keeps its own layouts.
    pub design: Design,
    pub coordinator: Coordinator,
    /// If the databases are simulated, this takes some of them offline.
    pub simulate_outage: Option<Box<dyn Fn(DatabaseSet) + Send + Sync>>,
}

impl PrivateStore {
    /// Installs `contents` through the coordinator's `link`, or else takes over what is there.
    pub fn new(
        mut design: Design,
        contents: Option<Contents>,
        link: Arc<dyn Link>,
    ) -> Result<Self, Error> {
        let coordinator = match contents {
            Some(Contents { manifest: Some(manifest), buffers }) => Coordinator::create(
                link,
                Catalog::new(manifest)?.into(),
                buffers,
                Vec::new(),
                design.veil,
            )?,
            Some(_) => {
                return Err(Error::Resume(
                    "the checkpoint holds no shares; its model is on a cluster".into(),
                ));
            }
            None => Coordinator::open(link, design.veil)?,
        };
        design.adopt(coordinator.catalog().manifest());
        Ok(Self { design, coordinator, simulate_outage: None })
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
        if let Some(simulate) = &self.simulate_outage {
            simulate(offline);
        }
        Ok(self.coordinator.take_attendance()?)
    }

    fn begin_step(&self, verification: Verification) -> Result<Staged, Error> {
        Ok(Staged::Private(self.coordinator.begin_step(verification)?))
    }

    fn why_bare(&self) -> Option<&'static str> {
        if self.coordinator.is_veiled()
            || (self.design.veil == Veil::On && !self.design.has_direct_writes())
        {
            None
        } else if self.design.veil == Veil::Off {
            Some("`veil` is off")
        } else if self.coordinator.catalog().affords_veil() {
            Some("its keys are dealt as soon as all databases are present")
        } else {
            Some(super::design::VEIL_TOO_DEAR)
        }
    }

    fn absent(&self) -> DatabaseSet {
        self.coordinator.absences().iter().map(|(database, _)| *database).collect()
    }

    fn screen(
        &mut self,
        staged: Staged,
        users: &[&[Receipt]],
        visits: &[usize],
        demands: Demands,
    ) -> Result<Screened, Halt> {
        let Staged::Private(staged) = staged else { unreachable!("steps return to their store") };
        let views = self.design.views();
        let visits = visits.iter().zip(views).map(|(&rows, view)| rows.min(view.stored().visits));
        // If too many databases are absent, the next attendance check says so.
        let screened =
            self.coordinator.screen_step(staged.demanding(demands), users, &Vec::from_iter(visits));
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

    fn record_teams(&mut self, teams: Vec<Vec<u32>>) -> Result<(), Halt> {
        self.coordinator.record_teams(teams).map_err(|error| halt(error, RetryCause::BeforeSumming))
    }

    fn give_up_step(&mut self) {
        self.coordinator.give_up_step();
    }

    fn team_norms(
        &mut self,
        screened: &Screened,
        teams: &[Vec<usize>],
    ) -> Result<Vec<Vec<f64>>, Halt> {
        let Passed::Private(step) = &screened.passed else {
            unreachable!("steps return to their store")
        };
        self.coordinator.sketch(step, teams).map_err(|error| halt(error, RetryCause::BeforeSumming))
    }

    fn sums(&mut self, screened: Screened) -> Result<Sums<Values>, Halt> {
        let sums = self.coordinator.sum_screened(own_step(screened));
        let sums = sums.map_err(|error| halt(error, RetryCause::BeforeSumming))?;
        Ok(Sums {
            changes: sums.changes.into_iter().map(Values::Fixed).collect(),
            counts: sums.counts,
        })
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
        if self.simulate_outage.is_none() {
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

    fn is_superseded(&self) -> bool {
        self.coordinator.is_superseded()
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
