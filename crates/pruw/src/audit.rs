//! Attacks on what a curious database receives in a real run.

pub use pruw_engine::audit::{Audit, Guesses, Picture};
use pruw_engine::require;

use crate::learner::BurnLearner;
use crate::tasks::{ImageTask, Recipe};
use crate::{Error, Settings};

/// Runs `settings.rounds` visits in plain and in private mode, and attacks each.
pub fn audit(task: &ImageTask, settings: &Settings) -> Result<Audit, Error> {
    require(task.recipe() == Recipe::Classes, "task", "classes for an audit", task.recipe())?;
    let mut settings = settings.clone();
    settings.cohort = 1;
    let mean_image = |user, round| {
        let (submodel, samples) = task.choice(user, round);
        let features = task.data().train.shape().features();
        let mut mean = vec![0.0; features];
        for (at, value) in task.data().train.images(&samples).into_iter().enumerate() {
            mean[at % features] += value / samples.len() as f32;
        }
        (!samples.is_empty()).then(|| (task.data().classes[submodel].clone(), mean))
    };
    pruw_engine::audit::audit(|| BurnLearner::new(task, &settings), &settings, mean_image)
}
