//! Jobs in the form that version 0.1.0 stored and sent.
//!
//! Its workers refuse settings that they do not know, and its clusters hold a digest of the settings.
//! That is why every later setting is serialised only while it is in use.

use pruw_plan::{Bucketing, Scheme};

use crate::Mode;
use crate::saved::identity::Identity;

/// How stored and sent settings name the `scheme`. That release had only the direct one, and no name
/// for it.
pub(crate) fn recorded_scheme(mode: Mode, scheme: Scheme) -> Option<Scheme> {
    (mode == Mode::Private && scheme == Scheme::Relay).then_some(Scheme::Relay)
}

/// The job as workers are sent it. It leaves out the settings that they hear in other ways, or that
/// concern only the coordinator.
pub(crate) fn text_for_workers(identity: &Identity) -> String {
    let mut identity = identity.clone();
    identity.settings.factors = None;
    identity.settings.buckets = Bucketing::Auto;
    identity.settings.verify_writes = None;
    identity.settings.veil = None;
    identity.settings.team_size = 1;
    identity.settings.min_writers = 1;
    serde_json::to_string(&identity).expect("settings serialise")
}
