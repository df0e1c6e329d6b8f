//! Seeded schedules of faults against the real client, coordinator, database and redb journal.
//!
//! Each commit's note lists the rounds that the coordinator believes have landed. Whatever is read
//! must be the sum of exactly those, and no confirmed round may ever be missing from a later note.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use pruw_field::{FieldId, NoiseSource};
use pruw_plan::{Shape, Storage};
use pruw_protocol::{
    Batch, Catalog, Client, Coordinator, Database, Error, Failure, Id, Limits, Link, Manifest,
    Message, Role, Shares, TableSpec,
};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::disk::Disk;
use crate::journal::RedbJournal;

const SCHEDULES: u64 = 1000;
const ROUNDS: u8 = 8;
const SHAPE: Shape = Shape { submodels: 2, len: 9 };

struct Node {
    disk: Disk,
    database: Option<Database>,
    /// Deliveries that it will miss before it restarts.
    downtime: usize,
}

struct World {
    rng: StdRng,
    /// The chance of each fault at each delivery.
    chance: f64,
    nodes: Vec<Node>,
    /// Copies of requests that will arrive late.
    strays: Vec<(Role, Batch)>,
}

impl World {
    fn happens(&mut self) -> bool {
        self.rng.random_bool(self.chance)
    }

    fn crash(&mut self, n: usize) {
        self.nodes[n].disk.crash(&mut self.rng);
        self.nodes[n].database = None;
        self.nodes[n].downtime = [0, 0, 1, 12][self.rng.random_range(0..4)];
    }

    fn deliver(&mut self, role: Role, (n, messages): &Batch) -> Option<Vec<Message>> {
        let (disk_fails, crashes) = (self.happens(), self.happens());
        let node = &mut self.nodes[*n];
        if node.downtime > 0 {
            node.downtime -= 1;
            return None;
        }
        let database = node.database.get_or_insert_with(|| {
            let disk = node.disk.clone();
            let opener = move |redb: &redb::Builder| redb.create_with_backend(disk.handle());
            let (journal, records) = RedbJournal::open(Box::new(opener)).unwrap();
            Database::recover(*n, Limits::default(), records, Box::new(journal)).unwrap()
        });
        node.disk.fail_after((disk_fails || crashes).then(|| self.rng.random_range(0..12)));
        let replies = database.handle(role, messages);
        node.disk.fail_after(None);
        if crashes {
            self.crash(*n);
        }
        // After a crash the reply may or may not have left.
        Some(replies).filter(|_| !crashes || self.rng.random())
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
        self.deliver(role, batch).filter(|_| !self.happens())
    }
}

/// One party's link. The party crashes when its sends run out, also in the middle of a broadcast.
struct Party {
    world: Arc<Mutex<World>>,
    role: Role,
    sends_left: AtomicUsize,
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

    fn retry(&self, failures: usize) -> bool {
        failures < 3
    }
}

fn delta(round: u8, user: usize) -> (usize, Vec<i32>) {
    let values = (0..SHAPE.len).map(|i| (1 + i as i32) << (2 * round as usize + user));
    ((usize::from(round) + user) % SHAPE.submodels, values.collect())
}

fn sum_of(rounds: &[u8]) -> Vec<i32> {
    let mut model = vec![0; SHAPE.submodels * SHAPE.len];
    for (theta, values) in rounds.iter().flat_map(|&round| [delta(round, 0), delta(round, 1)]) {
        model[theta * SHAPE.len..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
    }
    model
}

struct Schedule {
    world: Arc<Mutex<World>>,
    rng: StdRng,
    table: TableSpec,
    confirmed: Vec<u8>,
    unconfirmed: usize,
}

impl Schedule {
    fn party(&mut self, role: Role, lifetime: Option<usize>) -> Arc<Party> {
        let sends = lifetime.map_or(usize::MAX, |most| self.rng.random_range(0..most));
        Arc::new(Party { world: self.world.clone(), role, sends_left: sends.into() })
    }

    fn coordinator(&mut self, lifetime: Option<usize>) -> Result<Coordinator, Error> {
        let link = self.party(Role::Coordinator, lifetime);
        let coordinator = match Coordinator::open(link.clone()) {
            Err(Error::Empty) => {
                let instance = Id::from(self.rng.random::<[u8; 16]>());
                let catalog =
                    Catalog::new(Manifest::new(instance, vec![self.table.clone()], String::new()))?;
                let shares = Shares::of(&catalog, &[sum_of(&[])], NoiseSource::ChaCha)?;
                Coordinator::create(link, catalog.into(), shares, Vec::new())?
            }
            opened => opened?,
        };
        assert!(self.confirmed.iter().all(|round| coordinator.note().contains(round)));
        Ok(coordinator)
    }

    fn round(&mut self, coordinator: &mut Coordinator, round: u8) -> Result<(), Error> {
        let turn = coordinator.roll_call()?;
        let (before, mut receipts) = (sum_of(coordinator.note()), Vec::new());
        for user in 0..2 {
            // A user that crashes is started again once, and leaves its half-staged write behind.
            let staged = [Some(40), None].into_iter().map(|lifetime| {
                let link = self.party(Role::User, lifetime);
                let client =
                    Client::new(coordinator.catalog().clone(), link, NoiseSource::ChaCha, turn);
                let (theta, values) = delta(round, user);
                let mut visit = client.visit(0, theta)?;
                let read = client.read(std::slice::from_mut(&mut visit), true)?;
                assert_eq!(read[0], before[theta * SHAPE.len..][..SHAPE.len]);
                client.stage(vec![(visit, values)])
            });
            let Some(mut staged) = staged.flatten().next() else { return coordinator.abandon() };
            receipts.append(&mut staged);
        }
        let note = [coordinator.note(), &[round]].concat();
        self.unconfirmed += 1;
        coordinator.commit(receipts, note)?;
        self.unconfirmed -= 1;
        assert!(self.confirmed.iter().all(|round| coordinator.note().contains(round)));
        self.confirmed.push(round);
        Ok(())
    }
}

/// The rounds that were confirmed, that landed unconfirmed, and that vanished unconfirmed.
fn run(seed: u64, tables: &[TableSpec]) -> [usize; 3] {
    let mut rng = StdRng::seed_from_u64(seed);
    let table = tables[seed as usize % tables.len()].clone();
    let node = |_| Node { disk: Disk::default(), database: None, downtime: 0 };
    let nodes = (0..table.layout.databases).map(node).collect();
    let chance = [0.005, 0.015, 0.04][rng.random_range(0..3)];
    let world = World { rng: StdRng::seed_from_u64(!seed), chance, nodes, strays: Vec::new() };
    let world = Arc::new(Mutex::new(world));
    let mut schedule =
        Schedule { world: world.clone(), rng, table, confirmed: vec![], unconfirmed: 0 };

    // Deposed coordinators stay in the list, and go on trying.
    let mut coordinators: Vec<Coordinator> = Vec::new();
    for round in 0..ROUNDS {
        if coordinators.is_empty() || schedule.rng.random_bool(0.15) {
            coordinators.extend((0..3).find_map(|_| schedule.coordinator(Some(150)).ok()));
        }
        if let Some(newest) = coordinators.len().checked_sub(1) {
            let at = if schedule.rng.random_bool(0.3) { 0 } else { newest };
            if schedule.round(&mut coordinators[at], round).is_err() {
                coordinators.remove(at);
            }
        }
    }

    {
        let mut world = world.lock().unwrap();
        world.chance = 0.0;
        for n in 0..world.nodes.len() {
            world.crash(n);
            world.nodes[n].downtime = 0;
        }
    }
    let last = schedule.coordinator(None).unwrap();
    assert_eq!(last.tables().unwrap()[0], sum_of(last.note()));
    let verdict = pruw_protocol::verify(schedule.party(Role::Coordinator, None)).unwrap();
    assert!(verdict.consistent && verdict.unchecked.is_empty(), "{verdict:?}");
    let landed_unconfirmed = last.note().len() - schedule.confirmed.len();
    [schedule.confirmed.len(), landed_unconfirmed, schedule.unconfirmed - landed_unconfirmed]
}

#[test]
fn the_model_is_always_the_sum_of_the_committed_writes() {
    let table = |(capacities, dropouts): (&str, usize)| {
        let mut storage = Storage::new(capacities.parse().unwrap());
        storage.dropouts = dropouts;
        TableSpec::new(
            FieldId::M31,
            SHAPE.submodels,
            storage.layouts(&[SHAPE], 4).unwrap().1.remove(0),
        )
    };
    let tables = [("1x4", 0), ("1x6", 1), ("0.7x7", 1)].map(table);
    let mut totals = [0; 3];
    for seed in 0..SCHEDULES {
        let counts = std::panic::catch_unwind(|| run(seed, &tables));
        let counts = counts.unwrap_or_else(|_| panic!("schedule {seed} failed"));
        totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }
    println!("confirmed, landed unconfirmed, vanished unconfirmed: {totals:?}");
    assert!(totals[0] > 2000 && totals[1] > 50 && totals[2] > 50, "too few cases: {totals:?}");
}
