//! The model files of version 0.1.0, which are version 1 of the format.
//!
//! They have no metadata, hold tensors as burn does in memory, and leave out integers and booleans.

use super::layout::WeightLayout;

/// The version that marks a file in that layout, when such weights are saved again.
pub(super) const MEMORY_VERSION: &str = "1";

/// Whether a file with this `layout` may be one of those, and so lack integers and booleans.
pub(super) fn may_lack_constants(layout: Option<WeightLayout>) -> bool {
    matches!(layout, None | Some(WeightLayout::Memory))
}
