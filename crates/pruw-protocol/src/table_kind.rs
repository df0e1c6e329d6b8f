//! Which of a database's tables a request of the relay scheme is about.

use serde::{Deserialize, Serialize};

/// The two kinds of table. A database keeps those of each kind end to end in one buffer.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TableKind {
    /// They keep their content.
    Lasting,
    /// Each commit starts them from zero.
    Scratch,
}
