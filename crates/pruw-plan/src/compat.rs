//! A section as manifests store it.
//!
//! Version 1 has no fields for factors, liars and the scheme, so they go in the higher bytes of T.
//! Releases without them refuse such a T, and all others keep their bytes and so their models' ids.

use serde::{Deserialize, Serialize};

use crate::{Code, DatabaseSet, Scheme, Section};

const RELAY: usize = 1 << 24;

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredSection {
    code: Code,
    rows: usize,
    databases: DatabaseSet,
}

impl From<Section> for StoredSection {
    fn from(Section { code, factors, liars, scheme, rows, databases }: Section) -> Self {
        let relay = if scheme == Scheme::Relay { RELAY } else { 0 };
        let t = code.t | factors.saturating_sub(1) << 8 | liars << 16 | relay;
        Self { code: Code { t, ..code }, rows, databases }
    }
}

impl From<StoredSection> for Section {
    fn from(StoredSection { code, rows, databases }: StoredSection) -> Self {
        let (t, factors, liars) =
            (code.t & 0xff, (code.t >> 8 & 0xff) + 1, (code.t & !RELAY) >> 16);
        let scheme = if code.t & RELAY == 0 { Scheme::Direct } else { Scheme::Relay };
        Self { code: Code { t, ..code }, factors, liars, scheme, rows, databases }
    }
}
