//! The gateway as its callers see it: batches of messages go in, and replies come out.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_protocol::wire::{Question, Reply, Request};
use pruw_protocol::{Attendance, Catalog, Error, Id, Message, Operation, Port, Refusal};

use crate::calls;
use crate::kept::{Errand, KeptTurns};

/// The party between users and databases.
pub struct Gateway {
    databases: usize,
    catalog: Mutex<Option<Arc<Catalog>>>,
    kept: Mutex<KeptTurns>,
}

impl Gateway {
    /// A gateway to so many `databases`.
    pub fn new(databases: usize) -> Self {
        Self { databases, catalog: Mutex::default(), kept: Mutex::default() }
    }

    /// The catalog of the model that it has last served.
    pub fn catalog(&self) -> Option<Arc<Catalog>> {
        self.catalog.lock().clone()
    }

    /// Replies to each of the `messages` of the user with this `credential`. They are all calls, or all questions.
    pub fn serve<'a>(
        &'a self,
        credential: &'a [u8],
        messages: &'a [Message],
    ) -> Operation<'a, Vec<Message>> {
        Operation::new(|port| async move {
            let replies = self.reply(&port, credential, messages).await;
            replies.unwrap_or_else(|refusal| vec![refusal.into_reply(); messages.len()])
        })
    }

    async fn reply(
        &self,
        port: &Port,
        credential: &[u8],
        messages: &[Message],
    ) -> Result<Vec<Message>, Refusal> {
        let mut calls = Vec::new();
        let mut questions = Vec::new();
        for message in messages {
            let errand = |sealed, is_kept| Errand { sealed, body: message.body().clone(), is_kept };
            match message.head()? {
                Request::Call(call) if questions.is_empty() => calls.push(errand(call, false)),
                Request::Kept(call) if questions.is_empty() => calls.push(errand(call, true)),
                Request::Pass(database, question)
                    if calls.is_empty() && database < self.databases =>
                {
                    questions.push((database, question))
                }
                // The gateway may have the coordinator's key, and must not lend it to anyone.
                _ => return Err(Refusal::Forbidden),
            }
        }
        let Some(first) = calls.first() else { return pass_on(port, &questions).await };
        let catalog = self.catalog_of(port, first.sealed.call.at.model).await?;
        if catalog.is_for_devices() && self.kept.lock().complete(credential, &mut calls).is_none() {
            return calls
                .iter()
                .map(|errand| calls::forgotten(&catalog, &errand.sealed.call))
                .collect();
        }
        calls::fan_out(port, &catalog, credential, &calls).await
    }

    /// The catalog, which is fetched anew if it is not of this `model`.
    async fn catalog_of(&self, port: &Port, model: Id) -> Result<Arc<Catalog>, Refusal> {
        if let Some(catalog) = self.catalog().filter(|catalog| catalog.id() == model) {
            return Ok(catalog);
        }
        let attendance =
            Attendance::take(port, self.databases, &[Message::bare(&Request::Status)]).await;
        let catalog = attendance.catalog(port).await.map_err(|error| match error {
            Error::Empty => Refusal::Empty,
            other => Refusal::NoCatalog(other.to_string()),
        })?;
        *self.catalog.lock() = Some(catalog.clone());
        Ok(catalog)
    }
}

/// Each database's reply to its question.
async fn pass_on(port: &Port, questions: &[(usize, Question)]) -> Result<Vec<Message>, Refusal> {
    if !questions.is_sorted_by(|a, b| a.0 < b.0) {
        return Err(Refusal::malformed(
            "a batch has one question for each database, in their order",
        ));
    }
    let mut batches = Vec::new();
    for &(database, question) in questions {
        let request = match question {
            Question::Status => Request::Status,
            Question::Describe => Request::Describe,
        };
        batches.push((database, vec![Message::bare(&request)]));
    }
    let mut replies = Vec::new();
    for (_, outcome) in port.call(batches).await {
        replies.push(match outcome {
            Ok(mut one) => one.remove(0).1,
            Err(cause) => Message::bare(&Reply::Failed(calls::for_users(cause))),
        });
    }
    Ok(replies)
}
