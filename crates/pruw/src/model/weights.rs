//! A model's tensors by path, and safetensors files.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use burn::prelude::Module;
use burn::tensor::{bf16, f16};
use pruw_engine::model::Hasher;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

use crate::{Error, write_atomically};

const MAX_FILE_BYTES: u64 = 16 << 30;

#[derive(Clone, PartialEq)]
pub(crate) struct NamedTensor {
    pub(crate) path: String,
    pub(crate) shape: Vec<usize>,
    pub(crate) values: Vec<f32>,
}

/// The float tensors of a model, by path. `Debug` shows only their number.
#[derive(Clone, PartialEq)]
pub struct Weights(Vec<NamedTensor>);

impl Weights {
    pub(crate) fn new(mut tensors: Vec<NamedTensor>) -> Self {
        tensors.sort_by(|a, b| a.path.cmp(&b.path));
        Self(tensors)
    }

    /// The weights of any burn module.
    pub fn of(module: &impl Module) -> Self {
        Self::new(super::tensors(module))
    }

    /// The shape and values at `path`.
    pub fn get(&self, path: &str) -> Option<(&[usize], &[f32])> {
        let tensor = &self.0[self.0.binary_search_by(|tensor| tensor.path[..].cmp(path)).ok()?];
        Some((&tensor.shape, &tensor.values))
    }

    /// All paths, sorted.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|tensor| &tensor.path[..])
    }

    /// A hash of every path, shape and value.
    pub fn sha256(&self) -> String {
        let mut hasher = Hasher::default();
        self.0.iter().for_each(|tensor| hasher.add(&tensor.path, &tensor.shape, &tensor.values));
        hasher.finish()
    }

    /// Writes a safetensors file of `f32` tensors, whole or not at all.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        fn view(
            tensor: &NamedTensor,
        ) -> Result<(&str, TensorView<'_>), safetensors::SafeTensorError> {
            let bytes = bytemuck::cast_slice(&tensor.values);
            Ok((&tensor.path, TensorView::new(Dtype::F32, tensor.shape.clone(), bytes)?))
        }
        write_atomically(path, |file| {
            let views: Result<Vec<_>, _> = self.0.iter().map(view).collect();
            file.write_all(
                &views
                    .and_then(|views| safetensors::serialize(views, None))
                    .map_err(io::Error::other)?,
            )
        })
    }

    /// Reads the float tensors of a safetensors file of up to 16 GiB.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let metadata = path.metadata().map_err(Error::io(path))?;
        if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
            return Err(Error::file(path, "it is not a file of at most 16 GiB"));
        }
        let bytes = std::fs::read(path).map_err(Error::io(path))?;
        let file = SafeTensors::deserialize(&bytes).map_err(|error| {
            Error::file(path, format!("it is not a whole safetensors file ({error})"))
        })?;
        fn convert<const N: usize>(
            bytes: &[u8],
            to_f32: impl Fn([u8; N]) -> f32,
        ) -> Option<Vec<f32>> {
            Some(bytes.as_chunks().0.iter().map(|&item| to_f32(item)).collect())
        }
        let tensor = |(path, view): (String, TensorView)| {
            let values = match view.dtype() {
                Dtype::F32 => convert(view.data(), f32::from_le_bytes),
                Dtype::F64 => convert(view.data(), |item| f64::from_le_bytes(item) as f32),
                Dtype::F16 => convert(view.data(), |item| f16::from_le_bytes(item).into()),
                Dtype::BF16 => convert(view.data(), |item| bf16::from_le_bytes(item).into()),
                _ => None,
            };
            Some(NamedTensor { path, shape: view.shape().into(), values: values? })
        };
        Ok(Self::new(file.tensors().into_iter().filter_map(tensor).collect()))
    }
}

impl fmt::Debug for Weights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Weights({} tensors)", self.0.len())
    }
}
