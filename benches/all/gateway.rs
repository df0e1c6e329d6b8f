//! The gateway's route against the direct one: whole rounds, and a user's own work.

use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use pruw::datasets::Ratings;
use pruw::plan::{ModelPart, Shape};
use pruw::tasks::{Recipe, Recommender, RecommenderOptions};
use pruw::{Mode, NoiseSource, Run, Settings};
use pruw_client::TurnSeeds;
use pruw_coordinator::Design;
use pruw_field::Noise;
use pruw_model::storage::Values;
use pruw_protocol::{Batch, Link, Outcome, Sealing, Verification};
use pruw_sim::{LinkedClient, Reach};

use crate::rounds::{images, race_for};
use crate::timing::{median, show, threads, timed};

const ROWS: usize = 1_000_000;
const DIMENSION: usize = 32;
const VISITS: usize = 200;

fn through_gateway(settings: &Settings) -> Settings {
    Settings { mode: Mode::Gateway, ..settings.clone() }
}

pub fn default_job() -> Result<()> {
    let (task, settings) = images(Recipe::Classes, None, 100)?;
    let rounds = race_for(
        60,
        [(Run::new(&task, &settings)?, 2), (Run::new(&task, &through_gateway(&settings))?, 2)],
    )?;
    compare(
        "the default job",
        rounds,
        &settings,
        ModelPart { shape: Shape { submodels: 10, len: 25_872 }, visits: 1 },
        101,
    )
}

pub fn large_table() -> Result<()> {
    let mut options = RecommenderOptions::default();
    options.dimension = DIMENSION;
    options.visits = VISITS;
    let task = Recommender::new(Ratings::generated(100, ROWS, 1)?, &options)?;
    let settings = Settings { cohort: 50, capacities: "1x10".parse()?, ..Recommender::settings() };
    let rounds = race_for(
        3,
        [(Run::new(&task, &settings)?, 2), (Run::new(&task, &through_gateway(&settings))?, 2)],
    )?;
    compare(
        "200 of a million rows",
        rounds,
        &settings,
        ModelPart { shape: Shape { submodels: ROWS, len: DIMENSION }, visits: VISITS },
        9,
    )
}

fn compare(
    name: &str,
    [direct, gateway]: [f64; 2],
    settings: &Settings,
    part: ModelPart,
    turns: usize,
) -> Result<()> {
    show(
        format!("{name}: a round"),
        format!("{direct:.4} s to {gateway:.4} s, {:.2} ×", gateway / direct),
    );
    let one = threads(1)?;
    let (direct, _) = one.install(|| users_work(settings, part, turns))?;
    let (gateway, sealing) = one.install(|| users_work(&through_gateway(settings), part, turns))?;
    show(
        "  a user's own work",
        format!("{:.2} ms to {:.2} ms, {:.2} ×", 1e3 * direct, 1e3 * gateway, gateway / direct),
    );
    show("  of which sealing its seeds", format!("{:.2} ms", 1e3 * sealing));
    Ok(())
}

/// A link that adds up how long its caller has waited.
struct Waiting(Arc<dyn Link>, Mutex<f64>);

impl Link for Waiting {
    fn databases(&self) -> usize {
        self.0.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let (outcomes, seconds) = timed(|| self.0.exchange(batches));
        *self.1.lock().expect("no holder panics") += seconds;
        outcomes
    }

    fn sealing(&self) -> Option<Arc<Sealing>> {
        self.0.sealing()
    }
}

/// The median seconds that a user takes to read and write its rows of `part`, without waiting or training, and
/// those in which it seals its seeds.
fn users_work(settings: &Settings, part: ModelPart, turns: usize) -> Result<(f64, f64)> {
    let ModelPart { shape: Shape { submodels, len }, visits } = part;
    let design = Design::new(settings, &[part])?;
    let contents = design.share(vec![Values::Fixed(vec![0; submodels * len])], String::new())?;
    let (store, Reach::Private { link, mut certificates, catalog, .. }) =
        pruw_sim::private_store(design, contents, None)?
    else {
        bail!("the store is private")
    };
    let link = Arc::new(Waiting(certificates.pop().map_or(link, |(_, own)| own), Mutex::default()));
    let client = LinkedClient::new(
        catalog.clone(),
        link.clone(),
        NoiseSource::ChaCha,
        store.coordinator.begin_step(Verification::On)?.turn(),
    );
    let rows: Vec<usize> = (0..visits).map(|visit| visit * (submodels / visits)).collect();
    let mut seconds = Vec::new();
    let mut sealing_seconds = Vec::new();
    let mut noise = Noise::new(NoiseSource::ChaCha)?;
    for _ in 0..turns {
        let (staged, all) = timed(|| {
            let mut visit = client.visit_all(0, &rows)?;
            let values = client.read(std::slice::from_mut(&mut visit), true)?.remove(0);
            client.stage(vec![(visit, values)])
        });
        staged?;
        let seal =
            |sealing: Arc<Sealing>| TurnSeeds::new(&sealing, &catalog, 0, &mut noise, |_, _| {});
        sealing_seconds.push(timed(|| link.sealing().map(seal)).1);
        seconds.push(all - std::mem::take(&mut *link.1.lock().expect("no holder panics")));
    }
    Ok((median(seconds), median(sealing_seconds)))
}
