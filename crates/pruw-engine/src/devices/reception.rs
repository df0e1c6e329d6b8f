//! The coordinator's desk as gateways call it: on the real clock, with signed answers and writes' receipts.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use pruw_coordinator::{Desk, Goal};
use pruw_model::PhaseReport;
use pruw_net::{DeskCall, DeskReply, Published};
use pruw_protocol::devices::{Answer, CheckIn, Next, Signed, SigningKey};
use pruw_protocol::{Id, Receipt, Served, Traffic};

pub(crate) struct Reception {
    pub(crate) key: SigningKey,
    start: Instant,
    pub(crate) state: Mutex<ReceptionState>,
    pub(crate) has_write: Condvar,
}

#[derive(Default)]
pub(crate) struct ReceptionState {
    pub(crate) desk: Desk,
    /// Nobody is answered until there is a card.
    pub(crate) published: Option<Arc<Published>>,
    pub(crate) last_summed: BTreeMap<u32, usize>,
    /// The tables of the catalog to which a turn in this step writes.
    tables: Range<usize>,
    /// The seeds of each device's latest turn, and its receipts by table.
    writes: HashMap<u32, (Id, BTreeMap<usize, Receipt>)>,
    traffic: BTreeMap<usize, Traffic>,
}

impl Reception {
    pub(crate) fn new(key: SigningKey) -> Self {
        Self { key, start: Instant::now(), state: Mutex::default(), has_write: Condvar::new() }
    }

    pub(crate) fn now(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }
}

impl ReceptionState {
    pub(crate) fn begin(&mut self, goal: Goal, tables: Range<usize>, now: f64) {
        self.desk.begin(goal, now);
        self.tables = tables;
        self.writes.clear();
    }

    /// Closes the step, and reports the writes of its whole teams for a model of so many `tables`.
    pub(crate) fn end(&mut self, tables: usize, now: f64) -> PhaseReport {
        let fleet = self.desk.end(now);
        let traffic = std::mem::take(&mut self.traffic);
        let mut report =
            PhaseReport { traffic: traffic.values().copied().sum(), ..PhaseReport::default() };
        report.table_traffic =
            (0..tables).map(|table| traffic.get(&table).copied().unwrap_or_default()).collect();
        for &device in fleet.teams.iter().flatten() {
            report
                .writes
                .push((device, self.writes[&(device as u32)].1.values().copied().collect()));
            report.authors.insert(device, Id::of_device(device as u32));
        }
        PhaseReport { fleet: Some(fleet), ..report }
    }

    fn answer(
        &mut self,
        device: u32,
        CheckIn { nonce, wants_turn }: CheckIn,
        now: f64,
    ) -> Option<Answer> {
        let card = self.published.as_ref()?.id;
        let next = if wants_turn {
            self.desk.check_in(device, now, rand::random())
        } else {
            Next::Later(0.0)
        };
        Some(Answer {
            nonce,
            device,
            card,
            last_summed: self.last_summed.get(&device).copied(),
            is_waiting: self.desk.is_waiting(device),
            next,
        })
    }

    /// Notes one call of a `device`, and says whether its turn goes on or has counted.
    fn note(&mut self, device: u32, call: Served, now: f64) -> bool {
        *self.traffic.entry(call.table).or_default() += call.traffic;
        let Some(turn) = self
            .desk
            .invitation_of(device)
            .map(|invitation| invitation.turn)
            .filter(|turn| turn.step == call.step)
        else {
            return false;
        };
        let Some(receipt) = call.receipt else { return true };
        // Writes are summed only if they all go without the same databases.
        if call.absent != turn.absent || !self.tables.contains(&call.table) {
            return false;
        }
        let (seeds, receipts) = self.writes.entry(device).or_default();
        if self.desk.is_waiting(device) {
            return receipts.get(&call.table) == Some(&receipt);
        }
        if std::mem::replace(seeds, call.seeds) != call.seeds {
            receipts.clear();
        }
        receipts.insert(call.table, receipt);
        if receipts.len() == self.tables.len() {
            self.desk.add_write(device, now);
        }
        true
    }
}

impl pruw_net::Desk for Reception {
    fn call(&self, device: u32, call: DeskCall) -> Option<DeskReply> {
        let mut state = self.state.lock();
        Some(match call {
            DeskCall::CheckIn(check_in) => {
                let answer = state.answer(device, check_in, self.now())?;
                drop(state);
                DeskReply::Answer(Signed::new(&answer, &self.key).to_bytes())
            }
            DeskCall::HasTurn(step) => DeskReply::Verdict(
                state.desk.invitation_of(device).is_some_and(|own| own.turn.step == step),
            ),
            DeskCall::Served(calls) => {
                let mut counts = true;
                for call in calls {
                    counts &= state.note(device, call, self.now());
                }
                self.has_write.notify_all();
                DeskReply::Verdict(counts)
            }
        })
    }

    fn published(&self) -> Option<Arc<Published>> {
        self.state.lock().published.clone()
    }
}
