//! A section as manifests store it.
//!
//! Version 1 has no fields for factors and liars, so they go in the higher bytes of T. Releases
//! without them refuse such a T, and all others keep their bytes and so their models' ids.

use serde::{Deserialize, Serialize};

use crate::{Code, DatabaseSet, Section};

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredSection {
    code: Code,
    rows: usize,
    databases: DatabaseSet,
}

impl From<Section> for StoredSection {
    fn from(Section { code, factors, liars, rows, databases }: Section) -> Self {
        let t = code.t | factors.saturating_sub(1) << 8 | liars << 16;
        Self { code: Code { t, ..code }, rows, databases }
    }
}

impl From<StoredSection> for Section {
    fn from(StoredSection { code, rows, databases }: StoredSection) -> Self {
        let (t, factors, liars) = (code.t & 0xff, (code.t >> 8 & 0xff) + 1, code.t >> 16);
        Self { code: Code { t, ..code }, factors, liars, rows, databases }
    }
}
