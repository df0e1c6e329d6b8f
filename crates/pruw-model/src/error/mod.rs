//! Why a run cannot start or go on, with the cases of what programs can get wrong.

pub(crate) mod breach;
pub(crate) mod card;
pub(crate) mod partition;
pub(crate) mod run;
pub(crate) mod user;
