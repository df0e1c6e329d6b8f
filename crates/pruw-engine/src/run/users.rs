//! The users of a run on a cluster. If workers run them, the coordinator hears only which writes they
//! have staged.

use pruw_coordinator::{Store, Turns, Users};
use pruw_model::tables::listed;
use pruw_model::{Error, Job, Learner, PhaseReport, State, UserStates};
use pruw_net::Dispatcher;
use pruw_plan::DatabaseSet;
use pruw_protocol::{Assignment, Turn};
use pruw_sim::SimulatedUsers;

use crate::states::check::{USERS_SHOWN, refuse};
use crate::states::of_simulation::SimulatedStates;

pub(crate) struct ClusterUsers {
    /// With workers, these only read the totals, and hold the states of any rounds before.
    pub(crate) in_process: SimulatedUsers,
    /// Without workers, users' states are made safe here before their round is committed.
    pub(crate) on_disk: Option<SimulatedStates>,
    /// It is gone once the workers have been dismissed.
    pub(crate) dispatcher: Option<Dispatcher>,
}

impl Users for ClusterUsers {
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        if let Some(on_disk) = &self.on_disk {
            on_disk.losses().before(&assignment, &self.in_process.losses);
            let report = self.in_process.carry_out(job, learner, store, assignment.clone())?;
            if job.settings.federated_loss {
                on_disk.losses().after(&assignment, &self.in_process.losses)?;
            }
            return Ok(report);
        }
        let Some(dispatcher) = &self.dispatcher else {
            let rule = "raised before a run with workers goes on, since they have left".into();
            let found = job.settings.rounds.to_string();
            return Err(Error::Setting { name: "rounds", rule, found });
        };
        let may_be_replayed = assignment.may_be_replayed;
        let mut work = dispatcher.assign(assignment)?;
        refuse(work.state_problems.iter())?;
        let failure = work.failures.pop();
        if failure.is_some() {
            // If the coordinator misses too many databases too, that is the cause to name.
            store.take_attendance(DatabaseSet::EMPTY)?;
        }
        if !work.missing_users.is_empty() {
            // A worker that has given its users back may reach the databases at another try.
            work.needs_replay = failure.is_some() && may_be_replayed;
            if !work.needs_replay {
                let users = listed(&work.missing_users, USERS_SHOWN);
                let cause = failure
                    .map(|cause| format!(", since theirs has failed ({cause})"))
                    .unwrap_or_default();
                return Err(Error::MissingUsers { users, cause });
            }
        }
        Ok(PhaseReport {
            state_uses: work.state_uses,
            authors: work.authors,
            writes: work.writes,
            traffic: work.traffic,
            table_traffic: work.table_traffic,
            liars: work.liars,
            needs_replay: work.needs_replay,
            failure,
            ..PhaseReport::default()
        })
    }

    fn read_totals(&self, job: &Job, turn: Turn) -> Result<(Vec<i32>, u64), Error> {
        self.in_process.read_totals(job, turn)
    }

    fn secure_states(
        &self,
        round: usize,
        report: &mut PhaseReport,
        turns: &Turns,
    ) -> Result<(), Error> {
        if let Some(on_disk) = &self.on_disk {
            report.state_uses =
                on_disk.secure(round, &report.writers(), &report.kept, self.states(), turns)?;
        }
        Ok(())
    }

    fn adopt_states(&mut self, writers: &[usize], kept: Vec<(usize, State)>) {
        self.in_process.adopt_states(writers, kept);
        if let Some(on_disk) = &mut self.on_disk {
            on_disk.landed(writers);
        }
    }

    fn states(&self) -> &UserStates {
        &self.in_process.states
    }

    fn reports_training(&self) -> bool {
        self.on_disk.is_some()
    }

    fn dismiss(&mut self) {
        if let Some(dispatcher) = self.dispatcher.take() {
            dispatcher.finish();
        }
    }
}
