//! Fixed point that never wraps.
//!
//! Writers clamp their targets to ±`limit` and move a value by shares of the way that sum to at
//! most one, so the exact result is a convex mix. Rounding adds under one unit per writer, and a
//! value already beyond the limit can only be rounded back towards it. A headroom of one unit per
//! writer therefore holds for ever.

use std::fmt;

use pulp::Arch;

use crate::FieldId;
use crate::kernel::vectorised;

/// A public scale between real weights and the integers of a field.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FixedPoint {
    bound: f32,
    limit: f64,
    scale: f64,
}

/// Why a [`FixedPoint`] cannot be made.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FixedPointError {
    /// The bound is zero, negative or not finite.
    #[error("bound must be a positive number, not {0}")]
    Bound(f32),
    /// The headroom would take more than half of the field's range.
    #[error(
        "a cohort of {writers} needs more headroom than field {field} has: \
         use a cohort of at most {most} or a wider field"
    )]
    Headroom {
        /// The field.
        field: FieldId,
        /// The writers asked for.
        writers: usize,
        /// The most writers that fit.
        most: usize,
    },
}

/// One writer's change to a row.
pub struct Step {
    /// The integers to add.
    pub delta: Vec<i32>,
    /// How many trained values lay beyond the bound.
    pub clamped: usize,
}

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Step(..)")
    }
}

impl FixedPoint {
    /// The finest scale that holds ±`bound` when up to `writers` steps land at once.
    pub fn new(field: FieldId, bound: f32, writers: usize) -> Result<Self, FixedPointError> {
        if !(bound.is_finite() && bound > 0.0) {
            return Err(FixedPointError::Bound(bound));
        }
        let half = field.modulus() as usize / 2;
        if writers > half / 2 {
            return Err(FixedPointError::Headroom { field, writers, most: half / 2 });
        }
        let limit = (half - writers) as f64;
        Ok(Self { bound, limit, scale: limit / f64::from(bound) })
    }

    /// The largest magnitude of a weight.
    pub fn bound(&self) -> f32 {
        self.bound
    }

    /// The nearest integers to `values`, clamped to the bound.
    pub fn quantize(&self, values: &[f32]) -> Vec<i32> {
        values.iter().map(|&value| self.target(value).round() as i32).collect()
    }

    /// The weights that `integers` stand for.
    pub fn dequantize(&self, integers: &[i32]) -> Vec<f32> {
        let unit = self.unit();
        let mut values = vec![0.0; integers.len()];
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for (value, &integer) in values.iter_mut().zip(integers) {
                    *value = (f64::from(integer) * unit) as f32;
                }
            },
        );
        values
    }

    /// `share` of the way from `read` to the finite values `trained`, rounded up or down at random
    /// without bias. The same `seed` gives the same rounding on every processor.
    pub fn step(&self, read: &[i32], trained: &[f32], share: f64, seed: u64) -> Step {
        assert_eq!(read.len(), trained.len(), "a step keeps the row's length");
        // Adding 1.5 · 2⁵² leaves an integer in the low bits; unlike `as`, this vectorises.
        const TO_INTEGER: f64 = (3u64 << 51) as f64;
        let mut delta = vec![0; read.len()];
        let clamped = vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for (i, ((delta, &from), &to)) in
                    delta.iter_mut().zip(read).zip(trained).enumerate()
                {
                    let exact = share * (self.target(to) - f64::from(from));
                    *delta =
                        ((exact + dither(seed, i as u32)).floor() + TO_INTEGER).to_bits() as i32;
                }
                trained.iter().map(|value| usize::from(value.abs() > self.bound)).sum()
            },
        );
        Step { delta, clamped }
    }

    /// The integers that move `read` by the finite `changes` as far as the bound allows, rounded as
    /// in [`FixedPoint::step`]. A change of zero moves nothing.
    pub fn advance(&self, read: &[i32], changes: &[f32], seed: u64) -> Step {
        assert_eq!(read.len(), changes.len(), "a step keeps the row's length");
        let mut step = Step { delta: Vec::with_capacity(read.len()), clamped: 0 };
        for (i, (&from, &change)) in read.iter().zip(changes).enumerate() {
            // A value in the headroom may stay there, but goes no further.
            let limit = self.limit.max(f64::from(from).abs());
            let from = f64::from(from);
            let to = from + (f64::from(change) * self.scale + dither(seed, i as u32)).floor();
            step.clamped += usize::from(to.abs() > limit);
            step.delta.push((to.clamp(-limit, limit) - from) as i32);
        }
        step
    }

    /// The weight that the integer 1 stands for.
    pub fn unit(&self) -> f64 {
        self.scale.recip()
    }

    #[inline(always)]
    fn target(&self, value: f32) -> f64 {
        (f64::from(value) * self.scale).max(-self.limit).min(self.limit)
    }
}

/// A number in (0, 1) from a counter hash. It has 20 bits, so that its sum with a 32-bit integer
/// is exact and never reaches the next integer.
#[inline(always)]
#[doc(hidden)]
pub fn dither(seed: u64, index: u32) -> f64 {
    let mut x = index.wrapping_add(seed as u32).wrapping_mul(0x9e37_79b1);
    x = (x ^ (x >> 16) ^ (seed >> 32) as u32).wrapping_mul(0x85eb_ca6b);
    x = (x ^ (x >> 13)).wrapping_mul(0xc2b2_ae35);
    (f64::from((x >> 12) as i32) + 0.5) / f64::from(1 << 20)
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn rounding_is_unbiased() {
        let fixed = FixedPoint::new(FieldId::P16, 4.0, 10).unwrap();
        let unit = fixed.dequantize(&[1])[0];
        for (seed, units) in [0.3, -0.3, 7.9, 0.01].into_iter().enumerate() {
            let step = fixed.step(&[0; 100_000], &vec![units * unit; 100_000], 1.0, seed as u64);
            let mean = step.delta.iter().sum::<i32>() as f32 / 1e5;
            assert!((mean - units).abs() < 0.006, "{mean} for {units}");
        }
    }

    #[test]
    fn a_cohort_pushing_to_the_bound_never_wraps() {
        let mut rng = StdRng::seed_from_u64(2);
        for (field, cohort) in [(FieldId::M31, 50), (FieldId::P16, 50), (FieldId::P16, 2)] {
            let fixed = FixedPoint::new(field, 4.0, cohort).unwrap();
            let mut row = vec![0; 64];
            let mut beyond_limit = false;
            for round in 0..300 {
                let push = if round / 7 % 2 == 0 { 1e9 } else { -1e9 };
                let samples: Vec<f64> = (0..cohort).map(|_| rng.random_range(1.0..99.0)).collect();
                let total: f64 = samples.iter().sum();
                // In some rounds half of the cohort drops out after the tally.
                let writers = if round % 3 == 0 { cohort / 2 } else { cohort };
                let mut sums: Vec<i64> = row.iter().map(|&value| i64::from(value)).collect();
                for n in &samples[..writers] {
                    let step = fixed.step(&row, &[push; 64], n / total, rng.random());
                    assert_eq!(step.clamped, 64);
                    sums.iter_mut().zip(step.delta).for_each(|(sum, d)| *sum += i64::from(d));
                }
                assert!(sums.iter().all(|sum| sum.abs() <= i64::from(field.modulus() / 2)));
                beyond_limit |= sums.iter().any(|sum| sum.abs() as f64 > fixed.limit);
                row = sums.into_iter().map(|sum| sum as i32).collect();
            }
            assert!(beyond_limit, "the test must reach into the headroom");
        }
    }

    #[test]
    fn bad_bounds_and_cohorts_are_refused() {
        for bound in [0.0, -1.0, f32::NAN, f32::INFINITY] {
            let made = FixedPoint::new(FieldId::M31, bound, 1);
            assert!(matches!(made, Err(FixedPointError::Bound(_))));
        }
        let error = FixedPoint::new(FieldId::P16, 4.0, 20_000).unwrap_err();
        assert!(error.to_string().contains("at most 16380"));
    }
}
