//! The list of commands, with their help.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use crate::args::{AuditArgs, ExportArgs, PlanArgs, ReportArgs, RunArgs, SweepArgs, TrainArgs};
use crate::cluster_args::{ClusterCommand, GatewayArgs, ReadArgs, ServeArgs, WorkerArgs};
use crate::device_args::{DeviceArgs, EnrolArgs, RevokeArgs};

/// Federated submodel learning in which no database learns the submodel, the update or the model.
#[derive(Parser)]
#[command(
    max_term_width = 100,
    after_help = "\
Examples:
  pruw compare                           all five modes on the same users
  pruw train --field p16                 one private run, two bytes a symbol
  pruw plan --capacities 0.37x5,0.35x7   what privacy costs on this storage
  pruw audit                             attack what a database sees
  pruw cluster local                     train on real server processes"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Train in several modes on the same users and seed
    #[command(after_help = "\
Examples:
  pruw compare --capacities 1x10 --field p16
  pruw compare my.toml --modes plain,private --out runs/mine
  pruw compare --resume runs/mine --rounds 100")]
    Compare(RunArgs),
    /// Train in one mode
    #[command(after_help = "\
Examples:
  pruw train --mode plain --rounds 20
  pruw train --scheme relay --server-optimizer adam
  pruw train --cluster my-cluster/cluster.toml --workers")]
    Train(TrainArgs),
    /// Plan storage and predict the cost, without training
    #[command(after_help = "\
Examples:
  pruw plan --capacities 0.37x5,0.35x7 --planner paper
  pruw plan --capacities 0.5x10 --out plots")]
    Plan(PlanArgs),
    /// Train over a grid of settings
    #[command(after_help = "\
Examples:
  pruw sweep --vary cohort=5,20 --vary seed=1,2,3
  pruw sweep --vary databases=6,10 --vary capacities=0.5,1 --vary field=m31,p16
  pruw sweep --vary 'capacities=0.7x8;0.37x5,0.35x7'")]
    Sweep(SweepArgs),
    /// Attack what a curious database receives, in plain and in private mode
    #[command(after_help = "Example:\n  pruw audit --collusion 2 --capacities 1x10")]
    Audit(AuditArgs),
    /// Set up, check and repair database servers
    #[command(subcommand)]
    Cluster(ClusterCommand),
    /// Run one database server
    #[command(after_help = "Example:\n  pruw serve --cluster my-cluster/cluster.toml --database 3")]
    Serve(ServeArgs),
    /// Run a gateway by itself, so that users and readers need one connection and no coordinator
    #[command(after_help = "Example:\n  pruw gateway --cluster my-cluster --listen 0.0.0.0:7709")]
    Gateway(GatewayArgs),
    /// Run users for a coordinator that was started with --workers
    #[command(
        after_help = "Example:\n  pruw worker --cluster my-cluster/cluster.toml --users 0-49"
    )]
    Worker(WorkerArgs),
    /// Be one device, which trains on its own data whenever the run needs it.
    #[command(
        after_help = "Example:\n  pruw device --credential mine.json --state my-state --data my-ratings.csv"
    )]
    Device(DeviceArgs),
    /// Issue a device's credential, as the cluster's registrar. No server need run or restart.
    #[command(after_help = "Example:\n  pruw enrol --cluster my-cluster --out mine.json")]
    Enrol(EnrolArgs),
    /// Void devices' credentials, as the cluster's registrar.
    #[command(after_help = "Example:\n  pruw revoke --cluster my-cluster 17,204")]
    Revoke(RevokeArgs),
    /// Fetch some submodels of a cluster's model, without telling any database which
    #[command(after_help = "\
Example:
  pruw read --cluster my-cluster --card card.json --submodels 3,7 --out mine.safetensors")]
    Read(ReadArgs),
    /// Put finished runs into one table and one report
    #[command(after_help = "Example:\n  pruw report runs/train-1 runs/train-2")]
    Report(ReportArgs),
    /// Write the model or the users' states of a run folder, even if its task is gone
    #[command(
        after_help = "Example:\n  pruw export runs/train-1 --out model.safetensors --states states.safetensors"
    )]
    Export(ExportArgs),
    /// Write a commented config file
    Init {
        #[arg(default_value = "pruw.toml")]
        file: PathBuf,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(pruw completions bash)")]
    Completions { shell: clap_complete::Shell },
}
