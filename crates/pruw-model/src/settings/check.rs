//! Which settings go together.

use crate::{Error, Settings, require};

impl Settings {
    /// Checks every setting that does not depend on the model, for a task with `users` users.
    pub fn check(&self, users: usize) -> Result<(), Error> {
        require(users > 0, "users", "at least 1", users)?;
        self.check_without_task()?;
        let rule = format!("at most the number of users, {users}");
        require(self.cohort <= users, "cohort", rule, self.cohort)?;
        self.with_defences().check_defences(users)?;
        self.fixed_point().map(drop)
    }

    /// The part of [`Settings::check`] that needs no task, and so can come before any data is made.
    pub fn check_without_task(&self) -> Result<(), Error> {
        self.check_each()?;
        self.schedule.check(self.rounds)?;
        let databases = self.capacities.databases();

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

        check_privacy(self)
    }
}

fn check_privacy(settings: &Settings) -> Result<(), Error> {
    let Settings { dp_clip, dp_noise, dp_epsilon, dp_delta, .. } = *settings;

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
