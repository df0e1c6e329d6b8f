//! How messages reach the databases.

use crate::wire::reply::Reply;
use crate::{Failure, Message};

/// The messages for one database, after its index.
pub type Batch = (usize, Vec<Message>);

/// Carries messages to all databases and their replies back.
pub trait Link: Send + Sync {
    /// N: the number of databases.
    fn databases(&self) -> usize;

    /// Delivers all batches at once. Each gets one reply per message, or fails as a whole.
    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>>;

    /// After `failures` tries without a reply: waits if that may help, and says whether to try
    /// again. It must say no in the end.
    fn retry(&self, failures: usize) -> bool {
        let _ = failures;
        false
    }

    /// A secret that all coordinators of these databases have, and nobody else. With it a coordinator
    /// knows its forerunners' decisions. Without it, it believes only what two databases say, and may
    /// need more of them present to take over.
    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        None
    }
}

/// One database's decoded replies to a batch; a refusal of any message fails all.
pub(crate) type Replies = Result<Vec<(Reply, Message)>, Failure>;

/// Exchanges `batches`, repeating those without a reply; every request is safe to repeat.
/// `count` sees the requests and replies of each try.
pub(crate) fn call(
    link: &dyn Link,
    mut batches: Vec<Batch>,
    mut count: impl FnMut(&[Message], &[Message]),
) -> Vec<(usize, Replies)> {
    let mut done = Vec::with_capacity(batches.len());
    for failures in 1.. {
        let mut unanswered = Vec::new();
        for (outcome, batch) in link.exchange(&batches).into_iter().zip(batches.drain(..)) {
            count(&batch.1, outcome.as_deref().unwrap_or_default());
            match outcome {
                Err(cause @ Failure::Unreachable(_)) => unanswered.push((batch, cause)),
                outcome => done.push((batch.0, outcome.and_then(|r| decode(r, batch.1.len())))),
            }
        }
        if unanswered.is_empty() || !link.retry(failures) {
            done.extend(unanswered.into_iter().map(|(batch, cause)| (batch.0, Err(cause))));
            break;
        }
        batches.extend(unanswered.into_iter().map(|(batch, _)| batch));
    }
    done.sort_by_key(|(database, _)| *database);
    done
}

fn decode(replies: Vec<Message>, expected: usize) -> Replies {
    let decode = |message: Message| match message.head() {
        Ok(Reply::Refused(refusal)) => Err(refusal.into()),
        Ok(reply) => Ok((reply, message)),
        Err(_) => Err(Failure::BadReply),
    };
    let replies: Vec<_> = replies.into_iter().map(decode).collect::<Result<_, _>>()?;
    if replies.len() == expected { Ok(replies) } else { Err(Failure::BadReply) }
}
