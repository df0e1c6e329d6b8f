//! Predicting the memory that the engine takes for a run.
//!
//! It counts the large buffers, and knows nothing of the task's data, its training's temporaries, or
//! what users keep.

use pruw_client::{BATCH_PARAMETERS, BATCH_VISITS, MOST_PER_PASS};
use pruw_coordinator::Design;
use pruw_model::{Error, Mode, OptimizerChoice, Resolved, ServerRule, Settings, require};
use pruw_plan::ModelPart;

const MAX_STAGED_BYTES: usize = 16 << 30;
const VALUE_BYTES: f64 = 4.0;
/// To evaluate, hash or export the model, so many copies of it are there at once.
const WHOLE_COPIES: f64 = 4.0;
/// An allocator rounds messages up by about so much.
const ROUNDING: f64 = 1.25;
/// A user who trains has so many copies of what it read, its gradients among them.
const TRAINING_COPIES: f64 = 4.0;
/// What keeping track of one staged write takes, at each database.
const WRITE_BYTES: f64 = 300.0;

/// Which parts of a run are in the process.
#[derive(Clone, Copy)]
pub struct Workload {
    /// Otherwise they are servers.
    pub has_databases: bool,
    /// Otherwise workers run them.
    pub has_users: bool,
}

impl Workload {
    /// The whole run is simulated.
    pub const ALL: Self = Self { has_databases: true, has_users: true };
}

/// The predicted bytes of one run.
#[derive(Clone, Copy)]
pub struct Footprint {
    /// It holds these from its start to its end.
    pub held: f64,
    /// At its peak it takes these on top.
    pub passing: f64,
}

/// The sizes that a mode comes to.
struct Sizes {
    model: f64,
    /// The model as all databases together store it.
    stored: f64,
    /// What one user leaves with them until the commit.
    staged: f64,
    /// What one user is sent.
    answers: f64,
    /// All databases' sums of a round's writes, in the relay scheme.
    sums: f64,
}

impl Footprint {
    /// The footprint of a run on a model of these `tables`, with rayon's current threads.
    pub fn of(
        settings: &Settings,
        resolved: &Resolved,
        tables: &[ModelPart],
        workload: Workload,
    ) -> Result<Self, Error> {
        let design = settings
            .mode
            .is_private()
            .then(|| Design::resolved(settings, resolved, tables))
            .transpose()?;
        if workload.has_databases {
            check_staged_bytes(settings, tables, design.as_ref())?;
        }
        let sizes = Sizes::of(settings, tables, design.as_ref());
        let mut held = if workload.has_databases { sizes.stored } else { 0.0 };
        // A coordinator has all shards at hand to set a model up or to read it.
        let fetched = if workload.has_databases { 0.0 } else { sizes.stored };
        let whole_model = WHOLE_COPIES * sizes.model + fetched;

        let mut ending = 0.0;
        if sizes.sums > 0.0 {
            ending = sizes.sums + sizes.stored + 2.0 * sizes.model;
        }
        if resolved.needs_step {
            let state = state_len(resolved.optimizer) * sizes.model;
            held += sizes.model + state;
            ending = ending.max(3.0 * sizes.model) + state;
        }

        let cohort = settings.cohort as f64;
        let staged = if workload.has_databases { ROUNDING * cohort * sizes.staged } else { 0.0 };
        let tables = design.as_ref().map_or(tables.into(), Design::travelling);
        let training = if workload.has_users { training(settings, &tables, &sizes) } else { 0.0 };
        Ok(Self { held, passing: whole_model.max(staged + training.max(ending)) })
    }
}

impl Sizes {
    fn of(settings: &Settings, tables: &[ModelPart], design: Option<&Design>) -> Self {
        let values = |table: &ModelPart| table.shape.submodels as f64 * table.shape.len as f64;
        let model = VALUE_BYTES * tables.iter().map(values).sum::<f64>();
        let visited = VALUE_BYTES * visited_values(tables) as f64;
        let writes = tables.len() as f64;
        let Some(design) = design else {
            let width = match settings.mode {
                Mode::Quantized => settings.field.symbol_bytes() as f64 / VALUE_BYTES,
                _ => 1.0,
            };
            let answers = if settings.mode == Mode::Whole { model } else { visited };
            let staged = width * visited + writes * WRITE_BYTES;
            return Self { model, stored: width * model, staged, answers, sums: 0.0 };
        };
        let databases = settings.capacities.databases();
        let mut stored = 0.0;
        for spec in design.model_tables() {
            stored += (0..databases).map(|n| spec.shard_bytes(n) as f64).sum::<f64>();
        }
        let round = design.share_bytes();
        let cost = design.plan().cost();
        let upload = round.data as f64 * cost.write / cost.total();
        // A database keeps a query for the write, and then again with it.
        let staged = upload + 2.0 * round.queries as f64 + writes * databases as f64 * WRITE_BYTES;
        let sums = (design.relay_bytes() as f64 - stored).max(0.0);
        Self { model, stored, staged, answers: round.data as f64 - upload, sums }
    }
}

fn visited_values(tables: &[ModelPart]) -> usize {
    tables.iter().map(|table| table.visits * table.shape.len).sum()
}

/// What the users take who are being read for and trained at one time.
fn training(settings: &Settings, tables: &[ModelPart], sizes: &Sizes) -> f64 {
    let threads = rayon::current_num_threads().min(settings.cohort);
    let values = visited_values(tables);
    let most_visits = tables.iter().map(|table| table.visits).max().unwrap_or(1);
    let mut batch = 1;
    if settings.mode.is_private() {
        let submodels = tables.iter().map(|table| table.shape.submodels).max().unwrap_or(1);
        batch = settings.cohort.div_ceil(threads).min(submodels.div_ceil(2)).min(MOST_PER_PASS);
        batch = batch.min(BATCH_PARAMETERS / values).min(BATCH_VISITS / most_visits).max(1);
    }
    let read = VALUE_BYTES * values as f64;
    threads as f64 * (batch as f64 * (sizes.answers + read) + TRAINING_COPIES * read)
}

/// The numbers that an optimiser keeps for each parameter. A task's own is taken to be like Adam.
fn state_len(optimizer: OptimizerChoice) -> f64 {
    match optimizer {
        OptimizerChoice::Averaging | OptimizerChoice::BuiltIn { rule: ServerRule::Sgd, .. } => 0.0,
        OptimizerChoice::BuiltIn { rule: ServerRule::Momentum, .. } => 1.0,
        _ => 2.0,
    }
}

/// A round keeps all its updates until the commit.
pub(crate) fn check_staged_bytes(
    settings: &Settings,
    tables: &[ModelPart],
    design: Option<&Design>,
) -> Result<(), Error> {
    let in_the_clear =
        tables.iter().map(|table| table.visits * table.shape.len * size_of::<f32>()).sum();
    let per_user: usize =
        design.map_or(in_the_clear, |design| design.share_bytes().total().div_ceil(2));
    let most = (MAX_STAGED_BYTES / per_user).max(1);
    let rule =
        format!("at most {most} in {} mode, for a round's updates to fit in 16 GiB", settings.mode);
    require(settings.cohort <= most, "cohort", rule, settings.cohort)
}
