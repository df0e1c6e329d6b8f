//! The model and the users' states of a stored run, which need no task.

use std::collections::BTreeMap;
use std::io;
use std::io::Write;
use std::path::Path;

use ndarray::Array1;
use pruw_model::storage::{Arithmetic, Values};
use pruw_model::{Error, Identity, Learner, Precision, Tensor, to_safetensors};
use pruw_plan::DatabaseSet;
use pruw_protocol::Catalog;
use safetensors::Dtype;
use safetensors::tensor::TensorView;

use crate::States;
use crate::saved::checkpoint::Checkpoint;
use crate::saved::files::write_privately;

/// The weights of a stored run.
pub struct StoredModel {
    /// The rounds that it has had.
    pub rounds: usize,
    pub(super) identity: Identity,
    pub(super) tables: Vec<Vec<f32>>,
}

impl StoredModel {
    /// The model in the checkpoint at `path`.
    pub fn in_checkpoint(path: &Path) -> Result<Self, Error> {
        let (Checkpoint { progress, contents, .. }, identity) = Checkpoint::open(path)?;
        if progress.is_on_cluster() {
            return Err(Error::Export("the model is on its cluster: use `cluster export`".into()));
        }
        let arithmetic = Arithmetic::of(&identity.settings)?;
        let tables = match contents.manifest {
            Some(manifest) => {
                let catalog = Catalog::new(manifest)?;
                contents.buffers.check(&catalog)?;
                contents
                    .buffers
                    .tables(&catalog, DatabaseSet::EMPTY)
                    .into_iter()
                    .map(Values::Fixed)
                    .collect()
            }
            None => pruw_sim::plain_tables(&identity.settings, &contents.buffers),
        };
        let tables = tables.into_iter().map(|table| arithmetic.floats(&[table])).collect();
        Ok(Self { rounds: progress.ledger.rounds, identity, tables })
    }

    /// Whether the `learner` has this model's shapes and frozen weights.
    pub fn fits(&self, learner: &dyn Learner) -> bool {
        learner.schema().fingerprint() == self.identity.model
            && learner.schema().has_sizes_of(&self.tables)
    }

    /// Whether the names and shapes of its tensors were stored.
    pub fn knows_its_tensors(&self) -> bool {
        self.identity.tensors.is_some()
    }

    /// Writes a safetensors file that only its owner may read.
    ///
    /// A `learner` that [fits](Self::fits) adds the frozen tensors. Without one the file has the trained
    /// tensors, or else each table's values end to end as `table_N`.
    pub fn export(self, learner: Option<&dyn Learner>, path: &Path) -> Result<(), Error> {
        if let Some(learner) = learner {
            let rows = learner.schema().join(self.tables);
            return write_privately(path, |file| learner.export(&rows, file));
        }
        let flat = |(number, values)| Tensor {
            names: vec![format!("table_{number}")],
            values: Array1::from_vec(values).into_dyn(),
            precision: Precision::Float32,
        };
        let (tensors, metadata) = match self.identity.tensors {
            Some(tensors) => (tensors.of(self.tables)?, tensors.saved.metadata),
            None => (self.tables.into_iter().enumerate().map(flat).collect(), BTreeMap::new()),
        };
        write_privately(path, |file| {
            file.write_all(&to_safetensors(&tensors, metadata).map_err(io::Error::other)?)
        })
    }
}

impl States {
    /// Writes a safetensors file that only its owner may read. Each user's state is a tensor of bytes,
    /// named by its number.
    pub fn export(&self, path: &Path) -> Result<(), Error> {
        let mut views = Vec::new();
        for (user, state) in self.users().filter_map(|user| Some((user, self.bytes_of(user)?))) {
            let view = TensorView::new(Dtype::U8, vec![state.len()], state)
                .expect("bytes have their length");
            views.push((user.to_string(), view));
        }
        let bytes = safetensors::serialize(views, None);
        write_privately(path, |file| file.write_all(&bytes.map_err(io::Error::other)?))
    }
}
