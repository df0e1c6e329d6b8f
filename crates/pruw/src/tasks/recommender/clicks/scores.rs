//! The arithmetic that training and ranking share.

/// A score times this is a logarithm of odds. Traits lie within the unit ball, so it says how sure they can be.
pub(super) const SHARPNESS: f32 = 5.0;

pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(super) fn add_scaled(sum: &mut [f32], factor: f32, values: &[f32]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += factor * value;
    }
}
