//! `cluster init`, `join`, `assemble` and `rekey`.

use anyhow::Result;
use pruw_net::{Cluster, KeyOptions, Party};
use pruw_net::{Joining, Minimums};

use crate::cluster_args::{AssembleArgs, JoinArgs};
use crate::cluster_args::{ClusterInitArgs, KeyFlags, RekeyArgs};
use crate::output::say;

fn options(flags: &KeyFlags, readers: usize) -> KeyOptions {
    let mut options = KeyOptions::default();
    options.days = flags.days.unwrap_or(options.days);
    options.user_ranges = flags.user_ranges.clone();
    options.readers = readers;
    options.devices = flags.devices.clone();
    options
}

/// The host of an `address` that has a port.
fn without_port(address: &str) -> Option<&str> {
    address.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map(|(host, _)| host)
}

pub fn init(name: &str, args: &ClusterInitArgs) -> Result<()> {
    let local = vec!["127.0.0.1".to_owned(); args.databases.into()];
    let hosts = if args.hosts.is_empty() { &local } else { &args.hosts };
    let address = |(offset, host): (usize, &String)| {
        if without_port(host).is_some() {
            host.trim().into()
        } else {
            format!("{}:{}", host.trim(), usize::from(args.port) + offset)
        }
    };
    let addresses: Vec<String> =
        [&args.coordinator].into_iter().chain(hosts).enumerate().map(address).collect();
    let mut options = options(&args.keys, args.readers);
    options.experiment = args.experiment;
    let coordinators_host = without_port(&addresses[0]).unwrap_or_default().to_owned();
    options.gateway =
        Some(address((addresses.len(), args.gateway.as_ref().unwrap_or(&coordinators_host))));
    if !args.experiment {
        options.devices.get_or_insert(format!(
            "https://{}",
            address((addresses.len() + 1, &coordinators_host))
        ));
    }
    let cluster =
        Cluster::create_with(&args.folder, &addresses[0], &addresses[1..], args.users, &options)?;
    let file = cluster.path().display();
    let last = hosts.len() - 1;
    say(format_args!(
        "Wrote {file}. Give each party that file, ca.pem, and only its own files from keys/."
    ))?;
    say(format_args!("The certificates are valid for {} days.", options.days))?;
    if args.readers > 0 {
        say(format_args!("Those from user-{} on may only read.", args.users))?;
    }
    say(format_args!("For each N from 0 to {last}:  {name} serve --cluster {file} --database N"))?;
    say(format_args!("Then:  {name} train --cluster {file}"))
}

pub fn join(args: JoinArgs) -> Result<()> {
    let mut joining = Joining::default();
    joining.address = args.address;
    joining.users = args.users;
    joining.read_only = args.read_only;
    joining.replace = args.replace;
    let options =
        options(&KeyFlags { days: args.days, user_ranges: Vec::new(), devices: args.devices }, 0);
    let public = Cluster::join(&args.folder, args.party, &joining, &options)?;
    say(format_args!(
        "Send {} to whoever assembles the cluster. Keep keys/ to yourself.",
        public.display()
    ))?;
    say(format_args!(
        "Put the cluster.toml and ca.pem that come back into {}.",
        args.folder.display()
    ))
}

pub fn assemble(args: &AssembleArgs) -> Result<()> {
    let mut minimums = Minimums::default();
    minimums.collusion = args.min_collusion;
    minimums.team_size = args.min_team_size;
    minimums.writers = args.min_writers;
    minimums.row_writers = args.min_row_writers;
    let cluster = Cluster::assemble(&args.folder, &args.files, minimums)?;
    say(format_args!(
        "Wrote {} for {} databases. Give every party that file and ca.pem.",
        cluster.path().display(),
        cluster.databases().len()
    ))?;
    say("Parties should compare their copies with each other, since those say whom they trust.")
}

pub fn rekey(args: &RekeyArgs) -> Result<()> {
    let cluster = Cluster::load(&args.file.cluster)?;
    let mut options = options(&args.keys, args.add_readers.unwrap_or(0));
    options.gateway = args.gateway.clone();
    let mut replaced = Vec::new();
    for name in &args.replace {
        if name.trim().eq_ignore_ascii_case("all") {
            replaced.extend(cluster.parties());
        } else {
            replaced.push(name.parse::<Party>()?);
        }
    }
    let parties = cluster.rekey(&replaced, args.add_users.unwrap_or(0), &options)?;
    let names: Vec<String> = parties.iter().map(Party::to_string).collect();
    say(format_args!("New keys for {}, valid for {} days.", names.join(", "), options.days))?;
    say(format_args!(
        "Give them their files from keys/. Give every party {} and ca.pem, and restart it.",
        cluster.path().display()
    ))
}
