//! burn's one global random generator.

use std::thread;

use burn::prelude::{Device, Tensor};
use burn::tensor::Distribution;
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

/// Does `work` with the generator to itself, seeded with `seed`.
///
/// A rayon thread that waits takes up other jobs, and one of those could wait for the generator
/// that it holds. So a plain thread holds the lock, and `work` has a pool with no other jobs.
pub(crate) fn seeded<R: Send>(seed: u64, work: impl FnOnce() -> R + Send) -> R {
    static TURN: Mutex<Option<ThreadPool>> = Mutex::new(None);
    let threads = rayon::current_num_threads();
    let take_turn = || {
        let mut pool = TURN.lock();
        pool.take_if(|pool| pool.current_num_threads() != threads);
        let pool = pool.get_or_insert_with(|| {
            let builder = ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES);
            builder.build().expect("the system can start threads")
        });
        reseed(seed);
        pool.install(work)
    };
    let done = thread::scope(|scope| scope.spawn(take_turn).join());
    done.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Seeds the generator anew. Call it only within [`seeded`].
pub(super) fn reseed(seed: u64) {
    Device::flex().seed(seed);
}

/// A number that stands for the generator's state, which it moves on. For use within [`seeded`].
pub(crate) fn draw() -> u64 {
    let numbers = Tensor::<1>::random([4], Distribution::Default, &Device::flex()).into_data();
    numbers.iter::<f32>().fold(0, |all, number| all.rotate_left(16) ^ u64::from(number.to_bits()))
}
