//! What users keep on workers, and a cluster's records, through losses and restores.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, copy_tree, wait_until};

const JOB: &str = "--task ratings --users 12 --submodels 40 --cohort 8 --visits 4 --dimension 4 \
    --capacities 1x4 --seed 5";
const HALVES: [&str; 2] = ["--users 0-5 --state first", "--users 6-11 --state second"];

struct Pilot {
    servers: Vec<Process>,
    sandbox: Sandbox,
}

impl Pilot {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        init(&sandbox, 4);
        let mut pilot = Self { servers: Vec::new(), sandbox };
        pilot.with_servers_stopped(|_| {});
        pilot
    }

    fn with_servers_stopped(&mut self, change: impl FnOnce(&Self)) {
        self.servers.clear();
        change(self);
        self.servers = (0..4).map(|n| serve(&self.sandbox, n)).collect();
        wait_for_servers(&self.sandbox);
    }

    fn workers(&self, flags: &[&str]) -> Vec<Process> {
        flags.iter().map(|own| self.sandbox.spawn(&format!("worker --cluster c {own}"))).collect()
    }

    fn train(&self, workers: &[&str], flags: &str) -> Value {
        let _workers = self.workers(workers);
        self.sandbox.json(&command(workers, flags))
    }

    #[track_caller]
    fn refuses(&self, workers: &[&str], flags: &str, expected: &str) {
        let _workers = self.workers(workers);
        self.sandbox.fails(&command(workers, flags), expected);
    }

    fn replace(&self, folder: &str, backup: &str) {
        let _ = fs::remove_dir_all(self.sandbox.path(folder));
        copy_tree(&self.sandbox.path(backup), &self.sandbox.path(folder));
    }

    fn file_in(&self, root: &str) -> PathBuf {
        let model = fs::read_dir(self.sandbox.path(root)).unwrap().next().unwrap().unwrap();
        model.path().join("states.redb")
    }

    #[track_caller]
    fn assert_unbroken(&self, run: &Value, flags: &str) {
        let rounds = &run["rounds"];
        let unbroken = self.sandbox.json(&format!("train {JOB} {flags} --rounds {rounds}"));
        for field in ["model_sha256", "dropped_users", "fresh_states"] {
            assert_eq!(run[field], unbroken[field], "{field}");
        }
    }
}

fn command(workers: &[&str], flags: &str) -> String {
    let with_workers = if workers.is_empty() { "" } else { "--workers" };
    format!("train {JOB} --cluster c {with_workers} {flags}")
}

#[test]
fn a_state_folder_that_is_lost_old_or_another_workers_is_refused() {
    let pilot = Pilot::new();
    pilot.train(&HALVES, "--rounds 3 --out run");
    pilot.replace("first-at-3", "first");
    pilot.train(&HALVES, "--rounds 8 --resume run");
    pilot.replace("first-at-8", "first");
    let go_on = "--rounds 12 --resume run";

    fs::remove_dir_all(pilot.sandbox.path("first")).unwrap();
    pilot.refuses(&HALVES, go_on, "but has no state there");
    pilot.replace("first", "first-at-3");
    pilot.refuses(&HALVES, go_on, ": in first/");
    pilot.replace("first", "first-at-8");
    let other_ranges = ["--users 0-1 --state first", "--users 2-11 --state second"];
    pilot.refuses(&other_ranges, go_on, ": in second/");

    let copy = pilot.file_in("second").with_file_name("of-the-first.redb");
    fs::copy(pilot.file_in("first"), copy).unwrap();
    pilot.assert_unbroken(&pilot.train(&other_ranges, go_on), "");

    fs::remove_dir_all(pilot.sandbox.path("first")).unwrap();
    let afresh = pilot.train(&other_ranges, "--rounds 18 --resume run --fresh-states");
    assert_eq!(afresh["fresh_states"], 2);
    assert_eq!(pilot.train(&other_ranges, "--rounds 20 --resume run")["fresh_states"], 2);
}

#[test]
fn shards_that_are_restored_without_the_states_are_refused() {
    for (workers, states) in [(&["--state first"][..], "first"), (&[], "c/state")] {
        let mut pilot = Pilot::new();
        pilot.train(workers, "--rounds 3 --out run");
        pilot.with_servers_stopped(|pilot| pilot.replace("shards-at-3", "c/data"));
        pilot.replace("states-at-3", states);
        pilot.train(workers, "--rounds 10 --resume run");
        pilot.with_servers_stopped(|pilot| pilot.replace("c/data", "shards-at-3"));

        let go_on = "--rounds 6 --resume anew";
        pilot.refuses(workers, go_on, "but its state there is of round");
        pilot.replace(states, "states-at-3");
        pilot.assert_unbroken(&pilot.train(workers, go_on), "");
    }
}

#[test]
fn a_checkpoints_states_win_over_an_older_folder() {
    let pilot = Pilot::new();
    pilot.train(&[], "--rounds 2 --out run");
    pilot.replace("states-at-2", "c/state");
    pilot.train(&[], "--rounds 6 --resume run");
    pilot.replace("c/state", "states-at-2");
    pilot.assert_unbroken(&pilot.train(&[], "--rounds 8 --resume run"), "");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_stops_the_run_and_is_no_damage() {
    let pilot = Pilot::new();
    pilot.train(&HALVES, "--rounds 2 --out run");
    let go_on = "--rounds 8 --resume run --fresh-states";
    // Each of these lets redb get further with its write.
    for bytes in [0, 4096, 20_000] {
        let _first = pilot.workers(&HALVES[..1]);
        let second =
            pilot.sandbox.spawn_for_full_disk(&format!("worker --cluster c {}", HALVES[1]));
        second.limit_files(bytes);
        pilot.sandbox.fails(&command(&HALVES, go_on), "No state is lost");
    }
    pilot.assert_unbroken(&pilot.train(&HALVES, go_on), "");
}

#[test]
fn a_flipped_bit_or_a_stale_folder_stops_a_resume_also_into_a_new_folder() {
    let pilot = Pilot::new();
    pilot.train(&HALVES, "--rounds 3 --out run");
    pilot.replace("first-at-3", "first");
    pilot.train(&HALVES, "--rounds 6 --resume run");
    pilot.replace("first-at-6", "first");
    pilot.replace("first", "first-at-3");
    pilot.refuses(&HALVES, "--rounds 9 --resume anew", "with --fresh-states");

    pilot.replace("first", "first-at-6");
    let states = pruw::States::load_of_worker(&pilot.sandbox.path("first"), None).unwrap();
    let taste = states.bytes_of(2).unwrap();
    let mut file = fs::read(pilot.file_in("first")).unwrap();
    for at in 0..file.len() {
        if file[at..].starts_with(taste) {
            file[at + 1] ^= 1;
        }
    }
    fs::write(pilot.file_in("first"), file).unwrap();
    pilot.refuses(&HALVES, "--rounds 12 --resume anew", "its checksum does not match");
    assert_eq!(pilot.train(&HALVES, "--rounds 12 --resume anew --fresh-states")["fresh_states"], 1);
}

#[test]
fn a_checkpoint_does_not_vouch_for_states_of_later_rounds_without_a_record() {
    let pilot = Pilot::new();
    pilot.train(&HALVES, "--rounds 3 --out run");
    pilot.replace("run-at-3", "run");
    pilot.replace("first-at-3", "first");
    pilot.train(&HALVES, "--rounds 6 --resume run");
    pilot.replace("run", "run-at-3");
    pilot.replace("first", "first-at-3");
    fs::remove_file(pilot.file_in("c/state").with_file_name("coordinator/history")).unwrap();
    pilot.refuses(
        &HALVES,
        "--rounds 9 --resume run",
        "no record here of who trained up to round 6",
    );
}

#[test]
fn a_worker_says_that_it_waits_for_a_locked_folder() {
    let pilot = Pilot::new();
    pilot.train(&["--state first"], "--rounds 2 --out run");
    let lock = fs::File::open(pilot.file_in("first").with_extension("lock")).unwrap();
    lock.lock().unwrap();
    let _worker = pilot.workers(&["--state first"]);
    let mut coordinator = pilot.sandbox.spawn(&command(&HALVES, "--rounds 3 --resume run"));
    pilot
        .sandbox
        .wait_until(|| pilot.sandbox.read("log").contains("if it is a stopped worker, end it"));
    drop(lock);
    assert!(coordinator.0.wait().unwrap().success());
}

#[test]
fn users_of_a_table_that_has_grown_begin_with_their_states() {
    let pilot = Pilot::new();
    pilot.train(&["--state first"], "--rounds 4 --out on-workers");
    let sandbox = &pilot.sandbox;
    sandbox.succeeds(&format!("train {JOB} --rounds 4 --out simulated"));
    let grown =
        format!("train {} --rounds 2 --user-rate 0.5", JOB.replace("submodels 40", "submodels 50"));
    let kept = sandbox.json(&format!("{grown} --first-states simulated"));
    assert_ne!(kept["model_sha256"], sandbox.json(&grown)["model_sha256"]);
    sandbox.fails(
        &format!("{} --first-states simulated", grown.replace("users 12", "users 13")),
        "its run has 12 users",
    );

    let other = Pilot::new();
    let _worker = other.workers(&[&format!("--first-states {}", sandbox.path("first").display())]);
    assert_eq!(
        other.sandbox.json(&format!("{grown} --cluster c --workers"))["model_sha256"],
        kept["model_sha256"]
    );
}

#[test]
fn a_killed_coordinator_loses_no_record_and_no_state() {
    let pilot = Pilot::new();
    let _workers = pilot.workers(&HALVES);
    let flaky = "--user-dropout-rate 0.3";
    let train = command(&HALVES, &format!("{flaky} --rounds 60 --checkpoint-every 7 --resume run"));
    let mut written = String::new();
    for rounds in [3, 12, 19] {
        let coordinator = pilot.sandbox.spawn(&train);
        wait_until(|| pilot.sandbox.rounds_in("run") >= rounds.max(written.lines().count() + 1));
        drop(coordinator);
        let now = pilot.sandbox.read("run/metrics.jsonl");
        assert!(now.starts_with(&written));
        written = now;
    }
    pilot.assert_unbroken(&pilot.sandbox.json(&train), flaky);
    assert!(pilot.sandbox.read("run/metrics.jsonl").starts_with(&written));
    assert_eq!(pilot.sandbox.rounds_in("run"), 60);
}
