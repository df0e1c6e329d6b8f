//! Following what a model's builder and its training ask of a `Held`.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use pruw_model::tables::Watcher;

use super::generator;

/// An odd number that spreads submodels over the seeds.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// What one copy's builder and its training asked of their [`Held`].
#[derive(Default)]
pub(crate) struct Watch {
    /// While set, the generator is ours.
    pub(crate) reseeds: AtomicBool,
    pub(crate) is_built: AtomicBool,
    listed_total: OnceLock<usize>,
    has_looked_up: AtomicBool,
}

impl Watch {
    /// What the builder gave to [`Held::among`].
    pub(crate) fn listed_total(&self) -> Option<usize> {
        self.listed_total.get().copied()
    }

    /// Whether anything asked which submodel is where.
    pub(crate) fn has_looked_up(&self) -> bool {
        self.has_looked_up.load(Relaxed)
    }
}

impl Watcher for Watch {
    fn list_begins(&self, total: usize) -> u64 {
        if self.is_built.load(Relaxed) {
            self.locates();
        } else {
            self.listed_total.get_or_init(|| total);
        }
        if self.reseeds.load(Relaxed) { generator::draw() } else { 0 }
    }

    fn list_steps(&self, list: u64, submodel: Option<usize>) {
        if self.reseeds.load(Relaxed) {
            let step = submodel.map_or(0, |submodel| submodel as u64 + 1);
            generator::reseed(list ^ step.wrapping_mul(SPREAD));
        }
    }

    fn locates(&self) {
        self.has_looked_up.store(true, Relaxed);
    }
}
