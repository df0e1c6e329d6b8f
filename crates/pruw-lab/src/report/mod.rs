//! Results as sentences, tables, SVG plots and self-contained HTML.

mod chart;
mod page;
pub mod pictures;
pub mod plan;
pub mod run;
pub mod sweep;

use pruw_engine::Mode;

/// Each mode has the same colour in every plot.
fn colour(mode: Mode) -> usize {
    match mode {
        Mode::Private => 0,
        Mode::Plain => 1,
        Mode::Quantized => 2,
        _ => 3,
    }
}
