//! A device's read over loopback, against the databases' arithmetic for it.

use std::sync::Arc;

use anyhow::{Context, Result};
use pruw::datasets::Ratings;
use pruw::net::{Cluster, ClusterLink, Party};
use pruw::tasks::{Recommender, RecommenderOptions};
use pruw::{Bucketing, Reader, Run, RunOptions};
use pruw_client::describe;
use pruw_coordinator::Coordinator;
use pruw_field::NoiseSource;
use pruw_protocol::{Catalog, Id, Manifest, Shares, Verification};
use pruw_sim::LinkedClient;

use crate::servers::Servers;
use crate::stopwatch::{Stopwatch, install};
use crate::timing::{median, show, threads, timed};

const ROWS: usize = 100_000;
const DIMENSION: usize = 32;
const WANTED: usize = 20;
const DATABASES: usize = 10;
const READS: usize = 41;

pub fn run() -> Result<()> {
    let cores = rayon::current_num_threads();
    show(
        format!("{WANTED} of {ROWS} rows of {DIMENSION}, 1x{DATABASES}"),
        format!("all servers and the reader share {cores} cores"),
    );
    for buckets in [Bucketing::Auto, Bucketing::Off] {
        let servers = Servers::start(DATABASES)?;
        let reader = reader_of_trained(&servers.cluster, buckets)?;
        let (link, coordinator) = local_twin(&servers.cluster)?;
        let turn = coordinator.begin_step(Verification::Off)?.turn();
        let client = LinkedClient::new(
            coordinator.catalog().clone(),
            link.clone(),
            NoiseSource::ChaCha,
            turn,
        );
        let one_thread = threads(1)?;

        let mut reads = Vec::new();
        let mut arithmetic = Vec::new();
        let mut bytes = 0;
        for offset in 0..READS {
            let rows: Vec<usize> = (offset..ROWS).step_by(ROWS / WANTED).collect();
            let (reading, seconds) = timed(|| reader.read(rows.iter().copied()));
            bytes = reading?.bytes.total;
            reads.push(seconds);

            let mut visits = [client.visit_all(0, &rows)?];
            let (read, _, answers) =
                one_thread.install(|| link.split(|| client.read(&mut visits, false)));
            read?;
            arithmetic.push(answers.iter().sum::<f64>() / cores as f64);
        }
        let [read, arithmetic] = [reads, arithmetic].map(|seconds| 1e3 * median(seconds));
        show(
            format!("  buckets {buckets}"),
            format!(
                "{read:.1} ms and {bytes} B, for {arithmetic:.1} ms of arithmetic on those cores"
            ),
        );
    }
    Ok(())
}

fn reader_of_trained(cluster: &Cluster, buckets: Bucketing) -> Result<Reader> {
    let mut options = RecommenderOptions::default();
    options.dimension = DIMENSION;
    options.visits = WANTED;
    let task = Recommender::new(Ratings::generated(10, ROWS, 1)?, &options)?;
    let mut settings = Recommender::settings();
    settings.cohort = 2;
    settings.buckets = buckets;
    settings.capacities = format!("1x{DATABASES}").parse()?;
    let mut place = RunOptions::default();
    place.cluster = Some(cluster.clone());
    let mut run = Run::with_options(&task, &settings, &place)?;
    // The servers in this process need the global threads, so users must not wait on those.
    threads(2)?.install(|| run.step().map(drop))?;
    let card = run.card()?.context("a run on a cluster has a card")?;
    Ok(Reader::connect(cluster, &card, 0)?)
}

/// Databases in this process, with a table in the layout of the `cluster`'s.
fn local_twin(cluster: &Cluster) -> Result<(Arc<Stopwatch>, Coordinator)> {
    let held =
        describe(cluster.databases().len()).over(&ClusterLink::new(cluster, Party::User(0))?)?;
    let table = held.manifest().tables[0].clone();
    let catalog: Arc<Catalog> =
        Catalog::new(Manifest::new(Id::default(), vec![table], String::new()))?.into();
    let shares = Shares::of(&catalog, &[vec![1; ROWS * DIMENSION]], NoiseSource::ChaCha)?;
    install(&catalog, shares)
}
