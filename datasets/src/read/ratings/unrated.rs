//! Finding the values that stand for "not rated".

use std::collections::HashMap;

use foldhash::fast::RandomState;

use crate::read::log::Log;

/// Each of these is a marker if it lies far outside the scale of the other values.
const FAR_MARKERS: [f32; 6] = [99.0, 999.0, 9999.0, -99.0, -999.0, -9999.0];

/// Whether `value` may be such a marker.
pub(super) fn is_marker(value: f32) -> bool {
    FAR_MARKERS.contains(&value)
}

/// The different `values`, ascending, each with how often it comes.
pub(super) fn histogram(values: impl Iterator<Item = f32>) -> Vec<(f32, usize)> {
    let mut counts: HashMap<u32, usize, RandomState> = HashMap::default();
    for value in values {
        *counts.entry(value.to_bits()).or_default() += 1;
    }
    let mut bars =
        Vec::from_iter(counts.into_iter().map(|(bits, count)| (f32::from_bits(bits), count)));
    bars.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    bars
}

/// The markers among the values of a `histogram`. A matrix that `needs_marker` has no empty cell,
/// so some value must stand for one.
pub(super) fn markers(histogram: &[(f32, usize)], needs_marker: bool, log: &mut Log) -> Vec<f32> {
    let total: usize = histogram.iter().map(|(_, count)| count).sum();
    let usual = histogram.iter().map(|(value, _)| *value).filter(|&value| !is_marker(value));
    let largest_usual = usual.map(f32::abs).fold(0.0, f32::max);

    let mut markers = Vec::new();
    let mut scale = Vec::new();
    for &(value, count) in histogram {
        if is_marker(value) && value.abs() > 2.0 * largest_usual {
            markers.push(value);
        } else {
            scale.push((value, count));
        }
    }
    let mut scale = &scale[..];
    // On a scale of thumbs, or one from −2 to 2, −1 is an opinion.
    if let [(-1.0, _), rest @ ..] = scale
        && rest.first().is_some_and(|(next, _)| *next >= 0.0)
        && rest.last().is_some_and(|(highest, _)| *highest >= 3.0)
    {
        markers.push(-1.0);
        scale = rest;
    }
    if let [(0.0, zeros), rest @ ..] = scale
        && let [(next, next_count), (after_next, _), ..] = rest
    {
        let is_apart = *next > 1.5 * (after_next - next);
        let is_heap = rest.len() >= 3 && 4 * zeros >= total && *zeros >= 3 * next_count;
        let share = 100.0 * *zeros as f64 / total as f64;
        if is_apart || (needs_marker && markers.is_empty()) {
            markers.push(0.0);
        } else if is_heap || rest.len() >= 3 && 2 * zeros > 3 * next_count {
            markers.extend(is_heap.then_some(0.0));
            log.doubt(format!(
                "{share:.0}% of the ratings are 0: pass --unrated 0 if that means \"not rated\", or --unrated \
                 none if it is the lowest rating"
            ));
        }
    }
    markers
}
