mod by_hand;
mod checks;
mod exactness;
pub(crate) mod privacy;
mod relay;
mod vectors;
mod veil;
mod verify;

use pruw_field::Entropy;
use rand::Rng;
use rand::rngs::StdRng;

use super::any_field::Algebra;
use crate::Symbols;

/// Seeded noise, which only tests may have.
struct Seeded(StdRng);

impl Entropy for Seeded {
    fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }
}

fn bytes(buffers: &[Symbols]) -> Vec<&[u8]> {
    buffers.iter().map(Symbols::bytes).collect()
}

fn store(
    algebra: &dyn Algebra,
    shard_bytes: impl Iterator<Item = usize>,
    model: &[i32],
    noise: &mut dyn Entropy,
) -> Vec<Symbols> {
    let mut shards: Vec<Symbols> = shard_bytes.map(Symbols::zeroed).collect();
    algebra.store(
        model,
        &mut shards.iter_mut().map(Symbols::bytes_mut).collect::<Vec<_>>(),
        pruw_plan::DatabaseSet::EMPTY,
        noise,
    );
    shards
}
