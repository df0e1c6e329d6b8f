//! All that the engine knows of a model.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use ndarray::Array3;
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::model::{Anatomy, Rows};
use crate::seeds::{self, Purpose};
use crate::{Error, Metrics, Settings};

/// A model as rows of numbers, and the users who train them.
pub trait Learner: Sync {
    /// Where the model's tensors lie in the rows.
    fn anatomy(&self) -> &Anatomy;

    /// The number of users.
    fn users(&self) -> usize;

    /// What `user` wants to train in `round`. The same arguments must give the same answer.
    fn user(&self, user: usize, round: usize) -> User;

    /// Trains the `rows` that a user read, in place.
    fn train(&self, lesson: &Lesson, rows: &mut Rows) -> Result<(), Error>;

    /// Measures the whole model.
    fn evaluate(&self, rows: Rows) -> Result<Metrics, Error>;

    /// A hash of the whole model.
    fn sha256(&self, rows: &Rows) -> String;

    /// Writes the whole model as a safetensors file.
    fn export(&self, rows: &Rows, path: &Path) -> Result<(), Error>;

    /// Whatever else defines the task. A resume checks that it is unchanged, except for names that
    /// end in `_path`. Workers are told it; databases are not.
    fn description(&self) -> BTreeMap<String, String>;

    /// What `submodel` stands for, in reports.
    fn submodel_name(&self, submodel: usize) -> String {
        submodel.to_string()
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
}

impl User {
    /// A user who trains `submodels` on this many `samples`, which are its weight in the average.
    /// Repeated submodels count once. Without samples or submodels it writes zero.
    pub fn new(submodels: impl IntoIterator<Item = usize>, samples: usize) -> Self {
        let mut submodels: Vec<usize> = submodels.into_iter().collect();
        submodels.sort_unstable();
        submodels.dedup();
        Self { samples: if submodels.is_empty() { 0 } else { samples }, submodels }
    }
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("User(..)")
    }
}

/// One user's training in one round.
#[non_exhaustive]
pub struct Lesson<'a> {
    /// The user.
    pub user: usize,
    /// The round, from 1.
    pub round: usize,
    /// The run's settings.
    pub settings: &'a Settings,
    pub(crate) wanted: &'a User,
}

impl Lesson<'_> {
    /// The submodels that the user read, ascending.
    pub fn submodels(&self) -> &[usize] {
        &self.wanted.submodels
    }

    /// Shuffled batches for all local epochs, as indices from 0 among the user's own samples.
    pub fn batches(&self) -> impl Iterator<Item = Vec<usize>> {
        let mut rng = seeds::stream(self.settings.seed, Purpose::Batches, self.round, self.user);
        let mut order: Vec<usize> = (0..self.wanted.samples).collect();
        (0..self.settings.local_epochs).flat_map(move |_| {
            order.shuffle(&mut rng);
            order.chunks(self.settings.batch_size).map(Vec::from).collect::<Vec<_>>()
        })
    }

    /// A seed for dropout and the like.
    pub fn seed(&self) -> u64 {
        seeds::stream(self.settings.seed, Purpose::Layers, self.round, self.user).random()
    }
}

impl fmt::Debug for Lesson<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Lesson(..)")
    }
}
