//! What one read has fetched, as tensors and as a file.

use std::collections::BTreeMap;
use std::fmt;

use ndarray::ArrayD;
use pruw_model::tables::{Held, Rows};
use pruw_model::{Bytes, ModelCard};
use pruw_model::{Tensor, to_safetensors};
use pruw_plan::Route;
use safetensors::SafeTensorError;

/// The metadata key that says which submodels a file has.
const SUBMODELS_KEY: &str = "pruw_submodels";

/// Some submodels of a model and its shared part, all of one round. `Debug` shows none of them.
#[non_exhaustive]
pub struct SubmodelsRead {
    /// The model is as it was after this round.
    pub round: usize,
    /// The bytes of its queries and answers, with those of any repeat.
    pub bytes: Bytes,
    /// The bytes that any gateway says it has exchanged with the databases for that.
    pub behind_gateway: u64,
    /// How it reached the databases.
    pub route: Route,
    /// The databases whose wrong answers were corrected.
    pub liars: Vec<usize>,
    /// The names that a device has asked for, and that the model does not have yet.
    pub skipped: Vec<String>,
    pub(super) rows: Rows,
    pub(super) held: Held,
    /// What was read of each table, ascending.
    pub(super) submodels: Vec<Vec<usize>>,
    pub(super) card: ModelCard,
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
        let mut metadata = self.card.saved_form().metadata.clone();
        let submodels = serde_json::to_string(&self.submodels()).expect("numbers serialise");
        metadata.insert(SUBMODELS_KEY.into(), submodels);

        to_safetensors(&self.saved_tensors(), metadata)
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
        self.card.saved_form().tensors_of(&self.card.schema, &self.held, &self.rows)
    }
}

impl fmt::Debug for SubmodelsRead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reading").field("round", &self.round).finish_non_exhaustive()
    }
}
