//! Real devices as the training loop's users: it publishes the card, and waits until a step has its writes.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pruw_client::LOOKS_AT_ONCE;
use pruw_coordinator::{Desk, DeskMemory, Goal, Store, Users, Waiting};
use pruw_model::storage::{TableId, View};
use pruw_model::{
    Charter, DeviceCard, Error, Job, Learner, ModelCard, PhaseReport, State, UserStates,
};
use pruw_net::{DeviceServer, Published, metrics};
use pruw_protocol::{Assignment, Catalog, Id, Phase, Turn};
use pruw_sim::SimulatedUsers;

use super::reception::Reception;
use super::record::FleetRecord;

/// While it waits, it looks so often at its databases, its orders and its stop flag.
const TICK: Duration = Duration::from_millis(100);
const SECONDS_BETWEEN_NAMES: f64 = 2.0;
/// It says what a step lacks after so long, and then at ever longer intervals.
const SECONDS_UNTIL_NEWS: f64 = 10.0;
/// Room in a request for envelopes, heads and MACs.
const SPARE_BODY_BYTES: u64 = 256 << 10;

pub(crate) struct DeviceUsers {
    /// The coordinator reads the totals through these, and simulates nobody.
    pub(crate) in_process: SimulatedUsers,
    pub(crate) reception: Arc<Reception>,
    pub(crate) server: DeviceServer,
    pub(crate) charter: Charter,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) record_file: PathBuf,
    pub(crate) stop: Arc<AtomicBool>,
    pub(crate) kept: Mutex<Kept>,
}

/// What changes from step to step.
pub(crate) struct Kept {
    pub(crate) record: FleetRecord,
    pub(crate) card: ModelCard,
    /// The round that was last gathered.
    pub(crate) round: usize,
}

impl DeviceUsers {
    /// Has the desk go on from the record, and begins to answer devices.
    pub(crate) fn open(
        &self,
        job: &Job,
        learner: &dyn Learner,
        last_summed: BTreeMap<u32, usize>,
    ) -> Result<(), Error> {
        let kept = &mut *self.kept.lock();
        if let Some(names) = kept.record.grown_names(learner)? {
            kept.record.names = names;
        }
        let published = self.publish(job, kept)?;
        let state = &mut *self.reception.state.lock();
        state.desk = Desk::new(DeskMemory::of(kept.record.roster.clone()));
        state.last_summed = last_summed;
        state.published = Some(published);
        Ok(())
    }

    /// Stores the record, and signs a card with its names.
    fn publish(&self, job: &Job, kept: &mut Kept) -> Result<Arc<Published>, Error> {
        kept.record.store(&self.record_file)?;
        kept.card = kept.card.with_names(&kept.record.names)?;
        let card = DeviceCard::sign(
            job,
            &kept.card,
            &self.catalog,
            self.charter.clone(),
            &self.reception.key,
        );
        let specs = &self.catalog.manifest().tables;
        let mut queries = Vec::new();
        let mut most_body_bytes = SPARE_BODY_BYTES;
        for (view, spec) in View::of_all(&job.settings, &job.tables, specs).into_iter().zip(specs) {
            let count = view.travelling().visits;
            let symbols = LOOKS_AT_ONCE * spec.layout.query_width(spec.submodels)
                + spec.layout.stored_len()
                + 1;
            queries.push(count);
            most_body_bytes += (count * symbols * spec.field.symbol_bytes()) as u64;
        }
        Ok(Arc::new(Published {
            id: DeviceCard::id_of(&card),
            card: card.into(),
            queries,
            most_body_bytes,
        }))
    }

    /// Begins the step, with a new card if there are new names. It gives that card's id.
    ///
    /// All writes of a step must be by one card. So a step that has `begun` takes names only while it is idle.
    fn begin(
        &self,
        job: &Job,
        learner: &dyn Learner,
        assignment: &Assignment,
        begun: bool,
    ) -> Result<Id, Error> {
        let kept = &mut *self.kept.lock();
        let grown = kept.record.grown_names(learner)?;
        let state = &mut *self.reception.state.lock();
        if !begun || grown.is_some() && state.desk.is_idle() {
            if let Some(names) = grown {
                kept.record.names = names;
                state.published = Some(self.publish(job, kept)?);
                tracing::info!(
                    "the card now has {} names",
                    kept.record.names.values().map(Vec::len).sum::<usize>()
                );
            }
            let totals = TableId::Totals.index(job.tables.len());
            let tables = if assignment.phase == Phase::Train {
                0..job.tables.len()
            } else {
                totals..totals + 1
            };
            kept.round = assignment.round;
            state.desk.obey(self.server.watch.orders());
            state.begin(Goal::of(&job.settings, assignment), tables, self.reception.now());
        }
        Ok(state.published.as_ref().expect("it is open").id)
    }

    /// Waits a moment. Unless the step is ready then, it gives what that lacks, and the teams that have stopped.
    fn wait(&self) -> Option<(Waiting, Vec<usize>)> {
        let mut state = self.reception.state.lock();
        state.desk.obey(self.server.watch.orders());
        let until = Instant::now() + TICK;
        while !state.desk.is_ready(self.reception.now()) {
            if self.reception.has_write.wait_until(&mut state, until).timed_out() {
                return Some((state.desk.waiting(), state.desk.stopped_teams()));
            }
        }
        None
    }
}

impl Users for DeviceUsers {
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        _: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        let mut card = self.begin(job, learner, &assignment, false)?;
        let began = self.reception.now();
        let mut named = began;
        let mut news_after = SECONDS_UNTIL_NEWS;
        let mut failure = None;
        while let Some((waiting, stopped)) = self.wait() {
            let now = self.reception.now();
            measure(&waiting, &stopped);
            let lost = self.server.watch.down().without(assignment.turn.absent);
            if !lost.is_empty() {
                failure = Some(format!(
                    "database {lost} is down, and the writes that it holds cannot be summed"
                ));
            }
            if failure.is_some() || self.stop.load(Relaxed) {
                break;
            }
            if now - named >= SECONDS_BETWEEN_NAMES && waiting.writes == 0 {
                card = self.begin(job, learner, &assignment, true)?;
                named = now;
            }
            if now - began >= news_after {
                let stopped = stopped.first().map(|first| {
                    format!("; {} team(s) have stopped, such as team {first}", stopped.len())
                });
                tracing::info!("{waiting}{}", stopped.unwrap_or_default());
                news_after *= 2.0;
            }
        }
        let mut state = self.reception.state.lock();
        let is_ready = state.desk.is_ready(self.reception.now());
        let mut report = state.end(job.tables.len(), self.reception.now());
        if !is_ready && failure.is_none() {
            return Err(Error::Interrupted);
        }
        report.fleet.get_or_insert_default().terms =
            Some(DeviceCard::terms(card, assignment.phase, assignment.round));
        Ok(PhaseReport { needs_replay: failure.is_some(), failure, ..report })
    }

    fn fix_teams(&self, teams: &[Vec<usize>]) -> Result<Vec<Vec<u32>>, Error> {
        let record = &mut self.kept.lock().record;
        let fixed = self.reception.state.lock().desk.fix(teams);
        let new = record.roster.new_among(&fixed).expect("the desk has the same teams");
        if !new.is_empty() {
            record.roster.extend(new);
            record.store(&self.record_file)?;
        }
        Ok(fixed)
    }

    fn card(&self) -> Option<ModelCard> {
        Some(self.kept.lock().card.clone())
    }

    fn adopt_states(&mut self, writers: &[usize], _: Vec<(usize, State)>) {
        let round = self.kept.lock().round;
        let mut state = self.reception.state.lock();
        state.last_summed.extend(writers.iter().map(|&device| (device as u32, round)));
        state.desk.forget_step();
    }

    fn read_totals(&self, job: &Job, turn: Turn) -> Result<(Vec<i32>, u64), Error> {
        self.in_process.read_totals(job, turn)
    }

    fn states(&self) -> &UserStates {
        &self.in_process.states
    }

    fn reports_training(&self) -> bool {
        false
    }
}

fn measure(waiting: &Waiting, stopped: &[usize]) {
    metrics::WAITING_WRITES.set(waiting.writes as f64);
    metrics::OPEN_TEAMS.set(waiting.lacking.len() as f64);
    metrics::STOPPED_TEAMS.set(stopped.len() as f64);
    metrics::NEWCOMERS.set(waiting.newcomers as f64);
}
