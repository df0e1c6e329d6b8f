//! All that a round knows of its users. They are simulated, run by workers, or devices.

use pruw_model::{Error, Job, Learner, ModelCard, PhaseReport, State, UserStates};
use pruw_protocol::{Assignment, Turn};

use crate::{DeskMemory, Store, Turns};

/// The users of a run, wherever they are.
pub trait Users: Send + Sync {
    /// Has the users of `assignment` stage their writes in `store`. Devices are not listed: the report says who came.
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error>;

    /// Fixes these `teams` of devices for good, before they are sketched, and gives all members of each.
    fn fix_teams(&self, _teams: &[Vec<usize>]) -> Result<Vec<Vec<u32>>, Error> {
        Ok(Vec::new())
    }

    /// The card that devices have now, with the names that have come since the start.
    fn card(&self) -> Option<ModelCard> {
        None
    }

    /// The time of a simulated fleet and its desk, for a checkpoint.
    fn fleet(&self) -> Option<(f64, DeskMemory)> {
        None
    }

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
