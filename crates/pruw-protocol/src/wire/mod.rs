//! What travels between the parties: frames, the users' requests, the coordinator's, and replies.

pub(crate) mod control;
pub(crate) mod dealing;
pub(crate) mod decision;
pub(crate) mod frame;
pub(crate) mod ids;
pub(crate) mod refusal;
pub(crate) mod reply;
pub(crate) mod request;
pub(crate) mod symbols;
pub(crate) mod table_kind;
pub(crate) mod user;
