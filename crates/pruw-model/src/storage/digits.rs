//! A weight as several symbols, since a cohort's sum of them would wrap in a narrow field.

use pruw_field::FieldId;

use crate::Settings;

/// The largest weight that a user may have, so that a cohort's total fits the wide field.
pub(crate) fn most_weight(settings: &Settings) -> usize {
    i32::MAX as usize / 2 / settings.cohort
}

/// Digits that are so small that a whole cohort can add its own to each.
#[derive(Clone, Copy)]
pub struct Digits {
    modulus: i64,
    base: i64,
    /// How many there are. In the wide field one is enough.
    pub count: usize,
}

impl Digits {
    /// Fixed point refuses any cohort that is too large for a base of two.
    pub fn new(field: FieldId, settings: &Settings) -> Self {
        let modulus = i64::from(field.modulus());
        let base = ((modulus - 1) / settings.cohort as i64 + 1).max(2);
        let count = (most_weight(settings).max(1) as i64).ilog(base) as usize + 1;
        Self { modulus, base, count }
    }

    /// The digits of `weight`, the lowest first.
    pub(crate) fn of(self, weight: i32) -> impl Iterator<Item = i32> {
        let digit = move |place| i64::from(weight) / self.base.pow(place) % self.base;
        (0..self.count as u32).map(move |place| digit(place) as i32)
    }

    /// The total whose digits have added up to these `sums`. Only a cheat makes it too large to give.
    pub(crate) fn total(self, sums: &[i32]) -> i32 {
        let mut total = 0;
        for &sum in sums.iter().rev() {
            total = total * self.base + i64::from(sum).rem_euclid(self.modulus);
            total = total.min(i32::MAX.into());
        }
        total as i32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_cohort_of_the_heaviest_users_adds_up_exactly() {
        for field in [FieldId::P16, FieldId::M31] {
            let modulus = i64::from(field.modulus());
            for cohort in [2, 3, 20, 1000, 30_000] {
                let settings = Settings { cohort, ..Settings::default() };
                let digits = Digits::new(field, &settings);
                let most = most_weight(&settings) as i32;
                for weight in [0, 1, most.min(digits.base as i32 - 1), most - 1, most] {
                    let in_field = |digit| (i64::from(digit) * cohort as i64 % modulus) as i32;
                    let sums: Vec<i32> = digits.of(weight).map(in_field).collect();
                    assert_eq!(digits.total(&sums), weight * cohort as i32);
                }
                assert_eq!(digits.count == 1, field == FieldId::M31);
            }
        }
    }
}
