//! What the coordinator must know of a device's calls: their bytes, and the writes that are staged.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use crate::wire::{Action, Reply, Request};
use crate::{Catalog, Id, Message, Receipt, Traffic};

/// One call of a device, as the gateway saw it.
#[derive(Clone, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Served {
    pub step: u64,
    pub absent: DatabaseSet,
    pub table: usize,
    /// What stands for the seeds of its turn.
    pub seeds: Id,
    pub traffic: Traffic,
    /// It has one if it is a write that all its databases have acknowledged.
    pub receipt: Option<Receipt>,
}

impl Served {
    /// What came of a `request`, if that is a call and has had its `reply`.
    pub fn of(catalog: &Catalog, request: &Message, reply: &Message) -> Option<Self> {
        let (call, has_queries) = match request.head().ok()? {
            Request::Call(sealed) => (sealed.call, true),
            Request::Kept(sealed) => (sealed.call, false),
            _ => return None,
        };
        let Reply::Gathered(gathered) = reply.head().ok()? else { return None };
        let shape = call.shape(catalog).ok()?;
        let [query, change @ .., _bits] = &shape.parts[..] else { return None };
        let mut traffic = Traffic { behind_gateway: gathered.behind, ..Traffic::default() };
        traffic.query = if has_queries { query.bytes as u64 } else { 0 };
        traffic.upload = change.iter().map(|part| part.bytes as u64).sum();
        traffic.download = reply.body().bytes().len() as u64;
        traffic.overhead =
            ((request.encoded_len() + reply.encoded_len()) as u64).saturating_sub(traffic.total());

        let parameters = u64::from(call.count) * shape.spec.layout.len as u64;
        let is_done = gathered.reports.iter().all(Result::is_ok);
        let mut receipt = None;
        match call.action {
            Action::Read { in_full: false, .. } if is_done => {
                traffic.visits = call.count.into();
                traffic.parameters_read = parameters;
            }
            Action::Write { .. } if is_done => {
                traffic.parameters_written = parameters;
                receipt =
                    Some(Receipt::new(call.write_id(), shape.spec.layout.writers(call.absent)));
            }
            _ => {}
        }
        Some(Self {
            step: call.at.step,
            absent: call.absent,
            table: call.table.into(),
            seeds: call.seeds,
            traffic,
            receipt,
        })
    }
}
