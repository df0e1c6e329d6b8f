//! The `pruw` command.

mod args;
mod commands;
mod config;
mod experiment;
mod folder;
mod interrupt;
mod output;
mod report;

use std::process::ExitCode;

use clap::Parser;

// Training frees and allocates large tensors at every step, which glibc hands back to the system.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match commands::run(args::Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<interrupt::Stopped>() => {
            output::aside(&error);
            ExitCode::from(interrupt::EXIT_CODE)
        }
        Err(error) => {
            output::aside(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
