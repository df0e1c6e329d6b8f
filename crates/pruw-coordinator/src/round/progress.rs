//! Adding each round to a run's progress.

use std::time::Instant;

use pruw_model::storage::Values;
use pruw_model::{Error, Learner, Notices};

use super::play::Played;
use super::training_loop::TrainingLoop;
use crate::finish::ending::Finish;
use crate::ledger::Progress;

impl TrainingLoop {
    /// Reads every table whole, and counts the bytes as an evaluation's.
    pub fn read_model(&mut self) -> Result<Vec<Values>, Error> {
        let before = self.store.coordinator_bytes();
        let tables = self.store.read_model()?;
        self.progress.coordinator_bytes.evaluation += self.store.coordinator_bytes() - before;
        self.progress.name_liars(self.store.liars(), self.job.settings.capacities.databases());
        Ok(tables)
    }

    /// A stepper reads the model once, and from then on follows it by its own steps.
    pub fn give_stepper_the_model(&mut self) -> Result<(), Error> {
        if self.finish.stepper().is_some_and(|stepper| stepper.model.is_empty()) {
            let model = self.read_model()?;
            if let Finish::Stepped(stepper) = &mut self.finish {
                stepper.model = model;
            }
        }
        Ok(())
    }

    /// Plays the next round, and adds it to the run's progress.
    pub fn play_and_record(&mut self, learner: &dyn Learner) -> Result<Played, Error> {
        let start = Instant::now();
        let bytes_before = self.store.coordinator_bytes();
        let relayed_before = self.progress.coordinator_bytes.relay;
        let played = self.play(learner);
        let counted = &mut self.progress.coordinator_bytes;
        let relayed = counted.relay - relayed_before;
        counted.coordination += self.store.coordinator_bytes() - bytes_before - relayed;
        let mut played = played?;

        let record = &mut played.record;
        record.absent = record.absent.union(self.store.absent());
        record.round.absent_databases = record.absent.len();
        record.round.seconds = start.elapsed().as_secs_f64();
        record.round.epsilon = self.finish.privacy(record.round.round).map(|spent| spent.epsilon);
        self.progress.add(record);
        Ok(played)
    }

    /// Warns if most of the chosen users had no samples.
    pub fn warn_of_idle_users(&self, notices: &Notices) {
        if !self.users.reports_training() {
            return;
        }
        let Progress { history, incidents, trained_users, .. } = &self.progress;
        let writers = match self.finish.stepper() {
            Some(stepper) if stepper.account.is_some() => stepper.memory.turns.values().sum(),
            _ if self.job.settings.has_fleet() => history.iter().map(|round| round.writers).sum(),
            _ => {
                let chosen = (history.len() * self.job.settings.cohort) as u64;
                let rejected = incidents.rejected_writes / self.job.tables.len() as u64;
                chosen.saturating_sub(incidents.dropped_users + rejected)
            }
        };
        let idle = writers.saturating_sub(*trained_users);
        if 2 * idle > writers {
            let result = if idle == writers {
                "the model is the one that it started with"
            } else {
                "they changed nothing"
            };
            notices.warn("idle", || format!(
                "{idle} of the {writers} chosen users had no samples, so {result}: use fewer users"
            ));
        }
    }
}
