//! What a server optimiser is given, and must do.

use std::fmt;

use rayon::prelude::*;

use crate::Error;
use crate::tables::Table;

/// Turns a round's mean change into the step that the model takes.
pub trait ServerOptimizer: Sync {
    /// Its name with its constants. A resume checks that this is unchanged.
    fn name(&self) -> String;

    /// How many numbers it keeps for each parameter.
    fn state_len(&self) -> usize;

    /// Replaces `step.change` with the step. It is called in every round for every submodel,
    /// visited or not, and from several threads. For a row that is held back, neither the step nor the
    /// change to its state is kept.
    fn step(&self, step: ServerStep);

    /// Takes the `steps` of one table. An optimiser that can fail, or that pays for each call, as one
    /// in another language does, can take them all at once here. An error leaves the round uncommitted.
    fn step_all(&self, steps: Vec<ServerStep>) -> Result<(), Error> {
        steps.into_par_iter().for_each(|step| self.step(step));
        Ok(())
    }
}

/// One submodel, or the shared part, at the end of a round. `Debug` shows no values.
#[non_exhaustive]
pub struct ServerStep<'a> {
    /// The round, from 1.
    pub round: usize,
    /// The name of the submodel's table.
    pub table: &'a str,
    /// The submodel, or `None` for the shared part.
    pub submodel: Option<usize>,
    /// The submodel's weights before the step.
    pub weights: &'a [f32],
    /// The users' mean change, which points downhill. It is zero if nobody wrote.
    pub change: &'a mut [f32],
    /// [`ServerOptimizer::state_len`] rows of the same length, which start at zero. They survive a
    /// resume and a crash.
    pub state: &'a mut [f32],
}

impl<'a> ServerStep<'a> {
    /// The step of each submodel, from the `weights`, `change` and `state` of a whole `table`.
    #[doc(hidden)]
    pub fn of_table(
        round: usize,
        table: &'a Table,
        weights: &'a [f32],
        change: &'a mut [f32],
        mut state: &'a mut [f32],
    ) -> Vec<Self> {
        let len = table.submodel_len();
        let state_len = state.len() / table.submodels();
        let mut steps = Vec::new();
        for (row, (change, weights)) in change.chunks_mut(len).zip(weights.chunks(len)).enumerate()
        {
            let submodel = (!table.is_shared()).then_some(row);
            let state = state.split_off_mut(..state_len).unwrap_or_default();
            steps.push(Self { round, table: table.name(), submodel, weights, change, state });
        }
        steps
    }
}

impl fmt::Debug for ServerStep<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ServerStep(..)")
    }
}

/// A row that was held back, and now has enough writers. `Debug` is left out, since it holds weights.
pub struct ReleasedRow<'a> {
    /// The name of its table.
    pub table: &'a str,
    /// Its weights before the step.
    pub weights: &'a [f32],
    /// Its writers' mean change, which the optimiser gets next.
    pub change: &'a mut [f32],
    /// An estimate of the share of all users who write it, from how long it waited for them.
    pub share_of_users: f64,
    /// The round's learning rate.
    pub learning_rate: f64,
}
