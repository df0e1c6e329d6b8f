//! What users keep between rounds.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::de::DeserializeOwned;

/// One user's encoded state.
pub type State = Arc<[u8]>;

/// What each simulated user has kept. `Debug` shows only their number.
#[derive(Clone, Default)]
pub struct UserStates(#[doc(hidden)] pub BTreeMap<usize, State>);

impl UserStates {
    /// What `user` last kept, if anything.
    ///
    /// # Panics
    /// If it kept a value of another type.
    pub fn get<T: DeserializeOwned>(&self, user: usize) -> Option<T> {
        self.bytes_of(user).map(decode)
    }

    /// The users who have kept something, ascending.
    pub fn users(&self) -> impl Iterator<Item = usize> {
        self.0.keys().copied().filter(|&user| self.bytes_of(user).is_some())
    }

    /// What `user` last kept, unless that is nothing or of another type.
    #[doc(hidden)]
    pub fn try_get<T: DeserializeOwned>(&self, user: usize) -> Option<T> {
        try_decode(self.bytes_of(user)?)
    }

    /// The encoding of what `user` last kept.
    #[doc(hidden)]
    pub fn bytes_of(&self, user: usize) -> Option<&[u8]> {
        own_part(self.0.get(&user)?)
    }

    /// What the task has kept, without users' memories of the rows that they wrote in this model.
    #[doc(hidden)]
    pub fn for_another_model(&self) -> Self {
        Self(
            self.0
                .iter()
                .filter_map(|(&user, state)| Some((user, own_part(state)?.into())))
                .collect(),
        )
    }

    #[doc(hidden)]
    pub fn to_bytes(&self) -> Vec<u8> {
        let list: Vec<(usize, &[u8])> =
            self.0.iter().map(|(user, state)| (*user, &state[..])).collect();
        postcard::to_allocvec(&list).expect("lists of bytes serialise")
    }

    #[doc(hidden)]
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, postcard::Error> {
        let list: Vec<(usize, &[u8])> = postcard::from_bytes(bytes)?;
        Ok(Self(list.into_iter().map(|(user, state)| (user, state.into())).collect()))
    }
}

impl fmt::Debug for UserStates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "States({} users)", self.0.len())
    }
}

pub(crate) fn decode<T: DeserializeOwned>(state: &[u8]) -> T {
    let kind = std::any::type_name::<T>();
    try_decode(state).unwrap_or_else(|| panic!("the user's state is not a {kind}"))
}

fn try_decode<T: DeserializeOwned>(state: &[u8]) -> Option<T> {
    match postcard::take_from_bytes(state) {
        Ok((value, [])) => Some(value),
        _ => None,
    }
}

/// This begins a state that also has the user's memory of the rows that it wrote. They are stored as one,
/// so that the memory lands with its turn or not at all.
const WITH_MEMORY: &[u8] = b"\xffpruw rows written\xff";

/// The memory in a `state`, which may be empty, and what the task has kept.
pub(super) fn parts(state: &[u8]) -> (&[u8], Option<&[u8]>) {
    let both = state.strip_prefix(WITH_MEMORY).and_then(|rest| postcard::from_bytes(rest).ok());
    both.unwrap_or((&[], Some(state)))
}

/// What the task has kept of a `state`, if anything.
pub fn own_part(state: &[u8]) -> Option<&[u8]> {
    parts(state).1
}

pub(super) fn joined(memory: &[u8], own: Option<&[u8]>) -> State {
    postcard::to_extend(&(memory, own), WITH_MEMORY.to_vec()).expect("bytes serialise").into()
}
