//! Results as sentences, tables, SVG plots and self-contained HTML.

mod chart;
mod page;
pub mod pictures;
pub mod plan;
pub mod run;
pub mod sweep;

use pruw_engine::Mode;

use crate::measure::Measure;
use chart::Scale;

/// Measures with plots of their own.
const MOST_PLOTTED: usize = 8;

/// The name and scale of the axis for `measure`.
fn axis(measure: &Measure) -> (&str, Scale) {
    match measure {
        Measure::Accuracy => ("test accuracy", Scale::Percent),
        other => (other.name(), Scale::Number),
    }
}

/// Each mode has the same colour in every plot.
fn colour(mode: Mode) -> usize {
    match mode {
        Mode::Private => 0,
        Mode::Plain => 1,
        Mode::Quantized => 2,
        _ => 3,
    }
}
