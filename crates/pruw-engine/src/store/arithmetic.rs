//! Weights as a store holds them: floats, or fixed point.

use pruw_field::FixedPoint;

use crate::{Error, Mode, Settings};

#[derive(Clone, PartialEq)]
pub(crate) enum Values {
    Float(Vec<f32>),
    Fixed(Vec<i32>),
}

impl Values {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Float(values) => values.len(),
            Self::Fixed(values) => values.len(),
        }
    }

    pub(crate) fn zeros_like(&self) -> Self {
        match self {
            Self::Float(values) => Self::Float(vec![0.0; values.len()]),
            Self::Fixed(values) => Self::Fixed(vec![0; values.len()]),
        }
    }

    /// A tally's counter.
    pub(crate) fn count(&self) -> f64 {
        self.fixed()[0].into()
    }

    pub(super) fn fixed(&self) -> &[i32] {
        let Self::Fixed(values) = self else { unreachable!("a run keeps to one kind of number") };
        values
    }

    pub(super) fn into_fixed(self) -> Vec<i32> {
        let Self::Fixed(values) = self else { unreachable!("a run keeps to one kind of number") };
        values
    }

    pub(super) fn float(&self) -> &[f32] {
        let Self::Float(values) = self else { unreachable!("a run keeps to one kind of number") };
        values
    }
}

/// The arithmetic of a mode.
pub(crate) enum Arithmetic {
    Float,
    Fixed(FixedPoint),
}

impl Arithmetic {
    pub(crate) fn of(settings: &Settings) -> Result<Self, Error> {
        Ok(match settings.mode {
            Mode::Plain | Mode::Whole => Self::Float,
            Mode::Quantized | Mode::Private => Self::Fixed(settings.fixed_point()?),
        })
    }

    pub(crate) fn stored(&self, weights: Vec<f32>) -> Values {
        match self {
            Self::Float => Values::Float(weights),
            Self::Fixed(fixed) => Values::Fixed(fixed.quantize(&weights)),
        }
    }

    /// The weights of `rows`, end to end.
    pub(crate) fn floats(&self, rows: &[Values]) -> Vec<f32> {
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

    /// `share` of the way from `read` to `trained`, and how many values had to be clamped.
    pub(crate) fn step(
        &self,
        read: &Values,
        trained: &[f32],
        share: f64,
        seed: u64,
    ) -> (Values, usize) {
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
