//! The command line of clusters, servers and workers.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use pruw_net::Party;

use crate::args::RunArgs;

#[derive(Args)]
pub struct ClusterFile {
    /// The cluster file, or its folder
    #[arg(long, value_name = "FILE")]
    pub cluster: PathBuf,
}

#[derive(Subcommand)]
pub enum ClusterCommand {
    /// Write a cluster file and a certificate for each party
    #[command(after_help = "\
Examples:
  pruw cluster init my-cluster
  pruw cluster init wide --hosts a.example,b.example,c.example,d.example --coordinator e.example")]
    Init(ClusterInitArgs),
    /// Make one party's own keys, and its public file for `cluster assemble`
    #[command(after_help = "\
Examples:
  pruw cluster join my-keys --as database-3 --address d.example:7704
  pruw cluster join my-keys --as user-0 --users 0-49")]
    Join(JoinArgs),
    /// Gather all parties' public files into a cluster file with its policy
    #[command(
        after_help = "Example:\n  pruw cluster assemble my-cluster received/*.public.toml --min-writers 10"
    )]
    Assemble(AssembleArgs),
    /// Start a cluster on this machine, train on it, and stop it
    Local(Box<LocalArgs>),
    /// Add user certificates or replace keys, and keep the model
    #[command(after_help = "\
Examples:
  pruw cluster rekey --cluster my-cluster --add-users 2 --user-ranges 100-149,150-199
  pruw cluster rekey --cluster my-cluster --replace database-3,user-0")]
    Rekey(RekeyArgs),
    /// Write the stored model as a safetensors file, without training
    #[command(
        after_help = "Example:\n  pruw cluster export --cluster my-cluster --out model.safetensors"
    )]
    Export(Box<ClusterExportArgs>),
    /// Ask the databases for their health, with any party's key
    Status(StatusArgs),
    /// Check that the shards agree. Whoever runs this can read the model
    Verify(ClusterFile),
    /// Rebuild every database that is up but empty, stale or wrong. Whoever runs this can read the model
    Repair(ClusterFile),
}

#[derive(Args)]
pub struct ClusterInitArgs {
    /// A new folder
    pub folder: PathBuf,
    /// The number of databases, all on this machine
    #[arg(long, default_value_t = 8, conflicts_with = "hosts", value_name = "N")]
    pub databases: u16,
    /// Each database's host or host:port, with commas between
    #[arg(long, value_delimiter = ',')]
    pub hosts: Vec<String>,
    /// The coordinator's host or host:port
    #[arg(long, default_value = "127.0.0.1", value_name = "HOST")]
    pub coordinator: String,
    /// The host or host:port of a gateway that runs by itself [default: the coordinator's host]
    #[arg(long, value_name = "HOST")]
    pub gateway: Option<String>,
    /// The coordinator's port; the databases take the next ones, and then the gateway
    #[arg(long, default_value_t = 7700)]
    pub port: u16,
    /// The number of user certificates
    #[arg(long, default_value_t = 2, value_name = "N")]
    pub users: usize,
    /// The number of further certificates, which may only read
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub readers: usize,
    /// One person holds all keys: runs follow the seed, and need none of a real cluster's defences
    #[arg(long)]
    pub experiment: bool,
    #[command(flatten)]
    pub keys: KeyFlags,
}

#[derive(Args)]
pub struct JoinArgs {
    /// The party's own folder
    pub folder: PathBuf,
    /// coordinator, gateway, registrar, database-N or user-N
    #[arg(long = "as", value_name = "PARTY")]
    pub party: Party,
    /// Where a database, the coordinator or the gateway listens
    #[arg(long, value_name = "HOST:PORT")]
    pub address: Option<String>,
    /// The users that a user certificate may run, as in 0-49 [default: an even share]
    #[arg(long, value_name = "RANGE")]
    pub users: Option<String>,
    /// A user certificate that may only read
    #[arg(long)]
    pub read_only: bool,
    /// How long the certificate is valid [default: 730]
    #[arg(long, value_name = "N")]
    pub days: Option<u32>,
    /// Replace the keys that this party has in the folder
    #[arg(long)]
    pub replace: bool,
    /// For the coordinator or the gateway, the URL at which devices call.
    #[arg(long, value_name = "URL")]
    pub devices: Option<String>,
}

#[derive(Args)]
pub struct AssembleArgs {
    /// A new folder
    pub folder: PathBuf,
    /// Each party's public file
    #[arg(required = true)]
    pub files: Vec<PathBuf>,
    /// The least collusion of a run [default: 1]
    #[arg(long, value_name = "T")]
    pub min_collusion: Option<usize>,
    /// The least size of a team [default: 3]
    #[arg(long, value_name = "G")]
    pub min_team_size: Option<usize>,
    /// The least number of users in a sum [default: one team]
    #[arg(long, value_name = "N")]
    pub min_writers: Option<usize>,
    /// The least number of writers that a row waits for [default: 3]
    #[arg(long, value_name = "N")]
    pub min_row_writers: Option<usize>,
}

#[derive(Args)]
pub struct KeyFlags {
    /// How long the certificates are valid [default: 730]
    #[arg(long, value_name = "N")]
    pub days: Option<u32>,
    /// For each new user certificate, the users that it may run: 0-49,50-99 [default: an even share]
    #[arg(long, value_delimiter = ',', value_name = "RANGES")]
    pub user_ranges: Vec<String>,
    /// The URL at which devices call, such as `https://pruw.example`. By default a new cluster has one at the
    /// coordinator's host, with the port after the gateway's.
    #[arg(long, value_name = "URL")]
    pub devices: Option<String>,
}

#[derive(Args)]
pub struct RekeyArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// Parties that get new keys, with commas between: coordinator, gateway, database-N, user-N, or all
    #[arg(
        long,
        value_delimiter = ',',
        value_name = "PARTIES",
        required_unless_present_any = ["add_users", "add_readers", "gateway", "devices"]
    )]
    pub replace: Vec<String>,
    /// The number of user certificates to add
    #[arg(long, value_name = "N")]
    pub add_users: Option<usize>,
    /// The number of certificates to add that may only read
    #[arg(long, value_name = "N")]
    pub add_readers: Option<usize>,
    /// Add a gateway that runs by itself at this address, or move it there
    #[arg(long, value_name = "HOST:PORT")]
    pub gateway: Option<String>,
    #[command(flatten)]
    pub keys: KeyFlags,
}

#[derive(Args)]
pub struct StatusArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// Print one JSON value instead of a table
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct LocalArgs {
    /// The coordinator's port; the databases take the next ones [default: any that are free]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub port: Option<u16>,
    /// Let users whose kept states are lost, or of the wrong round, start afresh
    #[arg(long)]
    pub fresh_states: bool,
    #[command(flatten)]
    pub run: RunArgs,
}

#[derive(Args)]
pub struct ClusterExportArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// A new file for the model
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// The run's settings, needed only if the cluster does not hold them or the coordinator's key was lost
    pub config: Option<PathBuf>,
}

#[derive(Args)]
pub struct ServeArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// Which database this is, from 0
    #[arg(long, value_name = "N")]
    pub database: usize,
    /// The folder of its shard [default: data/database-N beside the cluster file]
    #[arg(long, value_name = "DIR")]
    pub folder: Option<PathBuf>,
    /// Listen here instead of on loopback, as in 0.0.0.0:7701
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<SocketAddr>,
    /// The largest shard that it accepts [default: 16GiB]
    #[arg(long, value_name = "SIZE")]
    pub capacity: Option<String>,
    /// The most bytes that one certificate may stage [default: 4GiB]
    #[arg(long, value_name = "SIZE")]
    pub max_staged: Option<String>,
    /// The most writes that one certificate may stage [default: 100000]
    #[arg(long, value_name = "N")]
    pub max_staged_writes: Option<u64>,
    /// Stop when standard input closes, so that it cannot outlive the process that started it
    #[arg(long, hide = true)]
    pub with_parent: bool,
    /// Serve /metrics here, in plain HTTP.
    #[arg(long, value_name = "ADDRESS")]
    pub prometheus: Option<SocketAddr>,
}

#[derive(Args)]
pub struct GatewayArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// Listen here instead of on loopback, as in 0.0.0.0:7709
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<SocketAddr>,
    /// Serve devices too, at this address.
    #[arg(long, value_name = "ADDRESS")]
    pub https: Option<SocketAddr>,
    /// Serve /metrics here, in plain HTTP.
    #[arg(long, value_name = "ADDRESS")]
    pub prometheus: Option<SocketAddr>,
}

#[derive(Args)]
pub struct WorkerArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// The users that it runs, as in 0-49 or 7 [default: all that its certificates may run]
    #[arg(long, value_name = "RANGE")]
    pub users: Option<String>,
    /// Where it keeps its secret and its users' state [default: state, beside the cluster file]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// Have users begin with what they kept in this state folder, with an earlier model
    #[arg(long, value_name = "DIR")]
    pub first_states: Option<PathBuf>,
    /// Which user certificate it shows [default: all whose keys are here; 0 in an experiment]
    #[arg(long, value_name = "N")]
    pub certificate: Option<usize>,
    /// Give up when the coordinator is silent for this long
    #[arg(long, default_value_t = 120, value_name = "SECONDS")]
    pub wait: u32,
    /// Threads [default: one per core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

#[derive(Args)]
pub struct ReadArgs {
    /// The cluster's file or its folder, for a reader with a certificate.
    #[arg(long, value_name = "FILE", requires = "card", required_unless_present = "credential")]
    pub cluster: Option<PathBuf>,
    /// The model's card.json.
    #[arg(long, value_name = "FILE")]
    pub card: Option<PathBuf>,
    /// Instead of those two, a device's credential.
    #[arg(long, value_name = "FILE", requires = "state", conflicts_with_all = ["cluster", "card", "certificate", "route"])]
    pub credential: Option<PathBuf>,
    /// That device's folder.
    #[arg(long, value_name = "DIR", requires = "credential")]
    pub state: Option<PathBuf>,
    /// The number of the user's certificate.
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub certificate: usize,
    /// Numbers or names, as in 3,7 or name:42, with "quotes" around any that has a comma. With several tables, give TABLE=LIST for each
    #[arg(long, required = true, value_name = "LIST")]
    pub submodels: Vec<String>,
    /// Take only this route [default: on a guarded cluster a gateway, if one answers; otherwise direct]
    #[arg(long, ignore_case = true, value_parser = ["direct", "gateway"])]
    pub route: Option<String>,
    /// A new safetensors file
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// Print one JSON value
    #[arg(long)]
    pub json: bool,
}
