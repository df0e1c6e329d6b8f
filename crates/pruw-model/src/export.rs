//! A model's tensors as its task would save them, for those who do not have the task.

use std::collections::BTreeMap;

use half::{bf16, f16};
use ndarray::ArrayD;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensorError};
use serde::{Deserialize, Serialize};

use crate::tables::{Held, Outline, Rows, Schema};
use crate::{CardError, Precision, SavedForm, SavedTensor};

/// Where each trained tensor of a model lies in its tables, and how it is saved.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tensors {
    #[serde(flatten)]
    pub(crate) outline: Outline,
    /// How they are saved.
    pub saved: SavedForm,
}

impl Tensors {
    /// The tensors of the model with these `tables`.
    pub fn of(&self, tables: Vec<Vec<f32>>) -> Result<Vec<Tensor>, CardError> {
        let schema = self.outline.schema()?;
        if !schema.has_sizes_of(&tables) {
            return Err(CardError::Damaged("its tables are not of the stored sizes"));
        }
        Ok(self.saved.tensors_of(&schema, &Held::ALL, &schema.join(tables)))
    }
}

/// A tensor as a file holds it.
pub struct Tensor {
    /// A tied tensor has several.
    pub names: Vec<String>,
    /// Its values.
    pub values: ArrayD<f32>,
    /// The type in which they are saved.
    pub precision: Precision,
}

impl SavedForm {
    /// The trained tensors in the `rows` of a copy that holds `held`.
    pub fn tensors_of(&self, schema: &Schema, held: &Held, rows: &Rows) -> Vec<Tensor> {
        let mut tensors = Vec::new();
        for slot in schema.slots().iter().filter(|slot| slot.is_in(held)) {
            let SavedTensor { mut names, is_transposed, precision } =
                self.tensors.get(&slot.path).cloned().unwrap_or_default();
            if names.is_empty() {
                names.push(slot.path.clone());
            }
            let mut values =
                ArrayD::from_shape_vec(schema.shape(slot, held), schema.gather(slot, held, rows))
                    .expect("the outline's shapes were checked");
            if is_transposed {
                values = values.reversed_axes().as_standard_layout().into_owned();
            }
            tensors.push(Tensor { names, values, precision });
        }
        tensors
    }
}

/// The `tensors` as a safetensors file.
pub fn to_safetensors(
    tensors: &[Tensor],
    metadata: BTreeMap<String, String>,
) -> Result<Vec<u8>, SafeTensorError> {
    let encoded: Vec<(Dtype, Vec<u8>)> = tensors.iter().map(Tensor::encoded).collect();
    let mut views = BTreeMap::new();
    for (tensor, (dtype, bytes)) in tensors.iter().zip(&encoded) {
        let view = TensorView::new(*dtype, tensor.values.shape().into(), bytes)?;
        views.extend(tensor.names.iter().map(|name| (name, view.clone())));
    }
    safetensors::serialize(views, Some(metadata.into_iter().collect())).map(sort_metadata)
}

/// Makes equal models equal `file`s. safetensors writes its metadata in a random order.
pub fn sort_metadata(mut file: Vec<u8>) -> Vec<u8> {
    const OPENING: &[u8] = br#"{"__metadata__":"#;
    let Some(header) = file.get(size_of::<u64>()..).and_then(|header| header.strip_prefix(OPENING))
    else {
        return file;
    };
    let mut values =
        serde_json::Deserializer::from_slice(header).into_iter::<BTreeMap<String, String>>();
    let Some(Ok(metadata)) = values.next() else { return file };
    let sorted = serde_json::to_vec(&metadata).expect("text serialises");
    if sorted.len() == values.byte_offset() {
        file[size_of::<u64>() + OPENING.len()..][..sorted.len()].copy_from_slice(&sorted);
    }
    file
}

impl Tensor {
    fn encoded(&self) -> (Dtype, Vec<u8>) {
        let values = self.values.iter().copied();
        match self.precision {
            Precision::Float16 => {
                (Dtype::F16, values.flat_map(|value| f16::from_f32(value).to_le_bytes()).collect())
            }
            Precision::Bfloat16 => (
                Dtype::BF16,
                values.flat_map(|value| bf16::from_f32(value).to_le_bytes()).collect(),
            ),
            Precision::Float32 => (Dtype::F32, values.flat_map(f32::to_le_bytes).collect()),
            Precision::Float64 => {
                (Dtype::F64, values.flat_map(|value| f64::from(value).to_le_bytes()).collect())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_tensors_make_equal_files() {
        let metadata: BTreeMap<String, String> =
            (0..20).map(|key| (key.to_string(), "\"é\n".into())).collect();
        let [first, second] = [(); 2].map(|()| to_safetensors(&[], metadata.clone()).unwrap());
        assert_eq!(first, second);
        let (_, header) = safetensors::SafeTensors::read_metadata(&first).unwrap();
        assert_eq!(header.metadata().as_ref().unwrap()["19"], "\"é\n");
    }
}
