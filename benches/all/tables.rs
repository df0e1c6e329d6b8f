//! Rounds on an embedding table, against the bare kernel on as many products.

use anyhow::{Context, Result};
use pruw::datasets::Ratings;
use pruw::plan::Buckets;
use pruw::tasks::{Recommender, RecommenderOptions};
use pruw::{Bucketing, Run};
use pruw_field::{Field, M31};
use rayon::prelude::*;

use crate::timing::{measure, median, show, threads};

const COHORT: usize = 50;
const ROWS: usize = 1_000_000;
const DIMENSION: usize = 32;
const DATABASES: usize = 10;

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

/// Shows the median seconds of so many `rounds`, and gives them.
fn time_rounds(visits: usize, buckets: Bucketing, rounds: usize) -> Result<f64> {
    let mut options = RecommenderOptions::default();
    options.dimension = DIMENSION;
    options.visits = visits;
    let mut settings = Recommender::settings();
    settings.cohort = COHORT;
    settings.buckets = buckets;
    settings.capacities = format!("1x{DATABASES}").parse()?;
    let task = Recommender::new(Ratings::generated(2 * COHORT, ROWS, 1)?, &options)?;
    let mut run = Run::new(&task, &settings)?;
    // Each pass is made to answer and again to apply, with a product for each holder of each parameter.
    let plan = run.plan().context("a private run has a plan")?;
    let holders: f64 = plan.parts.iter().map(|part| part.fraction * part.code.r as f64).sum();
    let passes = if buckets == Bucketing::On { Buckets::FAMILIES } else { visits };
    let per_user = 2.0 * holders * (passes * ROWS * DIMENSION) as f64;

    let pool = threads(2)?;
    let mut seconds = Vec::new();
    let mut kernels = Vec::new();
    for _ in 0..rounds {
        seconds.push(pool.install(|| run.step().map(|round| round.seconds))?);
        kernels.push(COHORT as f64 * per_user * pool.install(seconds_per_product));
    }
    let round = median(seconds);
    show(
        format!("  {visits} visits, buckets {buckets}"),
        format!("{round:.2} s, {:.2} × the kernel", round / median(kernels)),
    );
    Ok(round)
}

pub fn run() -> Result<()> {
    show(
        format!("{ROWS} rows of {DIMENSION}, {COHORT} users, 1x{DATABASES}"),
        "a private round, two threads",
    );
    let many = time_rounds(200, Bucketing::On, 3)?;
    let few = time_rounds(20, Bucketing::On, 3)?;
    show("  200 visits against 20", format!("{:.2} × the time", many / few));
    // This one round takes minutes.
    let without = time_rounds(200, Bucketing::Off, 1)?;
    show("  with buckets against without", format!("{:.1} × as fast", without / many));
    Ok(())
}
