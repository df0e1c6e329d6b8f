//! What a run measures. These are also the JSON of the command line.

use pruw_field::FieldId;
use pruw_model::{Bytes, Incidents, Metrics, Mode};
use pruw_plan::Route;
use pruw_plan::Scheme;
use serde::{Deserialize, Serialize};

/// One table of a model, and its part of a run's bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableSummary {
    /// Unless the partition names them, tables are called `submodels` and `shared`.
    pub name: String,
    /// The number of its submodels.
    pub submodels: usize,
    /// The parameters in its longest submodel.
    pub submodel_len: usize,
    /// The most submodels of it that a user trains in a round. In private mode it makes them all.
    pub visits: usize,
    /// What users and databases exchanged for it and for its tally. It is unknown if some rounds were
    /// counted only for all tables together.
    pub bytes: Option<Bytes>,
    /// The bytes that they caused between the gateway and the databases.
    #[serde(default)]
    pub behind_gateway: u64,
}

/// The bytes that [`Bytes`] leaves out. Nearly all are between the coordinator and the databases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CoordinatorBytes {
    /// Installing the first model.
    pub setup: u64,
    /// Reading the whole model to evaluate or export it.
    pub evaluation: u64,
    /// Attendance checks and commits.
    pub coordination: u64,
    /// In the relay scheme, each round's sums and the fresh shares of its step.
    #[serde(default)]
    pub relay: u64,
    /// All that it takes for users to evaluate and to report their loss, their own bytes too.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub federated: u64,
}

fn one() -> usize {
    1
}

fn is_zero(bytes: &u64) -> bool {
    *bytes == 0
}

/// The paper's measure: symbols moved per parameter visited, without queries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// The counted symbols that were downloaded for each parameter.
    pub read: f64,
    /// The counted symbols that were uploaded for each parameter.
    pub write: f64,
    /// The sum of reading and writing.
    pub total: f64,
    /// What the formula gives for the total, with each round's absent databases.
    pub predicted: f64,
}

/// The differential privacy that a run has given each user so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Privacy {
    /// Against a reader of the model who does not know the cohorts. With teams or a least number of
    /// writers, it is the same as for one who does.
    pub epsilon: f64,
    /// Against one who does, for the user who took part most often.
    pub epsilon_known_cohorts: f64,
    /// The δ of both.
    pub delta: f64,
    /// σ: the noise in multiples of the clipping norm.
    pub noise: f64,
    /// Whether noise and cohorts follow from the seed, so that nothing holds against whoever has it.
    pub seeded: bool,
}

/// A database that some rounds went without.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Absence {
    /// The database's number, from 0.
    pub database: usize,
    /// The rounds that it missed, whole or in part.
    pub rounds: usize,
}

/// One committed round.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Round {
    /// The round's number, from 1.
    pub round: usize,
    /// How long it took, without evaluation.
    pub seconds: f64,
    /// On a cluster, when it was committed, in seconds since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub committed_at: Option<u64>,
    /// The time that has passed for a simulated fleet since the run began.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub simulated_seconds: Option<f64>,
    /// The users whose writes were summed.
    #[serde(default)]
    pub writers: u64,
    /// The users who were chosen, or the turns that devices were given.
    #[serde(default)]
    pub turns: u64,
    /// Those of which no write was summed.
    #[serde(default)]
    pub wasted_turns: u64,
    /// The share of the rows that have been written in which a change is now held back.
    #[serde(default)]
    pub held_rows: f64,
    /// All bytes of the run so far.
    pub bytes: Bytes,
    /// The bytes between the gateway and the databases so far, which no user moves.
    #[serde(default)]
    pub behind_gateway: u64,
    ///  Databases that it went without.
    pub absent_databases: usize,
    /// What went wrong for users in this round.
    #[serde(flatten)]
    pub incidents: Incidents,
    /// The mean loss of local training, weighted by users' samples. Workers tell theirs only with
    /// `federated_loss`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub train_loss: Option<f64>,
    /// [`Privacy::epsilon`] after it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub epsilon: Option<f64>,
    /// The evaluation after it, if there was one.
    pub metrics: Option<Metrics>,
}

/// The best evaluation of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Best {
    /// What it is best by.
    pub metric: String,
    /// The round that it came after.
    pub round: usize,
    /// The metric's value.
    pub value: f64,
}

impl Best {
    #[doc(hidden)]
    pub fn new(metric: String, round: usize, value: f64) -> Self {
        Self { metric, round, value }
    }
}

/// A run so far.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// What travelled.
    pub mode: Mode,
    /// The evaluation of the present model.
    #[serde(flatten)]
    pub metrics: Metrics,
    /// [`Round::train_loss`] of the last round that has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub train_loss: Option<f64>,
    /// A hash of the present model's tensors.
    pub model_sha256: String,
    /// Rounds committed.
    pub rounds: usize,
    /// Whether it was stopped before all rounds in the settings were done.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stopped_early: bool,
    /// The best evaluation, with `--keep-best` or `--patience`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub best: Option<Best>,
    /// All time in set-up, rounds and evaluation.
    pub seconds: f64,
    /// The mean time of a round, without set-up and evaluation.
    pub seconds_per_round: f64,
    /// The time that has passed for a simulated fleet.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub simulated_seconds: Option<f64>,
    /// The users who were chosen to train, or the turns that devices were given for that.
    #[serde(default)]
    pub turns: u64,
    /// Those of which no write was summed.
    #[serde(default)]
    pub wasted_turns: u64,
    /// Submodels read, with padding visits and the shared part.
    pub visits: u64,
    /// M: the number of submodels in the first table.
    pub submodels: usize,
    /// L: parameters in that table's longest submodel, to which all are padded.
    pub submodel_len: usize,
    /// Parameters in the shared part.
    pub shared_len: usize,
    /// Each of the model's tables, with the shared part last.
    #[serde(default)]
    pub tables: Vec<TableSummary>,
    /// The layout's padding as a share of a submodel; zero outside private mode.
    pub padding: f64,
    /// d: the factors of a query, in private mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factors: Option<usize>,
    /// The field, in quantized and private mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub field: Option<FieldId>,
    /// How writes reached storage, in private mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    /// How users reached the databases, in a private mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub route: Option<Route>,
    /// [`Design::break_even_cohort`](crate::Design::break_even_cohort), in the relay scheme.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub predicted_break_even_cohort: Option<usize>,
    /// Differential privacy, if it was on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub privacy: Option<Privacy>,
    /// What users and databases exchanged.
    pub bytes: Bytes,
    /// The bytes between the gateway and the databases, which no user moves.
    #[serde(default)]
    pub behind_gateway: u64,
    /// What the coordinator and databases exchanged.
    pub bytes_apart: CoordinatorBytes,
    /// Symbols per parameter.
    pub cost: Cost,
    /// Whether it had a real cluster's defences.
    #[serde(default)]
    pub guarded: bool,
    /// The users in a team. Some teams may be larger.
    #[serde(default = "one")]
    pub team_size: usize,
    /// The writers that a row waits for.
    #[serde(default = "one")]
    pub row_writers: usize,
    /// The share of the written rows in which a change still waits.
    #[serde(default)]
    pub held_rows: f64,
    /// Whether writes were verified, in private mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verified: Option<bool>,
    /// Whether commits are veiled, in private mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub veiled: Option<bool>,
    /// The databases whose wrong answers or shards were corrected.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub named_liars: Vec<usize>,
    /// The databases that were ever absent.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub absences: Vec<Absence>,
    /// What went wrong for users in all rounds together.
    #[serde(flatten)]
    pub incidents: Incidents,
}
