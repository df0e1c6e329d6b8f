//! Timing work, and showing the figures.

use std::time::Instant;

use anyhow::Result;

pub(crate) fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (std::hint::black_box(work()), start.elapsed().as_secs_f64())
}

pub(crate) fn median(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[seconds.len() / 2]
}

/// The median seconds of `work`.
pub(crate) fn measure<T>(repeats: usize, mut work: impl FnMut() -> T) -> f64 {
    median((0..repeats).map(|_| timed(&mut work).1).collect())
}

pub(crate) fn threads(count: usize) -> Result<rayon::ThreadPool> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(count).build()?)
}

pub(crate) fn show(label: impl std::fmt::Display, figures: impl std::fmt::Display) {
    println!("  {:<46} {figures}", label.to_string());
}
