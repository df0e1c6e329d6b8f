//! Who has which users of a round. It does no I/O, and is told the time.
//!
//! Workers hold what they take on a lease, and only one report per user counts. A user is trained
//! by the worker that tallied it: another might have other data for it, and its share of the
//! average would then be wrong, which can wrap the fixed point.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use pruw_protocol::{Assignment, Phase, Work};
use serde::{Deserialize, Serialize};

const USERS_SHOWN: usize = 10;

/// A worker is known by its connection, so a restarted one is another.
pub(crate) type WorkerId = SocketAddr;

/// What a worker says of the users that it was given.
#[derive(Clone, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub enum Report {
    /// They have done this.
    Done(Work),
    /// They go to another worker, since this one cannot use the databases for this reason.
    GivenBack(String),
}

#[derive(Clone, Copy)]
pub(crate) struct Times {
    /// A worker that is not heard for this long is lost.
    pub(crate) silence: Duration,
    /// An idle worker asks again within this.
    pub(crate) poll: Duration,
    /// A lease ends after this, even with heartbeats.
    pub(crate) deadline: Duration,
    /// Users wait this long for a worker while others are there, and this long while none is.
    pub(crate) patience: Duration,
    pub(crate) without_workers: Duration,
    /// Users wait this long for a worker of their own, unless they are expected to be missing.
    pub(crate) for_own_worker: Option<Duration>,
}

struct Lease {
    worker: WorkerId,
    users: Vec<usize>,
    began: Instant,
    heard: Instant,
}

struct Open {
    /// The assignment, with only those users whom no worker holds.
    waiting: Assignment,
    leases: HashMap<u64, Lease>,
    /// Workers that get no more of it.
    failed: HashSet<WorkerId>,
    done: Work,
    last_busy: Instant,
}

/// Where an assignment stands.
#[derive(Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(crate) enum Progress {
    Busy,
    /// Users have waited this long for a worker.
    Waiting(Duration),
    Done(Work),
    NoWorker,
}

pub(crate) struct Leases {
    pub(crate) times: Times,
    open: Option<Open>,
    /// The round of the last tally.
    tally_round: usize,
    /// The worker that tallied each user in that round.
    talliers: HashMap<usize, WorkerId>,
    /// The worker that last trained each user in that round, and so has its loss.
    trainers: HashMap<usize, WorkerId>,
    heard: HashMap<WorkerId, Instant>,
}

impl Leases {
    pub(crate) fn new(times: Times) -> Self {
        Self {
            times,
            open: None,
            tally_round: 0,
            talliers: HashMap::new(),
            trainers: HashMap::new(),
            heard: HashMap::new(),
        }
    }

    pub(crate) fn open(&mut self, assignment: Assignment, now: Instant) {
        if assignment.phase == Phase::Tally || assignment.round != self.tally_round {
            self.tally_round = assignment.round;
            self.talliers.clear();
        }
        if assignment.phase == Phase::Train {
            self.trainers.clear();
        }
        self.heard.retain(|_, heard| now - *heard < self.times.without_workers);
        self.open = Some(Open {
            waiting: assignment,
            leases: HashMap::new(),
            failed: HashSet::new(),
            done: Work::default(),
            last_busy: now,
        });
    }

    /// Gives the assignment up. Reports on it then count for nothing.
    pub(crate) fn close(&mut self) {
        self.open = None;
    }

    /// The users who wait for a worker, for a log.
    pub(crate) fn waiting_users(&self) -> String {
        self.open.as_ref().map(|open| listed(&open.waiting.users)).unwrap_or_default()
    }

    /// Whether it has not heard of `worker` lately.
    pub(crate) fn is_new(&self, worker: WorkerId) -> bool {
        !self.heard.contains_key(&worker)
    }

    /// Leases to `worker`, under `id`, at `most` of the waiting users among those `offered`.
    pub(crate) fn lease(
        &mut self,
        worker: WorkerId,
        offered: Range<usize>,
        most: usize,
        id: u64,
        now: Instant,
    ) -> Option<Assignment> {
        self.heard.insert(worker, now);
        let open = self.open.as_mut().filter(|open| !open.failed.contains(&worker))?;
        let Assignment { phase, round, turn, may_be_replayed, .. } = open.waiting;

        let is_lost = |other: &WorkerId| {
            open.failed.contains(other)
                || self.heard.get(other).is_none_or(|&heard| now - heard > self.times.silence)
        };
        let own_worker = |user: &usize| match phase {
            Phase::Train => self.talliers.get(user),
            // A restarted trainer finds its losses in its folder.
            Phase::TrainingLoss => self.trainers.get(user).filter(|trainer| !is_lost(trainer)),
            _ => None,
        };
        let is_orphan =
            |user: &usize| offered.contains(user) && own_worker(user).is_some_and(is_lost);
        open.done.needs_replay |= may_be_replayed && open.waiting.users.iter().any(is_orphan);
        if open.done.needs_replay {
            return None;
        }
        let may_take = |user: &mut usize| {
            offered.contains(user) && own_worker(user).is_none_or(|&other| other == worker)
        };
        let users: Vec<usize> = open.waiting.users.extract_if(.., may_take).take(most).collect();
        if users.is_empty() {
            return None;
        }
        open.leases.insert(id, Lease { worker, users: users.clone(), began: now, heard: now });
        let mut assignment = Assignment::new(phase, round, turn, users);

        assignment.states = open.waiting.states.as_ref().map(|all| all.of_users(&assignment.users));
        Some(assignment)
    }

    pub(crate) fn heartbeat(&mut self, id: u64, now: Instant) {
        if let Some(lease) = self.open.as_mut().and_then(|open| open.leases.get_mut(&id)) {
            lease.heard = now;
            self.heard.insert(lease.worker, now);
        }
    }

    /// Takes the report on lease `id`. A late one counts for nothing: its users have moved on.
    pub(crate) fn report(&mut self, id: u64, report: Report, now: Instant) {
        let Some(open) = &mut self.open else { return };
        let Some(Lease { worker, mut users, .. }) = open.leases.remove(&id) else { return };
        self.heard.insert(worker, now);
        open.last_busy = now;
        let work = match report {
            Report::Done(work) => work,
            Report::GivenBack(failure) => {
                tracing::warn!(
                    "the worker at {worker} gave back users {}: {failure}",
                    listed(&users)
                );
                open.waiting.users.extend(users);
                open.failed.insert(worker);
                open.done.failures.push(failure);
                return;
            }
        };
        open.done.add_traffic(&work);
        open.done.liars = open.done.liars.union(work.liars);
        let about_own_users =
            work.state_problems.into_iter().filter(|one| users.contains(&one.user));
        open.done.state_problems.extend(about_own_users.take(users.len()));
        for (user, receipts) in work.writes {
            if let Some(at) = users.iter().position(|&leased| leased == user) {
                users.swap_remove(at);
                open.done.writes.push((user, receipts));
                open.done.authors.extend(work.authors.get_key_value(&user));
                open.done.state_uses.extend(work.state_uses.get_key_value(&user));
                match open.waiting.phase {
                    Phase::Tally => self.talliers.insert(user, worker),
                    Phase::Train => self.trainers.insert(user, worker),
                    Phase::Evaluation | Phase::TrainingLoss => None,
                };
            }
        }
    }

    /// Ends the leases that have run out, and closes the assignment if nothing more can come of it.
    pub(crate) fn check(&mut self, now: Instant) -> Progress {
        let times = self.times;
        let Some(open) = &mut self.open else { return Progress::NoWorker };
        if !open.leases.is_empty() {
            open.last_busy = now;
        }
        open.end_leases(times, now);
        if !open.leases.is_empty() {
            return Progress::Busy;
        }
        let idle = now - open.last_busy;
        if !open.waiting.users.is_empty() && !open.done.needs_replay {
            let has_worker =
                self.heard.values().any(|&heard| now - heard <= times.silence.max(2 * times.poll));
            // A tallier is known to be lost only after its silence, and at another's next offer.
            let is_pinned = open.waiting.phase == Phase::Train && !self.talliers.is_empty();
            let least = times.silence.max(2 * times.poll)
                + if is_pinned { times.poll } else { Duration::ZERO };
            let is_deserted = !has_worker && open.done.failures.is_empty();

            let patience = match times.for_own_worker {
                _ if is_deserted => times.without_workers,
                Some(wait) if open.done.failures.is_empty() => wait.max(least),
                _ => times.patience.max(least),
            };
            if idle <= patience {
                return Progress::Waiting(idle);
            }
            if is_deserted {
                self.close();
                return Progress::NoWorker;
            }
            if times.for_own_worker.is_some() {
                open.done.missing_users = open.waiting.users.clone();
                open.done.missing_users.sort_unstable();
            } else {
                let round = open.waiting.round;
                tracing::warn!(
                    "in round {round}, no worker took users {}: they count as dropped",
                    listed(&open.waiting.users)
                );
            }
        }
        let mut done = std::mem::take(&mut open.done);
        done.writes.sort_by_key(|(user, _)| *user);
        self.close();
        Progress::Done(done)
    }
}

impl Open {
    fn end_leases(&mut self, times: Times, now: Instant) {
        let is_silent = |lease: &Lease| now - lease.heard > times.silence;
        let ended = self
            .leases
            .extract_if(|_, lease| is_silent(lease) || now - lease.began > times.deadline);
        for (_, lease) in ended {
            let worker = lease.worker;
            let users = listed(&lease.users);
            if is_silent(&lease) {
                tracing::warn!("the worker at {worker} has fallen silent with users {users}");
                self.waiting.users.extend(lease.users);
            } else {
                // They might hang the next worker too.
                let seconds = times.deadline.as_secs_f64();
                tracing::warn!(
                    "the worker at {worker} took over {seconds} s for users {users}: they count as dropped"
                );
                self.failed.insert(worker);
            }
        }
    }
}

fn listed(users: &[usize]) -> String {
    pruw_model::tables::listed(users, USERS_SHOWN)
}
