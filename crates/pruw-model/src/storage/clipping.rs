//! A user's side of differential privacy: a change whose norm is at most C, rounding included.

use pruw_field::FixedPoint;
use pruw_plan::ModelPart;

use super::arithmetic::Values;
use crate::tables::Rows;
use crate::{Error, Mode, Settings, require};

/// Rounding may take this share of the norm at most.
const MOST_ROUNDING: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Clipping {
    /// The norm to clip to. It is C, less what rounding can add.
    norm: f64,
    /// Changes have a scale of their own, as fine as lets a whole cohort's add up.
    fixed: Option<FixedPoint>,
    /// In fixed point no one value of a change is larger than this, which keeps a usual cohort's sum
    /// within the half of the range that [`Clipping::decode`] leaves as it is.
    most_value: f32,
    modulus: u32,
}

impl Clipping {
    pub(crate) fn of(
        settings: &Settings,
        users: usize,
        parts: &[ModelPart],
    ) -> Result<Option<Self>, Error> {
        let Some(clip) = settings.dp_clip else { return Ok(None) };
        let norm = clip * (1.0 - f64::from(f32::EPSILON));
        let modulus = settings.field.modulus();
        if matches!(settings.mode, Mode::Plain | Mode::Whole) {
            return Ok(Some(Self { norm, fixed: None, most_value: f32::INFINITY, modulus }));
        }
        // A Poisson sample is larger with a chance below 10⁻²⁰.
        let most = (settings.cohort + 12 * settings.cohort.isqrt() + 42).min(users);
        let fixed = FixedPoint::new(settings.field, (clip * most as f64) as f32, most)?;
        let parameters: usize = parts.iter().map(|part| part.visits * part.shape.len).sum();
        let rounding = (parameters as f64).sqrt() * fixed.unit();
        let rule = "wider for differential privacy with this model and cohort, since rounding would take over a tenth of `dp_clip`";
        require(rounding <= MOST_ROUNDING * clip, "field", rule, settings.field)?;
        let most_value = fixed.bound() / 2.0 / settings.cohort as f32;
        Ok(Some(Self { norm: norm - rounding, fixed: Some(fixed), most_value, modulus }))
    }

    /// Replaces the `trained` rows with their change from those that were `read`. That change is
    /// clipped as one vector, over all tables together.
    pub fn clip(&self, read: &Rows, trained: &mut Rows) {
        let change = |to: f32, from: f32| f64::from(to) - f64::from(from);
        let squares: f64 =
            trained.values().zip(read.values()).map(|(&to, &from)| change(to, from).powi(2)).sum();
        let share = (self.norm / squares.sqrt()).min(1.0);
        for (to, &from) in trained.values_mut().zip(read.values()) {
            *to = (share * change(*to, from)) as f32;
        }
    }

    /// The largest norm of a written change, in its units.
    pub(crate) fn norm_in_units(&self) -> f64 {
        (1.0 + 2.0 * MOST_ROUNDING) * self.norm / self.fixed.map_or(1.0, |fixed| fixed.unit())
    }

    /// One row of a clipped change, as it is written.
    pub fn encode(&self, change: &[f32], seed: u64) -> Values {
        match self.fixed {
            Some(fixed) => {
                let most = self.most_value;
                let change: Vec<f32> =
                    change.iter().map(|value| value.clamp(-most, most)).collect();
                Values::Fixed(fixed.step(&vec![0; change.len()], &change, 1.0, seed).delta)
            }
            None => Values::Float(change.into()),
        }
    }

    /// The value at `index` in a sum of such rows.
    ///
    /// A hostile user can push a sum to where the field wraps, and one honest unit would then move it
    /// by the whole range, which no noise hides. So the outer half of the range is folded back towards
    /// zero. Sums that are close in the field are then close as numbers, wherever they lie.
    pub fn decode(&self, sum: &Values, index: usize) -> f64 {
        match sum {
            Values::Fixed(sum) => {
                let value = f64::from(sum[index]);
                let folded = value.abs().min(f64::from(self.modulus) / 2.0 - value.abs());
                folded.copysign(value) * self.fixed.map_or(1.0, |fixed| fixed.unit())
            }
            Values::Float(sum) => sum[index].into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use pruw_field::FieldId;
    use pruw_plan::Shape;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn what_is_written_is_never_longer_than_the_clip() {
        let mut rng = StdRng::seed_from_u64(1);
        let part = |len| [ModelPart { shape: Shape { submodels: 1, len }, visits: 1 }];
        let settings =
            |mode, field| Settings { mode, field, dp_clip: Some(0.2), ..Settings::default() };
        for (mode, field) in [
            (Mode::Plain, FieldId::M31),
            (Mode::Private, FieldId::M31),
            (Mode::Private, FieldId::P16),
        ] {
            let clipping = Clipping::of(&settings(mode, field), 100, &part(900)).unwrap().unwrap();
            for size in [0.02, 1.0, 3e38] {
                let mut rows = || Rows {
                    submodels: (0..900).map(|_| size * rng.random_range(-1.0..1.0f32)).collect(),
                    shared: vec![],
                };
                let read = rows();
                let mut trained = rows();
                clipping.clip(&read, &mut trained);
                let written = clipping.encode(&trained.submodels, 5);
                let norm =
                    (0..900).map(|at| clipping.decode(&written, at).powi(2)).sum::<f64>().sqrt();
                assert!((0.18..=0.2).contains(&norm), "{norm} in {field}");
            }
        }
        assert!(Clipping::of(&settings(Mode::Private, FieldId::P16), 100, &part(2000)).is_err());
    }
}
