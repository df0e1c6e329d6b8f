//! A user's whole change to a row, as it is written when rows are held back. Nothing divides it.

use pruw_field::FixedPoint;
use pruw_plan::ModelPart;
use pruw_protocol::Teams;

use super::arithmetic::{Arithmetic, Values};
use crate::{Error, Settings};

/// A sketch of garbage is near 0.4 p, and one of an honest team must stay well below this share of p.
pub(crate) const MOST_SKETCH: f64 = 0.2;

/// How the changes to one table are written and summed.
#[derive(Clone, Copy)]
pub struct Changes {
    /// They have a scale of their own, as fine as lets a step's sums and a team's sketch fit. Floats need none.
    fixed: Option<FixedPoint>,
    /// No change to a row has a larger norm than this.
    limit: f32,
    /// Nor has a team's to the table than this.
    team_limit: f32,
}

fn norm(values: &[f32]) -> f32 {
    values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt() as f32
}

impl Changes {
    pub(crate) fn new(
        arithmetic: &Arithmetic,
        settings: &Settings,
        teams: Teams,
        table: ModelPart,
    ) -> Result<Self, Error> {
        let limit = settings.fixed_point()?.bound() / 4.0;
        let team_limit =
            limit * teams.most_for(settings.team_size) as f32 * (table.visits as f32).sqrt();
        let most_writers = teams.most_for(settings.cohort);
        // The bound stands for p/2, and a sketch may be twice the norm that it estimates.
        let bound =
            f32::max(limit * most_writers as f32, team_limit / MOST_SKETCH as f32).next_up();
        let fixed = match arithmetic {
            Arithmetic::Fixed(_) => Some(FixedPoint::new(settings.field, bound, most_writers)?),
            _ => None,
        };
        Ok(Self { fixed, limit, team_limit })
    }

    /// The change from the row that was `read` to the `trained` one, and how many such were clipped.
    pub fn encode(&self, read: &[f32], trained: &[f32], seed: u64) -> (Values, usize) {
        let mut change: Vec<f32> = trained.iter().zip(read).map(|(to, from)| to - from).collect();
        let share = (self.limit / norm(&change)).min(1.0);
        change.iter_mut().for_each(|value| *value *= share);
        let written = match self.fixed {
            Some(fixed) => {
                Values::Fixed(fixed.step(&vec![0; change.len()], &change, 1.0, seed).delta)
            }
            None => Values::Float(change),
        };
        (written, usize::from(share < 1.0))
    }

    /// What a `sum` of such changes stands for.
    pub fn decode(&self, sum: Values) -> Vec<f32> {
        match (sum, self.fixed) {
            (Values::Fixed(sum), Some(fixed)) => fixed.dequantize(&sum),
            (sum, _) => sum.float().into(),
        }
    }

    /// Whether so many honest `writers` could have made this `sum` for a row, rounding included.
    pub fn is_possible(&self, sum: &[f32], writers: i32) -> bool {
        let rounding =
            self.fixed.map_or(0.0, |fixed| fixed.unit() as f32 * (sum.len() as f32).sqrt());
        norm(sum) <= 1.01 * writers as f32 * (self.limit + rounding)
    }

    /// Whether a row's `mean` change is so large that all its writers must have been at the limit.
    pub fn was_clipped(&self, mean: &[f32]) -> bool {
        norm(mean) > 0.99 * self.limit
    }

    /// What no honest team's sketch reaches, in the units in which it writes.
    pub(crate) fn most_sketch(&self) -> f64 {
        2.0 * f64::from(self.team_limit) / self.fixed.map_or(1.0, |fixed| fixed.unit())
    }
}
