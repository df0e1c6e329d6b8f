//! A user's whole change, as it is written when rows are held back. Nothing divides it.

use pruw_field::{FieldId, FixedPoint};

use super::arithmetic::{Arithmetic, Values};
use crate::Error;

/// How changes are written and summed.
#[derive(Clone, Copy)]
pub struct Changes {
    /// They have a scale of their own, as fine as lets a step's writers add up. Floats need none.
    fixed: Option<FixedPoint>,
    /// No value of a change is larger than this, so that their sum cannot wrap.
    limit: f32,
}

impl Changes {
    pub(crate) fn new(
        arithmetic: &Arithmetic,
        field: FieldId,
        most_writers: usize,
    ) -> Result<Self, Error> {
        let Arithmetic::Fixed(of_model) = arithmetic else {
            return Ok(Self { fixed: None, limit: f32::MAX / most_writers as f32 });
        };
        // The wide field's bound is far above any weight, and the narrow field's is not.
        let limit = of_model.bound() / if field == FieldId::P16 { 4.0 } else { 16.0 };
        // The product may be rounded down, and must not be.
        let bound = (limit * most_writers as f32).next_up();
        Ok(Self { fixed: Some(FixedPoint::new(field, bound, most_writers)?), limit })
    }

    /// The change from the values that were `read` to the `trained` ones, and how many were beyond the limit.
    pub fn encode(&self, read: &[f32], trained: &[f32], seed: u64) -> (Values, usize) {
        let mut change: Vec<f32> = trained.iter().zip(read).map(|(to, from)| to - from).collect();
        let clamped = change.iter().filter(|value| value.abs() > self.limit).count();
        for value in &mut change {
            *value = value.clamp(-self.limit, self.limit);
        }
        match self.fixed {
            Some(fixed) => (
                Values::Fixed(fixed.step(&vec![0; change.len()], &change, 1.0, seed).delta),
                clamped,
            ),
            None => (Values::Float(change), clamped),
        }
    }

    /// What a `sum` of such changes stands for.
    pub fn decode(&self, sum: Values) -> Vec<f32> {
        match (sum, self.fixed) {
            (Values::Fixed(sum), Some(fixed)) => fixed.dequantize(&sum),
            (sum, _) => sum.float().into(),
        }
    }

    /// Whether a `mean` of changes is so large that all of them must have been at the limit.
    pub fn was_clamped(&self, mean: f32) -> bool {
        mean.abs() > 0.99 * self.limit
    }
}
