//! A reader's attack on the shards before and after a commit.

use pruw_coordinator::Design;
use pruw_model::{Error, Resolved, Settings};
use pruw_plan::{Bucketing, ModelPart, Scheme, Shape};
use pruw_protocol::Veil;
use serde::Serialize;

use crate::rank_of_change;

const WRITERS: usize = 2;
/// The attack has a table of its own, since a rank shows only in many long submodels.
const TABLE: Shape = Shape { submodels: 16, len: 8192 };

/// The rank of what one commit of direct writes adds to the shards, on the run's storage. A low one
/// shows the single updates.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct ShardRanks {
    /// The users who wrote.
    pub writers: usize,
    /// The rank that pure noise has.
    pub of_noise: usize,
    /// The rank with the veil, if the storage can afford one.
    pub veiled: usize,
    /// The control: the rank without it.
    pub bare: usize,
}

/// There is no result if the storage has no plan for direct writes to such a table.
pub fn attack_shards(settings: &Settings) -> Result<Option<ShardRanks>, Error> {
    let resolved = Resolved { scheme: Scheme::Direct, ..Resolved::new(settings, false) };
    let settings = Settings { factors: Some(1), buckets: Bucketing::Off, ..settings.clone() };
    let Ok(design) =
        Design::resolved(&settings, &resolved, &[ModelPart { shape: TABLE, visits: 1 }])
    else {
        return Ok(None);
    };
    let spec = &design.model_tables()[0];
    let veiled = rank_of_change(spec, WRITERS, Veil::On)?;
    let bare = rank_of_change(spec, WRITERS, Veil::Off)?;
    Ok(Some(ShardRanks {
        writers: WRITERS,
        of_noise: veiled.of_noise,
        veiled: veiled.found,
        bare: bare.found,
    }))
}
