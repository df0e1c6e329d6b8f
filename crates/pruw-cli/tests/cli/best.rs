//! A run's best model and its evaluations, through resumes of every kind.

use std::fs;

use serde_json::Value;

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, number};

const RATINGS: &str = "--task ratings --users 40 --submodels 60 --visits 8 --dimension 4 --cohort 10 --capacities 1x4 --eval-every 1";
/// At this rate the model soon gets worse.
const PEAKING: &str = "--learning-rate 2 --evaluate-users 10 --keep-best federated.rmse";

fn servers(sandbox: &Sandbox) -> Vec<Process> {
    init(sandbox, 4);
    let servers = (0..4).map(|n| serve(sandbox, n)).collect();
    wait_for_servers(sandbox);
    servers
}

fn best_model(sandbox: &Sandbox, folder: &str) -> Vec<u8> {
    fs::read(sandbox.path(folder).join("private/best.safetensors")).unwrap()
}

#[test]
fn a_lost_checkpoint_or_a_new_folder_loses_no_record_of_a_cluster() {
    let sandbox = Sandbox::new();
    let _servers = servers(&sandbox);
    let unbroken = sandbox
        .json(&format!("train {RATINGS} {PEAKING} --patience 14 --rounds 99 --out unbroken"));
    let [best, last] =
        [&unbroken["best"]["round"], &unbroken["rounds"]].map(|round| number(round) as usize);
    assert!(best + 14 == last && last < 99);
    let train = |flags: &str| format!("train --cluster c {flags}");
    sandbox.succeeds(&train(&format!(
        "{RATINGS} {PEAKING} --patience 14 --rounds {} --out run",
        best + 2
    )));

    sandbox.write("run/private/checkpoint", "PRUWCKPT");
    let go_on = train(&format!("--resume run --rounds {}", best + 4));
    sandbox.fails(&go_on, "Delete it and resume");
    fs::remove_file(sandbox.path("run/private/checkpoint")).unwrap();
    assert_eq!(sandbox.json(&go_on)["best"], unbroken["best"]);
    assert_eq!(sandbox.rounds_in("run"), best + 4);
    assert!(best_model(&sandbox, "run") == best_model(&sandbox, "unbroken"));

    let moved = sandbox.json(&train("--resume elsewhere --rounds 99"));
    assert_eq!([&moved["rounds"], &moved["best"]], [&unbroken["rounds"], &unbroken["best"]]);

    // Without any record, what the folder has must not be overwritten.
    let model = fs::read_dir(sandbox.path("c/state")).unwrap().next().unwrap().unwrap().path();
    for lost in [model.join("coordinator/history"), sandbox.path("run/private/checkpoint")] {
        fs::remove_file(lost).unwrap();
    }
    let blind = train(&format!("--resume run --rounds {}", last + 1));
    sandbox.fails(&blind, "accept that with --fresh-states");
    sandbox.succeeds(&format!("{blind} --fresh-states"));
    assert_eq!(sandbox.rounds_in("run/earlier-1"), best + 4);
    assert!(best_model(&sandbox, "run/earlier-1") == best_model(&sandbox, "unbroken"));
}

#[test]
fn a_round_that_was_committed_and_not_yet_measured_is_measured_at_the_resume() {
    let sandbox = Sandbox::new();
    let _servers = servers(&sandbox);
    let job = format!("train {RATINGS} --evaluate-users 10");
    sandbox.succeeds(&format!("{job} --cluster c --rounds 3 --out run"));
    // A kill at the commit leaves only the record that was written before it.
    let model = fs::read_dir(sandbox.path("c/state")).unwrap().next().unwrap().unwrap().path();
    let history = fs::read_to_string(model.join("coordinator/history")).unwrap();
    fs::write(model.join("coordinator/history"), history.rsplit_once('\n').unwrap().0).unwrap();
    fs::remove_file(sandbox.path("run/private/checkpoint")).unwrap();

    sandbox.succeeds("train --cluster c --resume run --rounds 4");
    sandbox.succeeds(&format!("{job} --rounds 4 --out unbroken"));
    let [resumed, unbroken] = ["run", "unbroken"].map(|folder| sandbox.history(folder).remove(2));
    assert!(unbroken["metrics"]["federated"].is_object());

    assert_eq!(resumed["metrics"], unbroken["metrics"]);
}

#[test]
fn the_same_users_measure_each_time() {
    let sandbox = Sandbox::new();
    sandbox.succeeds(&format!("train {RATINGS} {PEAKING} --rounds 4 --out run"));
    let samples = Vec::from_iter(
        sandbox
            .history("run")
            .iter()
            .map(|round| number(&round["metrics"]["federated"]["samples"])),
    );
    assert!(samples.len() == 4 && samples.iter().all(|&count| count == samples[0]), "{samples:?}");
}

#[test]
fn a_wrong_metric_is_found_by_a_dry_run_and_mended_at_a_resume() {
    let sandbox = Sandbox::new();
    let job = format!("train {RATINGS} --rounds 4");
    sandbox.fails(&format!("{job} --keep-best rmes --dry-run"), "the run has only `rmse`");
    sandbox.succeeds(&format!("{job} {PEAKING} --dry-run"));
    sandbox.fails(&format!("{job} --keep-best rmes --out run"), "also at a resume");
    let mended = sandbox.json("train --resume run --keep-best rmse");
    assert_eq!(
        mended["best"],
        sandbox.json(&format!("{job} --keep-best rmse --out right"))["best"]
    );
    assert!(best_model(&sandbox, "run") == best_model(&sandbox, "right"));

    // The models of the rounds before a change are gone, so those rounds cannot win.
    let changed = sandbox.json("train --resume run --keep-best max:rmse --rounds 6");
    assert!(number(&changed["best"]["round"]) >= 4.0);
}

#[test]
fn a_better_model_costs_no_checkpoint() {
    let sandbox = Sandbox::new();
    let job = format!("train {RATINGS} --learning-rate 0.02 --keep-best rmse");
    let killed =
        sandbox.spawn(&format!("{job} --rounds 100000 --checkpoint-every 100000 --out run"));
    sandbox.wait_until(|| sandbox.rounds_in("run") > 10);
    drop(killed);
    assert!(!sandbox.path("run/private/checkpoint").exists());
    sandbox.succeeds("train --resume run --rounds 5");
    sandbox.succeeds(&format!("{job} --rounds 5 --out unbroken"));
    assert!(best_model(&sandbox, "run") == best_model(&sandbox, "unbroken"));
}

#[test]
fn with_workers_neither_a_blind_measure_nor_a_partial_one_decides() {
    let sandbox = Sandbox::new();
    let _servers = servers(&sandbox);
    sandbox.write(
        "c/cluster.toml",
        sandbox.read("c/cluster.toml").replace("patience_seconds = 10.0", "patience_seconds = 0.5"),
    );
    let workers = ["0-19", "20-39"]
        .map(|users| sandbox.spawn(&format!("worker --cluster c --users {users}")));
    let train = |flags: &str| format!("train --cluster c --workers --resume run {flags}");
    sandbox.fails(
        &train(&format!("{RATINGS} --evaluate-users 40 --keep-best rmse --rounds 2")),
        "--keep-best federated.NAME",
    );

    let [_first, second] = workers;
    drop(second);
    let judged = train("--keep-best federated.rmse");
    sandbox.fails(&judged, "or pass --allow-missing-users");
    let run: Value = sandbox.json(&format!("{judged} --allow-missing-users"));
    assert_eq!([&run["federated"]["dropped_users"], &run["best"]["round"]], [20, 1]);
    assert!(number(&run["dropped_users"]) > 20.0);
}

#[test]
fn a_flag_that_would_be_ignored_is_an_error() {
    let sandbox = Sandbox::new();
    for (words, expected) in [
        ("train --modes plain", "choose one mode with --mode"),
        ("compare --mode plain", "list the modes with --modes"),
        ("sweep --vary seed=1,2 --mode plain", "list the modes with --modes"),
        ("audit --keep-best accuracy", "--keep-best has no effect"),
        ("train --round-seconds 5", "is for --devices or --online"),
        ("train --fresh-states", "is for a cluster"),
        ("train --garbage-pairs", "needs a --garbage-rate"),
    ] {
        sandbox.fails(words, expected);
    }
}
