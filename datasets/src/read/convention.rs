//! What later data must follow to go with data that has been read.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::scale::Scaling;

/// How a data set was read, so that another party's data can be read alike. It serialises, and
/// `Display` says how values were scaled.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Convention {
    pub(super) scaling: Scaling,
    pub(super) keeps_case: bool,
    pub(super) features: Option<Vec<String>>,
    /// The height, width and channels, if the files stated them.
    pub(super) shape: Option<[usize; 3]>,
}

impl fmt::Display for Convention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.scaling.describe())
    }
}
