//! Getting users' kept states once a run is over.

use std::fs;
use std::ops::Deref;
use std::path::Path;

use bytemuck::TransparentWrapper;
use pruw_coordinator::Turns;
use pruw_model::{Error, UserStates};

use crate::saved::checkpoint::Checkpoint;
use crate::states::folder::StateFolder;
use crate::states::versions::Expected;

/// What users have kept, by their numbers. `Debug` shows only how many they are.
#[derive(Clone, Debug, Default, TransparentWrapper)]
#[repr(transparent)]
pub struct States(UserStates);

impl Deref for States {
    type Target = UserStates;

    fn deref(&self) -> &UserStates {
        &self.0
    }
}

impl States {
    #[doc(hidden)]
    pub fn of(states: &UserStates) -> &Self {
        Self::wrap_ref(states)
    }

    /// The states of simulated users, from a run's `checkpoint` such as `runs/train-1/private/checkpoint`.
    pub fn load(checkpoint: &Path) -> Result<Self, Error> {
        Self::in_checkpoint(Checkpoint::open(checkpoint)?.0, checkpoint)
    }

    /// The states in a `checkpoint`, for a new model with so many `users`. They go by users' numbers.
    pub(crate) fn first_from(checkpoint: &Path, users: usize) -> Result<UserStates, Error> {
        let (saved, earlier) = Checkpoint::open(checkpoint)?;
        if earlier.users != users {
            return Err(Error::file(
                checkpoint,
                format!(
                    "its run has {} users, but this one {users}, so their numbers may differ",
                    earlier.users
                ),
            ));
        }
        Ok(Self::in_checkpoint(saved, checkpoint)?.for_another_model())
    }

    fn in_checkpoint(saved: Checkpoint, checkpoint: &Path) -> Result<Self, Error> {
        let had_workers = saved.progress.turns.is_some_and(|turns| turns.had_workers);
        if had_workers && saved.progress.ledger.keeps_states {
            let problem =
                "workers ran this run's users, so their states are in the workers' folders";
            return Err(Error::file(checkpoint, problem));
        }
        Ok(Self(saved.states))
    }

    /// The states in a worker's state `folder`.
    ///
    /// With the coordinator's `checkpoint`, each is that of the user's last turn that landed. Without it,
    /// each is that of its last turn, also if the write of that turn was rejected or lost.
    pub fn load_of_worker(folder: &Path, checkpoint: Option<&Path>) -> Result<Self, Error> {
        let progress =
            checkpoint.map(Checkpoint::open).transpose()?.map(|(saved, _)| saved.progress);
        let instance = progress.as_ref().and_then(|progress| progress.instance);
        let turns: Option<Turns> = progress.and_then(|progress| progress.turns);
        StateFolder::at(folder).migrate()?;
        let own = match instance {
            Some(instance) if !StateFolder::at(folder).is_in_use() => {
                StateFolder::new(folder, instance)
            }
            _ => only_model_in(folder)?,
        };
        own.migrate()?;
        let unreadable =
            |fault| Error::file(own.path(), format!("cannot read the states: {fault}"));
        let users = own.users().map_err(unreadable)?;
        if users.is_empty() {
            return Err(Error::file(folder, "it has no states of this model's users"));
        }
        let check = turns.map(|turns| turns.check_of(&users, false));

        let mut states = UserStates::default();
        for (&user, found) in users.iter().zip(own.get(&users).map_err(unreadable)?) {
            let versions = found.map_err(unreadable)?;
            let version = match &check {
                None => versions.map(|versions| versions.latest),
                Some(check) => Expected::of(user, check)
                    .pick(versions.as_ref())
                    .map_err(|problem| Error::file(own.path(), format!("user {user} {problem}")))?,
            };
            if let Some(state) = version.and_then(|version| version.state) {
                states.0.insert(user, state.into());
            }
        }
        Ok(Self(states))
    }
}

/// The states of one model: `folder` itself, or the only such folder in it.
fn only_model_in(folder: &Path) -> Result<StateFolder, Error> {
    if StateFolder::at(folder).is_in_use() {
        return Ok(StateFolder::at(folder));
    }
    let mut models = Vec::new();
    for entry in fs::read_dir(folder).map_err(Error::io(folder))? {
        let inner = StateFolder::at(&entry.map_err(Error::io(folder))?.path());
        inner.migrate()?;
        if inner.path().is_dir() && inner.users().is_ok_and(|users| !users.is_empty()) {
            models.push(inner);
        }
    }
    if models.len() > 1 {
        return Err(Error::file(
            folder,
            "it has the states of several models: give one's own folder",
        ));
    }
    Ok(models.pop().unwrap_or(StateFolder::at(folder)))
}
