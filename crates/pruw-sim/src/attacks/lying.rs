//! Databases that answer wrongly.

use std::sync::Arc;

use pruw_plan::DatabaseSet;
use pruw_protocol::Message;
use pruw_protocol::wire::Reply;

use super::liar::halved;
use crate::LocalLink;

impl LocalLink {
    /// Has exactly these databases give wrong answers and shards, over every link to them.
    pub fn set_lying(&self, databases: DatabaseSet) {
        self.set_reply_filter(Arc::new(move |database, reply| {
            if databases.contains(database) { falsified(reply) } else { reply }
        }));
    }
}

/// `reply` with its symbols wrong.
fn falsified(reply: Message) -> Message {
    match reply.head() {
        Ok(head @ (Reply::Symbols | Reply::Answer(_))) => Message::new(&head, halved(reply.body())),
        _ => reply,
    }
}
