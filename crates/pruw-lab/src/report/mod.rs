//! Results as sentences, tables, SVG plots and self-contained HTML.

pub mod audit;
mod chart;
mod look;
mod page;
pub mod participation;
pub mod pictures;
pub mod plan;
pub mod run;
mod run_plots;
pub mod sentences;
pub mod several;
mod sixteen_bits;
pub mod sweep;
