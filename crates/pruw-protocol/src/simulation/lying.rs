//! Databases that answer wrongly.

use std::sync::Arc;

use pruw_plan::DatabaseSet;

use crate::wire::reply::Reply;
use crate::{LocalLink, Message, Symbols};

impl LocalLink {
    /// Has exactly these databases give wrong answers and shards, over every link to them.
    pub fn set_lying(&self, databases: DatabaseSet) {
        self.set_reply_filter(Arc::new(move |database, reply| {
            if databases.contains(database) { falsified(reply) } else { reply }
        }));
    }
}

/// `reply` with its symbols wrong. Halving each byte keeps them within any field.
fn falsified(reply: Message) -> Message {
    if !matches!(reply.head(), Ok(Reply::Symbols)) {
        return reply;
    }
    let halved: Vec<u8> = reply.body().bytes().iter().map(|byte| byte / 2).collect();
    Message::new(&Reply::Symbols, Symbols::from(&halved[..]))
}
