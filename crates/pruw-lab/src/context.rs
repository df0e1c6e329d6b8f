//! What every command has at hand: the program, its flags, and ways to speak to its user.

use std::collections::HashSet;
use std::io;
use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail, ensure};
use clap::{Arg, Command, CommandFactory};
use parking_lot::Mutex;
use pruw_engine::Workload;
use pruw_model::{Learner, Mode};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::args::SizeFlags;
use crate::command_line::Cli;
use crate::config::is_lab_key;
use crate::flags::{TaskFlags, key_of};
use crate::memory::MemoryPlan;
use crate::output::{aside, say, say_json, unquoted};
use crate::{Outcome, Program, interrupt};

/// The flags of pruw's commands that are no config keys, and that a task's flag would hide.
const COMMAND_FLAGS: [&str; 18] = [
    "json",
    "resume",
    "cluster",
    "workers",
    "listen",
    "vary",
    "collect",
    "dry_run",
    "fresh_states",
    "ignore_memory",
    "port",
    "https",
    "prometheus",
    "weights_by_name",
    "earlier_card",
    "first_states",
    "allow_missing_users",
    "stop_with_input",
];

/// A program while it runs a command.
pub struct CommandContext<'a> {
    pub program: &'a dyn Program,
    pub flags: TaskFlags,
    /// What users type to start it.
    pub name: String,
    /// Whether standard output and signals are the lab's.
    pub is_main: bool,
    /// Asks for a clean stop.
    pub stop: Arc<AtomicBool>,
    pub as_json: bool,
    /// Whether to train even if too little memory is predicted to be there.
    pub ignores_memory: bool,
    /// What need not be said again for the next mode or cell.
    said: Arc<Mutex<HashSet<String>>>,
}

impl<'a> CommandContext<'a> {
    pub fn new(program: &'a dyn Program, is_main: bool) -> Result<Self> {
        Ok(Self {
            program,
            flags: TaskFlags::new(program.flags(), program.local_flags())?,
            name: program.name(),
            is_main,
            stop: program.stop_flag().unwrap_or_default(),
            as_json: false,
            ignores_memory: false,
            said: Arc::default(),
        })
    }

    /// The whole command line, with the task's flags and defaults.
    pub fn command(&self) -> Result<Command> {
        for key in self.flags.iter().map(key_of) {
            if is_lab_key(&key) || COMMAND_FLAGS.contains(&&key[..]) {
                bail!("the task's flag `{key}` has the name of one of pruw's own: rename it");
            }
        }
        let defaults = self.default_keys()?;
        let with_default = |flag: Arg| {
            let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
            match defaults.get(flag.get_id().as_str()) {
                Some(value) if !value.is_bool() => {
                    flag.help(format!("{help} [default: {}]", unquoted(value)))
                }
                _ => flag,
            }
        };
        let for_task = |command: Command| self.flags.offer(command.mut_args(with_default));

        let mut lab = Cli::command().name(self.name.clone());
        for name in ["compare", "train", "sweep", "audit", "worker", "device", "export"] {
            lab = lab.mut_subcommand(name, for_task);
        }
        lab = lab.mut_subcommand("cluster", |cluster| {
            cluster.mut_subcommand("local", for_task).mut_subcommand("export", for_task)
        });
        lab = lab.mut_subcommand("plan", |plan| {
            if self.program.plans_for_its_model() {
                for_task(plan)
            } else {
                plan.mut_args(with_default).args(SizeFlags::command().get_arguments())
            }
        });
        let command = self.program.command(lab);
        let mut names = HashSet::new();
        for name in command.get_subcommands().map(Command::get_name) {
            ensure!(
                names.insert(name),
                "the program's command `{name}` has the name of one of pruw's own: rename it"
            );
        }
        Ok(self.with_own_name(command))
    }

    /// The settings and flags that hold if nothing is given.
    pub fn default_keys(&self) -> Result<toml::Table> {
        let flags = self.flags.parse(&toml::Table::new()).ok();
        Ok(toml::Table::try_from(self.program.defaults(flags.as_ref())?)?)
    }

    fn with_own_name(&self, command: Command) -> Command {
        let examples = command.get_after_help().map(ToString::to_string);
        let command = command.mut_subcommands(|inner| self.with_own_name(inner));
        match examples {
            Some(text) => command.after_help(text.replace("pruw ", &format!("{} ", self.name))),
            None => command,
        }
    }

    /// Has the end of standard input ask for a clean stop.
    pub fn stop_with_input(&self) {
        let stop = self.stop.clone();
        std::thread::spawn(move || {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            stop.store(true, std::sync::atomic::Ordering::Relaxed);
        });
    }

    /// What training these `modes` with this `workload` means for memory.
    pub fn memory_plan(&self, modes: Option<Vec<Mode>>, workload: Workload) -> MemoryPlan {
        MemoryPlan { modes, workload, refuses: !self.ignores_memory }
    }

    /// Has Ctrl-C ask for a clean stop.
    pub fn watch_signals(&self) {
        if self.is_main {
            interrupt::watch(&self.stop);
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Logs what happens on a cluster to standard error. A program that has set up its own logging
    /// keeps it.
    pub fn log(&self) {
        if !self.is_main {
            return;
        }
        // The lab prints these in its own words, and on a terminal a bar shows the commits.
        let commits = if io::stderr().is_terminal() { LevelFilter::OFF } else { LevelFilter::INFO };
        let filter = Targets::new()
            .with_default(LevelFilter::WARN)
            .with_target("pruw", LevelFilter::INFO)
            .with_target("pruw_model::notices", LevelFilter::OFF)
            .with_target("pruw_engine::run::start", LevelFilter::OFF)
            .with_target("pruw_coordinator::commits", commits);
        let log = tracing_subscriber::fmt()
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let _ = log.finish().with(filter).try_init();
    }

    /// Prints `text` aside, unless an earlier mode or cell did.
    pub fn say_once(&self, text: &str) {
        if is_new(&self.said, text) {
            aside(text);
        }
    }

    /// Says what the partition of `learner` came to, and from now on prints its warnings.
    pub fn introduce(&self, learner: &dyn Learner) -> Result<()> {
        let partition = format!("The partition makes {}.", learner.schema());
        if is_new(&self.said, &partition) {
            if self.is_main && !self.as_json { say(partition)? } else { aside(partition) }
        }
        let said = self.said.clone();
        learner.notices().listen(move |warning| {
            if is_new(&said, warning) {
                aside(format_args!("warning: {warning}"));
            }
        });
        Ok(())
    }

    /// Prints `outcome` if that is this program's business, and passes it on.
    pub fn show(&self, outcome: Outcome) -> Result<Outcome> {
        match (self.is_main, self.as_json) {
            (true, true) => say_json(&outcome.json)?,
            (true, false) => say(&outcome.text)?,
            (false, _) => {}
        }
        Ok(outcome)
    }
}

fn is_new(said: &Mutex<HashSet<String>>, text: &str) -> bool {
    said.lock().insert(text.into())
}
