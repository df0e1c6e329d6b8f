//! All that a round knows of its users. They are simulated, or run by workers.

use pruw_model::{Error, Job, Learner, PhaseReport, State, UserStates};
use pruw_protocol::{Assignment, Turn};

use crate::{Store, Turns};

/// The users of a run, wherever they are.
pub trait Users: Send + Sync {
    /// Has the users of `assignment` stage their writes in `store`.
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error>;

    /// Reads the row of totals at `turn` as a user would, and gives the bytes that this took.
    fn read_totals(&self, job: &Job, turn: Turn) -> Result<(Vec<i32>, u64), Error>;

    /// Makes what the writers of the `report` have kept survive a crash, and says so in it. It is called
    /// before their round is committed on a cluster.
    fn secure_states(
        &self,
        _round: usize,
        _report: &mut PhaseReport,
        _turns: &Turns,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// Has the `writers` start their next round from what they have `kept`. It is called after the commit.
    fn adopt_states(&mut self, _writers: &[usize], _kept: Vec<(usize, State)>) {}

    /// What users have kept, as far as the coordinator may know it.
    fn states(&self) -> &UserStates;

    /// Whether the coordinator hears who had samples, and how their training went.
    fn reports_training(&self) -> bool;

    /// Tells users that the run is over.
    fn dismiss(&mut self) {}
}
