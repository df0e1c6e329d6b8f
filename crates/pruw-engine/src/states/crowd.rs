//! A worker's file of states after many users' turns, without their training, for a benchmark.

use std::path::{Path, PathBuf};

use pruw_model::{Error, Purpose, seeds};
use pruw_plan::DatabaseSet;
use pruw_protocol::{Assignment, Id, Phase, Turn, Work};
use rand::RngExt;
use rand::seq::SliceRandom;

use super::check::refuse;
use super::folder::StateFolder;
use super::of_worker::WorkerStates;

const USERS_AT_ONCE: usize = 2000;

/// Has so many `users` keep a state of so many `bytes` twice, in random order, since from the second
/// turn on a user has two versions. It gives the file under `root` that holds them.
pub fn keep_states_of_crowd(root: &Path, users: usize, bytes: usize) -> Result<PathBuf, Error> {
    let folder = StateFolder::new(root, Id::default());
    let mut rng = seeds::stream(1, Purpose::Batches, 0, 0);
    let mut order = Vec::from_iter(0..users);
    let mut round = 0;
    for _ in 0..2 {
        order.shuffle(&mut rng);
        for some in order.chunks(USERS_AT_ONCE) {
            round += 1;
            let turn = Turn::new(0, DatabaseSet::EMPTY);
            let assignment = Assignment::new(Phase::Train, round, turn, some.into());
            let mut work = Work::default();
            let mut kept = Vec::new();
            for &user in some {
                work.writes.push((user, Vec::new()));
                kept.push((user, (0..bytes).map(|_| rng.random::<u8>()).collect()));
            }
            WorkerStates::recall(&folder, &assignment).finish(&kept, &mut work);
            refuse(work.state_problems.iter())?;
        }
    }
    Ok(folder.file())
}
