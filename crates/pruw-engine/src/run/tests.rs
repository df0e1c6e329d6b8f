//! Runs among parties and files that are not as they should be.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use peak_alloc::PeakAlloc;
use pruw_coordinator::Coordinator;
use pruw_field::FieldId;
use pruw_model::{Error, Incidents, Mode, Settings};
use pruw_net::{Cluster, ClusterLink, Dispatcher, Party};
use pruw_protocol::{Assignment, Phase, Veil, Verification};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::users::ClusterUsers;
use crate::toy::{Loopback, Scaling, nobody};
use crate::{Run, RunOptions, Worker};

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;
/// The other tests run meanwhile.
const MOST_BYTES: usize = 256 << 20;

fn toy(samples: usize) -> Scaling {
    Scaling::of(&[0], samples, -100.0)
}

fn settings() -> Settings {
    Settings { cohort: 6, rounds: 2, ..Settings::default() }
}

fn on(cluster: &Cluster) -> RunOptions {
    RunOptions { cluster: Some(cluster.clone()), resume_cluster: true, ..RunOptions::default() }
}

fn work(cluster: &Cluster, samples: usize) -> Result<Incidents, Error> {
    let worker = Worker::connect(cluster, 0, Duration::from_secs(30))?;
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    one_thread.install(|| worker.serve(|_| Ok((toy(samples).build().learner, 0..6))))
}

#[test]
fn workers_with_other_counts_for_one_user_do_not_wrap_the_model() {
    let Loopback { cluster, .. } = &Loopback::new();
    let settings = Settings { field: FieldId::P16, bound: Some(1.0), rounds: 30, ..settings() };
    let options = RunOptions { workers: true, ..on(cluster) };
    let mut run = Run::new(toy(1).build(), &settings, &options).unwrap();
    let mut firsts = Vec::new();
    std::thread::scope(|scope| {
        for samples in [1, 3] {
            scope.spawn(move || work(cluster, samples).unwrap());
        }
        while !run.is_finished() {
            run.step().unwrap();
            firsts.push(run.rows().unwrap().submodels[0]);
        }
    });
    assert!(firsts.iter().all(|weight| (weight.abs() - 1.0).abs() < 0.01), "{firsts:?}");
}

#[test]
fn a_worker_sends_no_query_for_a_lower_collusion_than_the_jobs() {
    let Loopback { cluster, .. } = &Loopback::new();
    let run = Run::new(toy(1).build(), &settings(), &on(cluster)).unwrap();
    let mut identity = run.training.job.identity(run.learner());
    identity.settings.collusion = 2;
    let mut dispatcher =
        Dispatcher::start(cluster, None, serde_json::to_string(&identity).unwrap(), 6).unwrap();
    let stop = Arc::<AtomicBool>::default();
    dispatcher.stop_on(stop.clone());
    std::thread::scope(|scope| {
        let turn = run.training.store.begin_step(Verification::On).unwrap().turn();
        let assignment = Assignment::new(Phase::Train, 1, turn, vec![0]);
        scope.spawn(|| dispatcher.assign(assignment));
        let refused = work(cluster, 1);
        stop.store(true, Relaxed);
        assert!(matches!(refused, Err(Error::Manifest("another collusion"))), "{refused:?}");
    });
}

#[test]
fn a_worker_does_not_cheat_even_if_its_job_says_so() {
    let Loopback { cluster, .. } = &Loopback::new();
    let mut run = Run::new(toy(1).build(), &settings(), &on(cluster)).unwrap();
    let mut identity = run.training.job.identity(run.learner());
    identity.settings.malformed_rate = 1.0;
    let job = serde_json::to_string(&identity).unwrap();
    let dispatcher = Dispatcher::start(cluster, None, job, 6).unwrap();
    run.training.users = Box::new(ClusterUsers {
        in_process: nobody(),
        on_disk: None,
        dispatcher: Some(dispatcher),
    });
    std::thread::scope(|scope| {
        scope.spawn(|| work(cluster, 1).unwrap());
        let incidents = run.train(|_| {}).unwrap().incidents;
        assert_eq!([incidents.rejected_writes, incidents.dropped_users], [0, 0]);
    });
}

#[test]
fn an_unreadable_note_does_not_start_the_rounds_again() {
    let Loopback { cluster, .. } = &Loopback::new();
    Run::new(toy(1).build(), &settings(), &on(cluster)).unwrap().step().unwrap();
    let link = Arc::new(ClusterLink::new(cluster, Party::Coordinator).unwrap());
    let mut coordinator = Coordinator::open(link, Veil::On).unwrap();
    let staged = coordinator.begin_step(Verification::Off).unwrap();
    let nothing = coordinator.screen_step(staged, &[], &[]).unwrap();
    coordinator.commit(nothing, b"{\"rounds\":".into()).unwrap();
    let refused = Run::new(toy(1).build(), &settings(), &on(cluster)).err().unwrap();
    assert!(refused.to_string().contains("unreadable"), "{refused}");
}

/// Damages a checkpoint, and mends its checksum so that the reader gets beyond that.
fn damage(mut bytes: Vec<u8>, rng: &mut StdRng) -> Vec<u8> {
    bytes.truncate(bytes.len() - 4);
    for _ in 0..rng.random_range(1..=3) {
        let digits: Vec<usize> =
            (0..bytes.len()).filter(|&at| bytes[at].is_ascii_digit()).collect();
        let digit = *digits.choose(rng).unwrap();
        let anywhere = rng.random_range(0..bytes.len());
        match rng.random_range(0..4) {
            0 => bytes[anywhere] = [0, 0x7f, 0xff, rng.random()][rng.random_range(0..4)],
            1 => bytes[anywhere % 32] ^= 1 << rng.random_range(0..8),
            _ => bytes[digit] = rng.random_range(b'0'..=b'9'),
        }
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

#[test]
fn damaged_checkpoints_cause_no_panic_or_large_allocation() {
    let count = std::env::var("PRUW_MUTATIONS").map_or(1500, |count| count.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    let dp = Settings {
        dp_clip: Some(1.0),
        dp_noise: Some(9.0),
        server_momentum: Some(0.5),
        ..settings()
    };
    let [plain, quantized] =
        [Mode::Plain, Mode::Quantized].map(|mode| Settings { mode, ..settings() });
    let saved = [plain, quantized, settings(), dp].map(|settings| {
        let mut run = Run::new(toy(1).build(), &settings, &RunOptions::default()).unwrap();
        run.step().unwrap();
        run.save(&path).unwrap();
        (settings, fs::read(&path).unwrap())
    });
    let options = RunOptions { checkpoint: Some(path.clone()), ..RunOptions::default() };
    let mut resumed = 0;
    for seed in 0..count {
        let (settings, bytes) = &saved[seed % saved.len()];
        fs::write(&path, damage(bytes.clone(), &mut StdRng::seed_from_u64(seed as u64))).unwrap();
        let trained =
            Run::new(toy(1).build(), settings, &options).and_then(|mut run| run.train(|_| {}));
        resumed += usize::from(trained.is_ok());
        assert!(
            MEMORY.peak_usage() < MOST_BYTES,
            "mutation {seed} took {} bytes",
            MEMORY.peak_usage()
        );
    }
    println!("{resumed} of {count} damaged checkpoints still resumed");
    assert!((count / 50..count / 2).contains(&resumed), "the damage is too heavy or too light");
}

#[test]
fn the_end_of_a_run_reads_the_model_once() {
    let folder = tempfile::tempdir().unwrap();
    let mut run = Run::new(toy(1).build(), &settings(), &RunOptions::default()).unwrap();
    run.rows().unwrap();
    let one_reading = run.training.progress.coordinator_bytes.evaluation;
    let last = run.train(|_| {}).unwrap();
    run.export(&folder.path().join("model")).unwrap();
    assert_eq!(run.summary().unwrap().bytes_apart.evaluation, 2 * one_reading);
    run.step().unwrap();
    assert_ne!(run.summary().unwrap().model_sha256, last.model_sha256);
}
