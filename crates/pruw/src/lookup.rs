//! Looking up a table's own ids in an embedding that holds only some of its rows.

use burn::nn::Embedding;
use burn::prelude::{Int, Tensor, TensorData};
use pruw_model::tables::Held;

/// Lets a sliced [`Embedding`] take the ids of its whole table.
pub trait GlobalIds {
    /// Does what `forward` does, in a copy that has the rows that are `held`. An id that the user did not read is an
    /// error that names it. For a whole model, give [`Held::ALL`].
    fn forward_ids(&self, ids: Tensor<2, Int>, held: &Held) -> Tensor<3>;
}

impl GlobalIds for Embedding {
    fn forward_ids(&self, ids: Tensor<2, Int>, held: &Held) -> Tensor<3> {
        let shape = ids.dims();
        let device = ids.device();
        let places: Vec<i64> =
            ids.into_data().iter::<i64>().map(|id| held.place_of(id as usize) as i64).collect();
        self.forward(Tensor::from_data(TensorData::new(places, shape), &device))
    }
}
