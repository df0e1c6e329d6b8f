//! Weights in safetensors files.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::io::Write;
use std::path::Path;

use burn::prelude::TensorData;
use burn::tensor::{BoolStore, DType};
use pruw_model::{Error, RowNames, sort_metadata};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

use super::{WeightLayout, Weights};
use crate::write_atomically;

const MAX_FILE_BYTES: u64 = 16 << 30;
/// safetensors allows a header of 100 MB, and quoting may double the names.
const MAX_NAMES_BYTES: usize = 45_000_000;
/// The metadata key of our files' version.
pub(super) const VERSION_KEY: &str = "pruw_format";
pub(super) const VERSION: &str = "2";
/// This one marks a file whose tensors are as burn holds them in memory.
pub(super) const MEMORY_VERSION: &str = "1";
const TYPES: [(Dtype, DType); 13] = [
    (Dtype::F32, DType::F32),
    (Dtype::F64, DType::F64),
    (Dtype::F16, DType::F16),
    (Dtype::BF16, DType::BF16),
    (Dtype::I64, DType::I64),
    (Dtype::I32, DType::I32),
    (Dtype::I16, DType::I16),
    (Dtype::I8, DType::I8),
    (Dtype::U64, DType::U64),
    (Dtype::U32, DType::U32),
    (Dtype::U16, DType::U16),
    (Dtype::U8, DType::U8),
    (Dtype::BOOL, DType::Bool(BoolStore::Native)),
];

impl Weights {
    /// Writes a safetensors file that says its layout, whole or not at all.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        write_atomically(path, |file| self.write(file))
    }

    pub(crate) fn write(&self, file: &mut dyn Write) -> io::Result<()> {
        let metadata = match self.layout {
            Some(WeightLayout::Burn) => Some((VERSION_KEY, VERSION)),
            Some(WeightLayout::PyTorch) => Some(("format", "pt")),
            Some(WeightLayout::Memory) => Some((VERSION_KEY, MEMORY_VERSION)),
            None => None,
        };
        let mut metadata: HashMap<String, String> =
            metadata.into_iter().map(|(key, value)| (key.into(), value.into())).collect();
        let names = serde_json::to_string(&self.row_names)?;
        if !self.row_names.is_empty() && names.len() <= MAX_NAMES_BYTES {
            metadata.insert(RowNames::KEY.into(), names);
        }
        let metadata = (!metadata.is_empty()).then_some(metadata);
        let mut views = Vec::new();
        for (name, tensor) in &self.tensors {
            views.push((
                name,
                view(tensor).ok_or_else(|| {
                    io::Error::other(format!("safetensors cannot hold the type of `{name}`"))
                })?,
            ));
        }
        file.write_all(&sort_metadata(
            safetensors::serialize(views, metadata).map_err(io::Error::other)?,
        ))
    }

    /// Reads a safetensors file of up to 16 GiB, from pruw, burn-store or PyTorch.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let metadata = path.metadata().map_err(Error::io(path))?;
        if !metadata.is_file() || metadata.len() > MAX_FILE_BYTES {
            return Err(Error::file(path, "it is not a file of at most 16 GiB"));
        }
        let bytes = std::fs::read(path).map_err(Error::io(path))?;
        let unreadable = |error| match bytes[..] {
            [b'P', b'K', 3, 4, ..] | [0x80, 2..=5, 0x8a | 0x95, ..] => Error::file(
                path,
                "it is a zip archive or a pickle, as `torch.save` writes: save the state dict with \
                 `safetensors.torch.save_file` instead",
            ),
            _ => Error::file(path, format!("it is not a whole safetensors file ({error})")),
        };
        let (_, header) = SafeTensors::read_metadata(&bytes).map_err(unreadable)?;
        let fact = |key: &str| Some(header.metadata().as_ref()?.get(key)?.as_str());
        let layout = match (fact(VERSION_KEY), fact("format"), fact("producer")) {
            (Some(MEMORY_VERSION), ..) => Some(WeightLayout::Memory),
            (Some(VERSION), ..) => Some(WeightLayout::Burn),
            (Some(other), ..) => {
                return Err(Error::file(
                    path,
                    format!("it is of version {other}, but this release reads 1 and {VERSION}"),
                ));
            }
            (_, Some("pt"), _) => Some(WeightLayout::PyTorch),
            (_, _, Some("burn")) => Some(WeightLayout::Burn),
            _ => None,
        };

        let mut tensors = BTreeMap::new();
        for (name, view) in SafeTensors::deserialize(&bytes).map_err(unreadable)?.tensors() {
            let problem =
                format!("`{name}` has type {}, or values, that pruw cannot read", view.dtype());
            tensors.insert(name, data(&view).ok_or_else(|| Error::file(path, problem))?);
        }
        let row_names = serde_json::from_str(fact(RowNames::KEY).unwrap_or("[]"))
            .map_err(|_| Error::file(path, "the names of its rows are damaged"))?;
        Ok(Self { tensors, layout, is_partial: false, row_names })
    }
}

fn view(tensor: &TensorData) -> Option<TensorView<'_>> {
    let stored = match tensor.dtype() {
        DType::Bool(BoolStore::U8) => DType::U8,
        DType::Bool(BoolStore::U32) => DType::U32,
        other => other,
    };
    let (dtype, _) = TYPES.into_iter().find(|(_, ours)| *ours == stored)?;
    TensorView::new(dtype, tensor.shape().as_slice().into(), tensor.as_bytes()).ok()
}

fn data(view: &TensorView) -> Option<TensorData> {
    /// The file's bytes need not be aligned.
    fn aligned<E: burn::tensor::Element + bytemuck::Pod>(view: &TensorView) -> TensorData {
        TensorData::new(bytemuck::pod_collect_to_vec::<u8, E>(view.data()), view.shape())
    }
    let (_, dtype) = TYPES.into_iter().find(|(theirs, _)| *theirs == view.dtype())?;
    let words = match dtype.size() {
        _ if dtype.is_bool() => {
            let flags = view.data().iter().map(|&byte| byte != 0).collect();
            return Some(TensorData::new(flags, view.shape()));
        }
        1 => aligned::<u8>(view),
        2 => aligned::<u16>(view),
        4 => aligned::<u32>(view),
        _ => aligned::<u64>(view),
    };
    let data = TensorData::try_from_bytes(words.into_bytes(), view.shape(), dtype).ok()?;
    Some(if dtype.is_float() { data.convert::<f32>() } else { data })
}
