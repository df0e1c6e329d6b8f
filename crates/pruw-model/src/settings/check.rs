//! Which settings go together.

use crate::{Error, Schedule, Settings, require};

impl Settings {
    /// Checks every setting that does not depend on the model, for a task with `users` users.
    pub fn check(&self, users: usize) -> Result<(), Error> {
        // Devices are not counted beforehand.
        let users = if self.devices { usize::MAX } else { users };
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

        check_fleet(self)?;
        check_privacy(self)
    }

    /// The adjustable settings in which it differs from the `earlier` ones.
    #[doc(hidden)]
    pub fn adjusted_since(&self, earlier: &Self) -> serde_json::Map<String, serde_json::Value> {
        let [now, earlier] = [self, earlier]
            .map(|settings| serde_json::to_value(settings).expect("settings serialise"));
        let keys = Self::DEFINITIONS
            .iter()
            .filter(|setting| setting.is_adjustable)
            .map(|setting| setting.key);
        keys.filter(|&key| now[key] != earlier[key])
            .map(|key| (key.into(), now[key].clone()))
            .collect()
    }

    /// Why a resume may not give the adjustable setting of this `key` its value, after a run with the `earlier` ones.
    pub(crate) fn why_fixed(&self, key: &str, earlier: &Self) -> Option<&'static str> {
        match key {
            "cohort" if !earlier.has_free_cohort() => Some(
                "only a guarded run that holds rows back may change it, since the stored scale depends on it",
            ),
            "evaluate_users" if self.has_totals() != earlier.has_totals() => {
                Some("whether users measure is part of how the model is stored")
            }
            "min_writers" | "row_writers" if self.dp_clip.is_some() => Some("ε depends on it"),
            "min_writers" if self.min_writers < earlier.min_writers => {
                Some("a defence may only be raised")
            }
            "row_writers" if self.row_writers < earlier.row_writers => {
                Some("a defence may only be raised")
            }
            "row_writers" if !earlier.holds_rows() => {
                Some("the model is not stored for holding rows back")
            }
            _ => None,
        }
    }
}

fn check_fleet(settings: &Settings) -> Result<(), Error> {
    let Settings { rounds, devices, schedule, .. } = *settings;
    require(rounds > 0 || devices, "rounds", "from 1, or 0 with `devices`", rounds)?;
    require(
        rounds > 0 || !matches!(schedule, Schedule::Cosine(_)),
        "schedule",
        "constant or in steps for a run with no last round",
        schedule,
    )?;
    if !settings.has_fleet() {
        return Ok(());
    }
    require(
        !devices || settings.online.is_none(),
        "online",
        "unset with `devices`, which are real",
        "set",
    )?;
    require(
        settings.dp_clip.is_none(),
        "dp_clip",
        "unset for devices, since ε counts on cohorts that the coordinator draws",
        "set",
    )?;
    require(
        settings.holds_rows(),
        "row_writers",
        "at least 2 for devices, which cannot wait for a tally",
        settings.row_writers,
    )?;
    require(
        !settings.federated_loss,
        "federated_loss",
        "off for devices, which do not come back within a round",
        "on",
    )?;
    require(
        settings.user_dropout_rate == 0.0,
        "user_dropout_rate",
        "0 for devices, which drop out by going offline",
        settings.user_dropout_rate,
    )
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
