//! Users' sums as one row of small numbers, which add up without wrapping in the wide field.
//!
//! The row begins with a one and the user's samples. Each measure then has its sum in fixed point, its
//! count, and a flag for a sum that is not finite. Long numbers are cut into digits.

use std::collections::BTreeSet;

use pruw_plan::{ModelPart, Shape};

use crate::user::measures::Sum;
use crate::{Error, Federated, UserError, UserMeasures, UserSums, require};

/// The row has room for so many measures.
const MOST_MEASURES: usize = 16;
const DIGIT_BITS: u32 = 14;
const COUNT_DIGITS: usize = 3;
const SUM_DIGITS: usize = 5;
/// A sum is exact to about 10⁻⁹, and may reach about 10¹².
const SUM_SCALE: f64 = (1u64 << 30) as f64;
const HEAD_LEN: usize = 1 + COUNT_DIGITS;
const MEASURE_LEN: usize = SUM_DIGITS + COUNT_DIGITS + 1;
const ROW_LEN: usize = HEAD_LEN + MOST_MEASURES * MEASURE_LEN;

/// The table of totals.
pub const TABLE: ModelPart = ModelPart { shape: Shape { submodels: 1, len: ROW_LEN }, visits: 1 };

/// What the totals came to.
pub struct Decoded {
    pub federated: Federated,
    /// The measures for which some user's sum was NaN, infinite or too large.
    pub not_finite: Vec<String>,
}

/// Fails unless a row can hold these `measures`, and results can name them.
pub(crate) fn check(measures: &UserMeasures) -> Result<(), Error> {
    let count = measures.all.len();
    let rule = "0 for a task that does not say what its users measure";
    require(count > 0, "evaluate_users", rule, "more")?;
    let rule = format!("at most {MOST_MEASURES}");
    require(count <= MOST_MEASURES, "the number of users' measures", rule, count)?;
    let mut taken = BTreeSet::from(["users", "samples"]);
    for measure in &measures.all {
        let rule = "named apart from each other, and from `users` and `samples`";
        require(taken.insert(&measure.name), "users' measures", rule, &measure.name)?;
    }
    Ok(())
}

/// One user's row.
pub fn encode(own: &UserSums, measures: &UserMeasures) -> Result<Vec<i32>, UserError> {
    let is_declared = |name: &&String| measures.all.iter().any(|measure| measure.name == **name);
    if let Some(name) = own.sums.keys().find(|name| !is_declared(name)) {
        return Err(UserError::UnknownMeasure(name.clone()));
    }
    let mut row = vec![1];
    row.extend(count_digits(own.samples)?);
    for measure in &measures.all {
        let Sum { sum, count } =
            own.sums.get(&measure.name).copied().unwrap_or(Sum { sum: 0.0, count: 0 });
        let scaled = (sum * SUM_SCALE).round();
        let fitting = digits(scaled as i128, SUM_DIGITS).filter(|_| scaled.is_finite());
        let is_lost = fitting.is_none();
        row.extend(fitting.unwrap_or(vec![0; SUM_DIGITS]));
        row.extend(count_digits(count)?);
        row.push(is_lost.into());
    }
    row.resize(ROW_LEN, 0);
    Ok(row)
}

/// The row of a user who cannot measure, and so does not count.
pub fn of_nobody() -> Vec<i32> {
    vec![0; ROW_LEN]
}

/// The results, from the sum of users' rows.
pub fn decode(totals: &[i32], measures: &UserMeasures) -> Decoded {
    // Only a cheat can make a count negative.
    let count_in = |digits: &[i32]| number(digits).clamp(0, u64::MAX.into()) as u64;
    let mut federated = Federated {
        dropped_users: 0,
        users: count_in(&totals[..1]),
        samples: count_in(&totals[1..HEAD_LEN]),
        ..Federated::default()
    };
    let mut not_finite = Vec::new();
    for (measure, part) in measures.all.iter().zip(totals[HEAD_LEN..].chunks(MEASURE_LEN)) {
        let sum = number(&part[..SUM_DIGITS]) as f64 / SUM_SCALE;
        let count = count_in(&part[SUM_DIGITS..][..COUNT_DIGITS]);
        let is_lost = part[MEASURE_LEN - 1] != 0;
        if count == 0 && !is_lost {
            continue;
        }
        let mean = sum / count as f64;
        let value = if measure.takes_root { mean.sqrt() } else { mean };
        if is_lost || !value.is_finite() {
            not_finite.push(measure.name.clone());
        } else {
            federated.measures.insert(measure.name.clone(), value);
        }
    }
    Decoded { federated, not_finite }
}

fn count_digits(count: usize) -> Result<Vec<i32>, UserError> {
    digits(count as i128, COUNT_DIGITS).ok_or(UserError::TooManyCounted)
}

/// So many digits of `value`, the lowest first and each with its sign, if they are enough.
fn digits(mut value: i128, len: usize) -> Option<Vec<i32>> {
    let mut digits = Vec::new();
    for _ in 0..len {
        digits.push((value % (1 << DIGIT_BITS)) as i32);
        value /= 1 << DIGIT_BITS;
    }
    (value == 0).then_some(digits)
}

fn number(digits: &[i32]) -> i128 {
    digits.iter().rev().fold(0, |number, &digit| (number << DIGIT_BITS) + i128::from(digit))
}

pub const LOSS: &str = "loss";

/// The one measure of a step for the training loss.
pub fn of_loss() -> UserMeasures {
    UserMeasures::default().mean(LOSS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::ranges::MOST_USERS;

    fn measures() -> UserMeasures {
        UserMeasures::default().mean("gain").root_mean("error").mean("unused")
    }

    #[test]
    fn the_most_users_add_up_exactly_within_the_field() {
        let largest = 2f64.powi(40) - 1.0;
        for sum in [0.0, 0.375, -12_345.5, largest, -largest] {
            let own = UserSums::new(3).with("gain", sum).with_count("error", 8.0, 2);
            let row = encode(&own, &measures()).unwrap();
            let half_modulus = i64::from(pruw_field::FieldId::M31.modulus() / 2);
            assert!(row.iter().all(|&x| i64::from(x).abs() * MOST_USERS as i64 <= half_modulus));

            let totals: Vec<i32> = row.iter().map(|digit| digit * MOST_USERS as i32).collect();
            let found = decode(&totals, &measures()).federated;
            assert_eq!((found.users, found.samples), (50_000, 150_000));
            assert!((found.measures["gain"] - sum / 3.0).abs() <= 1e-12 * sum.abs());
            assert_eq!((found.measures["error"], found.measures.len()), (2.0, 2));
        }
    }

    #[test]
    fn a_sum_that_does_not_fit_is_named_and_an_unknown_one_refused() {
        for sum in [f64::NAN, f64::INFINITY, 1e13] {
            let row = encode(&UserSums::new(1).with("gain", sum), &measures()).unwrap();
            let found = decode(&row, &measures());
            assert!(found.not_finite == ["gain"] && found.federated.measures.is_empty());
        }
        assert!(
            encode(&UserSums::new(1).with("typo", 1.0), &measures())
                .unwrap_err()
                .to_string()
                .contains("typo")
        );
        assert!(check(&measures().mean("users")).is_err());
    }
}
