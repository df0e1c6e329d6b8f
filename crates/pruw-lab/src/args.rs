//! The flags of the commands that train or plan. Those that are also config keys serialise under the
//! key's name.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser};
use serde::Serialize;

use crate::setting_flags::SettingFlags;

const MODES: [&str; 5] = ["plain", "quantized", "whole", "private", "gateway"];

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
    settings: SettingFlags<false>,
    /// The modes of `compare` and `sweep`, with commas between
    #[arg(long, ignore_case = true, value_parser = MODES, value_delimiter = ',', hide_possible_values = true, help_heading = "Training")]
    modes: Option<Vec<String>>,
    /// Stop once so many evaluations in a row are no better, by the metric of --keep-best or the first
    #[arg(long, value_name = "N", help_heading = "Training")]
    patience: Option<u32>,
    /// Threads; they never change the result [default: one per core]
    #[arg(long, value_name = "N", help_heading = "Training")]
    threads: Option<u32>,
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
    /// Listen for workers or gateways here instead of on loopback
    #[arg(long, requires = "cluster", value_name = "ADDRESS")]
    pub listen: Option<SocketAddr>,
    /// Listen for devices here [default: on loopback, at the port of the cluster's URL].
    #[arg(long, requires = "cluster", value_name = "ADDRESS")]
    pub https: Option<SocketAddr>,
    /// Serve /metrics here, in plain HTTP.
    #[arg(long, value_name = "ADDRESS")]
    pub prometheus: Option<SocketAddr>,
    /// Start from this export of a model with other rows, which are matched by their names.
    #[arg(long, requires = "earlier_card", conflicts_with = "resume", value_name = "FILE")]
    pub weights_by_name: Option<PathBuf>,
    /// That model's card.json, which has the names.
    #[arg(long, requires = "weights_by_name", value_name = "FILE")]
    pub earlier_card: Option<PathBuf>,
    /// Have users begin with what they kept in the run in this folder, as when a table has grown
    #[arg(long, value_name = "RUN")]
    pub first_states: Option<PathBuf>,
    /// Count users whom no worker runs as dropped, instead of waiting for one and then stopping
    #[arg(long, requires = "workers")]
    pub allow_missing_users: bool,
    /// Stop as on Ctrl-C once standard input ends. A launcher's signals may be blocked
    #[arg(long, hide = true)]
    pub stop_with_input: bool,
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
    pub storage: SettingFlags<true>,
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

#[derive(Args)]
pub struct ExportArgs {
    /// The folder of a run, which need not be finished
    pub run: PathBuf,
    /// The mode to export [default: private, or else the last one there]
    #[arg(long, ignore_case = true, value_parser = MODES)]
    pub mode: Option<String>,
    /// A new file for the model
    #[arg(long, value_name = "FILE", required_unless_present = "states")]
    pub out: Option<PathBuf>,
    /// A new file for what users have kept
    #[arg(long, value_name = "FILE")]
    pub states: Option<PathBuf>,
    /// Take those states from this folder of a worker
    #[arg(long, value_name = "DIR", requires = "states")]
    pub worker_state: Option<PathBuf>,
}
