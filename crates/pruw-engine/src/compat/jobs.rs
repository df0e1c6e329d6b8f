//! Jobs in the form that version 0.1.0 stored and sent.
//!
//! Its workers refuse settings that they do not know, and its clusters hold a digest of the settings.
//! That is why every later setting is serialised only while it is in use.

use pruw_plan::Scheme;

use crate::Mode;

/// How stored and sent settings name the `scheme`. That release had only the direct one, and no name
/// for it.
pub(crate) fn recorded_scheme(mode: Mode, scheme: Scheme) -> Option<Scheme> {
    (mode == Mode::Private && scheme == Scheme::Relay).then_some(Scheme::Relay)
}
