//! The experiment's randomness. Protocol noise never comes from here.
//!
//! Every draw has its own stream, so no result depends on threads, modes or a resume.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

/// What a stream is for. The numbers decide results: never change one. The built-in
/// tasks use 7 to 9.
#[derive(Clone, Copy)]
pub enum Purpose {
    Cohort = 1,
    Batches = 2,
    Rounding = 3,
    Layers = 4,
    Outage = 5,
    Dropout = 6,
    Cheating = 10,
    Lying = 11,
    StepRounding = 12,
    Sampling = 13,
    Gaussian = 14,
    Evaluators = 15,
}

pub fn stream(seed: u64, purpose: Purpose, round: usize, user: usize) -> ChaCha8Rng {
    ChaCha8Rng::from_seed(bytemuck::cast([seed, purpose as u64, round as u64, user as u64]))
}
