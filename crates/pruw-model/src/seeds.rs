//! A run's randomness. Protocol noise never comes from here.
//!
//! Every draw has its own stream, so no result depends on threads, modes or a resume.

use pruw_protocol::Id;
use pruw_protocol::wire::hash_of;
use rand::RngExt;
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
    Choice = 16,
    Garbage = 17,
    /// When a simulated device is online, and how fast it is.
    Availability = 18,
    /// When it is told to come back.
    CheckIns = 19,
}

pub fn stream(seed: u64, purpose: Purpose, round: usize, user: usize) -> ChaCha8Rng {
    ChaCha8Rng::from_seed(bytemuck::cast([seed, purpose as u64, round as u64, user as u64]))
}

/// Where one party's draws come from. `Debug` is left out, since it may be a secret.
#[derive(Clone, Copy)]
pub enum Seeds {
    /// Whoever has the run's seed can repeat them, as an experiment should allow.
    Public(u64),
    /// Only whoever has this key can.
    Secret([u8; 32]),
}

impl Seeds {
    /// The draws of a party with this `secret`, for the stored model `instance` alone.
    pub fn of_party(secret: [u8; 32], instance: Id) -> Self {
        Self::Secret(hash_of(&("pruw draws", secret, instance)))
    }

    /// The draws of a simulation. A guarded one stands a secret in, which follows the seed so that it repeats.
    pub fn of_simulation(seed: u64, is_guarded: bool) -> Self {
        if is_guarded {
            Self::Secret(hash_of(&("pruw simulated secret", seed)))
        } else {
            Self::Public(seed)
        }
    }

    /// The stream for one `purpose` of one `user` in one `round`.
    pub fn stream(&self, purpose: Purpose, round: usize, user: usize) -> ChaCha8Rng {
        match self {
            Self::Public(seed) => stream(*seed, purpose, round, user),
            Self::Secret(key) => ChaCha8Rng::from_seed(hash_of(&(key, purpose as u8, round, user))),
        }
    }

    /// What a task takes a user's own choices from, unless those may follow the run's seed.
    pub fn secret_of(&self, round: usize, user: usize) -> Option<[u8; 32]> {
        matches!(self, Self::Secret(_)).then(|| self.stream(Purpose::Choice, round, user).random())
    }
}
