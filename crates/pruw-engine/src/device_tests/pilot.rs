//! A guarded cluster whose coordinator serves devices, for tests.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use pruw_model::tables::{Partition, Rows};
use pruw_model::{NewLearner, Settings, User};
use pruw_net::{CredentialFile, Enrolment, Registrar};

use crate::toy::{Loopback, Toy, filled};
use crate::{Device, Run, RunOptions, TurnTaken};

pub(super) const ROWS: usize = 1500;
pub(super) const PATIENCE: Duration = Duration::from_secs(120);

/// A device adds one to the shared value at its `place`, so the model shows whose writes were summed.
pub(super) fn marking(place: usize) -> NewLearner<Toy> {
    let mut rows = filled(0, "rows", &[ROWS, 2], 0.0);
    rows.values = (0..2 * ROWS).map(|at| at as f32 / 1024.0).collect();
    let partition = Partition::slices(&[("rows", 0)], 1).visits(4).shared("marks");
    let mark = move |_, rows: &mut Rows| rows.shared[place] += 1.0;
    Toy::build(
        partition,
        vec![rows, filled(1, "marks", &[16], 0.0)],
        100,
        |_| User::new([0], 1),
        mark,
    )
}

pub(super) struct Pilot {
    pub(super) servers: Loopback,
    pub(super) registrar: Registrar,
    stop: Arc<AtomicBool>,
    coordinator: Option<JoinHandle<()>>,
}

impl Pilot {
    /// Each step waits for one team of five. The cluster file begins with this `policy`.
    pub(super) fn start(policy: &str) -> Self {
        let servers = Loopback::guarded(&[], policy);
        let stop = Arc::<AtomicBool>::default();
        let options = RunOptions {
            cluster: Some(servers.cluster.clone()),
            journal: Some(servers.folder.path().join("journal")),
            stop: Some(stop.clone()),
            ..RunOptions::default()
        };
        let settings = Settings { devices: true, rounds: 0, cohort: 5, ..Settings::default() };
        let mut run = Run::new(marking(0), &settings, &options).unwrap();
        let coordinator = Some(std::thread::spawn(move || drop(run.train(|_| {}))));
        let registrar = Registrar::open(&servers.cluster).unwrap();
        Self { servers, registrar, stop, coordinator }
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.servers.folder.path().join(name)
    }

    pub(super) fn enrol(&self, change: impl FnOnce(&mut Enrolment)) -> CredentialFile {
        let mut enrolment = Enrolment::default();
        change(&mut enrolment);
        self.registrar.enrol(&enrolment).unwrap()
    }

    pub(super) fn open(&self, credential: &CredentialFile, folder: &str) -> Device {
        let file = self.path(&format!("{folder}.json"));
        credential.save(&file).unwrap();
        Device::open(&file, &self.path(folder)).unwrap()
    }

    /// New devices, each with the folder of its number.
    pub(super) fn devices(&self, count: usize) -> Vec<Device> {
        let new = |_| {
            let credential = self.enrol(|_| {});
            self.open(&credential, &credential.number().to_string())
        };
        (0..count).map(new).collect()
    }
}

impl Drop for Pilot {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        let _ = self.coordinator.take().map(JoinHandle::join);
    }
}

pub(super) fn take_turn(device: &mut Device, place: usize) -> TurnTaken {
    device.take_turn(PATIENCE, |_| Ok(marking(place).learner)).unwrap().unwrap()
}

#[track_caller]
pub(super) fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the awaited state never came");
        std::thread::sleep(Duration::from_millis(150));
    }
}

/// Has a whole `team` write in one step, each at its place, and gives the round once that is committed.
pub(super) fn play_round(team: &mut [Device]) -> usize {
    let mut round = 0;
    for (place, device) in team.iter_mut().enumerate() {
        round = take_turn(device, place).round;
    }
    wait_until(|| team[0].standing().unwrap().last_summed == Some(round));
    round
}
