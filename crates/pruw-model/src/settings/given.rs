//! How a run trains and stores.

use pruw_field::{FieldId, FixedPoint, NoiseSource};
use pruw_plan::{Bucketing, Capacities, Planner, Scheme};
use serde::{Deserialize, Serialize};

use crate::{Error, Mode, Schedule, ServerRule, Weighting};

/// The settings of a run. Start from the default and assign to its fields.
// A new setting must be serialised only while it is in use: `compat/jobs.rs` says why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// What travels.
    pub mode: Mode,
    /// Rounds to train.
    pub rounds: usize,
    /// Users per round; with differential privacy, on average. One is the paper's setting, and needs no tally.
    pub cohort: usize,
    /// Users are drawn in fixed teams of so many consecutive ones, whose writes land together or not at
    /// all. Readers can then take sums apart no further than into teams.
    #[serde(skip_serializing_if = "is_one")]
    pub team_size: usize,
    /// A step with fewer writers than this is abandoned, before any write is summed or applied.
    #[serde(skip_serializing_if = "is_one")]
    pub min_writers: usize,
    /// Decides the first model, cohorts, batches and rounding, but never the protocol's noise.
    pub seed: u64,
    /// Evaluate after every so many rounds, and after the last.
    pub eval_every: usize,
    /// At each evaluation so many users, or else all, measure the model on their own held-out data. The
    /// coordinator learns only their totals.
    #[serde(skip_serializing_if = "is_zero")]
    pub evaluate_users: usize,
    /// Whether users add up their training loss in that way after each round, which workers otherwise
    /// keep to themselves.
    #[serde(skip_serializing_if = "is_zero")]
    pub federated_loss: bool,

    /// Passes over its samples that a user makes in a round.
    pub local_epochs: usize,
    /// Samples per local step.
    pub batch_size: usize,
    /// The local learning rate.
    pub learning_rate: f64,

    /// How the learning rate falls from round to round.
    #[serde(skip_serializing_if = "Schedule::is_constant")]
    pub schedule: Schedule,
    /// Rounds in which the learning rate first rises evenly to its full value.
    #[serde(skip_serializing_if = "is_zero")]
    pub warmup: usize,
    /// SGD's momentum, from 0 to below 1. It starts afresh in each round.
    pub momentum: f64,
    /// Clips each tensor's gradient to this norm; 0 is off.
    pub clip: f64,
    /// FedProx's μ, which pulls training towards the model that was read; 0 is off.
    pub proximal: f64,

    /// How much each user counts in an average.
    #[serde(skip_serializing_if = "Weighting::is_by_samples")]
    pub weighting: Weighting,

    /// How a round's mean change becomes a step. By default it is the task's own optimiser, or else
    /// momentum if `server_momentum` is set, or else SGD.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_optimizer: Option<ServerRule>,
    /// The server's learning rate; by default 1, and 0.01 for Adam and Yogi.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_lr: Option<f64>,
    /// The server's momentum, or β₁; by default 0.9.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_momentum: Option<f64>,
    /// β₂ of Adam and Yogi; by default 0.99.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_beta2: Option<f64>,
    /// What Adam and Yogi add to their divisor; by default 0.001.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server_epsilon: Option<f64>,
    /// A submodel's mean change counts as zero if its Euclidean norm is above this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step_limit: Option<f64>,

    /// C: the norm to which each user clips its whole change. It turns differential privacy on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dp_clip: Option<f64>,
    /// σ: the Gaussian noise on each sum, in multiples of C.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dp_noise: Option<f64>,
    /// Instead of σ, the ε that the whole run may spend.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dp_epsilon: Option<f64>,
    /// δ; by default 10⁻⁵, or 1/users if that is less.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dp_delta: Option<f64>,

    /// The field of the quantized and private modes.
    pub field: FieldId,
    /// The largest magnitude of a weight in fixed point; by default 256 in m31 and 4 in p16.
    pub bound: Option<f32>,
    /// What each database may store.
    pub capacities: Capacities,
    /// How writes reach storage. By default it is direct, unless a server optimiser, a step limit or
    /// differential privacy needs the relay scheme.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    /// How codes are chosen.
    pub planner: Planner,
    /// T: databases that may pool what they see.
    pub collusion: usize,
    /// D: databases that may be absent at once.
    pub dropouts: usize,
    /// The planner's price of an uploaded symbol against a downloaded one.
    pub upload_weight: f64,
    /// d: the factors of a query. By default the planner chooses them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factors: Option<usize>,
    /// Whether a user's rows are read and written by buckets, which takes a database four passes.
    #[serde(skip_serializing_if = "Bucketing::is_auto")]
    pub buckets: Bucketing,
    /// B: databases whose wrong answers reads correct.
    #[serde(skip_serializing_if = "is_zero")]
    pub liars: usize,
    /// Whether writes are verified. By default they are, unless the cluster's `protocol` is 1. A
    /// resume goes on as before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verify_writes: Option<bool>,
    /// Whether commits add fresh noise to the shards, so that readers of shards learn only the model.
    /// By default they do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub veil: Option<bool>,
    /// Where the protocol's noise comes from.
    pub noise: NoiseSource,

    /// Simulated databases out per round, on average: 1 is one in every round, 0.1 one in ten.
    pub outage_rate: f64,
    /// The simulated chance that a user drops out between reading and writing.
    pub user_dropout_rate: f64,
    /// The share of simulated users whose writes are malformed. Other modes than private drop them.
    #[serde(skip_serializing_if = "is_zero")]
    pub malformed_rate: f64,
    /// Simulated databases whose answers and shards are wrong.
    #[serde(skip_serializing_if = "is_zero")]
    pub lying_databases: usize,
}

fn is_zero<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn is_one(value: &usize) -> bool {
    *value == 1
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::Private,
            rounds: 60,
            cohort: 20,
            team_size: 1,
            min_writers: 1,
            seed: 1,
            eval_every: 5,
            evaluate_users: 0,
            federated_loss: false,
            local_epochs: 1,
            batch_size: 20,
            learning_rate: 0.1,
            schedule: Schedule::Constant,
            warmup: 0,
            momentum: 0.0,
            clip: 0.0,
            proximal: 0.0,
            weighting: Weighting::Samples,
            server_optimizer: None,
            server_lr: None,
            server_momentum: None,
            server_beta2: None,
            server_epsilon: None,
            step_limit: None,
            dp_clip: None,
            dp_noise: None,
            dp_epsilon: None,
            dp_delta: None,
            field: FieldId::M31,
            bound: None,
            capacities: Capacities::default(),
            scheme: None,
            planner: Planner::Optimal,
            collusion: 1,
            dropouts: 0,
            upload_weight: 1.0,
            factors: None,
            buckets: Bucketing::Auto,
            liars: 0,
            verify_writes: None,
            veil: None,
            noise: NoiseSource::ChaCha,
            outage_rate: 0.0,
            user_dropout_rate: 0.0,
            malformed_rate: 0.0,
            lying_databases: 0,
        }
    }
}

impl Settings {
    /// The learning rate of `round`, from 1, after warm-up and schedule.
    pub fn learning_rate_in(&self, round: usize) -> f64 {
        self.learning_rate * self.schedule.share(round, self.rounds, self.warmup)
    }

    /// Whether the store has a row for what users measure.
    pub fn has_totals(&self) -> bool {
        self.evaluate_users > 0 || self.federated_loss
    }

    pub(crate) fn fixed_point(&self) -> Result<FixedPoint, Error> {
        let usual = if self.field == FieldId::P16 { 4.0 } else { 256.0 };
        Ok(FixedPoint::new(self.field, self.bound.unwrap_or(usual), self.cohort)?)
    }
}
