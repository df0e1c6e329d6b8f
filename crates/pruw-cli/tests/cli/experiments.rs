//! Evaluation by users, best models, early stops, and reports of several runs.

use std::fs;

use pruw::States;
use serde_json::Value;

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, assert_same_run, number, wait_until};

const RATINGS: &str = "--task ratings --users 40 --submodels 60 --visits 16 --cohort 20";

#[track_caller]
fn assert_near(a: &Value, b: &Value) {
    assert!((number(a) - number(b)).abs() < 1e-4, "{a} against {b}");
}

#[test]
fn with_all_users_each_built_in_task_measures_what_the_simulator_does() {
    let sandbox = Sandbox::new();
    let implicit = format!("{RATINGS} --feedback implicit");
    for (job, metrics) in [
        ("--task classes --users 20", &["accuracy"][..]),
        ("--task domains --users 22", &["accuracy"]),
        (RATINGS, &["rmse"]),
        (&implicit, &["hit_rate_at_10", "ndcg_at_10"]),
    ] {
        let without = sandbox.json(&format!("train {job} --rounds 2"));
        let run = sandbox.json(&format!("train {job} --rounds 2 --evaluate-users 1000"));
        for &name in metrics {
            let own = if name == "accuracy" { &run[name] } else { &run["other"][name] };
            assert_near(&run["federated"][name], own);
        }
        assert_same_run(&run, &without);
        assert!(number(&run["bytes_apart"]["federated"]) > 0.0);
    }
    let noisy = "train --rounds 1 --evaluate-users 4 --dp-clip 1 --dp-noise 1";
    assert!(sandbox.succeeds(noisy).0.contains("ε does not cover it"));
}

#[test]
fn workers_measure_the_same_and_their_states_can_be_had() {
    let sandbox = Sandbox::new();
    init(&sandbox, 8);
    let _servers: Vec<Process> = (0..8).map(|n| serve(&sandbox, n)).collect();
    wait_for_servers(&sandbox);
    let workers = ["--users 0-19 --state first", "--users 20-39 --state second"]
        .map(|own| sandbox.spawn(&format!("worker --cluster c {own}")));
    let job = format!("train {RATINGS} --rounds 6 --eval-every 2 --evaluate-users 40");
    let flags = "--federated-loss --cluster c --workers --out real --json";
    let (json, aside) = sandbox.succeeds(&format!("{job} {flags}"));
    let real: Value = serde_json::from_str(&json).unwrap();
    let simulated = sandbox.json(&format!("{job} --out simulated"));

    assert_same_run(&real, &simulated);
    assert_eq!(real["federated"], simulated["federated"]);
    assert_near(&real["train_loss"], &simulated["train_loss"]);
    assert!(aside.contains("evaluates without the states") && real["without_states"] == true);
    assert!(sandbox.read("real/metrics.csv").contains("federated.rmse"));
    assert!(sandbox.read("real/report.html").contains("totals of 40 users"));

    for mut worker in workers {
        assert!(worker.0.wait().unwrap().success(), "{}", sandbox.read("log"));
    }
    let all = States::load(&sandbox.path("simulated/private/checkpoint")).unwrap();
    let checkpoint = sandbox.path("real/private/checkpoint");
    let own = States::load_of_worker(&sandbox.path("second"), Some(&checkpoint)).unwrap();
    assert!(own.users().eq(all.users().filter(|&user| user >= 20)) && own.users().count() > 15);
    assert!(own.users().all(|user| own.get::<Vec<f32>>(user) == all.get(user)));
    assert!(States::load(&checkpoint).unwrap_err().to_string().contains("workers' folders"));
}

#[test]
fn an_early_stop_and_the_best_model_are_the_same_after_a_kill() {
    let sandbox = Sandbox::new();
    // Without decay it soon learns its few ratings by heart.
    let job = format!("train {RATINGS} --decay 0 --eval-every 2");
    let contest = format!("{job} --rounds 1000 --keep-best rmse --patience 15");
    let straight = sandbox.json(&format!("{contest} --out straight"));
    let best_round = number(&straight["best"]["round"]) as usize;
    assert_eq!(
        (&straight["stopped_early"], &straight["rounds"]),
        (&true.into(), &(best_round + 30).into())
    );
    assert!(number(&straight["best"]["value"]) < number(&straight["other"]["rmse"]));

    let model = |name: &str| fs::read(sandbox.path(&format!("{name}.safetensors"))).unwrap();
    sandbox.succeeds(&format!("{job} --rounds {best_round} --out short"));
    assert!(model("straight/private/best") == model("short/private/model"));
    for rounds in [1, best_round + 3] {
        let out = format!("killed-{rounds}");
        let process = sandbox.spawn(&format!("{contest} --out {out}"));
        wait_until(|| sandbox.rounds_in(&out) >= rounds);
        drop(process);
        assert!(!sandbox.path(&format!("{out}/summary.json")).exists(), "the kill came too late");
        let resumed = sandbox.json(&format!("train --resume {out}"));
        assert_same_run(&resumed, &straight);
        assert_eq!(resumed["best"], straight["best"]);
        assert!(model(&format!("{out}/private/best")) == model("straight/private/best"));
    }
    sandbox.fails(&format!("{job} --keep-best rsme"), "`rsme`, but the run has only `rmse`");
}

#[test]
fn a_report_sets_finished_runs_side_by_side() {
    let sandbox = Sandbox::new();
    let first = sandbox.json(&format!("train {RATINGS} --rounds 2 --out a --name <i>one"));
    sandbox.succeeds(&format!("compare {RATINGS} --rounds 3 --modes plain,private --out b"));
    let runs = &sandbox.json("report a b --out both")["runs"];
    assert_same_run(&runs[0], &first);
    assert_eq!((&runs[2]["run"], &runs[2]["mode"]), (&"b".into(), &"private".into()));
    let page = sandbox.read("both/report.html");
    assert!(page.contains("&lt;i&gt;one") && !page.contains("<i>one") && page.contains("rmse"));
    sandbox.fails("report a nowhere", "there is no run in nowhere");
}

#[test]
fn a_local_cluster_takes_the_ports_that_it_is_given() {
    let sandbox = Sandbox::new();
    let job = format!("cluster local {RATINGS} --rounds 1 --capacities 1x4");
    sandbox.succeeds(&format!("{job} --port 21500 --out run"));
    assert!(sandbox.read("run/cluster/cluster.toml").contains("127.0.0.1:21504"));
    let _taken = std::net::TcpListener::bind("127.0.0.1:21512").unwrap();
    sandbox.fails(&format!("{job} --port 21510"), "127.0.0.1:21512 is not free");
}
