//! Weights as a store holds them: floats, or fixed point.

use std::ops::Range;

use pruw_field::{FieldId, FixedPoint};

use crate::{Error, Mode, Settings};

#[derive(Clone, PartialEq)]
pub enum Values {
    Float(Vec<f32>),
    Fixed(Vec<i32>),
}

impl Values {
    #[allow(clippy::len_without_is_empty, reason = "no row is empty")]
    pub fn len(&self) -> usize {
        match self {
            Self::Float(values) => values.len(),
            Self::Fixed(values) => values.len(),
        }
    }

    pub fn zeros_like(&self) -> Self {
        match self {
            Self::Float(values) => Self::Float(vec![0.0; values.len()]),
            Self::Fixed(values) => Self::Fixed(vec![0; values.len()]),
        }
    }

    pub fn clear(&mut self, range: Range<usize>) {
        match self {
            Self::Float(values) => values[range].fill(0.0),
            Self::Fixed(values) => values[range].fill(0),
        }
    }

    /// Adds `delta` as a store does.
    pub fn add(&mut self, delta: &Self, field: FieldId) {
        match self {
            Self::Float(values) => {
                for (value, delta) in values.iter_mut().zip(delta.float()) {
                    *value += delta;
                }
            }
            Self::Fixed(values) => {
                for (value, &delta) in values.iter_mut().zip(delta.fixed()) {
                    *value = sum_in(field, *value, delta);
                }
            }
        }
    }

    /// A CRC-32, by which a user knows a row again.
    pub fn checksum(&self) -> u32 {
        match self {
            Self::Float(values) => crc32(bytemuck::cast_slice(values)),
            Self::Fixed(values) => crc32(bytemuck::cast_slice(values)),
        }
    }

    /// Has this change move the `model` within `row`, by the least that can be, unless it already does.
    pub fn ensure_change(&mut self, model: &Self, row: Range<usize>) {
        match self {
            Self::Float(delta) => {
                let model = model.float();
                if row.clone().all(|at| model[at] + delta[at] == model[at]) {
                    delta[row.start] = model[row.start].next_up() - model[row.start];
                }
            }
            Self::Fixed(delta) if delta[row.clone()].iter().all(|&unit| unit == 0) => {
                delta[row.start] = if model.fixed()[row.start] > 0 { -1 } else { 1 };
            }
            Self::Fixed(_) => {}
        }
    }

    /// A tally's counter.
    pub fn count(&self) -> f64 {
        self.fixed()[0].into()
    }

    pub fn fixed(&self) -> &[i32] {
        let Self::Fixed(values) = self else { unreachable!("a run keeps to one kind of number") };
        values
    }

    pub fn into_fixed(self) -> Vec<i32> {
        let Self::Fixed(values) = self else { unreachable!("a run keeps to one kind of number") };
        values
    }

    pub fn float(&self) -> &[f32] {
        let Self::Float(values) = self else { unreachable!("a run keeps to one kind of number") };
        values
    }
}

/// The sum within ±p/2, of a `value` in that range and a `delta` within ±p.
fn sum_in(field: FieldId, value: i32, delta: i32) -> i32 {
    let sum = i64::from(value) + i64::from(delta);
    let modulus = i64::from(field.modulus());
    (if sum.abs() > modulus / 2 { sum - sum.signum() * modulus } else { sum }) as i32
}

/// The arithmetic of a mode.
pub enum Arithmetic {
    Float,
    Fixed(FixedPoint),
}

impl Arithmetic {
    /// The arithmetic of a run with these `settings`.
    pub fn of(settings: &Settings) -> Result<Self, Error> {
        Ok(match settings.mode {
            Mode::Plain | Mode::Whole => Self::Float,
            Mode::Quantized | Mode::Private | Mode::Gateway => Self::Fixed(settings.fixed_point()?),
        })
    }

    pub fn stored(&self, weights: Vec<f32>) -> Values {
        match self {
            Self::Float => Values::Float(weights),
            Self::Fixed(fixed) => Values::Fixed(fixed.quantize(&weights)),
        }
    }

    /// The weights of `rows`, end to end.
    pub fn floats(&self, rows: &[Values]) -> Vec<f32> {
        let mut each = rows.iter().map(|row| match self {
            Self::Float => row.float().to_vec(),
            Self::Fixed(fixed) => fixed.dequantize(row.fixed()),
        });
        let mut all = each.next().unwrap_or_default();
        for row in each {
            all.extend(row);
        }
        all
    }

    /// How far the `sum` of a round's writes would move the `model`. From one end of the range to
    /// the other that is more than the sum itself can say, so it goes by where the model would land.
    pub fn change(&self, model: &Values, sum: &Values, field: FieldId) -> Vec<f32> {
        let Self::Fixed(fixed) = self else { return sum.float().into() };
        let moves = model
            .fixed()
            .iter()
            .zip(sum.fixed())
            .map(|(&from, &sum)| sum_in(field, from, sum) - from);
        fixed.dequantize(&moves.collect::<Vec<_>>())
    }

    /// What moves `model` by `step`, and how many values had to be clamped. None if that leaves the
    /// finite numbers.
    pub fn advance(&self, model: &Values, step: Vec<f32>, seed: u64) -> Option<(Values, usize)> {
        match self {
            Self::Float => {
                let is_finite =
                    model.float().iter().zip(&step).all(|(from, by)| (from + by).is_finite());
                is_finite.then_some((Values::Float(step), 0))
            }
            Self::Fixed(fixed) => step.iter().all(|by| by.is_finite()).then(|| {
                let step = fixed.advance(model.fixed(), &step, seed);
                (Values::Fixed(step.delta), step.clamped)
            }),
        }
    }

    /// `share` of the way from `read` to `trained`, and how many values had to be clamped.
    pub fn step(&self, read: &Values, trained: &[f32], share: f64, seed: u64) -> (Values, usize) {
        match self {
            Self::Float => {
                // Scaling first keeps the difference of two huge weights finite.
                let share = share as f32;
                let delta =
                    trained.iter().zip(read.float()).map(|(to, from)| share * to - share * from);
                (Values::Float(delta.collect()), 0)
            }
            Self::Fixed(fixed) => {
                let step = fixed.step(read.fixed(), trained, share, seed);
                (Values::Fixed(step.delta), step.clamped)
            }
        }
    }
}

/// The tables of `crc32fast` would add 16 kB to a browser's module.
fn crc32(bytes: &[u8]) -> u32 {
    if cfg!(target_arch = "wasm32") { small_crc32(bytes) } else { crc32fast::hash(bytes) }
}

fn small_crc32(bytes: &[u8]) -> u32 {
    const { crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC) }.checksum(bytes)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_browser_has_the_same_checksums() {
        let bytes = Vec::from_iter(0..=255);
        assert_eq!(super::small_crc32(&bytes), super::crc32(&bytes));
    }
}
