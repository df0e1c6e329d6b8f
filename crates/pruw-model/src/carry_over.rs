//! Starting a model from an earlier one whose tables have other rows.

use std::collections::HashMap;

use half::{bf16, f16};
use ndarray::ArrayD;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};

use crate::tables::{Held, Rows, Schema};
use crate::{Error, ModelCard};

impl ModelCard {
    /// The `first` rows of a new model of this `schema`, with those of the card's model from its `export` in their
    /// place. Named rows go by their names. It also gives how many rows were taken.
    #[doc(hidden)]
    pub fn carry_over(
        &self,
        export: &[u8],
        schema: &Schema,
        first: Rows,
    ) -> Result<(Rows, usize), Error> {
        let trained = |schema: &Schema| {
            Vec::from_iter(
                schema
                    .slots()
                    .iter()
                    .filter(|slot| !slot.is_frozen())
                    .map(|slot| slot.path.clone()),
            )
        };
        if trained(schema) != trained(&self.schema)
            || schema.tables().len() != self.schema.tables().len()
        {
            return Err(Error::Weights("the earlier model has other tensors or tables".into()));
        }
        let earlier = self.schema.unjoin(self.rows_in(export)?);
        let mut tables = schema.unjoin(first);
        let mut taken = 0;
        for (index, (new, old)) in schema.tables().iter().zip(self.schema.tables()).enumerate() {
            let len = new.submodel_len();
            let goes_by_name = new.has_spare_rows() || !new.names().is_empty();
            if len != old.submodel_len()
                || goes_by_name && old.names().is_empty()
                || !goes_by_name && new.submodels() != old.submodels()
            {
                return Err(Error::Weights(format!(
                    "the earlier table `{}` has rows of another length, or other rows without names",
                    old.name()
                )));
            }
            let old_rows: HashMap<&String, usize> = old.names().iter().zip(0..).collect();
            for (row, values) in tables[index].chunks_mut(len).enumerate() {
                let source = if goes_by_name {
                    new.names().get(row).and_then(|name| old_rows.get(name).copied())
                } else {
                    Some(row)
                };
                if let Some(source) = source {
                    values.copy_from_slice(&earlier[index][source * len..][..len]);
                    taken += 1;
                }
            }
        }
        Ok((schema.join(tables), taken))
    }

    fn rows_in(&self, export: &[u8]) -> Result<Rows, Error> {
        let file = SafeTensors::deserialize(export)
            .map_err(|error| Error::Weights(format!("they are no safetensors file ({error})")))?;
        let schema = &self.schema;
        let mut rows = schema.join(
            schema.parts().iter().map(|part| vec![0.0; part.shape.submodels * part.shape.len]),
        );
        for slot in schema.slots() {
            let saved = self.saved_form().tensors.get(&slot.path).cloned().unwrap_or_default();
            let name = saved.names.first().unwrap_or(&slot.path);
            let values = file.tensor(name).ok().and_then(|view| array_of(&view));
            let values = values
                .map(|values| if saved.is_transposed { values.reversed_axes() } else { values });
            let values = values.filter(|values| {
                values.shape() == slot.shape && values.iter().all(|value| value.is_finite())
            });
            let values = values.ok_or_else(|| {
                Error::Weights(format!(
                    "they lack `{name}` as the earlier card has it, in finite floats"
                ))
            })?;
            schema.scatter(slot, &Held::ALL, &Vec::from_iter(values.iter().copied()), &mut rows);
        }
        Ok(rows)
    }
}

fn array_of(view: &TensorView) -> Option<ArrayD<f32>> {
    let bytes = view.data();
    let values = match view.dtype() {
        Dtype::F16 => {
            bytes.as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).to_f32()).collect()
        }
        Dtype::BF16 => {
            bytes.as_chunks().0.iter().map(|&bytes| bf16::from_le_bytes(bytes).to_f32()).collect()
        }
        Dtype::F32 => bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect(),
        Dtype::F64 => {
            bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes) as f32).collect()
        }
        _ => return None,
    };
    ArrayD::from_shape_vec(view.shape(), values).ok()
}
