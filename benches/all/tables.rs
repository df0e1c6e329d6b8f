//! Rounds on an embedding table, against the bare kernel on as many products.

use anyhow::Result;
use pruw::Run;
use pruw::datasets::Ratings;
use pruw::tasks::{RatingOptions, RatingTask};
use pruw_field::{Field, M31};
use rayon::prelude::*;

use crate::timing::{measure, median, show, threads};

const COHORT: usize = 10;
const VISITS: usize = 20;
const DIMENSION: usize = 32;

/// The kernel's seconds for each product, at its best: a large batch, in cache, on all threads.
fn seconds_per_product() -> f64 {
    const SHAPE: [usize; 3] = [32, 64, 2048];
    const CALLS: usize = 500;
    let [outputs, inputs, len] = SHAPE;
    let work = |_| {
        let matrix = vec![1_234_567; inputs];
        let rows = vec![7_654_321; inputs * len];
        let rows = rows.chunks(len).collect::<Vec<_>>();
        let mut sums = vec![0; outputs * len];
        for _ in 0..CALLS {
            M31::multiply_add(
                &vec![&matrix[..]; outputs],
                &rows,
                &mut sums.chunks_mut(len).collect::<Vec<_>>(),
            );
        }
        std::hint::black_box(sums);
    };
    let count = rayon::current_num_threads();
    measure(3, || (0..count).into_par_iter().for_each(work))
        / (count * CALLS * outputs * inputs * len) as f64
}

pub fn run() -> Result<()> {
    let mut options = RatingOptions::default();
    let mut settings = RatingTask::settings();
    options.dimension = DIMENSION;
    options.visits = VISITS;
    settings.cohort = COHORT;
    settings.capacities = "1x10".parse()?;
    show(
        format!("rows of {DIMENSION}, {COHORT} users of {VISITS} visits, 1x10"),
        "a private round, two threads",
    );
    let mut first = None;
    for items in [100_000, 1_000_000] {
        let task = RatingTask::new(Ratings::generated(100, items, 1)?, &options)?;
        let mut run = Run::new(&task, &settings)?;
        // Each visit is answered and applied, with one product for each holder of each parameter.
        let holders: f64 = run
            .plan()
            .iter()
            .flat_map(|plan| &plan.parts)
            .map(|part| part.fraction * part.code.r as f64)
            .sum();
        let products = 2.0 * holders * (COHORT * VISITS * items * DIMENSION) as f64;
        let pool = threads(2)?;
        let mut rounds = Vec::new();
        let mut kernels = Vec::new();
        for _ in 0..5 {
            rounds.push(pool.install(|| run.step().map(|round| round.seconds))?);
            kernels.push(products * pool.install(seconds_per_product));
        }
        let round = median(rounds);
        let kernel = median(kernels);
        let growth = round / *first.get_or_insert(round);
        show(
            format!("  {items} rows"),
            format!("{round:.2} s ({growth:.1} ×), {:.2} × the kernel", round / kernel),
        );
    }
    Ok(())
}
