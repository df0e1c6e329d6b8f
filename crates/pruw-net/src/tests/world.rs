//! Real databases on failing disks, behind a network that loses, delays and repeats.

use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use pruw_database::Expander;
use pruw_database::{Database, Journal, Limits, Role};
use pruw_protocol::{Batch, Failure, Link, Message};
use pruw_sim::Liar;
use pruw_sim::UserKey;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::disk::Disk;
use crate::journal::RedbJournal;

/// A journal that counts its compactions.
struct Counting(RedbJournal, Arc<AtomicUsize>);

impl Journal for Counting {
    fn append(&mut self, records: &[Message]) -> io::Result<()> {
        self.0.append(records)
    }

    fn replace(&mut self, record: &Message) -> io::Result<()> {
        self.1.fetch_add(1, Relaxed);
        self.0.replace(record)
    }
}

struct Node {
    disk: Disk,
    database: Option<(Database, Expander)>,
    /// Deliveries that it will miss before it restarts.
    downtime: usize,
}

pub(super) struct World {
    rng: StdRng,
    /// The chance of each fault at each delivery.
    chance: f64,
    nodes: Vec<Node>,
    /// Copies of requests that will arrive late.
    strays: Vec<(Role, Batch)>,
    limits: Limits,
    pub(super) snapshots: Arc<AtomicUsize>,
    /// The database that lies to the coordinator, if any does.
    pub(super) liar: Option<(usize, Liar)>,
    pub(super) lies: usize,
}

impl World {
    pub(super) fn new(seed: u64, databases: usize) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut limits = Limits::default();
        let chance = [0.003, 0.01, 0.025][rng.random_range(0..3)];
        limits.journal_slack = [1, 2000, limits.journal_slack][rng.random_range(0..3)];
        let nodes = (0..databases)
            .map(|_| Node { disk: Disk::default(), database: None, downtime: 0 })
            .collect();
        Self {
            rng,
            chance,
            nodes,
            strays: Vec::new(),
            limits,
            snapshots: Arc::default(),
            liar: None,
            lies: 0,
        }
    }

    pub(super) fn backup(&self, n: usize) -> Disk {
        self.nodes[n].disk.copy()
    }

    pub(super) fn swap_disk(&mut self, n: usize, disk: Disk) {
        self.nodes[n] = Node { disk, database: None, downtime: 0 };
    }

    /// One last power cut for all, and then no more faults.
    pub(super) fn calm_down(&mut self) {
        self.chance = 0.0;
        self.liar = None;
        for n in 0..self.nodes.len() {
            self.crash(n);
            self.nodes[n].downtime = 0;
        }
    }

    fn happens(&mut self) -> bool {
        self.rng.random_bool(self.chance)
    }

    fn crash(&mut self, n: usize) {
        self.nodes[n].disk.crash(&mut self.rng);
        self.nodes[n].database = None;
        self.nodes[n].downtime = [0, 0, 1, 12][self.rng.random_range(0..4)];
    }

    fn deliver(&mut self, role: Role, (n, messages): &Batch) -> Option<Vec<Message>> {
        let disk_fails = self.happens();
        let crashes = self.happens();
        let node = &mut self.nodes[*n];
        if node.downtime > 0 {
            node.downtime -= 1;
            return None;
        }
        let (database, expander) = node.database.get_or_insert_with(|| {
            let disk = node.disk.clone();
            let opener = move |redb: &redb::Builder| redb.create_with_backend(disk.handle());
            let (journal, records) = RedbJournal::open(Box::new(opener)).unwrap();
            let database = Database::recover(
                *n,
                self.limits,
                records,
                Box::new(Counting(journal, self.snapshots.clone())),
            )
            .unwrap();
            (database, Expander::new(*n, [*n as u8; 32], Box::new(UserKey::verify)))
        });
        node.disk.fail_after((disk_fails || crashes).then(|| self.rng.random_range(0..12)));
        let replies = match Expander::is_for(messages) {
            true => expander
                .handle(database, messages, |caller, usual| database.handle(caller.role, usual)),
            false => database.handle(role, messages),
        };
        node.disk.fail_after(None);
        if crashes {
            self.crash(*n);
        }
        // After a crash the reply may or may not have left.
        if crashes && self.rng.random() { None } else { Some(replies) }
    }

    fn send(&mut self, role: Role, batch: &Batch) -> Option<Vec<Message>> {
        if !self.strays.is_empty() && self.rng.random_bool(0.1) {
            let (role, stray) =
                self.strays.swap_remove(self.rng.random_range(0..self.strays.len()));
            self.deliver(role, &stray);
        }
        if self.happens() || self.happens() {
            self.strays.push((role, batch.clone()));
        }
        if self.happens() {
            return None;
        }
        let is_liar = self.liar.as_ref().is_some_and(|(liar, _)| *liar == batch.0);
        let replies = if is_liar && role == Role::Coordinator && self.rng.random_bool(0.15) {
            self.lie(batch)?
        } else {
            self.deliver(role, batch)?
        };
        if self.happens() { None } else { Some(replies) }
    }

    fn lie(&mut self, batch: &Batch) -> Option<Vec<Message>> {
        self.lies += 1;
        if self.rng.random_bool(0.15) {
            return Some(vec![Liar::pretence(); batch.1.len()]);
        }
        let replies = self.deliver(Role::Coordinator, batch)?;
        let (_, liar) = self.liar.as_mut()?;
        Some(replies.into_iter().map(|reply| liar.falsify(reply)).collect())
    }
}

/// One party's link. The party crashes when its sends run out, also in the middle of a broadcast.
pub(super) struct Party {
    pub(super) world: Arc<Mutex<World>>,
    pub(super) role: Role,
    pub(super) sends_left: AtomicUsize,
}

impl Link for Party {
    fn databases(&self) -> usize {
        self.world.lock().unwrap().nodes.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let mut world = self.world.lock().unwrap();
        let mut order: Vec<usize> = (0..batches.len()).collect();
        order.shuffle(&mut world.rng);
        let mut outcomes = vec![Err(Failure::Unreachable("lost".into())); batches.len()];
        for at in order {
            if self.sends_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
                && let Some(replies) = world.send(self.role, &batches[at])
            {
                outcomes[at] = Ok(replies);
            }
        }
        outcomes
    }

    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        (self.role == Role::Coordinator).then_some([1; 32])
    }

    fn retry(&self, failures: usize) -> bool {
        failures < 3
    }
}
