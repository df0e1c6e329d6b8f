//! `cluster init` and `cluster rekey`.

use anyhow::Result;
use pruw_net::{Cluster, KeyOptions, Party};

use crate::cluster_args::{ClusterInitArgs, KeyFlags, RekeyArgs};
use crate::output::say;

fn options(flags: &KeyFlags, readers: usize) -> KeyOptions {
    let mut options = KeyOptions::default();
    options.days = flags.days.unwrap_or(options.days);
    options.user_ranges = flags.user_ranges.clone();
    options.readers = readers;
    options
}

pub fn init(name: &str, args: &ClusterInitArgs) -> Result<()> {
    let local = vec!["127.0.0.1".to_owned(); args.databases.into()];
    let hosts = if args.hosts.is_empty() { &local } else { &args.hosts };
    let address = |(offset, host): (usize, &String)| {
        let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
        if has_port {
            host.trim().into()
        } else {
            format!("{}:{}", host.trim(), usize::from(args.port) + offset)
        }
    };
    let addresses: Vec<String> =
        [&args.coordinator].into_iter().chain(hosts).enumerate().map(address).collect();
    let mut options = options(&args.keys, args.readers);
    options.experiment = args.experiment;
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

pub fn rekey(args: &RekeyArgs) -> Result<()> {
    let cluster = Cluster::load(&args.file.cluster)?;
    let options = options(&args.keys, args.add_readers.unwrap_or(0));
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
