//! What all plots have in common.

use pruw_model::Mode;

use super::chart::Scale;
use crate::measure::Measure;

/// Measures with plots of their own.
pub(super) const MOST_PLOTTED: usize = 8;

/// The name and scale of the axis for `measure`.
pub(super) fn axis(measure: &Measure) -> (&str, Scale) {
    match measure {
        Measure::Accuracy => ("test accuracy", Scale::Percent),
        other => (other.name(), Scale::Number),
    }
}

/// The name and the colour of the bytes between the gateway and the databases.
pub(super) const BEHIND_GATEWAY: (&str, usize) = ("behind gateway", 6);

/// Each mode has the same colour in every plot.
pub(super) fn colour(mode: Mode) -> usize {
    match mode {
        Mode::Private => 0,
        Mode::Plain => 1,
        Mode::Quantized => 2,
        Mode::Gateway => 5,
        _ => 3,
    }
}
