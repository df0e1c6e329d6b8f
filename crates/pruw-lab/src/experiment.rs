//! Running a config's modes, and keeping their records in a folder.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;
use anyhow::{Context, Result};
use pruw_coordinator::Design;
use pruw_engine::{Run, RunOptions};
use pruw_model::Settings;
use pruw_model::{Learner, Mode, NewLearner, Resolved};

use crate::best::Contest;
use crate::config::{Config, Layers};
use crate::context::CommandContext;
use crate::flags::typed;
use crate::folder::{CONFIG, Folder};
use crate::invocation::{Adjustment, KEEP_BEST};
use crate::memory::{MemoryPlan, resident_bytes, task_bytes};
use crate::metrics_log::{MetricsLog, set_aside_unknown};
use crate::output::aside;
use crate::results::Results;
use crate::training::{AnyRun, Training, checkpoint};
use crate::{Setup, records, report};

const TASK_IS_GONE: &str = "cannot make the stored run's task (to do without it, `export` the weights, and start a new run with --weights)";
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(5);

pub struct Experiment<'a> {
    context: &'a CommandContext<'a>,
    /// Every default that depends on the task is filled in.
    pub config: Config,
    /// The modes of a comparison.
    pub modes: Option<Vec<Mode>>,
    caption: String,
    notes: Vec<String>,
    users: usize,
    /// The peak of the whole command in bytes, unless the storage has no plan.
    pub predicted_memory: Option<f64>,
    /// Whether the relay scheme was not asked for, but is needed.
    chose_relay: bool,
    /// The settings that this resume changes.
    pub adjustments: Vec<Adjustment>,
    /// The learner that was made to learn all this.
    unused: Option<NewLearner<dyn Learner + 'a>>,
}

impl<'a> Experiment<'a> {
    pub fn load(
        context: &'a CommandContext<'a>,
        layers: &Layers,

        memory: &MemoryPlan,
    ) -> Result<Self> {
        let mut config = layers.resolve(context.program)?;
        config.settings.check_without_task()?;
        let bytes_before = resident_bytes();
        let mut setup = Setup::new(&config.settings);
        setup.memory = memory.clone();
        setup.is_for_stored_run = layers.are_stored;
        let built = match context.program.build(&context.flags.parse(&config.flags)?, &mut setup) {
            Err(cause) if layers.are_stored => return Err(cause.context(TASK_IS_GONE)),
            built => built?,
        };
        let Setup { mut notes, caption, settled, .. } = setup;
        for (key, value) in settled {
            let flag = context.flags.find(&key).with_context(|| {
                format!("the task settles `{key}`, which is not among its flags")
            })?;
            config.flags.insert(key, typed(flag, &value));
        }
        let users = built.learner.users();
        if !config.has_cohort && !config.settings.devices {
            config.settings.cohort = config.settings.cohort.min(users);
        }
        config.settings.schedule = config.settings.schedule.pinned(config.settings.rounds);
        config.settings.check(users)?;
        config.settings = config.settings.for_users(users);
        config.settle_dropouts(&built.learner.schema().parts());
        let settings = &mut config.settings;
        let resolved = Resolved::new(settings, built.learner.server_optimizer().is_some());
        let chose_relay = resolved.needs_step && settings.scheme.is_none() && !settings.guarded;
        settings.scheme = Some(resolved.scheme);
        let tables = built.learner.schema().parts();
        let mut memory = memory.clone();
        if let (Some(modes @ [_, _, ..]), None) = (memory.modes.as_deref(), &config.keys.modes)
            && let Err(error) = Design::resolved(
                &Settings { mode: Mode::Gateway, ..settings.clone() },
                &resolved,
                &tables,
            )
        {
            // Nobody has asked for this mode by name, and the others need less of the storage.
            notes.push(format!("note: leaving the gateway mode out: {error}"));
            memory.modes =
                Some(modes.iter().copied().filter(|&mode| mode != Mode::Gateway).collect());
        }
        let task_bytes = task_bytes(resident_bytes() - bytes_before, &tables);
        let predicted_memory =
            match memory.predict(settings, &resolved, &tables, bytes_before, task_bytes) {
                Ok(predicted) => memory.check(predicted).map(|()| Some(predicted))?,
                Err(error) if memory.refuses => return Err(error),
                Err(_) => None,
            };
        let caption = caption.unwrap_or_else(|| context.name.clone());
        Ok(Self {
            context,
            config,
            modes: memory.modes,
            caption,
            notes,
            users,
            predicted_memory,
            chose_relay,
            adjustments: Vec::new(),
            unused: Some(built),
        })
    }

    /// A learner that nothing has used, for `mode`.
    pub fn build(&mut self, mode: Mode) -> Result<NewLearner<dyn Learner + 'a>> {
        let mut settings = self.config.settings.clone();
        settings.mode = mode;
        let unused = if mode == self.config.settings.mode { self.unused.take() } else { None };
        let built = match unused {
            Some(built) => built,
            None => {
                let flags = self.context.flags.parse(&self.config.flags)?;
                let mut setup = Setup::new(&settings);
                // The first learner has passed all checks.
                setup.is_for_stored_run = true;
                self.context.program.build(&flags, &mut setup)?
            }
        };
        self.context.introduce(&*built.learner)?;
        Ok(built)
    }

    pub fn print_notes(&self) {
        for note in &self.notes {
            self.context.say_once(note);
        }
        self.config.note_large_shares();
    }

    /// The flags, as facts to add to the description of `learner`.
    pub fn facts(&self, learner: &dyn Learner) -> BTreeMap<String, String> {
        self.context.flags.facts(
            &self.config.flags,
            &learner.description(),
            self.config.settings.devices,
        )
    }

    pub fn start(&mut self, mode: Mode, mut options: RunOptions) -> Result<AnyRun<'a>> {
        let built = self.build(mode)?;
        let mut settings = self.config.settings.clone();
        settings.mode = mode;
        options.description = self.facts(&*built.learner);
        if self.chose_relay && mode.is_private() {
            self.context.say_once("note: using the relay scheme, which a server optimiser, a step limit or differential privacy needs");
        }
        Ok(Run::new(built, &settings, &options)?)
    }

    /// Trains each mode to its end, and writes the results and the report.
    pub fn run(mut self, modes: &[Mode], folder: &Folder, options: &RunOptions) -> Result<Results> {
        Contest::of(&self.config.keys, 0)?;
        // All modes start before any trains, so that every mistake shows at once.
        let mut runs = Vec::new();
        for &mode in modes {
            let mut options = options.clone();
            let saved = folder.path.join(checkpoint(mode));
            options.checkpoint = saved.exists().then_some(saved);
            options.journal = Some(folder.path.join(format!("{mode}/rounds")));
            options.resume_cluster = folder.resumes;
            options.lasting_keys = self.config.keys.lasting();
            options.stop = Some(self.context.stop.clone());
            runs.push((mode, self.start(mode, options)?));
        }
        self.unused = None;
        // Until here there is nothing to save, and Ctrl-C ends any wait at once.
        self.context.watch_signals();
        if runs
            .iter()
            .any(|(_, run)| run.is_dearer_than_whole() && run.learner().schema().submodels() > 1)
        {
            aside(
                "note: with these submodels, private mode moves more bytes than sending the whole model",
            );
        }

        if !self.adjustments.is_empty() {
            let done = runs[0].1.rounds();
            ensure!(
                runs.iter().all(|(_, run)| run.rounds() == done),
                "`{}` may change only once all modes are at the same round",
                self.adjustments[0].key
            );
            records::add_adjustments(folder, &self.adjustments, done)?;
        }
        folder.write(CONFIG, toml::to_string(&self.config.table()?)?)?;
        let contest = Contest::of(&self.config.keys, records::last_change_of(folder, KEEP_BEST))?;
        if options.first_states.is_some() {
            // A resume must find them, although it is not told of them.
            for (mode, run) in &mut runs {
                run.save(&folder.place(&checkpoint(*mode))?)?;
            }
        }
        let histories = Vec::from_iter(runs.iter().map(|(mode, run)| (*mode, run.history())));
        if options.cluster.is_some() {
            set_aside_unknown(folder, &histories)?;
        }
        let mut log = MetricsLog::start(folder, &self.config.keys, &histories)?;
        // On a cluster a checkpoint holds only records, which are cheap to keep up to date.
        let interval = if options.cluster.is_some() { Duration::ZERO } else { CHECKPOINT_INTERVAL };
        let mut finished = Vec::new();
        let mut submodel_names = Vec::new();
        for (mode, run) in runs {
            let mut training = Training {
                context: self.context,
                config: &self.config,
                folder,
                contest: contest.clone(),
                mode,
                saved_round: run.rounds(),
                named_rows: None,
                run,
            };

            let done = training.finish(&mut log, interval)?;
            let learner = training.run.learner();
            let metrics = &done.summary.metrics;
            let columns = metrics.submodel_other.values().chain([&metrics.submodel_accuracy]);
            let longest = columns.map(Vec::len).max().unwrap_or(0);
            let measured = longest.min(learner.schema().submodels());
            submodel_names =
                (0..measured).map(|submodel| learner.submodel_name(submodel)).collect();
            finished.push(done);
        }

        let Self { config, caption, users, .. } = self;
        let results = Results { config, caption, users, submodel_names, runs: finished };
        records::write_final(folder, &results)?;
        report::run::write(folder, &results)?;
        Ok(results)
    }
}
