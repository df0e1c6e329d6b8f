//! The `pruw` command: the built-in tasks, under the commands that any task gets.

mod data;
mod devices;
mod flags;
mod images;
mod inspection;
mod ratings;
mod source;

use std::process::ExitCode;

use clap::Command;
use flags::Flags;
use pruw::Lab;

// Training frees and allocates large tensors at every step, which glibc hands back to the system.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    Lab::new(images::task)
        .or_task(Flags::is_for_ratings, ratings::task)
        .defaults_by_flags(|flags, settings| *settings = flags.settings())
        .plan_by_size()
        .own_commands(data::run)
        .command(with_examples)
        .main()
}

fn with_examples(mut command: Command) -> Command {
    for (name, example) in [
        ("train", "pruw train --task domains --data digits.csv --split dirichlet:0.3"),
        ("plan", "pruw plan --capacities 64MiBx8 --submodels 100 --submodel-len 250000"),
        ("compare", "pruw compare --task ratings --data ratings.csv --capacities 1x10"),
        ("sweep", "pruw sweep --task domains --vary submodels=2,4,8"),
    ] {
        command = command.mut_subcommand(name, |inner| {
            let others = inner.get_after_help().map(ToString::to_string).unwrap_or_default();
            inner.after_help(format!("{others}\n  {example}"))
        });
    }
    command.version(env!("CARGO_PKG_VERSION"))
}
