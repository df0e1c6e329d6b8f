//! Rényi accounting for Gaussian noise on a Poisson sample, where neighbours differ by one user.
//!
//! Mironov, Talwar and Zhang (2019) show that at order α one round costs `ln(A) / (α − 1)`, with
//! `A = E[(1 − q + q · exp((2z − 1) / 2σ²))^α]` over z ~ N(0, σ²). Rounds add up, and Canonne,
//! Kamath and Steinke (2020, Proposition 12) turn the sum into ε.

use std::f64::consts::TAU;

use pruw_model::{LEAST_NOISE, MOST_NOISE};

/// The integrand is made of bumps of width σ between 0 and α, for which the trapezoid rule at this
/// fineness and reach is exact to rounding.
const POINTS_PER_SIGMA: f64 = 16.0;
const REACH_IN_SIGMAS: f64 = 12.0;

/// Each Rényi order comes with the privacy that one round costs at it.
pub(super) struct Accountant(Vec<(f64, f64)>);

impl Accountant {
    /// For users who take part with the chance `rate`, and `noise` times their norm.
    pub(super) fn new(rate: f64, noise: f64) -> Self {
        let tenths = (11..110).map(|tenths| f64::from(tenths) / 10.0);
        let whole = (11..=64).chain([96, 128, 192, 256, 384, 512, 768, 1024]).map(f64::from);
        Self(tenths.chain(whole).map(|order| (order, divergence(rate, noise, order))).collect())
    }

    pub(super) fn epsilon(&self, rounds: u64, delta: f64) -> f64 {
        if rounds == 0 {
            return 0.0;
        }
        let at_order = |&(order, cost): &(f64, f64)| {
            rounds as f64 * cost + (-order.recip()).ln_1p() - (delta * order).ln() / (order - 1.0)
        };
        self.0.iter().map(at_order).fold(f64::INFINITY, f64::min).max(0.0)
    }
}

/// About the least noise that keeps `rounds` within `epsilon`, if any does.
pub(super) fn calibrate(rate: f64, rounds: u64, epsilon: f64, delta: f64) -> Option<f64> {
    let suffices = |noise| Accountant::new(rate, noise).epsilon(rounds, delta) <= epsilon;
    let mut low = LEAST_NOISE;
    if !suffices(MOST_NOISE) {
        return None;
    }
    let mut high = MOST_NOISE;
    while high > low * 1.0001 {
        let middle = (low * high).sqrt();
        if suffices(middle) { high = middle } else { low = middle }
    }
    Some(high)
}

fn divergence(rate: f64, noise: f64, order: f64) -> f64 {
    let variance = noise * noise;
    if rate >= 1.0 {
        return order / (2.0 * variance);
    }
    let width = noise / POINTS_PER_SIGMA;
    let points = ((order + 2.0 * REACH_IN_SIGMAS * noise) / width) as usize;
    let log_out = (-rate).ln_1p();
    let log_in = rate.ln();
    let log_integrand = |point: usize| {
        let z = point as f64 * width - REACH_IN_SIGMAS * noise;
        let shifted = log_in + (2.0 * z - 1.0) / (2.0 * variance);
        let mixture = log_out.max(shifted) + (-(log_out - shifted).abs()).exp().ln_1p();
        order * mixture - z * z / (2.0 * variance)
    };
    let logs: Vec<f64> = (0..=points).map(log_integrand).collect();
    let peak = logs.iter().copied().fold(f64::MIN, f64::max);
    let sum: f64 = logs.iter().map(|log| (log - peak).exp()).sum();
    (peak + (sum / (POINTS_PER_SIGMA * TAU.sqrt())).ln()).max(0.0) / (order - 1.0)
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn epsilon_lies_between_the_tight_one_and_a_reference_accountants() {
        let cases: Vec<Value> =
            serde_json::from_str(include_str!("../../tests/data/accounting.json")).unwrap();
        assert_eq!(cases.len(), 6);
        for case in cases {
            let [users, cohort, rounds, noise, delta, tight, reference] =
                ["users", "cohort", "rounds", "noise", "delta", "tight_epsilon", "rdp_epsilon"]
                    .map(|key| case[key].as_f64().unwrap());
            let epsilon = Accountant::new(cohort / users, noise).epsilon(rounds as u64, delta);
            println!("{epsilon:.4} for {case}");
            assert!(
                (tight.max(0.99 * reference)..=1.001 * reference).contains(&epsilon),
                "{epsilon} for {case}"
            );
            let found = calibrate(cohort / users, rounds as u64, epsilon, delta).unwrap();
            assert!((noise..1.001 * noise).contains(&found), "{found} for {case}");
        }
        assert_eq!(calibrate(0.5, 1000, 1e-4, 1e-5), None);
    }

    #[test]
    fn the_integral_matches_the_closed_form_of_order_two() {
        for (rate, noise) in [(1e-3, 0.5), (0.2, 30.0), (0.9, 0.05), (0.05, 1.0f64)] {
            let exact = (rate * rate * noise.powi(-2).exp_m1()).ln_1p();
            assert!((divergence(rate, noise, 2.0) / exact - 1.0).abs() < 1e-7, "{rate}, {noise}");
        }
    }
}
