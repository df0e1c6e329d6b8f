//! The states of users in the coordinator's process, while the model is on a cluster.
//!
//! They are in memory and in checkpoints. But the cluster may be ahead of the last checkpoint, so each
//! round's go to a folder first, as a worker's do.

use std::collections::{BTreeMap, BTreeSet};

use pruw_coordinator::Turns;
use pruw_files::Fault;
use pruw_model::{Error, State, UserStates, own_part};
use pruw_protocol::StateUse;

use super::check::{Recalled, recall, refuse};
use super::folder::{NewTurn, StateFolder};
use super::losses::LossFolder;
use super::versions::{Expected, Version, Versions};

pub(crate) struct SimulatedStates {
    folder: StateFolder,
    /// These users have lost their states, and have not trained since.
    lost: BTreeSet<usize>,
}

impl SimulatedStates {
    /// Brings the `states` of a checkpoint of so many `saved_rounds` up to the cluster's round.
    pub(crate) fn open(
        folder: StateFolder,
        states: &mut UserStates,
        saved_rounds: usize,
        turns: &Turns,
        allows_fresh: bool,
    ) -> Result<Self, Error> {
        let mut users: BTreeSet<usize> = turns.users().collect();
        folder.migrate()?;
        match folder.gather().and_then(|()| folder.users()) {
            Ok(found) => users.extend(found),
            // Looking the users up says who has lost what.
            Err(Fault::Damaged(_)) if !users.is_empty() || allows_fresh => {}
            Err(fault) => return Err(Error::file(folder.path(), fault)),
        }
        let users = Vec::from_iter(users);
        let check = turns.check_of(&users, allows_fresh);

        let mut problems = Vec::new();
        for Recalled { user, outcome, .. } in recall(&folder, &users, &check) {
            let is_in_checkpoint = states.0.contains_key(&user)
                && !turns.had_workers
                && Expected::of(user, &check).round() <= saved_rounds;
            match outcome {
                Ok(Some(Version { state: Some(state), .. })) => {
                    states.0.insert(user, state.into());
                }
                Ok(Some(Version { state: None, .. })) => drop(states.0.remove(&user)),
                Ok(None) => {}
                Err(_) if is_in_checkpoint => {}
                Err(lack) => {
                    states.0.remove(&user);
                    problems.push(lack.problem(user, &folder));
                }
            }
        }
        refuse(problems.iter().filter(|problem| !allows_fresh || !problem.is_mismatch))?;
        Ok(Self { folder, lost: problems.iter().map(|problem| problem.user).collect() })
    }

    /// Puts on record what the `writers` of `round` have `kept`, beside the `states` they began with.
    pub(crate) fn secure(
        &self,
        round: usize,
        writers: &[usize],
        kept: &[(usize, State)],
        states: &UserStates,
        turns: &Turns,
    ) -> Result<BTreeMap<usize, StateUse>, Error> {
        let kept: BTreeMap<usize, &State> =
            kept.iter().map(|(user, state)| (*user, state)).collect();
        let check = turns.check_of(writers, false);
        let mut uses = BTreeMap::new();
        let mut new_turns = Vec::new();
        for &user in writers {
            let state_use = match (self.lost.contains(&user), kept.contains_key(&user)) {
                (true, _) => StateUse::Fresh,
                (false, true) if own_part(kept[&user]).is_none() => StateUse::Remembered,
                (false, true) => StateUse::Recorded,
                (false, false) => StateUse::Unused,
            };
            uses.insert(user, state_use);
            if state_use == StateUse::Unused {
                continue;
            }
            let expected = Expected::of(user, &check);
            let state = states.0.get(&user).map(|state| state.to_vec());
            let has_base = state_use != StateUse::Fresh
                && (state.is_some() || matches!(expected, Expected::Exactly(_)));
            let base = has_base.then_some(Version { round: expected.round(), state });
            let latest = Version { round, state: kept.get(&user).map(|state| state.to_vec()) };
            new_turns.push(NewTurn {
                user,
                versions: Versions { base, latest },
                outdates: usize::MAX,
            });
        }
        if !new_turns.is_empty() {
            self.folder.keep(new_turns).map_err(|fault| Error::file(self.folder.path(), fault))?;
        }
        Ok(uses)
    }

    pub(crate) fn losses(&self) -> LossFolder {
        self.folder.losses()
    }

    /// Notes that a round of these `writers` has been committed.
    pub(crate) fn landed(&mut self, writers: &[usize]) {
        for user in writers {
            self.lost.remove(user);
        }
    }
}
