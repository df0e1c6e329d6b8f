//! Finding the values that stand for "not rated".

use crate::read::log::Log;

/// Each of these is a marker if it lies far outside the scale of the other values.
const FAR_MARKERS: [f32; 6] = [99.0, 999.0, 9999.0, -99.0, -999.0, -9999.0];

/// Whether `value` may be such a marker.
pub(super) fn is_marker(value: f32) -> bool {
    FAR_MARKERS.contains(&value)
}

/// The different `values`, ascending, each with how often it comes.
pub(super) fn histogram(values: impl Iterator<Item = f32>) -> Vec<(f32, usize)> {
    let mut values: Vec<f32> = values.collect();
    values.sort_unstable_by(f32::total_cmp);
    values.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect()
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
        } else if is_heap {
            markers.push(0.0);
            log.warn(format!(
                "{share:.0}% of the ratings are 0, which is taken for \"not rated\": if it is the \
                 lowest rating, pass --unrated none"
            ));
        } else if rest.len() >= 3 && zeros > next_count {
            log.warn(format!(
                "{share:.0}% of the ratings are 0, which is taken for the lowest: if it means \
                 \"not rated\", pass --unrated 0"
            ));
        }
    }
    markers
}
