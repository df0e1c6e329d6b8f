//! The coordinator: one training loop for every mode.

mod checkpoint;
mod start;

use std::path::Path;
use std::time::Instant;

use pruw_net::{Assignment, Desk, Phase};
use pruw_plan::{DatabaseSet, Plan};
use pruw_protocol::{Receipt, Traffic, Turn};
use rand::RngExt;
use rand::seq::index;
use serde::{Deserialize, Serialize};

pub use start::RunOptions;

use crate::job::Job;
use crate::model::Rows;
use crate::seeds::{self, Purpose};
use crate::store::{Design, Numbers, Store};
use crate::users::{self, Outcome};
use crate::{Apart, Cost, Error, Incidents, Learner, Metrics, Round, Settings, Summary};

/// A run fails early once this many users have trained and every one has diverged.
const HOPELESS_AFTER_USERS: u64 = 50;

/// The totals that depend on no secret. Each commit stores them on the databases, so a
/// coordinator that resumes has them even if its checkpoint is older.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Ledger {
    rounds: usize,
    traffic: Traffic,
    predicted_cost_sum: f64,
}

impl Ledger {
    fn note(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("numbers serialise")
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Progress {
    ledger: Ledger,
    history: Vec<Round>,
    incidents: Incidents,
    trained_users: u64,
    apart: Apart,
    seconds: f64,
}

/// A learner being trained. It uses rayon's current thread pool.
pub struct Run<L: ?Sized> {
    job: Job<L>,
    store: Box<dyn Store>,
    design: Option<Design>,
    desk: Option<Desk>,
    progress: Progress,
}

/// The users of `round`, ascending.
pub(crate) fn cohort(settings: &Settings, users: usize, round: usize) -> Vec<usize> {
    let mut rng = seeds::stream(settings.seed, Purpose::Cohort, round, 0);
    let mut cohort = index::sample(&mut rng, users, settings.cohort).into_vec();
    cohort.sort_unstable();
    cohort
}

fn outage(settings: &Settings, round: usize) -> DatabaseSet {
    let mut rng = seeds::stream(settings.seed, Purpose::Outage, round, 0);
    let count =
        settings.outage_rate as usize + usize::from(rng.random_bool(settings.outage_rate.fract()));
    index::sample(&mut rng, settings.capacities.databases(), count).into_iter().collect()
}

impl<L: Learner + ?Sized> Run<L> {
    /// What is being trained.
    pub fn learner(&self) -> &L {
        &self.job.learner
    }

    /// Trains the remaining rounds, calling `on_round` after each.
    pub fn train(&mut self, mut on_round: impl FnMut(&Round)) -> Result<Summary, Error> {
        while !self.is_finished() {
            on_round(self.step()?);
        }
        self.summary()
    }

    /// Whether all rounds in the settings are done.
    pub fn is_finished(&self) -> bool {
        self.rounds() >= self.job.settings.rounds
    }

    /// The rounds committed so far.
    pub fn rounds(&self) -> usize {
        self.progress.ledger.rounds
    }

    /// The record of each round. After a coordinator's crash on a cluster, those since its last
    /// checkpoint are missing.
    pub fn history(&self) -> &[Round] {
        &self.progress.history
    }

    /// The storage plan, in private mode.
    pub fn plan(&self) -> Option<&Plan> {
        self.design.as_ref().map(|design| &design.plan)
    }

    pub(crate) fn design(&self) -> Option<&Design> {
        self.design.as_ref()
    }

    /// Whether private mode is predicted to move more bytes than `whole` would.
    pub fn is_dearer_than_whole(&self) -> bool {
        self.design.as_ref().map(Design::user_bytes).is_some_and(|(private, whole)| private > whole)
    }

    /// Trains one more round. It lands whole or not at all, and after an error the model is intact.
    pub fn step(&mut self) -> Result<&Round, Error> {
        let (start, before) = (Instant::now(), self.store.coordinator_bytes());
        let played = self.play(self.rounds() + 1);
        self.progress.apart.coordination += self.store.coordinator_bytes() - before;
        let (turn, outcome) = played?;

        let (round, seconds, progress) =
            (self.rounds(), start.elapsed().as_secs_f64(), &mut self.progress);
        progress.seconds += seconds;
        progress.incidents += outcome.incidents;
        progress.trained_users += outcome.trained;
        let (bytes, absent_databases) = (progress.ledger.traffic.into(), turn.absent.len());
        let (incidents, trained) = (outcome.incidents, progress.trained_users);
        progress.history.push(Round {
            round,
            seconds,
            bytes,
            absent_databases,
            incidents,
            metrics: None,
        });

        let all_diverged = trained > 0 && progress.incidents.diverged_users == trained;
        if all_diverged && (trained >= HOPELESS_AFTER_USERS || self.is_finished()) {
            return Err(Error::Diverged(trained));
        }
        if self.is_finished() {
            self.desk.take().into_iter().for_each(Desk::finish);
        }
        if self.is_finished() || round % self.job.settings.eval_every == 0 {
            self.metrics()?;
        }
        Ok(&self.progress.history[self.progress.history.len() - 1])
    }

    fn play(&mut self, round: usize) -> Result<(Turn, Outcome), Error> {
        let settings = self.job.settings.clone();
        let mut ledger = self.progress.ledger.clone();
        let mut users = cohort(&settings, self.job.learner.users(), round);
        let mut turn = self.store.roll_call(outage(&settings, round))?;
        if settings.cohort > 1 {
            let tally =
                self.assign(Assignment::new(Phase::Tally, round, turn, users), &mut ledger)?;
            // Whoever is not in the tally must not write, or the shares would add up to over one.
            users = tally.writes.iter().map(|(user, _)| *user).collect();
            self.store.commit(receipts(&tally), self.progress.ledger.note())?;
            turn = self.store.turn()?;
        }
        let mut outcome =
            self.assign(Assignment::new(Phase::Train, round, turn, users), &mut ledger)?;
        outcome.incidents.dropped_users = (settings.cohort - outcome.writes.len()) as u64;

        ledger.rounds = round;
        ledger.predicted_cost_sum += self.store.predicted_cost(turn.absent);
        self.store.commit(receipts(&outcome), ledger.note())?;
        self.progress.ledger = ledger;
        Ok((turn, outcome))
    }

    fn assign(&self, assignment: Assignment, ledger: &mut Ledger) -> Result<Outcome, Error> {
        if let Some(desk) = &self.desk {
            let work = desk.assign(assignment)?;
            ledger.traffic += work.traffic;
            return Ok(Outcome { writes: work.writes, ..Outcome::default() });
        }
        let access = self.store.access(assignment.turn);
        let outcome = users::carry_out(&self.job, &*access, &assignment)?;
        ledger.traffic += access.traffic();
        Ok(outcome)
    }

    /// Reads the whole model.
    pub fn rows(&mut self) -> Result<Rows, Error> {
        let before = self.store.coordinator_bytes();
        let mut parts =
            self.store.parts()?.into_iter().map(|part| self.job.numbers.floats(&[part]));
        self.progress.apart.evaluation += self.store.coordinator_bytes() - before;
        Ok(Rows {
            submodels: parts.next().unwrap_or_default(),
            shared: parts.next().unwrap_or_default(),
        })
    }

    /// The present model's evaluation, made at most once per round.
    fn metrics(&mut self) -> Result<Metrics, Error> {
        let round = self.rounds();
        let present = self.history().iter().rposition(|record| record.round == round);
        if let Some(metrics) = present.and_then(|at| self.history()[at].metrics.clone()) {
            return Ok(metrics);
        }
        let start = Instant::now();
        let rows = self.rows()?;
        let metrics = self.job.learner.evaluate(rows)?;
        self.progress.seconds += start.elapsed().as_secs_f64();
        present.inspect(|&at| self.progress.history[at].metrics = Some(metrics.clone()));
        Ok(metrics)
    }

    /// Writes the present model as a safetensors file.
    pub fn export(&mut self, path: &Path) -> Result<(), Error> {
        let rows = self.rows()?;
        self.job.learner.export(&rows, path)
    }

    /// Evaluates the present model and sums up the run.
    pub fn summary(&mut self) -> Result<Summary, Error> {
        let (metrics, rows) = (self.metrics()?, self.rows()?);
        let model_sha256 = self.job.learner.sha256(&rows);
        let Progress { ledger, history, incidents, apart, seconds, .. } = &self.progress;
        let (traffic, settings, anatomy) =
            (ledger.traffic, &self.job.settings, self.job.learner.anatomy());
        let width = match self.job.numbers {
            Numbers::Float => size_of::<f32>(),
            Numbers::Fixed(_) => settings.field.symbol_bytes(),
        };
        let per = |amount: f64, count: u64| amount / count.max(1) as f64;
        let read = per(traffic.download as f64 / width as f64, traffic.parameters_read);
        let write = per(traffic.upload as f64 / width as f64, traffic.parameters_written);
        let predicted = per(ledger.predicted_cost_sum, ledger.rounds as u64);
        Ok(Summary {
            mode: settings.mode,
            metrics,
            model_sha256,
            rounds: ledger.rounds,
            seconds: *seconds,
            seconds_per_round: per(
                history.iter().map(|round| round.seconds).sum(),
                history.len() as u64,
            ),
            visits: traffic.visits,
            submodels: anatomy.submodels(),
            submodel_len: anatomy.trained.submodel,
            shared_len: anatomy.trained.shared,
            padding: self.design.as_ref().map_or(0.0, |design| design.tables[0].layout.padding()),
            bytes: traffic.into(),
            bytes_apart: *apart,
            cost: Cost { read, write, total: read + write, predicted },
            incidents: *incidents,
        })
    }

    /// Writes a checkpoint, whole or not at all. [`RunOptions::checkpoint`] resumes from it.
    ///
    /// In private mode in one process it holds every database's shard, and so reveals the model.
    /// On a cluster it holds only the run's records.
    pub fn save(&mut self, path: &Path) -> Result<(), Error> {
        checkpoint::save(path, self.job.identity(), self.progress.clone(), self.store.snapshot()?)
    }
}

fn receipts(outcome: &Outcome) -> Vec<Receipt> {
    outcome.writes.iter().flat_map(|(_, receipts)| receipts).copied().collect()
}
