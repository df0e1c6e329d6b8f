//! `cluster`.

use std::fs::File;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::ArgMatches;
use pruw_engine::{RunOptions, Workload};
use pruw_net::{Cluster, ClusterLink, KeyOptions, Party};
use pruw_protocol::{Failure, Refusal};

use super::{export, keys, status, train};
use crate::Outcome;
use crate::cluster_args::{ClusterCommand, ClusterFile, LocalArgs};
use crate::context::CommandContext;
use crate::invocation::Invocation;
use crate::output::{aside, say};
use crate::threads::on_threads;

/// These ports lie below those that systems give to outgoing connections.
const LOCAL_PORTS: std::ops::Range<u32> = 10_000..20_000;
const LONGEST_START: Duration = Duration::from_secs(180);

pub fn run(
    context: &CommandContext,
    command: ClusterCommand,
    matches: &ArgMatches,
) -> Result<Outcome> {
    // A local cluster's servers are still starting when it first calls them, which is no news.
    if !matches!(command, ClusterCommand::Local(_)) {
        context.log();
    }
    match command {
        ClusterCommand::Init(args) => keys::init(&context.name, &args)?,
        ClusterCommand::Join(args) => keys::join(args)?,
        ClusterCommand::Assemble(args) => keys::assemble(&args)?,
        ClusterCommand::Rekey(args) => keys::rekey(&args)?,
        ClusterCommand::Local(args) => return local(context, &args, matches),
        ClusterCommand::Export(args) => export::from_cluster(context, &args, matches)?,
        ClusterCommand::Status(args) => {
            return status::run(context, &Cluster::load(&args.file.cluster)?);
        }
        ClusterCommand::Verify(file) => verify(&file)?,
        ClusterCommand::Repair(file) => repair(&file)?,
    }
    Ok(Outcome::default())
}

fn coordinator_link(file: &ClusterFile) -> Result<Arc<ClusterLink>> {
    let cluster = Cluster::load(&file.cluster)?.with_patience(Duration::from_secs(2));
    Ok(Arc::new(ClusterLink::new(&cluster, Party::Coordinator)?))
}

fn repair(file: &ClusterFile) -> Result<()> {
    let rebuilt = pruw_coordinator::repair(coordinator_link(file)?)?;
    say(if rebuilt.is_empty() {
        "No database needed rebuilding".into()
    } else {
        format!("Rebuilt database {rebuilt}")
    })?;
    verify(file)
}

fn remedy(cause: &Failure) -> &'static str {
    match cause {
        Failure::Refused(Refusal::OtherPlan) => {
            "start it on the right folder, or on an empty one and run `cluster repair`"
        }
        Failure::Refused(Refusal::Empty | Refusal::Stale { .. }) => "run `cluster repair`",
        Failure::Down(_) | Failure::Unreachable(_) => "start it",
        _ => "see its log",
    }
}

fn verify(file: &ClusterFile) -> Result<()> {
    let verdict = pruw_coordinator::verify(coordinator_link(file)?)?;
    for (n, cause) in &verdict.unchecked {
        aside(format_args!("database {n} was not checked: {cause}; {}", remedy(cause)));
    }
    match verdict.suspects {
        _ if verdict.consistent => {}
        suspects if suspects.len() == 1 => {
            bail!("the shard of database {suspects} is wrong: run `cluster repair`")
        }
        suspects if suspects.is_empty() => {
            bail!("the shards disagree, and no single database explains it")
        }
        suspects => bail!(
            "the shards disagree, and databases {suspects} are suspect: `cluster repair` mends as many as the plan corrects"
        ),
    }
    ensure!(verdict.unchecked.is_empty(), "not every database could be checked");
    say(format_args!("All shards agree at step {}", verdict.step))
}

/// Server processes that stop when this is dropped, or when this process dies.
struct Servers(Vec<Child>);

impl Drop for Servers {
    fn drop(&mut self) {
        for server in &mut self.0 {
            server.stdin = None;
        }
        for server in &mut self.0 {
            let _ = server.wait();
        }
    }
}

fn local(context: &CommandContext, args: &LocalArgs, matches: &ArgMatches) -> Result<Outcome> {
    ensure!(
        context.is_main,
        "`cluster local` starts this program as its servers, so it must run from `main`"
    );
    crate::ignored::in_one_mode(matches)?;
    let invocation = Invocation::new(context, &args.run, matches, true)?;
    let threads = invocation.layers.experiment_keys()?.threads;
    context.show(on_threads(threads, || train_locally(context, &invocation, args))?)
}

fn train_locally(
    context: &CommandContext,
    invocation: &Invocation,
    args: &LocalArgs,
) -> Result<Outcome> {
    let (mut experiment, folder) = train::prepare(context, invocation, None, Workload::ALL)?;
    // Find any mistake before there are servers and keys to clear away.
    drop(experiment.start(experiment.config.settings.mode, RunOptions::default())?);
    let home = folder.path.join("cluster");
    let databases = experiment.config.settings.capacities.databases();
    let cluster = if home.exists() {
        Cluster::load(&home)?.into_experiment()
    } else {
        let addresses = local_addresses(args.port, 1 + databases)?;
        let mut options = KeyOptions::default();
        options.experiment = true;
        Cluster::create_with(&home, &addresses[0], &addresses[1..], 1, &options)?
    };
    ensure!(
        args.port.is_none_or(|port| cluster.coordinator() == on_loopback(port.into())),
        "this run's cluster is at {}: leave --port out, or change {}",
        cluster.coordinator(),
        cluster.path().display()
    );

    let launcher = context.program.launcher()?;
    let mut servers = Servers(Vec::new());
    let (program, before) = launcher.split_first().context("the program cannot start itself")?;
    for n in 0..cluster.databases().len() {
        let mut command = Command::new(program);
        command
            .args(before)
            .args(["serve", "--with-parent", "--database", &n.to_string(), "--cluster"])
            .arg(cluster.path());
        // In their own group, servers outlast a Ctrl-C until the round has ended.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let log = File::create(home.join(format!("database-{n}.log")))?;
        servers.0.push(command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log).spawn()?);
    }
    aside(format_args!(
        "Started {} database servers, with their logs in {}",
        servers.0.len(),
        home.display()
    ));
    wait_for(&mut servers, &cluster, context)?;
    let mut options = RunOptions::default();
    options.cluster = Some(cluster);
    options.fresh_states = args.fresh_states;
    train::finish(experiment, &folder, &options)
}

/// Gives the `servers` time to start, since a script's imports may outlast a coordinator's patience.
/// If one does not start, the run that follows says so.
fn wait_for(servers: &mut Servers, cluster: &Cluster, context: &CommandContext) -> Result<()> {
    let link = ClusterLink::new(cluster, Party::Coordinator)?;
    let start = Instant::now();
    while link.health().iter().any(Result::is_err) && start.elapsed() < LONGEST_START {
        let has_ended = |server: &mut Child| !matches!(server.try_wait(), Ok(None));
        if servers.0.iter_mut().any(has_ended) || context.stop.load(Relaxed) {
            break;
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn on_loopback(port: u32) -> String {
    format!("127.0.0.1:{port}")
}

/// So many free addresses: those from the `first_port` on, or else any.
fn local_addresses(first_port: Option<u16>, count: usize) -> Result<Vec<String>> {
    let is_free = |address: &String| TcpListener::bind(address).is_ok();
    if let Some(first) = first_port {
        let addresses: Vec<String> = (u32::from(first)..).take(count).map(on_loopback).collect();
        if let Some(taken) = addresses.iter().find(|address| !is_free(address)) {
            bail!("the cluster needs {count} ports from {first} on, and {taken} is not free");
        }
        return Ok(addresses);
    }
    // Starting by process id keeps clusters that start at the same moment apart.
    let first = LOCAL_PORTS.start + std::process::id() % 64 * 130;
    let free: Vec<String> =
        (first..LOCAL_PORTS.end).map(on_loopback).filter(is_free).take(count).collect();
    ensure!(free.len() == count, "too few ports on loopback are free");
    Ok(free)
}
