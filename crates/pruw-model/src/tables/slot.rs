//! Where one tensor lies in the tables.

use super::held::Held;
use super::owners::{Owner, Place, Use};

/// A tensor's place in the tables.
pub struct Slot {
    /// Its path in the whole model.
    pub path: String,
    /// The tensor's shape in the whole model.
    pub shape: Vec<usize>,
    pub(super) usage: Use,
    pub(super) owner: Owner,
    /// Where it starts in its row. The frozen values have rows of their own.
    pub(super) offset: usize,
}

impl Slot {
    /// Whether it never changes.
    pub fn is_frozen(&self) -> bool {
        self.usage == Use::Frozen
    }

    /// Whether it follows its gradient.
    pub fn is_learned(&self) -> bool {
        self.usage == Use::Learned
    }

    /// Whether it is averaged without gradients, as a running mean is.
    pub fn is_statistic(&self) -> bool {
        self.usage == Use::Statistic
    }

    /// Whether it is a norm layer's running variance, which burn and PyTorch name alike.
    pub fn is_variance(&self) -> bool {
        self.is_statistic() && self.path.ends_with("running_var")
    }

    /// If it is sliced, the number of its table and the axis of its slices.
    pub(crate) fn slicing(&self) -> Option<(usize, usize)> {
        let Place::Sliced { axis } = self.owner.place else { return None };
        Some((self.owner.table, axis))
    }

    /// Whether a copy that holds `held` has read it, or at least its own slices of it.
    pub fn is_in(&self, held: &Held) -> bool {
        match self.owner.place {
            Place::Row(submodel) => held.position_in(self.owner.table, submodel).is_some(),
            Place::Sliced { .. } => true,
        }
    }

    /// Whether a copy with these ascending `submodels` of the first table has read it.
    pub fn is_among(&self, submodels: &[usize]) -> bool {
        match self.owner {
            Owner { table: 0, place: Place::Row(submodel) } => {
                submodels.binary_search(&submodel).is_ok()
            }
            _ => true,
        }
    }
}
