//! Users in the coordinator's process.

use pruw_net::Assignment;

use super::cheats::CheatingAccess;
use crate::job::Job;
use crate::round::phase;
use crate::round::report::PhaseReport;
use crate::round::users::Users;
use crate::states::held::State;
use crate::states::of_simulation::SimulatedStates;
use crate::states::turns::Turns;
use crate::store::interface::Store;
use crate::{Error, Learner, States};

pub(crate) struct SimulatedUsers {
    pub(crate) states: States,
    /// On a cluster, their states are made safe here before their round is committed.
    pub(crate) on_disk: Option<SimulatedStates>,
}

impl Users for SimulatedUsers {
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        let honest = store.access(assignment.turn);
        let cheating = CheatingAccess { honest: &*honest, job, round: assignment.round };
        let access = if job.settings.malformed_rate > 0.0 { &cheating } else { &*honest };
        let recall = |user| self.states.0.get(&user).cloned();
        phase::carry_out(job, learner, access, &assignment, &recall)
    }

    fn secure_states(
        &self,
        round: usize,
        report: &mut PhaseReport,
        turns: &Turns,
    ) -> Result<(), Error> {
        if let Some(on_disk) = &self.on_disk {
            report.state_uses =
                on_disk.secure(round, &report.writers(), &report.kept, &self.states, turns)?;
        }
        Ok(())
    }

    fn adopt_states(&mut self, writers: &[usize], kept: Vec<(usize, State)>) {
        self.states.0.extend(kept);
        if let Some(on_disk) = &mut self.on_disk {
            on_disk.landed(writers);
        }
    }

    fn states(&self) -> &States {
        &self.states
    }

    fn reports_training(&self) -> bool {
        true
    }
}
