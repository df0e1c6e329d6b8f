//! The flags of the commands that train or plan. Those that are also config keys serialise under the
//! key's name.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Args, Parser};
use serde::Serialize;

const MODES: [&str; 4] = ["plain", "quantized", "whole", "private"];

#[derive(Args, Serialize)]
#[command(next_help_heading = "Storage", allow_negative_numbers = true)]
pub struct StorageFlags {
    /// Each database's share of the model, or its size: 0.37x5,1/7,35%,64MiB
    #[arg(long, allow_hyphen_values = true, value_name = "LIST")]
    capacities: Option<String>,
    /// Use this many databases, each with the one capacity given
    #[arg(long, value_name = "N")]
    databases: Option<u32>,
    /// How writes reach storage: relay halves users' bytes [default: direct, unless a step needs relay]
    #[arg(long, ignore_case = true, value_parser = ["direct", "relay"])]
    scheme: Option<String>,
    /// How codes are chosen
    #[arg(long, ignore_case = true, value_parser = ["optimal", "paper", "divided", "coded"])]
    planner: Option<String>,
    /// Databases that may pool what they see
    #[arg(long, value_name = "T")]
    collusion: Option<u32>,
    /// Databases that may be absent at once
    #[arg(long, value_name = "D")]
    dropouts: Option<u32>,
    /// The price of an uploaded symbol against a downloaded one
    #[arg(long, value_name = "W")]
    upload_weight: Option<f64>,
    /// Factors of a query: more make it shorter, and need more databases [default: the cheapest]
    #[arg(long, value_name = "N")]
    factors: Option<u32>,
    /// Visit a user's rows by buckets: four passes for a database, however many rows [default: auto]
    #[arg(long, ignore_case = true, value_parser = ["auto", "on", "off"])]
    buckets: Option<String>,
    /// Databases whose wrong answers reads correct
    #[arg(long, value_name = "B")]
    liars: Option<u32>,
    /// Check each write, so that it can change only the submodels that it visits [default: on]
    #[arg(long, value_name = "ON|OFF", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    verify_writes: Option<bool>,
    /// Add fresh noise at each commit, so that readers of shards learn only the model [default: on]
    #[arg(long, value_name = "ON|OFF", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    veil: Option<bool>,
    /// Four or two bytes a symbol
    #[arg(long, ignore_case = true, value_parser = ["m31", "p16"])]
    field: Option<String>,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Training")]
pub struct TrainingFlags {
    /// The mode of `train`
    #[arg(long, ignore_case = true, value_parser = MODES)]
    mode: Option<String>,
    /// The modes of `compare` and `sweep`, with commas between
    #[arg(long, ignore_case = true, value_parser = MODES, value_delimiter = ',', hide_possible_values = true)]
    modes: Option<Vec<String>>,
    /// Rounds to train
    #[arg(long, value_name = "N")]
    rounds: Option<u32>,
    /// Users per round
    #[arg(long, value_name = "N")]
    cohort: Option<u32>,
    /// Draw users in fixed teams of this size, whose writes land together or not at all
    #[arg(long, value_name = "G")]
    team_size: Option<u32>,
    /// Abandon a step that has fewer writers than this
    #[arg(long, value_name = "N")]
    min_writers: Option<u32>,
    /// Decides the first model, the split, cohorts and batches, never the noise
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    seed: Option<i64>,
    /// A user's passes over its data per round
    #[arg(long, value_name = "N")]
    local_epochs: Option<u32>,
    /// Samples per local step
    #[arg(long, value_name = "N")]
    batch_size: Option<u32>,
    /// The local learning rate
    #[arg(long, visible_alias = "lr", value_name = "RATE")]
    learning_rate: Option<f64>,
    /// How the rate falls: constant, step:ROUNDS:FACTOR, cosine or cosine:ROUNDS
    #[arg(long)]
    schedule: Option<String>,
    /// Rounds in which the rate first rises to its full value
    #[arg(long, value_name = "ROUNDS")]
    warmup: Option<u32>,
    /// SGD's momentum
    #[arg(long, value_name = "BETA")]
    momentum: Option<f64>,
    /// Clip each tensor's gradient to this norm; 0 is off
    #[arg(long, value_name = "NORM")]
    clip: Option<f64>,
    /// FedProx's pull towards the model that was read
    #[arg(long, value_name = "MU")]
    proximal: Option<f64>,
    /// How much each user counts in an average
    #[arg(long, ignore_case = true, value_parser = ["samples", "equal"])]
    weighting: Option<String>,
    /// The largest weight in fixed point [default: 256 in m31, 4 in p16]
    #[arg(long)]
    bound: Option<f64>,
    /// ChaCha20 keyed by the operating system, or every byte from the system
    #[arg(long, ignore_case = true, value_parser = ["chacha", "system"])]
    noise: Option<String>,
    /// Simulated databases out per round, on average
    #[arg(long, value_name = "RATE")]
    outage_rate: Option<f64>,
    /// The simulated chance that a user drops out before writing
    #[arg(long, value_name = "CHANCE")]
    user_dropout_rate: Option<f64>,
    /// The share of simulated users whose writes are malformed
    #[arg(long, value_name = "SHARE")]
    malformed_rate: Option<f64>,
    /// Simulated databases that answer wrongly
    #[arg(long, value_name = "N")]
    lying_databases: Option<u32>,
    /// Evaluate after every so many rounds
    #[arg(long, value_name = "N")]
    eval_every: Option<u32>,
    /// At each evaluation, have so many users measure on their own data, of which only totals are revealed
    #[arg(long, value_name = "N")]
    evaluate_users: Option<u32>,
    /// Have users add up their training loss in that way too, which workers otherwise keep
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    federated_loss: bool,
    /// Stop once so many evaluations in a row are no better, by the metric of --keep-best or the first
    #[arg(long, value_name = "N")]
    patience: Option<u32>,
    /// Threads; they never change the result [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<u32>,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "The end of a round")]
pub struct StepFlags {
    /// How the users' mean change becomes a step [default: sgd, which is plain averaging]
    #[arg(long, ignore_case = true, value_parser = ["sgd", "momentum", "adam", "yogi"])]
    server_optimizer: Option<String>,
    /// The server's learning rate [default: 1, or 0.01 for adam and yogi]
    #[arg(long, value_name = "RATE")]
    server_lr: Option<f64>,
    /// The server's momentum, or the first beta of adam and yogi [default: 0.9]
    #[arg(long, value_name = "BETA")]
    server_momentum: Option<f64>,
    /// Their second beta [default: 0.99]
    #[arg(long, value_name = "BETA")]
    server_beta2: Option<f64>,
    /// What they add to their divisor [default: 0.001]
    #[arg(long, value_name = "TAU")]
    server_epsilon: Option<f64>,
    /// Drop a submodel's mean change if its norm is above this
    #[arg(long, value_name = "NORM")]
    step_limit: Option<f64>,
    /// Differential privacy: the norm to which each user clips its whole change
    #[arg(long, value_name = "NORM")]
    dp_clip: Option<f64>,
    /// The Gaussian noise on each sum, in multiples of that norm
    #[arg(long, value_name = "SIGMA")]
    dp_noise: Option<f64>,
    /// Instead of the noise, the epsilon that the run may spend
    #[arg(long, value_name = "EPSILON")]
    dp_epsilon: Option<f64>,
    /// Its delta [default: 0.00001, or 1/users if that is less]
    #[arg(long, value_name = "DELTA")]
    dp_delta: Option<f64>,
}

#[derive(Args, Serialize)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// A new folder for the results [default: the next free one in runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// A title for the report
    #[arg(long)]
    name: Option<String>,
    /// Write a checkpoint after every so many rounds [default: every few seconds]
    #[arg(long, value_name = "N")]
    checkpoint_every: Option<u32>,
    /// Also save the model that is best by this metric, such as accuracy, federated.rmse or min:NAME
    #[arg(long, value_name = "METRIC")]
    keep_best: Option<String>,
    /// Write event files for TensorBoard
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    tensorboard: bool,
}

#[derive(Args, Serialize)]
pub struct RunArgs {
    /// A TOML file of settings, which flags override; see `init`
    #[serde(skip)]
    pub config: Option<PathBuf>,
    /// Print one JSON value instead of a table
    #[arg(long)]
    #[serde(skip)]
    pub json: bool,
    /// Go on with the run in this folder, or in the one of --out
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    pub resume: Option<Option<PathBuf>>,
    /// Try a run even if it is predicted to need more memory than there is
    #[arg(long)]
    #[serde(skip)]
    ignore_memory: bool,
    #[command(flatten)]
    #[serde(flatten)]
    training: TrainingFlags,
    #[command(flatten)]
    #[serde(flatten)]
    step: StepFlags,
    #[command(flatten)]
    #[serde(flatten)]
    storage: StorageFlags,
    #[command(flatten)]
    #[serde(flatten)]
    pub output: OutputFlags,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct TrainArgs {
    /// Keep the model on the database servers of this cluster file
    #[arg(long, value_name = "FILE")]
    pub cluster: Option<PathBuf>,
    /// Leave the users to `worker` processes
    #[arg(long)]
    pub workers: bool,
    /// Listen for workers here instead of on loopback
    #[arg(long, requires = "workers", value_name = "ADDRESS")]
    pub listen: Option<SocketAddr>,
    /// Let users whose kept states are lost, or of the wrong round, start afresh
    #[arg(long)]
    pub fresh_states: bool,
    /// Check the settings, and say what the run would need instead of training
    #[arg(long)]
    pub dry_run: bool,
    #[command(flatten)]
    pub run: RunArgs,
}

#[derive(Args)]
pub struct PlanArgs {
    /// A TOML file of settings, which flags override
    pub config: Option<PathBuf>,
    /// Save SVG plots of the placement and of cost against capacity in this new folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print one JSON value instead of tables
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub storage: StorageFlags,
}

/// What `plan` takes instead of a model.
#[derive(Parser)]
pub struct SizeFlags {
    /// The number of submodels, for a layout in whole rows and a prediction in bytes
    #[arg(long, value_name = "M", requires = "submodel_len", help_heading = "Model")]
    pub submodels: Option<usize>,
    /// Parameters per submodel
    #[arg(long, value_name = "L", requires = "submodels", help_heading = "Model")]
    pub submodel_len: Option<usize>,
    /// Submodels that a user visits in a round [default: 1]
    #[arg(long, value_name = "V", requires = "submodels", help_heading = "Model", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub visits: Option<u16>,
}

#[derive(Args)]
pub struct SweepArgs {
    /// A config key and its values, with commas between, or semicolons if the values have commas
    #[arg(long, value_name = "KEY=VALUES")]
    pub vary: Vec<String>,
    /// Train nothing: report on the runs in cells/, and list the missing ones for others to make
    #[arg(long)]
    pub collect: bool,
    #[command(flatten)]
    pub run: RunArgs,
}

#[derive(Args)]
pub struct AuditArgs {
    /// Visits to attack, each a round with one user [default: --rounds, or else 400]
    #[arg(long, value_name = "N")]
    pub visits: Option<u32>,
    #[command(flatten)]
    pub run: RunArgs,
}

#[derive(Args)]
pub struct ReportArgs {
    /// The folders of finished runs
    #[arg(required = true, value_name = "RUN")]
    pub runs: Vec<PathBuf>,
    /// A new folder for the report [default: the next free one in runs/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print one JSON value instead of a table
    #[arg(long)]
    pub json: bool,
}
