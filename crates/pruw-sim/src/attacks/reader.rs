//! An attack by a reader who has the shards before and after a commit.

use std::sync::Arc;

use pruw_coordinator::Coordinator;
use pruw_field::{Entropy, Field, Noise, NoiseSource, with_field};
use pruw_protocol::algebra::rank;
use pruw_protocol::{Catalog, Error, Id, Manifest, Shares, TableSpec, Veil, Verification};

use crate::{LinkedClient, LocalLink};

/// The attack looks at no more symbols of each submodel than this.
const MOST_COLUMNS: usize = 256;

/// How much structure a commit leaves in the shards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChangeRank {
    /// The rank of the change. If that is low, its rows are mixes of the single updates.
    pub found: usize,
    /// The rank that pure noise would have.
    pub of_noise: usize,
}

/// Has so many `writers` write to a table of this `spec` on real databases, and takes the rank of the
/// change to X of their shards. Fresh noise would make exactly so many uniform.
pub fn rank_of_change(spec: &TableSpec, writers: usize, veil: Veil) -> Result<ChangeRank, Error> {
    let mut noise = Noise::new(NoiseSource::ChaCha)?;
    let manifest = Manifest::new(Id::random(&mut noise), vec![spec.clone()], String::new());
    let catalog = Arc::new(Catalog::new(manifest)?);
    let model = vec![0; spec.submodels * spec.layout.len];
    let before = Shares::of(&catalog, &[model], NoiseSource::ChaCha)?;
    let link = Arc::new(LocalLink::new(catalog.databases()));
    let mut coordinator =
        Coordinator::create(link.clone(), catalog.clone(), before.clone(), Vec::new(), veil)?;

    let step = coordinator.begin_step(Verification::Off)?;
    let client = LinkedClient::new(
        catalog,
        Arc::new(link.for_users(None)),
        NoiseSource::ChaCha,
        step.turn(),
    );
    let mut writes = Vec::new();
    for writer in 0..writers {
        let mut update = vec![0; spec.layout.len];
        noise.fill(&mut update);
        let update = update.into_iter().map(i32::from).collect();
        writes.push((client.visit(0, writer % spec.submodels)?, update));
    }
    let receipts = client.stage(writes)?;
    let screened = coordinator.screen_step(step, &[&receipts], &[writers])?;
    coordinator.commit(screened, Vec::new())?;
    let after = coordinator.shares()?;
    Ok(with_field!(spec.field, F => rank_between::<F>(spec, &before, &after)))
}

/// The change has a row for each database and submodel, within the first section's first phase.
fn rank_between<F: Field>(spec: &TableSpec, before: &Shares, after: &Shares) -> ChangeRank {
    let section = &spec.layout.sections[0];
    let columns = (section.rows / section.code.period()).clamp(1, MOST_COLUMNS);
    let mut change = Vec::new();
    for database in section.databases.iter().take(section.code.x) {
        let old_rows = before.0[database].words::<F::Word>().chunks(section.rows);
        let new_rows = after.0[database].words::<F::Word>().chunks(section.rows);
        for (old, new) in old_rows.zip(new_rows).take(spec.submodels) {
            change.push((0..columns).map(|column| F::sub(new[column], old[column])).collect());
        }
    }
    ChangeRank { of_noise: change.len().min(columns), found: rank::<F>(change) }
}
