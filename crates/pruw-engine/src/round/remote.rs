//! Users whom workers run. The coordinator hears only which writes they have staged.

use pruw_net::{Assignment, Dispatcher};
use pruw_plan::DatabaseSet;

use super::report::PhaseReport;
use super::users::Users;
use crate::job::Job;
use crate::states::check::{describe, refuse};
use crate::store::interface::Store;
use crate::{Error, Learner, States};

pub(crate) struct RemoteUsers {
    /// It is gone once the workers have been dismissed.
    pub(crate) dispatcher: Option<Dispatcher>,
    /// Workers keep their users' states. These are from any rounds before they took over.
    pub(crate) earlier_states: States,
}

impl Users for RemoteUsers {
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        let Some(dispatcher) = &self.dispatcher else {
            let rule = "raised before a run with workers goes on, since they have left".into();
            let found = job.settings.rounds.to_string();
            return Err(Error::Setting { name: "rounds", rule, found });
        };
        let round = assignment.round;
        let mut work = dispatcher.assign(assignment)?;
        refuse(work.state_problems.iter().filter(|problem| problem.is_mismatch))?;
        let mut failure = work.failures.pop();
        if failure.is_some() {
            // A worker's failure ends the round only if the coordinator misses too many databases too.
            store.take_attendance(DatabaseSet::EMPTY)?;
        }
        for problem in &work.state_problems {
            let cause = describe(problem);
            tracing::warn!("{cause}, and counts as dropped in round {round}");
            learner.notices().warn("states", || format!("a user was dropped: {cause}"));
            failure = Some(cause);
        }
        Ok(PhaseReport {
            state_uses: work.state_uses,
            writes: work.writes,
            traffic: work.traffic,
            table_traffic: work.table_traffic,
            liars: work.liars,
            needs_replay: work.needs_replay,
            failure,
            ..PhaseReport::default()
        })
    }

    fn states(&self) -> &States {
        &self.earlier_states
    }

    fn reports_training(&self) -> bool {
        false
    }

    fn dismiss(&mut self) {
        if let Some(dispatcher) = self.dispatcher.take() {
            dispatcher.finish();
        }
    }
}
