//! The ranges of the settings, and which of them go together.

use crate::{Error, Resolved, Settings, require};

const MAX_COHORT: usize = 50_000;

const MAX_ROUNDS: usize = 10_000_000;

const MAX_EPOCHS: usize = 10_000;

impl Settings {
    /// Checks every setting that does not depend on the model, for a task with `users` users.
    pub fn check(&self, users: usize) -> Result<(), Error> {
        require(users > 0, "users", "at least 1", users)?;
        self.check_without_task()?;
        let rule = format!("at most the number of users, {users}");
        require(self.cohort <= users, "cohort", rule, self.cohort)?;
        check_teams(self, users)?;
        self.fixed_point().map(drop)
    }

    /// The part of [`Settings::check`] that needs no task, and so can come before any data is made.
    pub fn check_without_task(&self) -> Result<(), Error> {
        let count = |name, value: usize, most: usize| {
            require((1..=most).contains(&value), name, format!("from 1 to {most}"), value)
        };
        let at_least_zero = |name, value: f64| {
            require(value.is_finite() && value >= 0.0, name, "a number from 0 up", value)
        };
        let below_one = |name, value: f64| {
            require((0.0..1.0).contains(&value), name, "from 0 to below 1", value)
        };

        count("cohort", self.cohort, MAX_COHORT)?;
        count("rounds", self.rounds, MAX_ROUNDS)?;
        count("eval_every", self.eval_every, MAX_ROUNDS)?;
        let evaluators = self.evaluate_users;
        let rule = format!("at most {MOST_USERS}");
        require(evaluators <= MOST_USERS, "evaluate_users", rule, evaluators)?;
        count("local_epochs", self.local_epochs, MAX_EPOCHS)?;
        require(self.batch_size > 0, "batch_size", "at least 1", self.batch_size)?;
        let rate = self.learning_rate;
        require(rate.is_finite() && rate > 0.0, "learning_rate", "a positive number", rate)?;
        self.schedule.check(self.rounds)?;
        require(self.warmup <= MAX_ROUNDS, "warmup", format!("at most {MAX_ROUNDS}"), self.warmup)?;
        below_one("momentum", self.momentum)?;
        at_least_zero("clip", self.clip)?;
        at_least_zero("proximal", self.proximal)?;
        below_one("user_dropout_rate", self.user_dropout_rate)?;
        let databases = self.capacities.databases();
        require(
            (0.0..=1.0).contains(&self.malformed_rate),
            "malformed_rate",
            "from 0 to 1",
            self.malformed_rate,
        )?;
        require(
            self.lying_databases <= databases,
            "lying_databases",
            format!("at most the {databases} databases"),
            self.lying_databases,
        )?;
        let possible = (0.0..=databases as f64).contains(&self.outage_rate);
        require(
            possible,
            "outage_rate",
            format!("from 0 to the {databases} databases"),
            self.outage_rate,
        )?;
        check_step(self)?;
        check_privacy(self)
    }
}

fn check_teams(settings: &Settings, users: usize) -> Result<(), Error> {
    let Settings { team_size, min_writers, cohort, .. } = *settings;
    let rule = format!("a divisor of the {users} users");
    require(users.is_multiple_of(team_size), "team_size", rule, team_size)?;
    let rule = format!("a divisor of the cohort, {cohort}");
    require(cohort.is_multiple_of(team_size), "team_size", rule, team_size)?;
    let evaluators = settings.evaluate_users.min(users);
    let is_enough = evaluators == 0 || evaluators >= min_writers;
    let rule = format!("whole teams of {team_size}, and at least `min_writers`, {min_writers}");
    require(evaluators.is_multiple_of(team_size) && is_enough, "evaluate_users", rule, evaluators)?;
    let rule = format!("from 1 to the cohort, {cohort}");
    require((1..=cohort).contains(&min_writers), "min_writers", rule, min_writers)
}

fn check_step(settings: &Settings) -> Result<(), Error> {
    for (name, beta) in
        [("server_momentum", settings.server_momentum), ("server_beta2", settings.server_beta2)]
    {
        let beta = beta.unwrap_or(0.0);
        require((0.0..1.0).contains(&beta), name, "from 0 to below 1", beta)?;
    }
    require_within("server_lr", settings.server_lr, 1e-12, 1e6)?;
    require_within("server_epsilon", settings.server_epsilon, 1e-20, 1e6)?;
    require_within("step_limit", settings.step_limit, 1e-12, 1e12)
}

fn check_privacy(settings: &Settings) -> Result<(), Error> {
    let Settings { dp_clip, dp_noise, dp_epsilon, dp_delta, .. } = *settings;
    require_within("dp_clip", dp_clip, 1e-9, 1e9)?;
    require_within("dp_noise", dp_noise, LEAST_NOISE, MOST_NOISE)?;
    require_within("dp_epsilon", dp_epsilon, 0.01, 1e4)?;
    require_within("dp_delta", dp_delta, 1e-15, 0.1)?;
    let rule = "unset with teams or `min_writers`, since ε then depends on how often users are drawn \
                (give `dp_noise` instead)";
    let can_calibrate = Resolved::new(settings, false).hides_cohorts;
    require(can_calibrate || dp_epsilon.is_none(), "dp_epsilon", rule, "set")?;
    let has_noise = dp_noise.or(dp_epsilon).is_some();
    let is_asked_for = has_noise || dp_delta.is_some();
    require(
        dp_clip.is_some() || !is_asked_for,
        "dp_clip",
        "set for differential privacy",
        "unset",
    )?;
    require(
        has_noise || dp_clip.is_none(),
        "dp_noise",
        "set with `dp_clip`, or else `dp_epsilon`",
        "unset",
    )?;
    require(
        dp_noise.and(dp_epsilon).is_none(),
        "dp_epsilon",
        "unset with `dp_noise`, which decides it",
        "set",
    )
}

/// Fails unless the setting is unset, or a number from `least` to `most`.
fn require_within(
    name: &'static str,
    value: Option<f64>,
    least: f64,
    most: f64,
) -> Result<(), Error> {
    let Some(value) = value else { return Ok(()) };
    require((least..=most).contains(&value), name, format!("from {least:?} to {most:?}"), value)
}

/// The least σ that the privacy account covers.
pub const LEAST_NOISE: f64 = 0.01;

/// The most σ that it covers.
pub const MOST_NOISE: f64 = 1000.0;

/// The digits of so many users' sums add up to less than half the modulus.
pub(crate) const MOST_USERS: usize = 50_000;
