//! The command line, for any burn task.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use clap::{ArgMatches, Args, Command, FromArgMatches, Subcommand};
use pruw_coordinator::Round;
use pruw_lab::{Outcome, Program, Setup};
use pruw_model::{Learner, Mode, NewLearner, Settings};

use crate::learner::BurnLearner;
use crate::{Task, WeightLayout, Weights};

/// Gives the task that `make` makes the whole command line: `compare`, `train`, `sweep`, `plan`,
/// `audit`, `init`, `worker` and clusters. Return its result from `main`. For flags or defaults of
/// your own, use [`Lab`].
pub fn main<T: Task>(make: impl Fn() -> T + Sync) -> ExitCode {
    Lab::new(|(): &(), _| Ok(make())).main()
}

type Make<'a, F, T> = dyn Fn(&F, &mut Setup) -> Result<T> + Sync + 'a;
type MakeLearner<'a, F> =
    dyn Fn(&F, &BurnFlags, &mut Setup) -> Result<NewLearner<dyn Learner + 'a>> + Sync + 'a;
type Adjust<'a, F> = dyn Fn(&F, &mut Settings) + Sync + 'a;

/// A task of another type, which the program runs if its flags ask for that.
struct OtherTask<'a, F> {
    applies: fn(&F) -> bool,
    build: Box<MakeLearner<'a, F>>,
}
type OnRound<'a> = dyn Fn(Mode, &Round) -> ControlFlow<()> + Sync + 'a;
type RunOwn<'a> = dyn Fn(&ArgMatches) -> Result<()> + Sync + 'a;

/// pruw's commands for a task `T` with flags `F`.
///
/// ```no_run
/// # use pruw::tasks::{ImageOptions, ImageTask, Recipe};
/// # use pruw::{Lab, datasets::Dataset};
/// #[derive(clap::Args)]
/// struct Flags {
///     /// The number of rotations
///     #[arg(long, default_value_t = 4)]
///     angles: usize,
/// }
///
/// let lab = Lab::new(|flags: &Flags, setup| {
///     let mut options = ImageOptions::new(Recipe::Domains);
///     options.submodels = Some(flags.angles);
///     options.seed = setup.settings.seed;
///     Ok(ImageTask::new(Dataset::bundled(), &options)?)
/// });
/// let outcome = lab.defaults(|settings| settings.rounds = 10).call(["compare", "--angles", "2"])?;
/// println!("{:?}", outcome.runs[3].metrics.accuracy);
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Lab<'a, F, T> {
    make: Box<Make<'a, F, T>>,
    others: Vec<OtherTask<'a, F>>,
    defaults: Settings,
    defaults_by_flags: Box<Adjust<'a, F>>,
    on_round: Box<OnRound<'a>>,
    plans_for_its_model: bool,
    edit_command: fn(Command) -> Command,
    add_own: fn(Command) -> Command,
    run_own: Box<RunOwn<'a>>,
}

impl<'a, F: Args, T: Task> Lab<'a, F, T> {
    /// `make` is called anew for every mode, so that none sees what another left behind. `F`
    /// derives `clap::Args`, and each of its flags is a key of config files and sweeps too.
    pub fn new(make: impl Fn(&F, &mut Setup) -> Result<T> + Sync + 'a) -> Self {
        Self {
            make: Box::new(make),
            others: Vec::new(),
            defaults: Settings::default(),
            defaults_by_flags: Box::new(|_, _| {}),
            on_round: Box::new(|_, _| ControlFlow::Continue(())),
            plans_for_its_model: true,
            edit_command: |command| command,
            add_own: |command| command,
            run_own: Box::new(|_| bail!("the program has no such command")),
        }
    }

    /// Adds a task of another type, for the flags to which it `applies`.
    pub fn or_task<U: Task + 'a>(
        mut self,
        applies: fn(&F) -> bool,
        make: impl Fn(&F, &mut Setup) -> Result<U> + Sync + 'a,
    ) -> Self {
        let build = move |flags: &F, common: &BurnFlags, setup: &mut Setup| {
            common.build(make(flags, setup)?, setup)
        };
        self.others.push(OtherTask { applies, build: Box::new(build) });
        self
    }

    /// Changes the settings that hold unless a file or a flag says otherwise.
    pub fn defaults(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.defaults);
        self
    }

    /// Changes the defaults in a way that depends on the task's flags.
    pub fn defaults_by_flags(self, change: impl Fn(&F, &mut Settings) + Sync + 'a) -> Self {
        Self { defaults_by_flags: Box::new(change), ..self }
    }

    /// Calls `callback` after each round, with its record and any metrics. If that breaks, the mode ends
    /// there in good order, with its model, summary and report.
    pub fn on_round(self, callback: impl Fn(Mode, &Round) -> ControlFlow<()> + Sync + 'a) -> Self {
        Self { on_round: Box::new(callback), ..self }
    }

    /// Has `plan` take a model's size as flags, and never build the task.
    pub fn plan_by_size(self) -> Self {
        Self { plans_for_its_model: false, ..self }
    }

    /// Edits the command line, to give it a description or a version.
    pub fn command(self, edit: fn(Command) -> Command) -> Self {
        Self { edit_command: edit, ..self }
    }

    /// Adds the commands `C`, which `run` carries out.
    pub fn own_commands<C: Subcommand>(self, run: impl Fn(C) -> Result<()> + Sync + 'a) -> Self {
        let run_own = Box::new(move |matches: &ArgMatches| run(C::from_arg_matches(matches)?));
        Self { add_own: C::augment_subcommands, run_own, ..self }
    }

    /// Runs the command in this process's arguments, and prints its result or its error.
    pub fn main(&self) -> ExitCode {
        pruw_lab::main(self)
    }

    /// Runs the command in `words`, such as `["compare", "--rounds", "5"]`, and gives its result
    /// instead of printing it.
    pub fn call(&self, words: impl IntoIterator<Item = impl Into<OsString>>) -> Result<Outcome> {
        pruw_lab::call(self, words)
    }
}

/// The flags that every burn task has.
#[derive(Args)]
struct BurnFlags {
    /// Start from the weights in this safetensors file
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    /// How they are laid out, if the file does not say
    #[arg(long, ignore_case = true, requires = "weights", value_name = "LAYOUT")]
    weights_layout: Option<WeightLayout>,
    /// Let them cover only part of the model
    #[arg(long, requires = "weights")]
    partial_weights: bool,
    /// Where users train: cpu, wgpu or cuda, with :N for one of several cards [default: cpu]
    #[arg(long)]
    device: Option<String>,
}

impl BurnFlags {
    fn build<'a>(
        &self,
        task: impl Task + 'a,
        setup: &Setup,
    ) -> Result<NewLearner<dyn Learner + 'a>> {
        // A worker reads what is trained from the databases, so it may do without the file.
        let missing = self.weights.as_ref().filter(|path| setup.worker.is_some() && !path.exists());
        let weights = if missing.is_some() { None } else { self.load()? };
        let device = self.device.as_deref().map(crate::device).transpose()?;
        let NewLearner { mut learner, first } =
            BurnLearner::build(Box::new(task), setup.settings.seed, weights.as_ref())?;
        if let Some(own) = &setup.device {
            learner.adopt_frozen(&own.card);
        }
        if let Some(device) = device {
            learner.set_device(device);
        }
        if let Some(path) = missing {
            ensure!(
                !learner.has_untrained_tensors(),
                "the model's frozen tensors come from {}, which is not here: pass --weights",
                path.display()
            );
        }
        Ok(NewLearner { learner, first })
    }

    fn load(&self) -> Result<Option<Weights>> {
        let Some(path) = &self.weights else { return Ok(None) };
        let mut weights = Weights::load(path)?;
        if let Some(layout) = self.weights_layout {
            weights = weights.with_layout(layout);
        }
        Ok(Some(if self.partial_weights { weights.partial() } else { weights }))
    }
}

impl<F: Args, T: Task> Program for Lab<'_, F, T> {
    fn flags(&self) -> Command {
        BurnFlags::augment_args(F::augment_args(Command::new("task")))
    }

    fn defaults(&self, flags: Option<&ArgMatches>) -> Result<Settings> {
        let mut settings = self.defaults.clone();
        if let Some(flags) = flags {
            (self.defaults_by_flags)(&F::from_arg_matches(flags)?, &mut settings);
        }
        Ok(settings)
    }

    fn build(&self, flags: &ArgMatches, setup: &mut Setup) -> Result<NewLearner<dyn Learner + '_>> {
        let own = F::from_arg_matches(flags)?;
        let common = BurnFlags::from_arg_matches(flags)?;
        match self.others.iter().find(|other| (other.applies)(&own)) {
            Some(other) => (other.build)(&own, &common, setup)
                .map(|NewLearner { learner, first }| NewLearner { learner: learner as _, first }),
            None => common.build((self.make)(&own, setup)?, setup),
        }
    }

    fn on_round(&self, mode: Mode, round: &Round, _: usize) -> Result<ControlFlow<()>> {
        Ok((self.on_round)(mode, round))
    }

    fn plans_for_its_model(&self) -> bool {
        self.plans_for_its_model
    }

    fn command(&self, lab: Command) -> Command {
        (self.edit_command)((self.add_own)(lab))
    }

    fn run_own(&self, matches: &ArgMatches) -> Result<()> {
        (self.run_own)(matches)
    }
}
