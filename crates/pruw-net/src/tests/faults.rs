//! Seeded schedules of faults against the real client, coordinator, leases, database and journal.
//! `PRUW_SCHEDULES` sets their number.
//!
//! Each commit's note lists the writes that the coordinator believes have landed. Whatever is read
//! must be the sum of exactly those, and no confirmed write may ever be missing from a later note.
//! Commits are veiled, and in a third of the schedules one database lies to the coordinator.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pruw_coordinator::{Coordinator, ScreenedStep, StagedStep};
use pruw_database::Role;
use pruw_database::public_key_of;
use pruw_field::{FieldId, NoiseSource};
use pruw_gateway::LocalGateway;
use pruw_plan::Route;
use pruw_plan::{Scheme, Shape, Storage};
use pruw_protocol::{
    Assignment, Catalog, Error, Id, Manifest, Phase, Receipt, Shares, TableSpec, Veil,
    Verification, Work,
};
use pruw_protocol::{Link, Sealing};
use pruw_sim::UserKey;
use pruw_sim::{Cheat, Liar, LinkedClient};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::disk::Disk;
use super::world::{Party, World};
use crate::Report;
use crate::leases::{Leases, Progress, Times};

const ROUNDS: usize = 4;
const USERS: usize = 2;
const SHAPE: Shape = Shape { submodels: 2, len: 9 };
const MODEL: usize = 0;
const TALLY: usize = 1;
const TICK: Duration = Duration::from_secs(1);
const TIMES: Times = Times {
    silence: Duration::from_secs(3),
    poll: TICK,
    deadline: Duration::from_secs(8),
    patience: Duration::from_secs(6),
    without_workers: Duration::from_secs(60),
    for_own_worker: None,
};

/// What a user's write in a round is called in notes.
fn name(round: usize, user: usize) -> u8 {
    (USERS * round + user) as u8
}

fn delta(name: u8) -> (usize, Vec<i32>) {
    (
        name.count_ones() as usize % SHAPE.submodels,
        (0..SHAPE.len).map(|i| (1 + i as i32) << name).collect(),
    )
}

fn sum_of(names: &[u8]) -> Vec<i32> {
    let mut model = vec![0; SHAPE.submodels * SHAPE.len];
    for (theta, values) in names.iter().copied().map(delta) {
        for (sum, value) in model[theta * SHAPE.len..].iter_mut().zip(values) {
            *sum += value;
        }
    }
    model
}

/// How often each case that the schedules are meant to reach came up.
type Cases = BTreeMap<&'static str, usize>;

struct Schedule {
    world: Arc<Mutex<World>>,
    rng: StdRng,
    tables: Vec<TableSpec>,
    leases: Leases,
    now: Instant,
    /// Each worker's port, which is also how many samples it has for any user.
    workers: [u16; 2],
    /// The samples in each write to the tally, and of each user in the committed tally.
    counts: BTreeMap<Id, i32>,
    tallied: BTreeMap<usize, i32>,
    verifies: bool,
    has_liar: bool,
    /// Some models begin bare, and get their keys from a later coordinator.
    first_veil: Veil,
    malformed: BTreeSet<Id>,
    confirmed: Vec<u8>,
    unconfirmed: Vec<u8>,
    cases: Cases,
}

impl Schedule {
    fn count(&mut self, case: &'static str, times: usize) {
        *self.cases.entry(case).or_default() += times;
    }

    fn party(&mut self, role: Role, lifetime: Option<usize>) -> Arc<Party> {
        let sends = lifetime.map_or(usize::MAX, |most| self.rng.random_range(0..most));
        Arc::new(Party { world: self.world.clone(), role, sends_left: sends.into() })
    }

    fn coordinator(&mut self, lifetime: Option<usize>) -> Result<Coordinator, Error> {
        let link = self.party(Role::Coordinator, lifetime);
        let coordinator = match Coordinator::open(link.clone(), Veil::On) {
            Err(Error::Empty) => {
                let instance = Id::from(self.rng.random::<[u8; 16]>());
                let catalog =
                    Catalog::new(Manifest::new(instance, self.tables.clone(), String::new()))?;
                let shares = Shares::of(&catalog, &[sum_of(&[])], NoiseSource::ChaCha)?;
                Coordinator::create(link, catalog.into(), shares, Vec::new(), self.first_veil)?
            }
            opened => opened?,
        };
        assert!(self.confirmed.iter().all(|name| coordinator.note().contains(name)));
        Ok(coordinator)
    }

    /// What a worker with so many `samples` does for the one user in `job`.
    fn carry_out(
        &mut self,
        coordinator: &Coordinator,
        job: &Assignment,
        samples: i32,
    ) -> Result<Work, Error> {
        let link: Arc<dyn Link> = if coordinator.catalog().check_gateway().is_ok() {
            // A gateway dies as users do, and the next user finds a new one.
            let keys = (0..coordinator.catalog().databases())
                .map(|index| public_key_of([index as u8; 32]))
                .collect();
            let sealing = Sealing { keys, signer: Box::new(UserKey::new([9; 32])) };
            self.count("turns through a gateway", 1);
            Arc::new(LocalGateway::new(self.party(Role::Gateway, Some(300)), sealing))
        } else {
            self.party(Role::User, Some(200))
        };
        let user = job.users[0];
        let client =
            LinkedClient::new(coordinator.catalog().clone(), link, NoiseSource::ChaCha, job.turn);
        let staged = if job.phase == Phase::Tally {
            let staged = client.stage(vec![(client.visit(TALLY, 0)?, vec![samples])])?;
            self.counts.insert(staged[0].write, samples);
            staged
        } else {
            assert_eq!(self.tallied[&user], samples, "other data trains a user than tallied it");
            assert_eq!(
                client.read(&mut [client.visit(TALLY, 0)?], false)?,
                [[self.tallied.values().sum::<i32>()]]
            );
            let (theta, values) = delta(name(job.round, user));
            let mut visit = client.visit(MODEL, theta)?;
            let read = client.read(std::slice::from_mut(&mut visit), true)?;
            assert_eq!(read[0], sum_of(coordinator.note())[theta * SHAPE.len..][..SHAPE.len]);
            match Cheat::ALL
                .choose(&mut self.rng)
                .filter(|_| job.turn.verifies && self.rng.random_bool(0.15))
            {
                Some(cheat) => {
                    let staged =
                        cheat.stage(&client, &*client.link, visit, values, self.rng.random())?;
                    self.malformed.insert(staged[0].write);
                    staged
                }
                None => client.stage(vec![(visit, values)])?,
            }
        };
        Ok(Work { writes: vec![(user, staged)], ..Work::default() })
    }

    /// Has workers that die, hang, and report late or twice carry out `assignment`.
    fn hand_out(&mut self, coordinator: &Coordinator, assignment: Assignment) -> Work {
        self.leases.open(assignment, self.now);
        let mut hung = Vec::new();
        let mut late = Vec::new();
        for _ in 0..200 {
            self.now += TICK;
            for at in 0..self.workers.len() {
                let id = self.rng.random();
                let port = self.workers[at];
                let worker = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
                let Some(job) = self.leases.lease(worker, 0..USERS, 1, id, self.now) else {
                    continue;
                };
                let outcome = self
                    .carry_out(coordinator, &job, port.into())
                    .map_or_else(|error| Report::GivenBack(error.to_string()), Report::Done);
                match self.rng.random_range(0..30) {
                    0 => self.workers[at] += 2,
                    1 => hung.push(id),
                    2 => late.push((id, outcome)),
                    _ => {
                        late.push((id, outcome.clone()));
                        self.leases.report(id, outcome, self.now);
                    }
                }
            }
            for &id in &hung {
                self.leases.heartbeat(id, self.now);
            }
            for (id, outcome) in late.extract_if(.., |_| self.rng.random_bool(0.2)) {
                self.leases.report(id, outcome, self.now);
            }
            if let Progress::Done(work) = self.leases.check(self.now) {
                assert!(work.writes.is_sorted_by(|a, b| a.0 < b.0), "a user counts twice");
                self.count("hung workers", hung.len());
                return work;
            }
        }
        panic!("the assignment never ends");
    }

    fn begin_step(&self, coordinator: &Coordinator) -> Result<StagedStep, Error> {
        coordinator.begin_step(if self.verifies { Verification::On } else { Verification::Off })
    }

    /// Screens `work`, and takes out of it the users who are left out.
    fn screen(
        &mut self,
        coordinator: &mut Coordinator,
        step: StagedStep,
        work: &mut Work,
        visits: [usize; 2],
    ) -> Result<ScreenedStep, Error> {
        let users: Vec<&[Receipt]> =
            work.writes.iter().map(|(_, receipts)| &receipts[..]).collect();
        let screened = coordinator.screen_step(step, &users, &visits)?;
        let mut left_out: Vec<usize> =
            screened.rejections().iter().map(|rejection| rejection.place).collect();
        // A cheat on a database that is then left out is none. One that passed would spoil the sum.
        let has_cheated = |&place: &usize| self.malformed.contains(&users[place][0].write);
        assert!(self.has_liar || left_out.iter().all(has_cheated));
        self.count("rejected users", left_out.len());
        left_out.extend(screened.incomplete());
        for place in left_out.into_iter().rev() {
            work.writes.remove(place);
        }
        Ok(screened)
    }

    fn round(&mut self, coordinator: &mut Coordinator, round: usize) -> Result<(), Error> {
        let (step, mut work) = loop {
            coordinator.take_attendance()?;
            let step = self.begin_step(coordinator)?;
            let tallying = Assignment::new(Phase::Tally, round, step.turn(), (0..USERS).collect());
            let mut tally = self.hand_out(coordinator, tallying);
            let screened = self.screen(coordinator, step, &mut tally, [0, 1])?;
            self.tallied = tally
                .writes
                .iter()
                .map(|(user, staged)| (*user, self.counts[&staged[0].write]))
                .collect();
            coordinator.commit(screened, coordinator.note().into())?;

            let step = self.begin_step(coordinator)?;
            let users = self.tallied.keys().copied().collect();
            let mut training = Assignment::new(Phase::Train, round, step.turn(), users);
            training.may_be_replayed = self.rng.random_bool(0.7);
            let work = self.hand_out(coordinator, training);
            if !work.needs_replay {
                break (step, work);
            }
            self.count("replayed rounds", 1);
        };
        let screened = self.screen(coordinator, step, &mut work, [1, 0])?;
        let names: Vec<u8> = work.writes.iter().map(|(user, _)| name(round, *user)).collect();
        let note = [coordinator.note(), &names].concat();
        let committed = if coordinator.catalog().relays() {
            let sums = coordinator.sum_screened(screened)?.changes;
            assert_eq!(sums[MODEL], sum_of(&names));
            self.count("relayed sums", 1);
            coordinator.commit_step(&sums, NoiseSource::ChaCha, note)
        } else {
            coordinator.commit(screened, note)
        };
        committed.inspect_err(|_| self.unconfirmed.extend(&names))?;
        self.count("veiled rounds", usize::from(coordinator.is_veiled()));
        self.confirmed.extend(names);
        assert!(self.confirmed.iter().all(|name| coordinator.note().contains(name)));
        Ok(())
    }

    fn repair(&mut self, lifetime: Option<usize>) -> Result<(), Error> {
        let rebuilt = pruw_coordinator::repair(self.party(Role::Coordinator, lifetime))?;
        self.count("rebuilt shards", rebuilt.len());
        Ok(())
    }

    fn play(&mut self) {
        // One database may lose its disk, get an earlier one back, or lie.
        let victim = self.rng.random_range(0..self.tables[MODEL].layout.databases);
        if self.has_liar {
            self.world.lock().unwrap().liar = Some((victim, Liar::new(self.rng.random())));
        }
        let mut earlier = Disk::default();
        // Deposed coordinators stay in the list, and go on trying.
        let mut coordinators: Vec<Coordinator> = Vec::new();
        for round in 0..ROUNDS {
            if coordinators.is_empty() || self.rng.random_bool(0.15) {
                coordinators.extend((0..3).find_map(|_| self.coordinator(Some(300)).ok()));
            }
            if let Some(newest) = coordinators.len().checked_sub(1) {
                let at = if self.rng.random_bool(0.3) { 0 } else { newest };
                if self.round(&mut coordinators[at], round).is_err() {
                    coordinators.remove(at);
                }
            }
            match self.rng.random_range(0..8) {
                0 | 1 => earlier = self.world.lock().unwrap().backup(victim),
                2 if !self.confirmed.is_empty() => {
                    self.world.lock().unwrap().swap_disk(victim, std::mem::take(&mut earlier));
                    self.count("lost disks", 1);
                    let _ = self.repair(Some(200));
                }
                _ => {}
            }
        }
    }

    fn check_end(&mut self) {
        self.world.lock().unwrap().calm_down();
        if self.has_liar || self.cases.contains_key("lost disks") {
            let repaired = self.repair(None);
            assert!(repaired.is_ok() || self.confirmed.is_empty(), "{repaired:?}");
        }
        let last = self.coordinator(None).unwrap();
        assert_eq!(last.tables().unwrap()[MODEL], sum_of(last.note()));
        let verdict = pruw_coordinator::verify(self.party(Role::Coordinator, None)).unwrap();
        assert!(verdict.consistent && verdict.unchecked.is_empty(), "{verdict:?}");
        let landed = last.note().len() - self.confirmed.len();
        let snapshots = self.world.lock().unwrap().snapshots.load(Relaxed);
        let lies = self.world.lock().unwrap().lies;
        self.count("lies", lies);
        self.count("confirmed writes", self.confirmed.len());
        self.count("unconfirmed writes that landed", landed);
        self.count("unconfirmed writes that vanished", self.unconfirmed.len() - landed);
        self.count("compactions", snapshots.saturating_sub(2 * last.catalog().databases()));
    }
}

fn run(seed: u64, tables: &[TableSpec]) -> Cases {
    let mut schedule = Schedule {
        world: Arc::new(Mutex::new(World::new(!seed, tables[MODEL].layout.databases))),
        rng: StdRng::seed_from_u64(seed),
        tables: tables.into(),
        leases: Leases::new(TIMES),
        now: Instant::now(),
        workers: [1, 2],
        counts: BTreeMap::new(),
        tallied: BTreeMap::new(),
        verifies: !seed.is_multiple_of(4),
        has_liar: seed.is_multiple_of(3),
        first_veil: if seed.is_multiple_of(5) { Veil::Off } else { Veil::On },
        malformed: BTreeSet::new(),
        confirmed: Vec::new(),
        unconfirmed: Vec::new(),
        cases: Cases::new(),
    };
    schedule.play();
    schedule.check_end();
    schedule.cases
}

#[test]
fn the_model_is_always_the_sum_of_the_committed_writes() {
    let schedules: usize =
        std::env::var("PRUW_SCHEDULES").map_or(1000, |count| count.parse().unwrap());
    let direct = Scheme::Direct;
    let relay = Scheme::Relay;
    let storages = [
        ("1x4", 0, direct),
        ("1x6", 1, direct),
        ("0.7x7", 1, direct),
        ("1x4", 0, relay),
        ("0.7x7", 1, relay),
    ]
    .map(|storage| (storage, Route::Direct));
    let through_gateway =
        [("1x7", 1, direct), ("0.7x6", 0, relay)].map(|storage| (storage, Route::Gateway));
    let designs = storages.into_iter().chain(through_gateway).map(
        |((capacities, dropouts, scheme), route)| {
            let mut storage = Storage::new(capacities.parse().unwrap());
            storage.scheme = scheme;
            storage.dropouts = dropouts;
            storage.route = route;
            let (plan, mut layouts) = storage.layouts(&[SHAPE], 4).unwrap();
            let tally = TableSpec::scratch(FieldId::M31, 1, storage.counter_layout(&plan));
            [TableSpec::new(FieldId::M31, SHAPE.submodels, layouts.remove(0)), tally]
        },
    );
    let designs: Vec<_> = designs.collect();
    let run_seed = |seed: usize| {
        let cases = std::panic::catch_unwind(|| run(seed as u64, &designs[seed % designs.len()]));
        cases.unwrap_or_else(|_| panic!("schedule {seed} failed"))
    };
    let mut totals = Cases::new();
    for cases in (0..schedules).into_par_iter().map(run_seed).collect::<Vec<_>>() {
        for (case, count) in cases {
            *totals.entry(case).or_default() += count;
        }
    }
    println!("{totals:?}");
    let is_enough = totals.len() == 13 && totals.values().all(|&count| count > schedules / 100);
    assert!(is_enough && totals["confirmed writes"] > 2 * schedules, "too few cases: {totals:?}");
}
