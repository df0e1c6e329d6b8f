//! Work that needs the databases, as a state machine that does no I/O.
//!
//! The work is written as an `async` function that calls a [`Port`]. No runtime is involved: each call
//! just suspends it until its driver has the replies.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;

use crate::link::Outcome;
use crate::wire::reply::Reply;
use crate::{Batch, Failure, Link, Message, Refusal};

/// Work that gives out requests and takes replies. Blocking, async and browser code can all drive it.
#[must_use = "nothing is sent until it is driven"]
pub enum Operation<'a, T> {
    /// It has its result.
    Done(T),
    /// It needs replies to go on.
    Waiting(Exchange<'a, T>),
}

/// Requests that an [`Operation`] is waiting on.
pub struct Exchange<'a, T> {
    call: Call,
    port: Port,
    work: Pin<Box<dyn Future<Output = T> + Send + 'a>>,
}

/// Where the work of an [`Operation`] leaves its requests and finds their replies.
#[derive(Clone)]
pub struct Port(Arc<Mutex<Call>>);

#[derive(Default)]
struct Call {
    batches: Vec<Batch>,
    failures: usize,
    /// There are none if the driver has given up.
    outcomes: Option<Vec<Outcome>>,
}

/// One database's decoded replies to a batch. A refusal of any message fails all.
pub type Replies = Result<Vec<(Reply, Message)>, Failure>;

impl<'a, T> Operation<'a, T> {
    /// Runs `work` up to its first requests. It must await nothing but its port, one call at a time.
    pub fn new<F: Future<Output = T> + Send + 'a>(work: impl FnOnce(Port) -> F) -> Self {
        let port = Port(Arc::default());
        Exchange { call: Call::default(), work: Box::pin(work(port.clone())), port }.resume()
    }

    /// Drives it to its end over a blocking `link`.
    pub fn over(mut self, link: &dyn Link) -> T {
        loop {
            self = match self {
                Self::Done(result) => return result,
                Self::Waiting(exchange)
                    if exchange.failures() == 0 || link.retry(exchange.failures()) =>
                {
                    let outcomes = link.exchange(exchange.requests());
                    exchange.receive(outcomes)
                }
                Self::Waiting(exchange) => exchange.give_up(),
            };
        }
    }
}

/// Each party's replies that no operation has taken yet.
type Unread = BTreeMap<usize, Result<std::vec::IntoIter<Message>, Failure>>;

fn by_party(batches: &[Batch], outcomes: Vec<Outcome>) -> Unread {
    let mut unread = Unread::new();
    for ((party, requests), mut outcome) in batches.iter().zip(outcomes) {
        // A batch that is refused whole has one reply, which is for every operation in it.
        if let Ok(replies) = &mut outcome
            && let [refusal] = &replies[..]
            && Refusal::in_reply(refusal).is_some()
        {
            *replies = vec![refusal.clone(); requests.len()];
        }
        unread.insert(*party, outcome.map(Vec::into_iter));
    }
    unread
}

impl<T> Operation<'_, T> {
    fn result(self) -> Option<T> {
        if let Self::Done(result) = self { Some(result) } else { None }
    }

    /// Goes on with its own part of what is `unread`, or without if the driver has given up.
    fn take_own(self, unread: Option<&mut Unread>) -> Self {
        let Self::Waiting(exchange) = self else { return self };
        let Some(unread) = unread else { return exchange.give_up() };
        let mut outcomes = Vec::new();
        for (party, requests) in exchange.requests() {
            outcomes.push(match unread.get_mut(party) {
                Some(Ok(replies)) => Ok(replies.take(requests.len()).collect()),
                Some(Err(cause)) => Err(cause.clone()),
                None => Err(Failure::BadReply),
            });
        }
        exchange.receive(outcomes)
    }
}

impl<'a, T> Exchange<'a, T> {
    /// What to send to each database. They can all be sent at once.
    pub fn requests(&self) -> &[Batch] {
        &self.call.batches
    }

    /// How often these requests have found their databases [unreachable](Failure::Unreachable). They
    /// are safe to repeat, but a driver should wait first, and must give up in the end.
    pub fn failures(&self) -> usize {
        self.call.failures
    }

    /// Goes on with what came of each of the requests, in their order.
    pub fn receive(mut self, mut outcomes: Vec<Outcome>) -> Operation<'a, T> {
        outcomes.resize(self.call.batches.len(), Err(Failure::BadReply));
        self.call.outcomes = Some(outcomes);
        self.resume()
    }

    /// Goes on without the databases that have not replied.
    pub fn give_up(self) -> Operation<'a, T> {
        self.resume()
    }

    fn resume(mut self) -> Operation<'a, T> {
        mem::swap(&mut self.call, &mut self.port.0.lock());
        if let Poll::Ready(result) =
            self.work.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        {
            return Operation::Done(result);
        }
        mem::swap(&mut self.call, &mut self.port.0.lock());
        Operation::Waiting(self)
    }
}

impl Port {
    /// Exchanges `batches`, and repeats those without a reply for as long as the driver does. The
    /// replies are in the order of their databases.
    pub async fn call(&self, batches: Vec<Batch>) -> Vec<(usize, Replies)> {
        self.call_counting(batches, |_, _| {}).await
    }

    /// Does what [`Port::call`] does, and shows `count` the requests and replies of each try.
    pub async fn call_counting(
        &self,
        mut batches: Vec<Batch>,
        mut count: impl FnMut(&[Message], &[Message]),
    ) -> Vec<(usize, Replies)> {
        let unsent = Failure::Unreachable("nothing was sent to it".into());
        let mut all: BTreeMap<usize, Replies> =
            batches.iter().map(|(database, _)| (*database, Err(unsent.clone()))).collect();
        let mut failures = 0;
        while !batches.is_empty() {
            let call = self
                .wait(Call { batches: mem::take(&mut batches), failures, outcomes: None })
                .await;
            for ((database, requests), outcome) in
                call.batches.into_iter().zip(call.outcomes.unwrap_or_default())
            {
                count(&requests, outcome.as_deref().unwrap_or_default());
                let replies = outcome.and_then(|replies| decode(replies, requests.len()));
                if matches!(replies, Err(Failure::Unreachable(_))) {
                    batches.push((database, requests));
                }
                all.insert(database, replies);
            }
            failures += 1;
        }
        all.into_iter().collect()
    }

    /// Runs the `operations` side by side, so that what they have for one party travels in one batch.
    pub async fn together<T>(&self, mut operations: Vec<Operation<'_, T>>) -> Vec<T> {
        loop {
            let mut merged: BTreeMap<usize, Vec<Message>> = BTreeMap::new();
            let mut failures = 0;
            for operation in &operations {
                let Operation::Waiting(exchange) = operation else { continue };
                failures = failures.max(exchange.failures());
                for (party, messages) in exchange.requests() {
                    merged.entry(*party).or_default().extend_from_slice(messages);
                }
            }
            if operations.iter().all(|operation| matches!(operation, Operation::Done(_))) {
                return operations.into_iter().filter_map(Operation::result).collect();
            }
            let call = self
                .wait(Call { batches: merged.into_iter().collect(), failures, outcomes: None })
                .await;
            let mut unread = call.outcomes.map(|outcomes| by_party(&call.batches, outcomes));
            operations = operations
                .into_iter()
                .map(|operation| operation.take_own(unread.as_mut()))
                .collect();
        }
    }

    /// Lets the driver do work of its own, by an exchange that has no requests.
    pub async fn pause(&self) {
        self.wait(Call::default()).await;
    }

    /// Hands the `call` to the driver.
    async fn wait(&self, call: Call) -> Call {
        *self.0.lock() = call;
        let mut has_waited = false;
        poll_fn(
            |_| if mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending },
        )
        .await;
        mem::take(&mut self.0.lock())
    }
}

fn decode(replies: Vec<Message>, expected: usize) -> Replies {
    let decode = |message: Message| match message.head() {
        Ok(Reply::Refused(refusal)) | Err(refusal @ Refusal::Version(_)) => Err(refusal.into()),
        Ok(reply) => Ok((reply, message)),
        Err(_) => Err(Failure::BadReply),
    };
    let replies: Vec<_> = replies.into_iter().map(decode).collect::<Result<_, _>>()?;
    if replies.len() == expected { Ok(replies) } else { Err(Failure::BadReply) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_side_by_side_go_on_after_a_pause() {
        let pausing = |result| {
            Operation::new(move |port| async move {
                port.pause().await;
                result
            })
        };
        let both =
            Operation::new(|port| async move { port.together(vec![pausing(1), pausing(2)]).await });
        let Operation::Waiting(exchange) = both else { panic!("the driver must get its pause") };
        assert_eq!(exchange.receive(Vec::new()).result(), Some(vec![1, 2]));
    }
}
