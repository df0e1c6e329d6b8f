//! Seeded schedules of faults against whole runs, in each way of visiting a table. Half have Adam, whose
//! state must fit whichever try of a round was decided. `PRUW_SCHEDULES` sets their number.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex};

use pruw_coordinator::{Finish, Ledger, PrivateStore};
use pruw_database::{Database, Journal, Limits, Role};
use pruw_database::{Expander, public_key_of};
use pruw_gateway::LocalGateway;
use pruw_model::{Error, ServerRule, Settings, UserStates};
use pruw_plan::Route;
use pruw_plan::{Bucketing, Scheme};
use pruw_protocol::Sealing;
use pruw_protocol::{Batch, Failure, Link, Message};
use pruw_sim::{Certificates, UserKey};
use pruw_sim::{Reach, SimulatedUsers};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::saved::memory::{CoordinatorFiles, MemoryFolder};
use crate::saved::round_log::RoundLog;
use crate::toy::{Scaling, Toy};
use crate::{Run, RunOptions};

const DATABASES: usize = 7;

#[derive(Clone, Default)]
struct Disk(Arc<Mutex<Vec<Message>>>);

impl Journal for Disk {
    fn append(&mut self, records: &[Message]) -> io::Result<()> {
        self.0.lock().unwrap().extend_from_slice(records);
        Ok(())
    }

    fn replace(&mut self, record: &Message) -> io::Result<()> {
        *self.0.lock().unwrap() = vec![record.clone()];
        Ok(())
    }
}

impl Disk {
    fn boot(&self, index: usize) -> (Database, Expander) {
        let records = self.0.lock().unwrap().clone();
        (
            Database::recover(index, Limits::default(), records, Box::new(self.clone())).unwrap(),
            Expander::new(index, [index as u8; 32], Box::new(UserKey::verify)),
        )
    }
}

struct World {
    rng: StdRng,
    /// The chance of each kind of fault at each delivery.
    chance: f64,
    /// Each with the deliveries that it will miss.
    nodes: Vec<(Disk, (Database, Expander), usize)>,
    /// The coordinator's process dies after these, also in the middle of a broadcast.
    sends_left: usize,
    /// The first database restarts before the delivery that leaves so many.
    restart_at: Option<usize>,
}

impl World {
    fn calm(seed: u64) -> Self {
        let disks = (0..DATABASES).map(|n| (n, Disk::default()));
        let nodes = disks.map(|(n, disk)| (disk.clone(), disk.boot(n), 0)).collect();
        let rng = StdRng::seed_from_u64(seed);
        Self { rng, chance: 0.0, nodes, sends_left: usize::MAX, restart_at: None }
    }
    fn deliver(&mut self, (n, messages): &Batch) -> Option<Vec<Message>> {
        self.sends_left = self.sends_left.checked_sub(1)?;
        if self.restart_at == Some(self.sends_left) {
            self.nodes[0].1 = self.nodes[0].0.boot(0);
        }
        let [restarts, loses_request, loses_reply] =
            [(); 3].map(|()| self.rng.random_bool(self.chance));
        let (disk, database, downtime) = &mut self.nodes[*n];
        if restarts {
            *database = disk.boot(*n);
            *downtime = [0, 0, 5][self.rng.random_range(0..3)];
        }
        if *downtime > 0 || loses_request {
            *downtime = downtime.saturating_sub(1);
            return None;
        }
        let (database, expander) = &*database;
        let reply = match Expander::is_for(messages) {
            true => expander
                .handle(database, messages, |caller, usual| database.handle(caller.role, usual)),
            false => database.handle(Role::Coordinator, messages),
        };
        if loses_reply { None } else { Some(reply) }
    }
}

struct Network(Mutex<World>);

impl Link for Network {
    fn databases(&self) -> usize {
        DATABASES
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let mut world = self.0.lock().unwrap();
        let mut order = Vec::from_iter(0..batches.len());
        order.shuffle(&mut world.rng);
        let mut reports = vec![Err(Failure::Unreachable("lost".into())); batches.len()];
        for at in order {
            if let Some(replies) = world.deliver(&batches[at]) {
                reports[at] = Ok(replies);
            }
        }
        reports
    }

    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        Some([1; 32])
    }

    fn retry(&self, failures: usize) -> bool {
        failures < 3
    }
}

fn simulated(settings: &Settings) -> Run<Toy> {
    Run::new(Scaling::of(&[0, 3], 4, 0.5).build(), settings, &RunOptions::default()).unwrap()
}

/// A new coordinator, which has only what the databases and its folder hold.
fn take_over(
    network: &Arc<Network>,
    folder: &Path,
    settings: &Settings,
    installs: bool,
) -> Result<Run<Toy>, Error> {
    let mut run = simulated(settings);
    let folder = MemoryFolder(folder.into());
    let contents = installs.then(|| run.training.store.contents()).transpose()?;
    let store = PrivateStore::new(run.design().unwrap().clone(), contents, network.clone())?;
    let catalog = store.coordinator.catalog().clone();
    let mut certificates = Certificates::new();
    if settings.route() == Route::Gateway {
        // The gateway dies with its coordinator.
        let keys = (0..DATABASES).map(|index| public_key_of([index as u8; 32])).collect();
        let sealing = Sealing { keys, signer: Box::new(UserKey::new([9; 32])) };
        certificates.push((0..usize::MAX, Arc::new(LocalGateway::new(network.clone(), sealing))));
    }
    let reach = Reach::Private { link: network.clone(), catalog, certificates, is_local: false };
    let training = &mut run.training;
    training.progress.ledger = Ledger::from_note(store.coordinator.note())?;
    training.store = Box::new(store);
    let ledger = &mut training.progress.ledger;
    training.finish =
        Finish::new(&training.job, &*run.learner, ledger, folder.of(ledger).unwrap(), false)
            .unwrap();
    training.users = Box::new(SimulatedUsers::new(reach, UserStates::default()));
    training.disk =
        Some(Box::new(CoordinatorFiles { rounds: RoundLog::default(), memories: folder }));
    Ok(run)
}

/// The final hash, and how many rounds landed after their coordinator had failed.
fn play(seed: u64, settings: &Settings) -> (String, usize) {
    let network = Arc::new(Network(Mutex::new(World::calm(seed))));
    let folder = tempfile::tempdir().unwrap();
    take_over(&network, folder.path(), settings, true).unwrap();
    let mut confirmed = 0;
    let mut late = 0;
    for _ in 0..1000 {
        let mut world = network.0.lock().unwrap();
        world.chance = [0.002, 0.01][seed as usize / 2 % 2];
        world.sends_left = world.rng.random_range(0..500);
        drop(world);
        let Ok(mut run) = take_over(&network, folder.path(), settings, false) else { continue };
        assert!(run.rounds() >= confirmed);
        late += run.rounds() - confirmed;
        let trained = run.train(|_| {});
        confirmed = run.rounds();
        if let Ok(summary) = trained {
            return (summary.model_sha256, late);
        }
    }
    panic!("schedule {seed} never ends");
}

#[test]
fn the_model_is_always_the_unbroken_runs() {
    let schedules = std::env::var("PRUW_SCHEDULES").map_or(200, |count| count.parse().unwrap());
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let mut late = 0;
    for seed in 0..schedules {
        let settings = Settings {
            cohort: 2,
            rounds: 4,
            capacities: format!("1x{DATABASES}").parse().unwrap(),
            dropouts: seed as usize % 2,
            server_optimizer: (seed / 4 % 2 == 0).then_some(ServerRule::Adam),
            buckets: [Bucketing::Auto, Bucketing::On, Bucketing::Off][seed as usize % 3],
            route: (seed % 5 > 2).then_some(Route::Gateway),
            ..Settings::default()
        };
        let (hash, landed) = one_thread.install(|| play(seed, &settings));
        assert_eq!(
            hash,
            simulated(&settings).train(|_| {}).unwrap().model_sha256,
            "schedule {seed}"
        );
        late += landed as u64;
    }
    println!("{late} rounds landed after their coordinator had failed");
    assert!(late > schedules / 50);
}

#[test]
fn a_database_that_restarts_at_any_moment_of_a_round_is_sent_its_queries_again() {
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for (scheme, route) in
        [(Scheme::Direct, None), (Scheme::Relay, None), (Scheme::Direct, Some(Route::Gateway))]
    {
        let settings = Settings {
            cohort: 2,
            rounds: 1,
            capacities: format!("1x{DATABASES}").parse().unwrap(),
            scheme: Some(scheme),
            route,
            buckets: Bucketing::On,
            ..Settings::default()
        };
        let unbroken = simulated(&settings).train(|_| {}).unwrap();
        let mut resent = 0;
        for moment in (0..).step_by(2) {
            let network = Arc::new(Network(Mutex::new(World::calm(0))));
            let folder = tempfile::tempdir().unwrap();
            let mut run = take_over(&network, folder.path(), &settings, true).unwrap();
            let mut world = network.0.lock().unwrap();
            world.restart_at = Some(world.sends_left - 1 - moment);
            drop(world);
            let summary = one_thread.install(|| run.train(|_| {})).unwrap();
            assert_eq!(summary.model_sha256, unbroken.model_sha256, "{scheme} at {moment}");
            resent += usize::from(summary.bytes.query > unbroken.bytes.query);
            let world = network.0.lock().unwrap();
            if world.restart_at < Some(world.sends_left) {
                break;
            }
        }
        assert!(resent > 0, "{scheme}");
    }
}
