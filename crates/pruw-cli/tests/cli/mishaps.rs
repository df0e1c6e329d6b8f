//! All that a run leaves, after kills, full disks and rivals.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox};

const JOB: &str = "--task ratings --users 100 --submodels 400 --visits 16 --dimension 8 --cohort 20 --capacities 1x4 \
    --rounds 400 --eval-every 1 --evaluate-users 20 --keep-best federated.rmse --patience 12 --federated-loss";
const WORKERS: usize = 2;
const DATABASES: usize = 4;

/// Set `PRUW_KILLS` for more, and `PRUW_SEED` for others.
#[test]
fn kills_and_full_disks_change_nothing_that_a_run_leaves() {
    let variable = |name, usual| std::env::var(name).map_or(usual, |value| value.parse().unwrap());
    let sandbox = Sandbox::new();
    init(&sandbox, DATABASES);
    let start = |party: usize| {
        sandbox.spawn_for_full_disk(&match party {
            0 => format!("train {JOB} --cluster c --workers --resume run"),
            1..=WORKERS => "worker --cluster c --threads 1".into(),
            _ => format!("serve --cluster c --database {}", party - WORKERS - 1),
        })
    };
    let mut parties: Vec<Option<Process>> =
        (0..=WORKERS + DATABASES).map(|party| Some(start(party))).collect();
    let is_over = || sandbox.path("run/summary.json").exists();
    // As an operator would, this starts any party again that has given up.
    let wait_for = |parties: &mut [Option<Process>], rounds: usize| {
        sandbox.wait_until(|| {
            for (party, process) in parties.iter_mut().enumerate() {
                if process.as_mut().is_none_or(Process::has_ended) && !is_over() {
                    *process = Some(start(party));
                }
            }
            sandbox.rounds_in("run") >= rounds || is_over()
        });
    };

    let mut rng = StdRng::seed_from_u64(variable("PRUW_SEED", 1));
    for mishap in 0..variable("PRUW_KILLS", 12) as usize {
        wait_for(&mut parties, sandbox.rounds_in("run") + 1);
        std::thread::sleep(Duration::from_micros(rng.random_range(0..40_000)));
        let party =
            [0, 0, rng.random_range(1..=WORKERS), WORKERS + rng.random_range(1..=DATABASES)]
                [mishap % 4];
        if mishap / 4 % 2 == 1 {
            parties[party]
                .iter()
                .for_each(|process| process.limit_files(rng.random_range(0..24_000)));
            std::thread::sleep(Duration::from_millis(400));
        }
        parties[party] = None;
    }
    wait_for(&mut parties, usize::MAX);

    let unbroken = sandbox.json(&format!("train {JOB} --out unbroken"));
    let summary: Value = serde_json::from_str(&sandbox.read("run/summary.json")).unwrap();
    assert_eq!(unbroken["stopped_early"], true);
    for fact in ["rounds", "model_sha256", "best", "dropped_users", "fresh_states"] {
        assert_eq!(summary["runs"][0][fact], unbroken[fact], "{fact}\n{}", sandbox.end_of_log());
    }
    let measured = |round: &Value| {
        json!([
            round["round"],
            round["writers"],
            round["train_loss"],
            round["metrics"]["federated"]
        ])
    };
    let histories = ["run", "unbroken"]
        .map(|folder| Vec::from_iter(sandbox.history(folder).iter().map(measured)));
    assert_eq!(histories[0], histories[1]);

    sandbox.succeeds("export run --states run/states --worker-state c/state");
    sandbox.succeeds("export unbroken --states unbroken/states");
    for name in ["private/best.safetensors", "states"] {
        let files = ["run", "unbroken"]
            .map(|folder| std::fs::read(sandbox.path(folder).join(name)).unwrap());
        assert!(files[0] == files[1], "{name}");
    }
}

#[test]
fn a_coordinator_that_was_taken_over_says_so_and_advises_no_repair() {
    let sandbox = Sandbox::new();
    init(&sandbox, DATABASES);
    let _servers: Vec<Process> = (0..DATABASES).map(|n| serve(&sandbox, n)).collect();
    wait_for_servers(&sandbox);
    let train = |number: usize| {
        sandbox.spawn(&format!(
            "train --cluster c --capacities 1x4 --rounds 100000 --resume run-{number}"
        ))
    };
    let mut older = train(0);
    for number in 1..=6 {
        let rounds = sandbox.rounds_in(&format!("run-{}", number - 1)).max(1);
        sandbox.wait_until(|| sandbox.rounds_in(&format!("run-{}", number - 1)) > rounds);
        let newer = train(number);
        sandbox.wait_until(|| older.has_ended());
        older = newer;
    }
    let log = sandbox.read("log");
    assert!(
        log.matches("another coordinator has taken over").count() >= 6 && !log.contains("repair"),
        "{log}"
    );
}
