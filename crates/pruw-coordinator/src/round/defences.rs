//! Saying at a run's start which defences against insiders it goes without.

use pruw_model::{Notices, Settings};
use pruw_protocol::{Veil, Verification};

use super::training_loop::TrainingLoop;

impl TrainingLoop {
    /// Warns if a veil is wanted and there is none, and on a cluster logs all that is off.
    pub fn report_defences(&self, notices: &Notices) {
        if let Some(cause) = self.store.why_bare()
            && self.job.resolved.veil == Veil::On
        {
            notices.warn("veil", || {
                format!(
                    "the run has no veil, so readers of shards can work out single updates: {cause}"
                )
            });
        }
        if self.progress.is_on_cluster() {
            tracing::info!("defences that are off: {}", self.defences_that_are_off());
        }
    }

    fn defences_that_are_off(&self) -> String {
        let Settings { team_size, min_writers, row_writers, liars, dp_clip, .. } =
            self.job.settings;
        let mut off = Vec::new();
        for (is_off, name) in [
            (self.store.why_bare().is_some(), "the veil (--veil)"),
            (self.verification == Verification::Off, "verified writes (--verify-writes)"),
            (team_size == 1, "teams (--team-size)"),
            (min_writers.max(team_size) == 1, "a least number of writers (--min-writers)"),
            (row_writers == 1 && dp_clip.is_none(), "rows held back (--row-writers)"),
            (liars == 0, "corrected reads (--liars)"),
            (dp_clip.is_none(), "differential privacy (--dp-clip)"),
        ] {
            if is_off {
                off.push(name);
            }
        }
        if off.is_empty() { "none".into() } else { off.join(", ") }
    }
}
