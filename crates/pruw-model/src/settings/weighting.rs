//! How much each user counts in an average.

use serde::{Deserialize, Serialize};

/// How much each user counts in the average of a submodel that it trains. Under differential privacy
/// users always count equally.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Weighting {
    /// By samples, unless the run is guarded or holds rows back.
    #[default]
    Auto,
    /// A user counts by its number of samples, or by the weight that it gives for the submodel.
    Samples,
    /// Every user counts once, unless it has no samples or gives the submodel a weight of 0.
    Equal,
}
