//! Finding the states that users must begin with, and saying what is wrong with any.

use std::collections::{BTreeMap, BTreeSet};

use pruw_files::Fault;
use pruw_model::Error;
use pruw_model::tables::listed;
use pruw_protocol::{StateCheck, StateProblem};

use super::file::Found;
use super::folder::StateFolder;
use super::versions::{Expected, Mismatch, Version};

pub(crate) const USERS_SHOWN: usize = 10;
const FOLDERS_SHOWN: usize = 3;

/// What a folder has for a user who is about to train.
pub(crate) struct Recalled {
    pub(crate) user: usize,
    /// The round of the latest state there, which need not be the right one.
    pub(crate) latest_round: usize,
    pub(crate) outcome: Result<Option<Version>, Lack>,
}

/// Why a user cannot begin with the right state.
#[derive(Clone)]
pub(crate) enum Lack {
    /// The folder does not fit the run.
    Mismatch(Mismatch),
    Fault(Fault),
}

impl Lack {
    /// Whether the state is gone, and not just out of reach for now.
    pub(crate) fn is_for_good(&self) -> bool {
        !matches!(self, Self::Fault(Fault::Unusable(_)))
    }

    pub(crate) fn problem(&self, user: usize, folder: &StateFolder) -> StateProblem {
        let cause = match self {
            Self::Mismatch(cause) => cause.to_string(),
            Self::Fault(fault) => format!("cannot use its state: {fault}"),
        };
        let folder = folder.path().display().to_string();
        StateProblem { user, folder, cause, is_mismatch: self.is_for_good() }
    }
}

/// Looks these `users` up in the `folder`.
pub(crate) fn recall(folder: &StateFolder, users: &[usize], check: &StateCheck) -> Vec<Recalled> {
    let mut all_found = folder.get(users);
    if check.allows_fresh && matches!(all_found, Err(Fault::Damaged(_))) {
        all_found = folder.set_aside().and_then(|()| folder.get(users));
    }
    let all_found: Vec<Found> = match all_found {
        Ok(all_found) => all_found,
        Err(fault) => return all_failed(users, fault),
    };
    let mut recalled = Vec::new();
    for (&user, found) in users.iter().zip(all_found) {
        let latest_round = found.iter().flatten().next().map_or(0, |found| found.latest.round);
        let outcome = match found {
            Ok(found) => Expected::of(user, check).pick(found.as_ref()).map_err(Lack::Mismatch),
            Err(fault) => Err(Lack::Fault(fault)),
        };
        recalled.push(Recalled { user, latest_round, outcome });
    }
    recalled
}

/// A file that is damaged as a whole is as good as lost, and must not cost a run its users unsaid.
fn all_failed(users: &[usize], fault: Fault) -> Vec<Recalled> {
    let lack = match fault {
        Fault::Damaged(cause) => Lack::Mismatch(Mismatch::DamagedFile(cause)),
        fault @ Fault::Unusable(_) => Lack::Fault(fault),
    };
    users
        .iter()
        .map(|&user| Recalled { user, latest_round: 0, outcome: Err(lack.clone()) })
        .collect()
}

pub(crate) fn describe(problem: &StateProblem) -> String {
    format!("in {}, user {} {}", problem.folder, problem.user, problem.cause)
}

/// The error that ends a run for these `problems`, if there are any.
pub(crate) fn refuse<'a>(problems: impl Iterator<Item = &'a StateProblem>) -> Result<(), Error> {
    let mut users = BTreeSet::new();
    let mut first_by_folder = BTreeMap::new();
    for problem in problems {
        if !problem.is_mismatch {
            return Err(Error::StatesOutOfReach(describe(problem)));
        }
        users.insert(problem.user);
        first_by_folder.entry(&problem.folder).or_insert(problem);
    }
    if users.is_empty() {
        return Ok(());
    }

    let examples = first_by_folder.into_values().take(FOLDERS_SHOWN).map(describe);
    Err(Error::LostStates {
        users: listed(users, USERS_SHOWN),
        cause: examples.collect::<Vec<_>>().join("; "),
    })
}
