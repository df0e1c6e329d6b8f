//! What users keep between rounds.

use std::net::TcpListener;
use std::path::Path;
use std::time::Duration;

use pruw::net::{Cluster, KeyOptions, Server, ServerOptions};
use pruw::{Mode, Run, RunOptions, User, Worker};

use crate::toys::{Cells, Toy, cells, settings, trained};

/// Each user counts its turns, and adds the count to its cell.
fn counting() -> Toy<Cells> {
    let mut task = cells(|user| User::new([user % 3], 1));
    task.train = |model, local| {
        let turns = local.state::<u32>().unwrap_or(0) + 1;
        local.keep(&turns);
        Cells { cells: model.cells.map(|cell| cell + turns as f32) }
    };
    task
}

fn start_cluster(folder: &Path, first_port: u16) -> (RunOptions, Cluster, Vec<Server>) {
    let addresses = (first_port..first_port + 100).map(|port| format!("127.0.0.1:{port}"));
    let free: Vec<String> =
        addresses.filter(|address| TcpListener::bind(address).is_ok()).take(9).collect();
    let mut options = KeyOptions::default();
    options.experiment = true;
    let cluster = Cluster::create_with(folder, &free[0], &free[1..], 1, &options).unwrap();
    let servers =
        (0..8).map(|n| Server::start(&cluster, n, &ServerOptions::default()).unwrap()).collect();
    let mut options = RunOptions::default();
    options.cluster = Some(cluster.clone());
    options.resume_cluster = true;
    (options, cluster, servers)
}

#[test]
fn states_never_travel_and_survive_a_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let task = counting();
    let path = folder.path().join("checkpoint");
    let mut options = RunOptions::default();
    options.checkpoint = Some(path.clone());
    for mode in [Mode::Plain, Mode::Private] {
        let mut run = Run::new(&task, &settings(mode)).unwrap();
        run.step().unwrap();
        run.step().unwrap();
        run.save(&path).unwrap();
        let straight = run.train(|_| {}).unwrap();
        assert_eq!((0..12).filter_map(|user| run.states().get::<u32>(user)).sum::<u32>(), 4 * 6);
        let resumed =
            Run::with_options(&task, &settings(mode), &options).unwrap().train(|_| {}).unwrap();
        assert_eq!(resumed.model_sha256, straight.model_sha256);
        assert_eq!(straight.bytes, trained(&cells(task.user), &settings(mode)).0.bytes);
    }
}

#[test]
fn a_user_who_diverges_keeps_its_earlier_state() {
    let mut task = cells(|_| User::new([0], 1));
    task.train = |model, local| {
        local.keep(&local.round);
        let factor = if local.round == 4 && local.user == 0 { f32::NAN } else { 1.0 };
        Cells { cells: model.cells.map(|cell| cell * factor) }
    };
    let mut settings = settings(Mode::Plain);
    settings.cohort = 12;
    let mut run = Run::new(&task, &settings).unwrap();
    run.train(|_| {}).unwrap();
    assert_eq!([0, 1].map(|user| run.states().get::<usize>(user)), [Some(3), Some(4)]);
}

#[test]
fn states_survive_a_coordinator_that_has_no_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let task = counting();
    let settings = settings(Mode::Private);
    let (options, _, _servers) = start_cluster(folder.path(), 21_000);
    for _ in 0..3 {
        Run::with_options(&task, &settings, &options).unwrap().step().unwrap();
    }
    let resumed = Run::with_options(&task, &settings, &options).unwrap().train(|_| {}).unwrap();
    assert_eq!(resumed.model_sha256, trained(&task, &settings).0.model_sha256);
}

#[test]
fn states_stay_with_a_worker_and_survive_its_restart() {
    let folder = tempfile::tempdir().unwrap();
    let task = counting();
    let mut settings = settings(Mode::Private);
    let (mut options, cluster, _servers) = start_cluster(folder.path(), 21_100);
    options.workers = true;
    for rounds in [2, 4] {
        settings.rounds = rounds;
        let mut run = Run::with_options(&task, &settings, &options).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let worker = Worker::connect(&cluster, 0, Duration::from_secs(60)).unwrap();
                worker.with_state_folder(&folder.path().join("mine")).serve(&task, 0..12).unwrap();
            });
            let summary = run.train(|_| {}).unwrap();
            assert_eq!(summary.model_sha256, trained(&task, &settings).0.model_sha256);
        });
        assert!((0..12).all(|user| run.states().get::<u32>(user).is_none()));
    }
}

#[test]
fn a_stored_checkpoint_with_states_resumes() {
    let task = counting();
    let mut options = RunOptions::default();
    options.checkpoint =
        Some(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-2/checkpoint"));
    let mut run = Run::with_options(&task, &settings(Mode::Private), &options).unwrap();
    assert_eq!(run.rounds(), 2);
    assert_eq!(
        run.train(|_| {}).unwrap().model_sha256,
        trained(&task, &settings(Mode::Private)).0.model_sha256
    );
}
