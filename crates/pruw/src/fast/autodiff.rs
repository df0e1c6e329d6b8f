//! Giving an operation on the CPU's tensors its place in burn's graph.

use std::fmt;
use std::sync::Arc;

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::NoCheckpointing;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops};
use burn::backend::flex::FlexTensor;
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, Flex};
use burn::prelude::Tensor;
use burn::tensor::DType;

use super::factored::{self, Factors};

pub(super) enum Gradient {
    Whole(FlexTensor),
    Factored(Factors),
}

/// What an operation of `N` inputs keeps for its way back.
pub(super) trait Trace<const N: usize>: Send + Sync + 'static {
    /// The gradient of each input that is `wanted`.
    fn gradients(&self, output: &FlexTensor, wanted: [bool; N]) -> [Option<Gradient>; N];
}

struct Node<const N: usize>(Arc<dyn Trace<N>>);

impl<const N: usize> fmt::Debug for Node<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Node(..)")
    }
}

impl<const N: usize> Backward<Flex, N> for Node<N> {
    type State = ();

    fn backward(self, ops: Ops<(), N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let output = grads.consume::<Flex>(&ops.node);
        let wanted = ops.parents.each_ref().map(Option::is_some);
        for (parent, gradient) in ops.parents.into_iter().zip(self.0.gradients(&output, wanted)) {
            let Some((parent, gradient)) = parent.zip(gradient) else { continue };
            // A weight that was computed from others must pass its whole gradient on to them.
            let is_parameter = parent.parents.is_empty();
            match gradient {
                Gradient::Factored(factors) if is_parameter && factored::are_wanted() => {
                    factored::keep(parent.id, factors);
                }
                Gradient::Factored(factors) => grads.register::<Flex>(parent.id, factors.whole()),
                Gradient::Whole(whole) => grads.register::<Flex>(parent.id, whole),
            }
        }
    }
}

/// An operation's input of any rank, so that none needs a reshape, which is a node of its own.
#[derive(Default)]
pub(super) struct Input {
    plain: Option<FlexTensor>,
    tracked: Option<FloatTensor<Autodiff<Flex>>>,
}

impl Input {
    /// It has neither form unless the `tensor` is `f32` on the CPU.
    pub(super) fn of<const D: usize>(tensor: &Tensor<D>) -> Self {
        let mut input = Self::default();
        if tensor.dtype() != DType::F32 {
            return input;
        }
        if tensor.is_autodiff() {
            input.tracked = tensor.clone().try_into_primitive::<Autodiff<Flex>>().ok();
        } else {
            input.plain = tensor.clone().try_into_primitive::<Flex>().ok();
        }
        input
    }
}

/// `forward` of the `inputs`, unless they are not all `f32` on the CPU.
pub(super) fn apply<const N: usize, const D: usize, T: Trace<N>>(
    mut inputs: [Input; N],
    forward: impl FnOnce([FlexTensor; N]) -> (FlexTensor, T),
) -> Option<Tensor<D>> {
    if let Some(plain) = all(inputs.each_mut().map(|input| input.plain.take())) {
        return Some(Tensor::from_primitive::<Flex>(forward(plain).0));
    }
    let tracked = all(inputs.map(|input| input.tracked))?;
    let (output, trace) = forward(tracked.each_ref().map(|input| input.primitive().clone()));
    let node = Node(Arc::new(trace))
        .prepare::<NoCheckpointing>(tracked.each_ref().map(|input| input.node()));
    Some(Tensor::from_primitive::<Autodiff<Flex>>(node.compute_bound().stateless(output)))
}

fn all<T, const N: usize>(options: [Option<T>; N]) -> Option<[T; N]> {
    options.into_iter().collect::<Option<Vec<T>>>()?.try_into().ok()
}
