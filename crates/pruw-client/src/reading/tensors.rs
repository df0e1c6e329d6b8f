//! What one read has fetched, as tensors and as a file.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use half::{bf16, f16};
use ndarray::ArrayD;
use pruw_model::tables::{Held, Rows};
use pruw_model::{Bytes, ModelCard, Precision, SavedTensor};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensorError};

/// The metadata key that says which submodels a file has.
const SUBMODELS_KEY: &str = "pruw_submodels";

/// Some submodels of a model and its shared part, all of one round. `Debug` shows none of them.
#[non_exhaustive]
pub struct SubmodelsRead {
    /// The model is as it was after this round.
    pub round: usize,
    /// The bytes of its queries and answers, with those of any repeat.
    pub bytes: Bytes,
    /// The databases whose wrong answers were corrected.
    pub liars: Vec<usize>,
    pub(super) rows: Rows,
    pub(super) held: Held,
    /// What was read of each table, ascending.
    pub(super) submodels: Vec<Vec<usize>>,
    pub(super) card: ModelCard,
}

/// A tensor with the way in which it is saved.
struct Tensor {
    names: Vec<String>,
    values: ArrayD<f32>,
    precision: Precision,
}

impl SubmodelsRead {
    /// The submodels that were read, by their table's name. They ascend.
    pub fn submodels(&self) -> BTreeMap<&str, &[usize]> {
        let tables = self.card.schema.submodel_tables().iter().zip(&self.submodels);
        tables.map(|(table, rows)| (table.name(), &rows[..])).collect()
    }

    /// Says where each submodel or slice is among those that were read.
    pub fn held(&self) -> &Held {
        &self.held
    }

    /// The tensors, named and laid out as in the model's export. A sliced one has only the slices of
    /// the submodels that were read, in ascending order. Frozen tensors never travel.
    pub fn tensors(&self) -> BTreeMap<String, ArrayD<f32>> {
        let mut by_name = BTreeMap::new();
        for Tensor { names, values, .. } in self.saved_tensors() {
            by_name.extend(names.into_iter().map(|name| (name, values.clone())));
        }
        by_name
    }

    /// The tensors as a safetensors file.
    pub fn to_safetensors(&self) -> Result<Vec<u8>, SafeTensorError> {
        let mut metadata: HashMap<String, String> =
            self.card.saved_form().metadata.clone().into_iter().collect();
        let submodels = serde_json::to_string(&self.submodels()).expect("numbers serialise");
        metadata.insert(SUBMODELS_KEY.into(), submodels);

        let tensors = self.saved_tensors();
        let encoded: Vec<(Dtype, Vec<u8>)> = tensors.iter().map(Tensor::encoded).collect();
        let mut views = BTreeMap::new();
        for (tensor, (dtype, bytes)) in tensors.iter().zip(&encoded) {
            let view = TensorView::new(*dtype, tensor.values.shape().into(), bytes)?;
            views.extend(tensor.names.iter().map(|name| (name, view.clone())));
        }
        safetensors::serialize(views, Some(metadata))
    }

    /// The values, for a task whose model fits the card.
    #[doc(hidden)]
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// The card that it was read by.
    pub fn card(&self) -> &ModelCard {
        &self.card
    }

    fn saved_tensors(&self) -> Vec<Tensor> {
        let schema = &self.card.schema;
        let mut tensors = Vec::new();
        for slot in schema.slots().iter().filter(|slot| slot.is_in(&self.held)) {
            let form = self.card.saved_form().tensors.get(&slot.path);
            let SavedTensor { mut names, is_transposed, precision } =
                form.cloned().unwrap_or_default();
            if names.is_empty() {
                names.push(slot.path.clone());
            }
            let values = schema.gather(slot, &self.held, &self.rows);
            let mut values = ArrayD::from_shape_vec(schema.shape(slot, &self.held), values)
                .expect("the card's shapes were checked");
            if is_transposed {
                values = values.reversed_axes().as_standard_layout().into_owned();
            }
            tensors.push(Tensor { names, values, precision });
        }
        tensors
    }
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

impl fmt::Debug for SubmodelsRead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reading").field("round", &self.round).finish_non_exhaustive()
    }
}
