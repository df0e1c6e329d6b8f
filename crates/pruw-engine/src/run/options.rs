//! Where a run starts from and where it keeps its model.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pruw_model::{Error, Settings, require};
use pruw_net::Cluster;
use pruw_plan::Route;

/// Where a run starts from and where it keeps its model.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// A file from [`Run::save`](crate::Run::save) to go on from. Only settings such as `rounds`, which change
    /// neither the model nor its storage, may differ from its own.
    pub checkpoint: Option<PathBuf>,
    /// Database servers to use instead of databases in this process.
    pub cluster: Option<Cluster>,
    /// Go on with the model that the cluster holds, if any. A checkpoint implies this.
    pub resume_cluster: bool,
    /// Leave the users to [`crate::Worker`]s instead of running them in this process.
    pub workers: bool,
    /// Where to listen for workers; by default on loopback.
    pub listen: Option<SocketAddr>,
    /// Once this is set, a round that waits for workers ends with [`Error::Interrupted`].
    pub stop: Option<Arc<AtomicBool>>,
    /// Facts to add to the task's description, such as its flags.
    pub description: BTreeMap<String, String>,
    /// On a cluster, a folder for the records of the rounds since the last checkpoint. With it a resume
    /// lacks none, and knows which state each user must have.
    pub journal: Option<PathBuf>,
    /// On a cluster, let a user whose kept state is lost or of the wrong round begin again with none.
    /// Otherwise that ends the run.
    pub fresh_states: bool,
    /// Where the coordinator listens for devices, if not on loopback at the port of the cluster's URL.
    pub https: Option<SocketAddr>,
    /// The card and the export of an earlier model, whose rows a new one starts from, by their names.
    pub weights_by_name: Option<(PathBuf, PathBuf)>,
    /// The checkpoint of an earlier run of the same users, whose kept states they begin with.
    pub first_states: Option<PathBuf>,
    /// Count users whom no worker runs as dropped. Otherwise the run waits for a worker, and then ends.
    pub allow_missing_users: bool,
    /// Config keys for a cluster to keep, so that a resume without the run's folder has them. Users can read them.
    #[doc(hidden)]
    pub lasting_keys: BTreeMap<String, serde_json::Value>,
}

pub(super) fn check_cluster(settings: &Settings, options: &RunOptions) -> Result<(), Error> {
    let Some(cluster) = &options.cluster else {
        require(
            !settings.devices,
            "devices",
            "used with a cluster (`online` simulates them)",
            "without one",
        )?;
        return require(!options.workers, "workers", "used with a cluster", "without one");
    };
    require(
        settings.online.is_none(),
        "online",
        "unset on a cluster, whose devices are real",
        "set",
    )?;
    if settings.devices {
        require(!options.workers, "workers", "left out with `devices`", "given")?;
        require(settings.route != Some(Route::Direct), "route", "gateway for devices", "direct")?;
        cluster.charter()?;
    }
    let has_real_users = options.workers || settings.devices;
    require(
        options.first_states.is_none() || !has_real_users,
        "first_states",
        "given to the workers, who keep them",
        "to the coordinator",
    )?;
    let servers = cluster.databases().len();
    let listed = settings.capacities.databases();
    require(settings.mode.is_private(), "mode", "private on a cluster", settings.mode)?;
    require(
        listed == servers,
        "capacities",
        format!("given for the cluster's {servers} databases"),
        listed,
    )?;
    require(
        settings.lying_databases == 0,
        "lying_databases",
        "0 on a cluster, whose servers are real",
        settings.lying_databases,
    )?;
    require(
        settings.malformed_rate == 0.0 || !has_real_users,
        "malformed_rate",
        "0 with workers or devices, whose users are real",
        settings.malformed_rate,
    )?;
    require(
        settings.garbage_rate == 0.0 || !has_real_users,
        "garbage_rate",
        "0 with workers or devices, whose users are real",
        settings.garbage_rate,
    )?;
    require(
        settings.outage_rate == 0.0,
        "outage_rate",
        "0 on a cluster, whose outages are real",
        settings.outage_rate,
    )
}

pub(super) fn check_rounds(settings: &Settings, done: usize) -> Result<(), Error> {
    require(
        settings.rounds >= done || settings.rounds == 0,
        "rounds",
        format!("at least the {done} already trained"),
        settings.rounds,
    )
}

/// The `settings` with what a guarded `cluster` adds to them.
pub(super) fn with_defaults_of(cluster: Option<&Cluster>, settings: &Settings) -> Settings {
    let mut settings = settings.clone();
    if let Some(cluster) = cluster.filter(|cluster| cluster.policy().is_some()) {
        settings.guarded = true;
        if settings.devices || settings.suit_gateway() && cluster.pins_keys() {
            settings.route.get_or_insert(Route::Gateway);
        }
    }
    settings
}
