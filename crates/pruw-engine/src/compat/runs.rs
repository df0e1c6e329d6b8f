//! Runs that version 0.1.0 began. It verified no writes, and stored only a seal of a run's settings.

use pruw_coordinator::Ledger;

pub(crate) const UNVERIFIED_WARNING: &str = "writes are not verified, so one malformed write destroys \
    the model: once no party runs version 0.1.0, set `verify_writes`";

pub(crate) const SETTINGS_NOT_STORED: &str =
    "version 0.1.0 did not store which: give its config.toml";

/// Whether the run with this `ledger` has verified its writes so far, unless it has yet to begin. A
/// ledger that has rounds and does not say is from that release.
pub(crate) fn has_verified(ledger: &Ledger) -> Option<bool> {
    if ledger.rounds == 0 {
        return ledger.verifies;
    }
    Some(ledger.verifies.unwrap_or(false))
}

/// Whether the `job` in a manifest is only a seal, without the encrypted settings after it.
pub(crate) fn is_bare_seal(job: &str) -> bool {
    !job.contains(':')
}
