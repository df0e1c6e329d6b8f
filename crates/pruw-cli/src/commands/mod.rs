//! One module per command.

mod audit;
mod cluster;
mod data;
mod plan;
mod serve;
mod sweep;
mod train;
mod worker;

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::args::{Cli, Command};
use crate::output::say;

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Compare(args) => train::compare(&args),
        Command::Train(args) => train::train(&args),
        Command::Plan(args) => plan::run(&args),
        Command::Sweep(args) => sweep::run(&args),
        Command::Audit(args) => audit::run(&args),
        Command::Data(command) => data::run(command),
        Command::Cluster(command) => cluster::run(command),
        Command::Serve(args) => serve::run(&args),
        Command::Worker(args) => worker::run(&args),
        Command::Init { file } => {
            File::create_new(&file)
                .and_then(|mut new| new.write_all(include_bytes!("../template.toml")))
                .with_context(|| format!("cannot create {}", file.display()))?;
            say(format_args!("Wrote {0}. Run it with: pruw compare {0}", file.display()))
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "pruw", &mut script);
            say(String::from_utf8_lossy(&script).replace('\t', " "))
        }
    }
}
