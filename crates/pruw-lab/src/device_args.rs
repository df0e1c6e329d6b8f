//! The flags of the commands for devices.

use std::path::PathBuf;

use clap::Args;

use crate::cluster_args::ClusterFile;

#[derive(Args)]
pub struct DeviceArgs {
    /// The file that `enrol` has written for this device.
    #[arg(long, value_name = "FILE", required_unless_present = "public_key")]
    pub credential: Option<PathBuf>,
    /// The folder in which it keeps its secret and its state.
    #[arg(long, value_name = "DIR")]
    pub state: PathBuf,
    /// End after so many turns [default: never]
    #[arg(long, value_name = "N")]
    pub turns: Option<u64>,
    /// Only print the public key in that folder, for `enrol --key`. It is made if there is none.
    #[arg(long)]
    pub public_key: bool,
    /// Threads to train on [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

#[derive(Args)]
pub struct EnrolArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// The credential to write.
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// The public key that the device has made. Without it, the credential holds a new private key.
    #[arg(long, value_name = "HEX")]
    pub key: Option<String>,
    /// The device's old number, if it has been reinstalled or its credential runs out. It keeps its team.
    #[arg(long, value_name = "N")]
    pub number: Option<u32>,
    /// Let it read, and not train.
    #[arg(long)]
    pub read_only: bool,
    /// How long the credential lasts [default: 365]
    #[arg(long, value_name = "N")]
    pub days: Option<u32>,
    /// Print the result as JSON.
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct RevokeArgs {
    #[command(flatten)]
    pub file: ClusterFile,
    /// The numbers of the devices.
    #[arg(required = true, value_delimiter = ',', value_name = "NUMBERS")]
    pub devices: Vec<u32>,
    /// Let their teams go on without them for good, while three remain. The coordinator can then set a team's
    /// next sum against its earlier ones.
    #[arg(long)]
    pub let_teams_go_on: bool,
    /// Print the result as JSON.
    #[arg(long)]
    pub json: bool,
}
