//! Sending all that a user has for any party over its one connection, to the gateway.

use crate::wire::{Question, Reply, Request};
use crate::{Batch, Failure, GATEWAY, Message, Outcome, Refusal};

/// Gives `send` all `batches` as one, and sorts what comes back. Databases can only be asked questions so.
pub fn through_gateway(
    batches: &[Batch],
    send: impl FnOnce(Vec<Message>) -> Outcome,
) -> Vec<Outcome> {
    let messages = packed(batches);
    let count = messages.len();
    let mut replies = match send(messages) {
        Ok(replies) if replies.len() == count => replies.into_iter(),
        Ok(replies) => {
            let refusal = replies.first().and_then(Refusal::in_reply);
            return vec![Err(refusal.map_or(Failure::BadReply, Failure::from)); batches.len()];
        }
        Err(cause) => return vec![Err(cause); batches.len()],
    };
    let mut outcomes = Vec::new();
    for (party, messages) in batches {
        let own: Vec<Message> = replies.by_ref().take(messages.len()).collect();
        outcomes.push(match own.first().filter(|_| *party != GATEWAY).map(Message::head) {
            Some(Ok(Reply::Failed(cause))) => Err(cause),
            _ => Ok(own),
        });
    }
    outcomes
}

pub(crate) fn packed(batches: &[Batch]) -> Vec<Message> {
    let mut packed = Vec::new();
    for (party, messages) in batches {
        for message in messages {
            packed.push(match (*party != GATEWAY).then(|| message.head()) {
                Some(Ok(Request::Status)) => {
                    Message::bare(&Request::Pass(*party, Question::Status))
                }
                Some(Ok(Request::Describe)) => {
                    Message::bare(&Request::Pass(*party, Question::Describe))
                }
                // A gateway that passed all databases' shares on could read them. It refuses this stand-in.
                Some(_) => Message::bare(&Request::Status),
                None => message.clone(),
            });
        }
    }
    packed
}
