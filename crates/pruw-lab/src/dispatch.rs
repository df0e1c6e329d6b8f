//! The two ways in, a process's `main` and a call from code, and the way from there to a command.
//!
//! This is the top of the crate: it knows every command, and none of them knows it.
use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgMatches, FromArgMatches, Subcommand};

use crate::command_line::Command;
use crate::commands::{
    audit, cluster, export, init, plan, read, report, serve, sweep, train, worker,
};
use crate::commands::{device, registrar};
use crate::context::CommandContext;
use crate::output::aside;
use crate::{Outcome, Program, interrupt};

/// Runs the command in this process's arguments, prints its result or its error, and stops
/// cleanly on Ctrl-C.
pub fn main(program: &dyn Program) -> ExitCode {
    main_with(program, std::env::args_os().skip(1))
}

/// Runs the command in `words` like [`main`], for a process that is an interpreter's.
pub fn main_with(
    program: &dyn Program,
    words: impl IntoIterator<Item = impl Into<OsString>>,
) -> ExitCode {
    let Err(error) = run(program, words.into_iter().map(Into::into).collect(), true) else {
        return ExitCode::SUCCESS;
    };
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    if error.is::<interrupt::Stopped>() {
        aside(&error);
        return ExitCode::from(interrupt::EXIT_CODE);
    }
    aside(format_args!("error: {error:#}"));
    ExitCode::FAILURE
}

/// Runs the command in `words`, such as `["compare", "--rounds", "5"]`, and gives its result
/// instead of printing it. Signals are left alone.
pub fn call(
    program: &dyn Program,
    words: impl IntoIterator<Item = impl Into<OsString>>,
) -> Result<Outcome> {
    run(program, words.into_iter().map(Into::into).collect(), false)
}

fn run(program: &dyn Program, words: Vec<OsString>, is_main: bool) -> Result<Outcome> {
    let mut context = CommandContext::new(program, is_main)?;
    let line = [context.name.clone().into()].into_iter().chain(words);
    let matches = context.command()?.try_get_matches_from(line)?;
    // The task's flags are with the innermost command.
    let mut inner = &matches;
    while let Some((_, deeper)) = inner.subcommand() {
        inner = deeper;
    }
    context.as_json = matches!(inner.try_get_one("json"), Ok(Some(true)));
    context.ignores_memory = matches!(inner.try_get_one("ignore_memory"), Ok(Some(true)));
    dispatch(&context, &matches, inner)
}

/// `inner` are the matches of the innermost command.
fn dispatch(context: &CommandContext, matches: &ArgMatches, inner: &ArgMatches) -> Result<Outcome> {
    let nothing = |()| Outcome::default();
    let name = matches.subcommand_name().unwrap_or_default();
    if !Command::has_subcommand(name) {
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
        Command::Gateway(args) => serve::gateway(context, &args).map(nothing),
        Command::Worker(args) => worker::run(context, &args, inner).map(nothing),
        Command::Device(args) => device::run(context, &args, inner).map(nothing),
        Command::Enrol(args) => registrar::enrol(context, &args),
        Command::Revoke(args) => registrar::revoke(context, &args),
        Command::Read(args) => read::run(context, &args),
        Command::Report(args) => report::run(context, &args),
        Command::Export(args) => export::from_folder(context, &args, inner).map(nothing),
        Command::Init { file } => init::run(context, &file),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut context.command()?, &context.name, &mut script);
            let text = String::from_utf8_lossy(&script).replace('\t', " ");
            context.show(Outcome { text, ..Outcome::default() })
        }
    }
}
