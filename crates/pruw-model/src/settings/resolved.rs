//! What follows from the settings. Nothing else decides the scheme, the optimiser or verification.

use pruw_plan::{Route, affords_seeds};
use pruw_plan::{Scheme, Storage};
use pruw_protocol::{Veil, Verification};

use crate::Mode;
use crate::{Error, ServerRule, Settings, require};

/// What a run does, once its settings' defaults and consequences are worked out.
#[derive(Clone, Copy, Debug)]
pub struct Resolved {
    /// How writes reach storage in private mode.
    pub scheme: Scheme,
    /// Whether a round ends with more than plain averaging, which takes the relay scheme.
    pub needs_step: bool,
    /// Whether users first add up their weights, so that each knows its share of an average.
    pub has_tally: bool,
    /// Whether the coordinator counts each row's writers, and holds it back until they are enough.
    pub holds_rows: bool,
    /// What turns a round's mean change into a step.
    pub optimizer: OptimizerChoice,
    /// Whether commits add fresh noise.
    pub veil: Veil,
    /// Whether differential privacy can count on cohorts that readers do not know. Teammates give the
    /// draw away, and whether a step is abandoned depends on it.
    pub hides_cohorts: bool,
}

/// What turns a round's mean change into a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OptimizerChoice {
    /// The mean change is the step.
    Averaging,
    /// One of pruw's own does it.
    BuiltIn {
        /// Which one.
        rule: ServerRule,
        /// Its learning rate.
        rate: f64,
    },
    /// The task brings its own.
    Own,
}

impl Resolved {
    /// Works out the `settings` of a task that may have a server optimiser of its own.
    pub fn new(settings: &Settings, task_has_optimizer: bool) -> Self {
        let settings = &settings.with_defences();
        let holds_rows = settings.holds_rows();
        let optimizer = choose_optimizer(settings, task_has_optimizer);
        let has_privacy = settings.dp_clip.is_some();
        let needs_step = optimizer != OptimizerChoice::Averaging
            || settings.step_limit.is_some()
            || has_privacy
            || holds_rows;
        let usual_scheme =
            if needs_step || settings.guarded { Scheme::Relay } else { Scheme::Direct };
        Self {
            scheme: settings.scheme.unwrap_or(usual_scheme),
            needs_step,
            // Under differential privacy users weigh equally, since readers could see a tally.
            has_tally: settings.cohort > 1 && !has_privacy && !holds_rows,
            holds_rows,
            optimizer,
            veil: if settings.veil == Some(false) { Veil::Off } else { Veil::On },
            hides_cohorts: settings.team_size == 1 && settings.min_writers == 1,
        }
    }

    /// Fails if the direct scheme was asked for, but cannot do what the other settings ask.
    pub(crate) fn check_scheme(&self) -> Result<(), Error> {
        let rule = "relay for a server optimiser, a step limit or differential privacy";
        require(!self.needs_step || self.scheme == Scheme::Relay, "scheme", rule, self.scheme)
    }

    /// The databases and what is asked of them, for planning.
    pub fn storage(&self, settings: &Settings) -> Storage {
        let mut storage = Storage::new(settings.capacities.clone());
        storage.planner = settings.planner;
        storage.upload_weight = settings.upload_weight;
        storage.collusion = settings.collusion;
        storage.dropouts = settings.dropouts;
        storage.survive = settings.survive.max(settings.guarded.into());
        storage.factors = settings.factors;
        storage.liars = settings.liars;
        storage.checked = settings.has_checks();
        storage.scheme = self.scheme;
        storage.route = settings.route();
        storage
    }
}

fn choose_optimizer(settings: &Settings, task_has_optimizer: bool) -> OptimizerChoice {
    let rule = match settings.server_optimizer {
        Some(rule) => rule,
        None if task_has_optimizer => return OptimizerChoice::Own,
        None if settings.server_momentum.is_some() => ServerRule::Momentum,
        None => ServerRule::Sgd,
    };
    let rate = settings.server_lr.unwrap_or(if rule.is_adaptive() { 0.01 } else { 1.0 });
    if rule == ServerRule::Sgd && rate == 1.0 {
        return OptimizerChoice::Averaging;
    }
    OptimizerChoice::BuiltIn { rule, rate }
}

/// Whether writes are verified. They are, unless the settings say otherwise, or else the `precedent`
/// of a run that is resumed.
pub fn verification(settings: &Settings, precedent: Option<bool>) -> Verification {
    match settings.verify_writes.or(precedent) {
        Some(false) => Verification::Off,
        Some(true) | None => Verification::On,
    }
}

impl Settings {
    /// How users reach the databases. A guarded cluster fills its own default in before.
    pub fn route(&self) -> Route {
        if self.mode == Mode::Gateway { Route::Gateway } else { self.route.unwrap_or_default() }
    }

    /// Whether a guarded cluster takes the gateway's route by default.
    #[doc(hidden)]
    pub fn suit_gateway(&self) -> bool {
        self.has_checks()
            && self.liars <= self.collusion
            && affords_seeds(self.capacities.databases(), self.collusion)
    }

    /// The databases and what is asked of them, for planning.
    pub fn storage(&self) -> Storage {
        Resolved::new(self, false).storage(self)
    }

    /// Whether a round ends with more than plain averaging.
    pub fn needs_step(&self) -> bool {
        Resolved::new(self, false).needs_step
    }
}
