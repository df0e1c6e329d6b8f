//! A real dispatcher with its workers.

use std::fs;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pruw_plan::DatabaseSet;
use pruw_protocol::{Assignment, Phase, Turn, Work};
use tempfile::TempDir;

use super::servers::new_cluster;
use crate::{Cluster, Dispatcher, DispatcherLink, Error, KeyOptions, Party, Report};

const WAIT: Duration = Duration::from_secs(30);

fn training(users: &[usize]) -> Assignment {
    Assignment::new(Phase::Train, 1, Turn::new(1, DatabaseSet::EMPTY), users.into())
}

fn done(assignment: &Assignment) -> Result<Report, Error> {
    let writes = assignment.users.iter().map(|&user| (user, Vec::new())).collect();
    Ok(Report::Done(Work { writes, ..Work::default() }))
}

#[test]
fn users_of_a_dead_worker_go_to_the_next_and_a_slow_one_keeps_its_own() {
    let folder = TempDir::new().unwrap();
    let cluster = new_cluster(folder.path(), 4);
    let mut dispatcher = Dispatcher::start(&cluster, None, "the job".into(), 100).unwrap();
    dispatcher.allow_missing_users();
    let link = DispatcherLink::new(&cluster, Party::User(0), Duration::from_secs(30)).unwrap();
    assert_eq!(link.job().unwrap(), "the job");
    std::thread::scope(|scope| {
        let workers = scope.spawn(|| {
            link.serve(0..9, 9, |_| Err(Error::Interrupted)).unwrap_err();
            let mut calls = 0;
            let slow = |assignment: &Assignment| {
                calls += 1;
                std::thread::sleep(Duration::from_secs(2));
                let writes = assignment.users.iter().map(|&user| (user, Vec::new())).collect();
                Ok::<_, Error>(Report::Done(Work { writes, ..Work::default() }))
            };
            link.serve(0..9, 9, slow).unwrap();
            calls
        });
        let turn = Turn::new(1, DatabaseSet::EMPTY);
        let work =
            dispatcher.assign(Assignment::new(Phase::Train, 1, turn, vec![5, 2, 77])).unwrap();
        assert_eq!(work.writes, [(2, vec![]), (5, vec![])], "no worker offers user 77");
        dispatcher.finish();
        assert_eq!(workers.join().unwrap(), 1);
    });
}

#[test]
fn a_hung_trainer_and_a_failing_worker_cost_only_their_users() {
    let folder = TempDir::new().unwrap();
    let path = new_cluster(folder.path(), 4).path().to_owned();
    fs::write(&path, format!("lease_seconds = 1\n{}", fs::read_to_string(&path).unwrap())).unwrap();
    let cluster = Cluster::load(&path).unwrap().with_patience(Duration::from_millis(300));
    let dispatcher = Dispatcher::start(&cluster, None, "job".into(), 100).unwrap();
    let is_over = AtomicBool::new(false);
    let link = || DispatcherLink::new(&cluster, Party::User(0), WAIT).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| link().serve(0..1, 1, done).unwrap());
        scope.spawn(|| {
            link().serve(1..2, 1, |_| Ok::<_, Error>(Report::GivenBack("no route".into()))).unwrap()
        });
        scope.spawn(|| {
            let hang = |assignment: &Assignment| {
                while !is_over.load(Relaxed) {
                    std::thread::sleep(Duration::from_millis(10));
                }
                done(assignment)
            };
            link().serve(2..3, 1, hang).unwrap();
        });
        let work = dispatcher.assign(training(&[0, 1, 2]));
        is_over.store(true, Relaxed);
        // The hung worker's report must find the dispatcher.
        std::thread::sleep(Duration::from_secs(1));
        dispatcher.finish();
        let work = work.unwrap();
        assert_eq!((work.writes, work.failures), (vec![(0, vec![])], vec!["no route".into()]));
    });
}

#[test]
fn users_who_are_given_back_after_their_tally_are_missing_and_not_dropped() {
    let folder = TempDir::new().unwrap();
    let cluster = new_cluster(folder.path(), 4).with_patience(Duration::from_millis(300));
    let dispatcher = Dispatcher::start(&cluster, None, "job".into(), 100).unwrap();
    let link = DispatcherLink::new(&cluster, Party::User(0), WAIT).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let only_tally = |assignment: &Assignment| match assignment.phase {
                Phase::Tally => done(assignment),
                _ => Ok(Report::GivenBack("a database is away".into())),
            };
            link.serve(0..1, 1, only_tally).unwrap();
        });
        let mut tally = training(&[0]);
        tally.phase = Phase::Tally;
        dispatcher.assign(tally).unwrap();
        let work = dispatcher.assign(training(&[0]));
        dispatcher.finish();
        assert_eq!(work.unwrap().missing_users, [0]);
    });
}

#[test]
fn users_whose_worker_dies_after_their_tally_are_missing_and_not_dropped() {
    let folder = TempDir::new().unwrap();
    let cluster = new_cluster(folder.path(), 4).with_patience(Duration::from_millis(200));
    let dispatcher = Dispatcher::start(&cluster, None, "job".into(), 100).unwrap();
    let [dying, living] =
        [0, 1].map(|_| DispatcherLink::new(&cluster, Party::User(0), WAIT).unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let only_tally = |assignment: &Assignment| match assignment.phase {
                Phase::Tally => done(assignment),
                _ => Err(Error::Interrupted),
            };
            dying.serve(0..1, 1, only_tally).unwrap_err();
        });
        scope.spawn(|| living.serve(1..2, 1, done).unwrap());
        let mut tally = training(&[0, 1]);
        tally.phase = Phase::Tally;
        dispatcher.assign(tally).unwrap();
        let work = dispatcher.assign(training(&[0, 1]));
        dispatcher.finish();
        assert_eq!(work.unwrap().missing_users, [0]);
    });
}

#[test]
fn a_certificate_gets_only_its_range_and_a_worker_only_its_job() {
    let folder = TempDir::new().unwrap();
    let options = KeyOptions { user_ranges: vec!["2-3".into()], ..KeyOptions::default() };
    new_cluster(folder.path(), 4).rekey(&[], 1, &options).unwrap();
    let cluster = Cluster::load(folder.path()).unwrap().with_patience(Duration::from_millis(300));
    let link = DispatcherLink::new(&cluster, Party::User(2), WAIT).unwrap();
    let first = Dispatcher::start(&cluster, None, "first".into(), 100).unwrap();
    assert_eq!(link.job().unwrap(), "first");
    drop(first);

    let dispatcher = Dispatcher::start(&cluster, None, "second".into(), 100).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert!(matches!(link.serve(0..9, 9, done), Err(Error::JobChanged)));
            assert_eq!(link.job().unwrap(), "second");
            link.serve(0..9, 9, done).unwrap();
        });
        let work = dispatcher.assign(training(&[1, 2, 3, 4])).unwrap();
        dispatcher.finish();
        assert_eq!(work.writes, [(2, vec![]), (3, vec![])]);
        assert_eq!(work.missing_users, [1, 4]);
    });
}
