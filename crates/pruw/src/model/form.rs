//! How an export lays out a burn model's tensors, for readers that have no burn.

use burn::prelude::TensorData;
use pruw_model::tables::Slot;
use pruw_model::{SavedForm, SavedTensor};

use super::Convert;
use super::safetensors::{MEMORY_VERSION, VERSION, VERSION_KEY};

/// Whole numbers below this are exact in `f32`, and neighbours differ.
const PROBE_PERIOD: usize = 8_388_593;

/// The form of a model whose `slots` have these conversions for saving.
///
/// burn's own layers save a tensor as it is, or transposed. If any does something else, a reader's file
/// has all tensors as burn holds them in memory, and says so.
pub(crate) fn saved_form<'a>(slots: impl Iterator<Item = (&'a Slot, &'a Convert)>) -> SavedForm {
    let mut form = SavedForm::default();
    let mut version = VERSION;
    for (slot, save) in slots.filter(|(slot, _)| !slot.is_frozen()) {
        match is_transposed(slot, save) {
            Some(false) => {}
            Some(true) => {
                let tensor = SavedTensor { is_transposed: true, ..SavedTensor::default() };
                form.tensors.insert(slot.path.clone(), tensor);
            }
            None => {
                form.tensors.clear();
                version = MEMORY_VERSION;
                break;
            }
        }
    }
    form.metadata.insert(VERSION_KEY.into(), version.into());
    form
}

/// Whether `save` transposes the tensor, unless it changes it in another way.
fn is_transposed(slot: &Slot, save: &Convert) -> Option<bool> {
    let probe = |at: usize| (at % PROBE_PERIOD) as f32;
    let values: Vec<f32> = (0..slot.shape.iter().product()).map(probe).collect();
    let saved = save(TensorData::new(values.clone(), &slot.shape[..]));
    let shape = saved.shape().as_slice();
    let saved_values = saved.as_slice::<f32>().ok()?;
    if shape == slot.shape && saved_values == values {
        return Some(false);
    }
    let [rows, columns] = slot.shape[..] else { return None };
    let transposed = (0..rows * columns).map(|at| probe(at % rows * columns + at / rows));
    (shape == [columns, rows] && transposed.eq(saved_values.iter().copied())).then_some(true)
}
