//! Matching given weights with a model's tensors, across layouts.

use std::collections::HashSet;

use burn::prelude::TensorData;
use ndarray::ArrayView2;
use pruw_model::tables::listed;
use pruw_model::{Error, Notices};

use super::{ModelTensor, WeightLayout, Weights};

const PATHS_SHOWN: usize = 8;
const PYTORCH_HINT: &str =
    "if they are PyTorch's, say so with `--weights-layout pytorch` or `Weights::with_layout`";
/// PyTorch's BatchNorm has this counter, and burn's does not.
const PYTORCH_COUNTER: &str = "num_batches_tracked";

impl Weights {
    /// Puts these weights into `model`.
    pub(crate) fn fit(&self, model: &mut [ModelTensor], notices: &Notices) -> Result<(), Error> {
        let layout =
            if self.has_pytorch_names(model) { Some(WeightLayout::PyTorch) } else { self.layout };
        let mut used = HashSet::new();
        let mut missing = Vec::new();
        let mut linear = Vec::new();
        for tensor in model {
            let by_pytorch = match layout {
                Some(WeightLayout::PyTorch) => self.tensors.get_key_value(&tensor.pytorch_path),
                _ => None,
            };
            let Some((path, data)) = self.tensors.get_key_value(&tensor.path).or(by_pytorch) else {
                if tensor.is_float() && !self.is_partial {
                    return Err(self.lacks(&tensor.path));
                }
                missing.push(tensor.path.clone());
                continue;
            };
            tensor.data = in_memory(tensor, data, layout)?;
            tensor.is_given = true;
            used.insert(path);
            if tensor.is_linear_weight {
                linear.push((path, data.shape()[0] == data.shape()[1]));
            }
        }

        if used.is_empty()
            && let Some(path) = missing.first()
        {
            return Err(self.lacks(path));
        }
        let unused = self
            .tensors
            .keys()
            .filter(|path| !used.contains(path) && !path.ends_with(PYTORCH_COUNTER));
        let unused = listed(unused, PATHS_SHOWN);
        if !unused.is_empty() {
            notices.warn("unused weights", || {
                format!("the model has no place for the given weights {unused}")
            });
        }
        // Files in these layouts need not have integers and booleans.
        let may_lack_constants = matches!(layout, None | Some(WeightLayout::Memory));
        if !self.is_partial && !missing.is_empty() && !may_lack_constants {
            let missing = listed(&missing, PATHS_SHOWN);
            notices.warn("missing weights", || {
                format!("the given weights lack {missing}, which stay as they were built")
            });
        }
        if let (None, Some((path, _))) = (layout, linear.first())
            && linear.iter().all(|(_, is_square)| *is_square)
        {
            notices.warn("weight layout", || format!(
                "the given weights do not say who wrote them, and all linear layers are square, so \
                 `{path}` is taken as [in, out], as burn has it: {PYTORCH_HINT}"
            ));
        }
        Ok(())
    }

    fn has_pytorch_names(&self, model: &[ModelTensor]) -> bool {
        let has = |path: &String| self.tensors.contains_key(path);
        let is_counter = |path: &String| {
            path.ends_with(PYTORCH_COUNTER) && model.iter().all(|tensor| tensor.path != *path)
        };
        let is_renamed = |tensor: &ModelTensor| {
            tensor.path.rsplit('.').next() != tensor.pytorch_path.rsplit('.').next()
        };
        self.tensors.keys().any(is_counter)
            || model
                .iter()
                .any(|tensor| is_renamed(tensor) && !has(&tensor.path) && has(&tensor.pytorch_path))
    }

    fn lacks(&self, path: &str) -> Error {
        let hint = if self.is_partial {
            ""
        } else {
            "; to start only part of the model from them, use `--partial-weights` or `Weights::partial`"
        };
        Error::Weights(format!(
            "they lack `{path}`; their paths are {}{hint}",
            listed(self.paths(), PATHS_SHOWN)
        ))
    }
}

/// The `given` values for `tensor`, as burn holds them in memory.
fn in_memory(
    tensor: &ModelTensor,
    given: &TensorData,
    layout: Option<WeightLayout>,
) -> Result<TensorData, Error> {
    let path = &tensor.path;
    let found = given.shape().as_slice();
    let dtype = tensor.data.dtype();
    if given.dtype().is_float() != tensor.is_float() {
        return Err(Error::Weights(format!(
            "`{path}` has type {:?}, not {dtype:?}",
            given.dtype()
        )));
    }
    let held = tensor.data.shape().as_slice();
    let is_transposed = layout == Some(WeightLayout::PyTorch) && tensor.is_linear_weight;
    let expected: Vec<usize> = match layout {
        _ if is_transposed => held.iter().rev().copied().collect(),
        None | Some(WeightLayout::Memory) => held.into(),
        Some(WeightLayout::Burn | WeightLayout::PyTorch) => tensor.saved_shape.clone(),
    };
    if found != expected {
        let would_fit_transposed = tensor.is_linear_weight && found.iter().rev().eq(&expected);
        let hint = if !would_fit_transposed {
            String::new()
        } else if is_transposed {
            "; they are read as PyTorch's, whose linear weights are [out, in]".into()
        } else {
            format!("; {PYTORCH_HINT}")
        };
        return Err(Error::Weights(format!(
            "`{path}` has shape {found:?}, not {expected:?}{hint}"
        )));
    }

    let data = given.clone().try_cast(dtype).map_err(|_| {
        Error::Weights(format!("`{path}` has values that do not fit its type, {dtype:?}"))
    })?;
    Ok(match layout {
        _ if is_transposed => {
            let values = data.as_slice::<f32>().expect("a linear weight is a float");
            let matrix = ArrayView2::from_shape([found[0], found[1]], values)
                .expect("the shape was checked");
            TensorData::new(matrix.t().iter().copied().collect(), held)
        }
        None | Some(WeightLayout::Memory) => data,
        Some(WeightLayout::Burn | WeightLayout::PyTorch) => (tensor.load)(data),
    })
}
