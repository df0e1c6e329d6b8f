//! The pool of threads that a command works in.

use anyhow::{Result, ensure};

const MAX_THREADS: usize = 1024;

/// As much as a main thread has: the task is built on one of these.
const STACK_BYTES: usize = 8 << 20;

/// Does `work` in a pool of so many `threads`, or else in the current one.
pub fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let Some(threads) = threads else { return work() };
    ensure!(
        (1..=MAX_THREADS).contains(&threads),
        "threads must be from 1 to {MAX_THREADS}, not {threads}"
    );
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .stack_size(STACK_BYTES)
        .build()?
        .install(work)
}
