mod by_hand;
mod checks;
mod exactness;
pub(crate) mod privacy;
mod relay;
mod seeded;
mod streams;
mod vectors;
mod veil;
mod verify;

use pruw_field::Entropy;
use pruw_field::Stream;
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

/// A stream that plays the given symbols in each of its pieces, and then zeros.
#[derive(Clone, Default)]
struct Given(std::collections::VecDeque<u16>);

impl Given {
    fn stream(symbols: &[u16]) -> Box<dyn Stream> {
        Box::new(Self(symbols.iter().copied().collect()))
    }
}

impl Stream for Given {
    fn piece(&self, _: u64) -> Box<dyn Entropy> {
        Box::new(self.clone())
    }
}

impl Entropy for Given {
    fn fill(&mut self, bytes: &mut [u8]) {
        for word in bytes.chunks_mut(2) {
            word.copy_from_slice(&self.0.pop_front().unwrap_or(0).to_le_bytes());
        }
    }
}
