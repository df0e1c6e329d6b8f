//! The values of a model's tables.

/// The values of some submodels of each table, and of the shared part.
///
/// [`Schema::gather`](super::Schema::gather) and [`scatter`](super::Schema::scatter) go between
/// these and tensors.
#[derive(Clone, Default)]
pub struct Rows {
    /// The submodels end to end, table by table and ascending. Those of one table have one length.
    pub submodels: Vec<f32>,
    /// What every user trains.
    pub shared: Vec<f32>,
}

impl Rows {
    /// All values, table by table.
    pub fn values(&self) -> impl Iterator<Item = &f32> {
        self.submodels.iter().chain(&self.shared)
    }

    /// All values, to be changed.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f32> {
        self.submodels.iter_mut().chain(&mut self.shared)
    }

    /// Whether none is NaN or infinite.
    pub fn are_finite(&self) -> bool {
        // Without an early exit the loop vectorises.
        let is_finite =
            |values: &[f32]| values.iter().fold(true, |all, value| all & value.is_finite());
        is_finite(&self.submodels) && is_finite(&self.shared)
    }
}
