//! Attacks by a curious database on what it receives in a real run, and by insiders who can read.

pub use pruw_engine::audit::{Audit, Guesses, Insiders, Picture, SingledOut, Watermark};
pub use pruw_sim::{Named, ShardRanks};

use pruw_model::{Error, Settings};

use crate::Task;
use crate::learner::BurnLearner;

/// Runs `settings.rounds` visits in plain and in private mode, and attacks each. Of a user with
/// several submodels, the first is guessed.
pub fn audit<T: Task>(task: &T, settings: &Settings) -> Result<Audit, Error> {
    pruw_engine::audit::audit(|_| BurnLearner::build(task, settings.seed, None), settings)
}
