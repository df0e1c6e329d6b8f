//! A model's tensors by path.

use std::collections::BTreeMap;
use std::fmt;

use burn::prelude::{Module, TensorData};
use ndarray::{ArrayD, ArrayViewD};
use pruw_model::tables::Hasher;
use pruw_model::{Error, Notices, RowNames};
use serde::{Deserialize, Serialize};

use super::{Loading, ModelTensor, inventory, load};
use crate::WeightLayout;

/// The parameters of a model, by path. `Debug` shows only their number.
///
/// They serialise, so a user can [keep](crate::Local::keep) a module of its own between rounds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Weights {
    /// Floats are `f32`.
    pub(super) tensors: BTreeMap<String, TensorData>,
    /// Unknown for a file that does not say.
    pub(super) layout: Option<WeightLayout>,
    pub(super) is_partial: bool,
    /// Only an export has these.
    #[serde(skip)]
    pub(crate) row_names: Vec<RowNames>,
}

impl Weights {
    /// `tensors` are as burn saves them.
    pub(crate) fn new(tensors: impl IntoIterator<Item = (String, TensorData)>) -> Self {
        Self {
            tensors: tensors.into_iter().collect(),
            layout: Some(WeightLayout::Burn),
            is_partial: false,
            row_names: Vec::new(),
        }
    }

    /// The weights of any burn module, as burn saves them.
    pub fn of(module: &impl Module) -> Self {
        Self::new(
            inventory(module).into_iter().map(|tensor| (tensor.path, (tensor.save)(tensor.data))),
        )
    }

    /// Weights from arrays with their paths, laid out as burn saves them.
    pub fn from_arrays(arrays: impl IntoIterator<Item = (impl Into<String>, ArrayD<f32>)>) -> Self {
        Self::new(arrays.into_iter().map(|(path, array)| {
            (path.into(), TensorData::new(array.iter().copied().collect(), array.shape()))
        }))
    }

    /// The shape and values of the float tensor at `path`.
    pub fn get(&self, path: &str) -> Option<(&[usize], &[f32])> {
        let tensor = self.tensors.get(path)?;
        Some((tensor.shape().as_slice(), tensor.as_slice().ok()?))
    }

    /// The float tensor at `path`, as an array.
    pub fn array(&self, path: &str) -> Option<ArrayViewD<'_, f32>> {
        let (shape, values) = self.get(path)?;
        ArrayViewD::from_shape(shape, values).ok()
    }

    /// The paths of all float tensors, sorted.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        let floats = self.tensors.iter().filter(|(_, tensor)| tensor.dtype().is_float());
        floats.map(|(path, _)| &path[..])
    }

    /// Says how the tensors are laid out, for a file that does not say it itself.
    pub fn with_layout(self, layout: WeightLayout) -> Self {
        Self { layout: Some(layout), ..self }
    }

    /// Lets them cover only part of a model. Its other tensors keep their first values.
    pub fn partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    /// Gives each tensor a new path, such as that of its place in a larger model.
    pub fn renamed(mut self, mut rename: impl FnMut(&str) -> String) -> Result<Self, Error> {
        for table in &mut self.row_names {
            table.axes = table.axes.iter().map(|(path, &axis)| (rename(path), axis)).collect();
        }
        let mut tensors = BTreeMap::new();
        for (path, tensor) in self.tensors {
            let new_path = rename(&path);
            if tensors.insert(new_path.clone(), tensor).is_some() {
                return Err(Error::Weights(format!("two tensors are renamed to `{new_path}`")));
            }
        }
        Ok(Self { tensors, ..self })
    }

    /// `module` with these weights. It can be trained further, and saved by burn.
    pub fn load_into<M: Module>(&self, module: M) -> Result<M, Error> {
        let mut tensors = inventory(&module);
        self.fit(&mut tensors, &Notices::default())?;
        let (floats, constants): (Vec<_>, Vec<_>) =
            tensors.into_iter().partition(ModelTensor::is_float);
        let floats = floats.into_iter().map(|tensor| Loading::Values(tensor.data));
        Ok(load(module, floats, constants.into_iter().map(|tensor| Some(tensor.data)), None))
    }

    /// A hash of every path, shape and value.
    pub fn sha256(&self) -> String {
        let mut hasher = Hasher::default();
        for (path, tensor) in &self.tensors {
            let shape = tensor.shape().as_slice();
            match tensor.as_slice() {
                Ok(floats) => hasher.add(path, shape, floats),
                Err(_) => {
                    let integers: Vec<i64> = tensor.iter().collect();
                    hasher.add(path, shape, bytemuck::cast_slice(&integers));
                }
            }
        }
        hasher.finish()
    }

    /// The hash by which run folders know a file of first weights: that of its floats.
    pub(crate) fn sha256_of_floats(&self) -> String {
        let mut hasher = Hasher::default();
        for (path, (shape, values)) in self.paths().filter_map(|path| Some((path, self.get(path)?)))
        {
            hasher.add(path, shape, values);
        }
        hasher.finish()
    }
}

impl PartialEq for Weights {
    fn eq(&self, other: &Self) -> bool {
        (&self.tensors, self.layout, self.is_partial)
            == (&other.tensors, other.layout, other.is_partial)
    }
}

impl fmt::Debug for Weights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Weights({} tensors)", self.tensors.len())
    }
}
