//! The defaults of a guarded run, and the least that a guarded cluster asks of any.

use pruw_plan::Scheme;

use crate::{Breach, Error, Settings, Teams, Weighting, require};

const TEAM_SIZE: usize = 5;
const TEAMS_IN_A_STEP: usize = 2;
const LEAST_TEAM: usize = 3;
const ROW_WRITERS: usize = 3;

impl Settings {
    /// These settings with a value for each defence that was left to its default.
    pub fn with_defences(&self) -> Self {
        let mut settings = self.clone();
        settings.guarded |= self.has_fleet();
        let Self { guarded, cohort, .. } = settings;
        let fill = |value: &mut usize, if_guarded: usize| {
            if *value == 0 {
                *value = if guarded { if_guarded } else { 1 };
            }
        };
        fill(
            &mut settings.team_size,
            if cohort < TEAMS_IN_A_STEP * TEAM_SIZE { cohort.max(1) } else { TEAM_SIZE },
        );
        let teams = (cohort / settings.team_size).clamp(1, TEAMS_IN_A_STEP);
        fill(&mut settings.min_writers, teams * settings.team_size);
        // Differential privacy takes the place of the counts.
        fill(&mut settings.row_writers, if self.dp_clip.is_some() { 1 } else { ROW_WRITERS });
        settings.checks = Some(self.has_checks());
        if settings.weighting == Weighting::Auto {
            let is_equal = guarded || settings.row_writers > 1;
            settings.weighting = if is_equal { Weighting::Equal } else { Weighting::Samples };
        }
        settings
    }

    /// The same for a task with so many `users`, whose checks they have passed.
    pub fn for_users(&self, users: usize) -> Self {
        let mut settings = self.with_defences();
        // Fixed point and the tally leave room for `cohort` writers, and larger teams must not exceed that.
        if !settings.holds_rows() && self.dp_clip.is_none() {
            settings.cohort =
                self.cohort.max(Teams::new(users, settings.team_size).most_for(self.cohort));
        }
        settings
    }

    /// These settings of a stored run that was not guarded, with each defence that its scheme allows.
    pub fn tightened(&self) -> Self {
        let mut settings = Self { guarded: true, checks: Some(self.has_checks()), ..self.clone() };
        if self.team_size < LEAST_TEAM {
            settings.team_size = 0;
        }
        if self.min_writers == 1 {
            settings.min_writers = 0;
        }
        settings.weighting = Weighting::Equal;
        if self.row_writers < ROW_WRITERS && self.scheme == Some(Scheme::Relay) {
            settings.row_writers = 0;
        }
        settings
    }

    /// Whether answers and sums are checked, and garbage is left out.
    pub fn has_checks(&self) -> bool {
        self.checks.unwrap_or(self.guarded || self.has_fleet())
    }

    /// Whether rows wait for enough writers. A user then reads once and writes once, with no tally.
    pub fn holds_rows(&self) -> bool {
        self.with_defences().row_writers > 1
    }

    /// Checks the defences, once each has its value, for a task with so many `users`.
    pub(super) fn check_defences(&self, users: usize) -> Result<(), Error> {
        let Self { team_size, min_writers, row_writers, cohort, .. } = *self;
        require(
            team_size <= cohort,
            "team_size",
            format!("at most the cohort, {cohort}"),
            team_size,
        )?;
        let drawn = |count: usize| count / team_size * team_size;
        let rule = format!("from 1 to the {} users in a cohort's whole teams", drawn(cohort));
        require(min_writers <= drawn(cohort), "min_writers", rule, min_writers)?;
        let evaluators = self.evaluate_users.min(users);
        let least = min_writers.next_multiple_of(team_size);
        let rule = format!("at least {least}, for `min_writers` in whole teams");
        require(evaluators == 0 || evaluators >= least, "evaluate_users", rule, evaluators)?;

        require(
            row_writers <= users,
            "row_writers",
            format!("at most the {users} users"),
            row_writers,
        )?;
        let has_tally = self.scheme == Some(Scheme::Direct) || self.weighting == Weighting::Samples;
        let rule =
            "1 with the direct scheme or weights by samples, whose tally cannot hold rows back";
        require(row_writers == 1 || !has_tally, "row_writers", rule, row_writers)?;
        let rule = "1 under differential privacy, which takes its place";
        require(row_writers == 1 || self.dp_clip.is_none(), "row_writers", rule, row_writers)
    }
}

/// The least that a guarded cluster asks of a run. Its cluster file may ask for more or less.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Policy {
    /// The least `team_size`.
    pub min_team_size: usize,
    /// The least `row_writers`.
    pub min_row_writers: usize,
    /// The least `min_writers`.
    pub min_writers: usize,
    /// The least `collusion`.
    pub min_collusion: usize,
    /// Whether it does without checks of the databases and of the coordinator, as a model needs that was stored
    /// with no symbol to spare.
    pub unchecked: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            min_team_size: LEAST_TEAM,
            min_row_writers: ROW_WRITERS,
            min_writers: 1,
            min_collusion: 1,
            unchecked: false,
        }
    }
}

impl Policy {
    /// Checks `settings` whose defences have their values, for so many `users` of a model that may have
    /// a choice of rows.
    pub fn check(&self, settings: &Settings, users: usize, has_choice: bool) -> Result<(), Breach> {
        let has_privacy = settings.dp_clip.is_some();
        Err(if !settings.guarded {
            Breach::Unguarded
        } else if settings.veil == Some(false) {
            Breach::VeilOff
        } else if settings.verify_writes == Some(false) {
            Breach::Unverified
        } else if has_privacy && settings.has_totals() {
            Breach::ExactTotals
        } else if settings.dp_delta.is_some_and(|delta| delta > (users as f64).recip()) {
            Breach::Delta(users)
        } else if settings.team_size < self.min_team_size {
            Breach::SmallTeams(settings.team_size, self.min_team_size)
        } else if has_choice && !has_privacy && settings.row_writers < self.min_row_writers {
            Breach::FewRowWriters(settings.row_writers, self.min_row_writers)
        } else if settings.min_writers < self.min_writers {
            Breach::Below("min_writers", self.min_writers)
        } else if settings.collusion < self.min_collusion {
            Breach::Below("collusion", self.min_collusion)
        } else if !settings.has_checks() && !self.unchecked {
            Breach::Unchecked
        } else {
            return Ok(());
        })
    }
}
