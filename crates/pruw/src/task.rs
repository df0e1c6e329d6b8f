//! What a program supplies.

use std::collections::BTreeMap;

use burn::prelude::{Device, Module};
use ndarray::Array3;
use pruw_model::tables::{Held, Partition};
use pruw_model::{Metrics, ReleasedRow, ServerOptimizer, User};

use crate::{Local, States, UserMeasures, UserSums, Weights};

/// A model, its submodels, and the users who train them.
///
/// A program can choose among tasks with one kind of model by boxing them.
#[auto_impl::auto_impl(Box)]
pub trait Task: Sync {
    /// Any burn module.
    type Model: Module;

    /// Which parameters make which submodel.
    fn partition(&self) -> Partition;

    /// Builds a new model with the submodels in `held`; its parameters are then overwritten.
    ///
    /// Sliced tensors need no care: burn initialises lazily, so they are never built in full.
    /// Do not clone one model here, since clones share their BatchNorm statistics.
    fn model(&self, held: &Held, device: &Device) -> Self::Model;

    /// The number of users.
    fn users(&self) -> usize;

    /// What `user` wants to train in `round`. Runs repeat if the same arguments give the same answer.
    ///
    /// Its model holds the submodels sorted, whatever order they are given in.
    fn user(&self, user: usize, round: usize) -> User;

    /// What a guarded run asks instead of [`user`](Self::user). If the user chooses its submodels at random,
    /// override this and draw from its `secret`, since others can repeat whatever follows from the run's seed.
    /// [`Local::secret`] gives the same one.
    fn user_with_secret(&self, user: usize, round: usize, secret: [u8; 32]) -> User {
        let _ = secret;
        self.user(user, round)
    }

    /// Where rows are held back, the coordinator calls this for each that it releases. Add to its change
    /// what does not come from users' data, such as decay.
    fn decay(&self, row: ReleasedRow) {
        let _ = row;
    }

    /// One user's local training. [`Local::fit`] is the usual loop.
    fn train(&self, model: Self::Model, local: &Local) -> Self::Model;

    /// Measures the whole model.
    fn evaluate(&self, model: &Self::Model, device: &Device) -> Metrics {
        let _ = (model, device);
        Metrics::default()
    }

    /// Evaluates like [`evaluate`](Self::evaluate), with what the simulated users have
    /// [kept](Local::keep). Users in workers are not among the `states`.
    fn evaluate_with_states(
        &self,
        model: &Self::Model,
        states: &States,
        device: &Device,
    ) -> Metrics {
        let _ = states;
        self.evaluate(model, device)
    }

    /// Evaluates like [`evaluate_with_states`](Self::evaluate_with_states), knowing the `round` after
    /// which it is.
    fn evaluate_after(
        &self,
        round: usize,
        model: &Self::Model,
        states: &States,
        device: &Device,
    ) -> Metrics {
        let _ = round;
        self.evaluate_with_states(model, states, device)
    }

    /// What users measure on their own held-out data, with `evaluate_users`.
    fn user_measures(&self) -> UserMeasures {
        UserMeasures::default()
    }

    /// The submodels that `user` needs in order to measure after `round`, and the number of its held-out
    /// samples. Without samples it measures nothing.
    fn evaluating_user(&self, user: usize, round: usize) -> User {
        self.user(user, round)
    }

    /// One user's sums for the [`user_measures`](Self::user_measures). Its `model` holds the submodels of
    /// [`evaluating_user`](Self::evaluating_user), and `local` has its [state](Local::state).
    fn evaluate_user(&self, model: &Self::Model, local: &Local) -> UserSums {
        let _ = (model, local);
        UserSums::default()
    }

    /// Weights to start from, instead of those that the seed gives. They must cover the model,
    /// unless they are [partial](Weights::partial).
    fn initial_weights(&self) -> Option<&Weights> {
        None
    }

    /// Where users train and the model is evaluated, unless `--device` names another. Elsewhere
    /// than on the CPU, users take turns. The protocol always runs on the CPU.
    fn device(&self) -> Device {
        Device::flex()
    }

    /// A step of its own for the end of each round, unless `server_optimizer` names another.
    fn server_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        None
    }

    /// Whether training draws from burn's random generator other than through its dropout and
    /// noise layers, which are found automatically. That generator is global, so such users train
    /// one at a time, each from its own seed, to keep runs repeatable.
    fn draws_random_numbers(&self) -> bool {
        false
    }

    /// Whatever else defines the task, such as its data. A resume checks that it is unchanged, and
    /// workers are told it; databases are not. Names that end in `_path` may change, as files move.
    fn description(&self) -> BTreeMap<String, String> {
        BTreeMap::new()
    }

    /// What `submodel` of the first table stands for. Reports show this name, and users may ask for it.
    fn submodel_name(&self, submodel: usize) -> Option<String> {
        let _ = submodel;
        None
    }

    /// Names that a `table` with [spare rows](Partition::spare_rows) should have by now. A coordinator of devices asks
    /// before each step, and gives rows to those that have none yet.
    fn new_names(&self, table: &str) -> Vec<String> {
        let _ = table;
        Vec::new()
    }

    /// A picture of a user's data that the start of its last update may resemble, by row, column
    /// and channel. An audit shows them side by side.
    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        let _ = (user, round);
        None
    }
}
