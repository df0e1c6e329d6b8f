//! One module per command.

mod audit;
mod cluster;
mod export;
mod init;
mod keys;
mod plan;
mod serve;
mod status;
mod sweep;
mod train;
mod worker;

use anyhow::{Result, ensure};
use clap::{ArgMatches, FromArgMatches, Subcommand};

use crate::args::Command;
use crate::context::{CommandContext, Outcome};

const MAX_THREADS: usize = 1024;
/// As much as a main thread has: the task is built on one of these.
const STACK_BYTES: usize = 8 << 20;

/// `inner` are the matches of the innermost command.
pub fn run(context: &CommandContext, matches: &ArgMatches, inner: &ArgMatches) -> Result<Outcome> {
    let nothing = |()| Outcome::default();
    if !matches.subcommand_name().is_some_and(Command::has_subcommand) {
        return context.program.run_own(matches).map(nothing);
    }
    match Command::from_arg_matches(matches)? {
        Command::Compare(args) => train::compare(context, &args, inner),
        Command::Train(args) => train::train(context, &args, inner),
        Command::Plan(args) => plan::run(context, &args, inner),
        Command::Sweep(args) => sweep::run(context, &args, inner),
        Command::Audit(args) => audit::run(context, &args, inner),
        Command::Cluster(command) => cluster::run(context, command, inner),
        Command::Serve(args) => serve::run(context, &args).map(nothing),
        Command::Worker(args) => worker::run(context, &args, inner).map(nothing),
        Command::Init { file } => init::run(context, &file),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut context.command()?, &context.name, &mut script);
            let text = String::from_utf8_lossy(&script).replace('\t', " ");
            context.show(Outcome { text, ..Outcome::default() })
        }
    }
}

/// Does `work` in a pool of so many `threads`, or else in the current one.
fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let Some(threads) = threads else { return work() };
    ensure!(
        (1..=MAX_THREADS).contains(&threads),
        "threads must be from 1 to {MAX_THREADS}, not {threads}"
    );
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .stack_size(STACK_BYTES)
        .build()?
        .install(work)
}
