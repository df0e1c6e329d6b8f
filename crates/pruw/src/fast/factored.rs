//! A linear layer's gradient as its two factors, which plain SGD multiplies right into the weights.
//!
//! The whole gradient is as large as the weights. Writing it and reading it back takes two more
//! passes, which drive the weights out of the cache. burn's graph can only hand back whole gradients,
//! so the factors wait on the thread of the backward pass.

use std::cell::RefCell;

use burn::backend::autodiff::NodeId;
use burn::backend::flex::FlexTensor;
use burn::prelude::Tensor;
use burn::tensor::Gradients;

use super::flex::{dims, from_rows, matrix};

/// The gradient `inputsᵀ · slopes`. Both are contiguous, with a row for each sample.
pub(super) struct Factors {
    pub(super) inputs: FlexTensor,
    pub(super) slopes: FlexTensor,
}

impl Factors {
    pub(super) fn whole(&self) -> FlexTensor {
        let [_, columns] = dims(&self.slopes);
        from_rows(matrix(&self.inputs).transposed().times(matrix(&self.slopes)), columns)
    }

    /// Adds `scale` times the gradient to the `weights`.
    pub(super) fn add_to(&self, weights: &mut [f32], scale: f32) {
        matrix(&self.inputs).transposed().add_times(matrix(&self.slopes), scale, weights);
    }
}

/// Factors, each with the parameter whose gradient they add to.
pub(super) type Kept = Vec<(NodeId, Factors)>;

thread_local! {
    /// It is `None` unless this thread is within [`backward`].
    static KEPT: RefCell<Option<Kept>> = const { RefCell::new(None) };
}

/// Puts back what the thread had before, also after a panic.
struct Restore(Option<Kept>);

impl Drop for Restore {
    fn drop(&mut self) {
        KEPT.set(self.0.take());
    }
}

/// The gradients of `loss`. A parameter's is the sum of its whole one and of all its factors.
pub(super) fn backward(loss: &Tensor<1>) -> (Gradients, Kept) {
    let _restore = Restore(KEPT.replace(Some(Vec::new())));
    let whole = loss.backward();
    (whole, KEPT.take().unwrap_or_default())
}

/// Whether the running backward pass has a use for factors. burn's own has none.
pub(super) fn are_wanted() -> bool {
    KEPT.with_borrow(Option::is_some)
}

/// Keeps `factors` of a `parameter`, which nothing else in the graph may be waiting for.
pub(super) fn keep(parameter: NodeId, factors: Factors) {
    KEPT.with_borrow_mut(|kept| kept.get_or_insert_default().push((parameter, factors)));
}
