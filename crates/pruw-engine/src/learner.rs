//! All that the engine knows of a model.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::{self, Write};

use ndarray::Array3;

use crate::model::{Anatomy, Rows};
use crate::{Error, LocalRound, Metrics, Notices, ServerOptimizer, States};

/// A model as rows of numbers, and the users who train them.
pub trait Learner: Sync {
    /// Where the model's tensors lie in the rows.
    fn anatomy(&self) -> &Anatomy;

    /// Where warnings about the run go.
    fn notices(&self) -> &Notices;

    /// The number of users.
    fn users(&self) -> usize;

    /// What `user` wants to train in `round`. The same arguments must give the same answer.
    fn user(&self, user: usize, round: usize) -> Result<User, Error>;

    /// Trains the `rows` that a user read, in place.
    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error>;

    /// Measures the whole model. Only simulated users' `states` are known.
    fn evaluate(&self, rows: Rows, states: &States) -> Result<Metrics, Error>;

    /// A hash of the whole model.
    fn sha256(&self, rows: &Rows) -> String;

    /// Writes the whole model as a safetensors file.
    fn export(&self, rows: &Rows, file: &mut dyn Write) -> io::Result<()>;

    /// Whatever else defines the task. A resume checks that it is unchanged, except for names that
    /// end in `_path`. Workers are told it; databases are not.
    fn description(&self) -> BTreeMap<String, String>;

    /// A step of its own for the end of each round, unless the settings name another.
    fn server_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        None
    }

    /// What `submodel` stands for, in reports.
    fn submodel_name(&self, submodel: usize) -> String {
        self.anatomy().name(submodel)
    }

    /// A picture of a user's data that the start of its update may resemble, by row, column and
    /// channel. An audit shows them side by side.
    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        let _ = (user, round);
        None
    }
}

/// What a run starts from.
pub struct Draft<L: ?Sized> {
    /// A learner that no run has used.
    pub learner: Box<L>,
    /// Its first model.
    pub first: Rows,
}

/// One user's part in a round. It stays with the user, and `Debug` does not show it.
#[derive(Clone)]
pub struct User {
    pub(crate) submodels: Vec<usize>,
    pub(crate) samples: usize,
    /// Whether the submodels were given in another order.
    pub(crate) is_reordered: bool,
}

impl User {
    /// A user who trains `submodels` on this many `samples`, which are its weight in the average.
    /// Without samples or submodels it writes zero.
    ///
    /// **The submodels are sorted,** and repeats count once. After `User::new([5, 2], n)` the
    /// user's model holds submodel 2 first: ask `held.position(5)` where 5 is.
    pub fn new(submodels: impl IntoIterator<Item = usize>, samples: usize) -> Self {
        let mut seen = BTreeSet::new();
        let given: Vec<usize> =
            submodels.into_iter().filter(|&submodel| seen.insert(submodel)).collect();
        Self {
            samples: if given.is_empty() { 0 } else { samples },
            is_reordered: !given.is_sorted(),
            submodels: seen.into_iter().collect(),
        }
    }
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("User(..)")
    }
}
