//! `serve` and `gateway`.

use std::time::Duration;

use anyhow::{Context, Result};
use pruw_net::GatewayServer;
use pruw_net::{Cluster, Server, ServerOptions};
use pruw_net::{DeviceServer, MetricsServer};
use pruw_plan::Capacities;

use crate::cluster_args::GatewayArgs;
use crate::cluster_args::ServeArgs;
use crate::context::CommandContext;
use crate::output::aside;

fn size(text: &Option<String>, usual: u64) -> Result<u64> {
    let Some(text) = text else { return Ok(usual) };
    let one = text.parse::<Capacities>().ok().filter(|sizes| sizes.databases() == 1);
    one.and_then(|size| size.byte_limit(0))
        .with_context(|| format!("`{text}` is not a size such as 64MiB"))
}

pub fn run(context: &CommandContext, args: &ServeArgs) -> Result<()> {
    context.log();
    context.watch_signals();
    let mut options = ServerOptions::default();
    options.folder = args.folder.clone();
    options.listen = args.listen;
    let limits = &mut options.limits;
    limits.capacity = size(&args.capacity, limits.capacity)?;
    limits.staged_bytes = size(&args.max_staged, limits.staged_bytes)?;
    limits.staged_writes = args.max_staged_writes.unwrap_or(limits.staged_writes);

    let _metrics = args.prometheus.map(MetricsServer::start).transpose()?;
    let server = Server::start(&Cluster::load(&args.file.cluster)?, args.database, &options)?;
    if args.with_parent {
        context.stop_with_input();
    }
    wait_for_stop(context);
    drop(server);
    aside(format_args!("database {} stopped", args.database));
    Ok(())
}

pub fn gateway(context: &CommandContext, args: &GatewayArgs) -> Result<()> {
    context.log();
    context.watch_signals();
    let cluster = Cluster::load(&args.file.cluster)?;
    let _metrics = args.prometheus.map(MetricsServer::start).transpose()?;
    let server = GatewayServer::start(&cluster, args.listen)?;
    let for_devices =
        args.https.map(|address| DeviceServer::of_gateway(&cluster, address)).transpose()?;
    wait_for_stop(context);
    drop((for_devices, server));
    aside("the gateway stopped");
    Ok(())
}

fn wait_for_stop(context: &CommandContext) {
    while !context.is_stopping() {
        std::thread::sleep(Duration::from_millis(50));
    }
}
