//! Results as sentences, tables, SVG plots and self-contained HTML.

mod chart;
mod page;
pub mod pictures;
pub mod plan;
pub mod run;
mod run_plots;
pub mod sweep;

use chart::Scale;
use pruw_engine::{Mode, Summary};

use crate::measure::Measure;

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

fn is_16_bit(run: &Summary) -> bool {
    run.field.is_some_and(|field| field.symbol_bytes() == 2)
}

/// The messages of a `plain` run with two bytes a value, which is what `quantized` sends in p16.
fn plain_in_16_bits(plain: &Summary) -> f64 {
    (plain.bytes.total - (plain.bytes.download + plain.bytes.upload) / 2) as f64
}
