//! Parties that are killed at any moment, and started again.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::cluster::{init, init_with, serve, serve_all};
use crate::{Process, Sandbox, copy_tree, number};

#[test]
fn kills_of_any_party_lose_no_round_and_apply_none_twice() {
    equals_the_simulation("");
}

#[test]
fn kills_of_any_party_leave_a_relayed_run_with_adam_unchanged() {
    equals_the_simulation("--server-optimizer adam");
}

#[test]
fn kills_of_any_party_and_of_the_gateway_leave_a_run_through_it_unchanged() {
    equals_the_simulation("--route gateway");
}

fn equals_the_simulation(flags: &str) {
    let sandbox = Sandbox::new();
    init(&sandbox, 8);
    let survived = survive_kills(&sandbox, flags, ["", ""]);
    assert_eq!(
        survived["model_sha256"],
        sandbox.json(&format!("train --rounds {} {flags}", survived["rounds"]))["model_sha256"]
    );
}

/// No simulation has a guarded cluster's secrets, but a copy of the cluster does. A write that was lost or
/// counted twice would change a row's mean, or the round in which it is released.
#[test]
fn kills_on_a_guarded_cluster_count_each_write_exactly_once() {
    let [sandbox, copy] = [(); 2].map(|()| Sandbox::new());
    let certificates = ["--certificate 0", "--certificate 1"];
    let unbroken = |sandbox: &Sandbox, rounds: &Value| {
        let _servers = serve_all(sandbox);
        let _workers = certificates.map(|own| sandbox.spawn(&format!("worker --cluster c {own}")));
        sandbox.json(&format!("train --cluster c --workers --resume run --rounds {rounds}"))
    };
    init_with(&sandbox, 8, "");
    unbroken(&sandbox, &3.into());
    copy_tree(&sandbox.path(""), &copy.path(""));

    let survived = survive_kills(&sandbox, "", certificates);
    let expected = unbroken(&copy, &survived["rounds"]);
    for fact in ["model_sha256", "held_rows", "visits"] {
        assert_eq!(survived[fact], expected[fact], "{fact}");
    }
    let writers = |sandbox: &Sandbox| {
        Vec::from_iter(
            sandbox
                .history("run")
                .iter()
                .map(|round| [round["writers"].clone(), round["metrics"].clone()]),
        )
    };
    assert_eq!(writers(&sandbox), writers(&copy));
}

/// The summary of a run that has met many kills. Set `PRUW_KILLS` for more.
fn survive_kills(sandbox: &Sandbox, flags: &str, worker_flags: [&str; 2]) -> Value {
    const WORKERS: usize = 2;
    const GATEWAY: usize = 1 + WORKERS + 8;
    let kills = std::env::var("PRUW_KILLS").map_or(12, |kills| kills.parse().unwrap());
    let mut rng = StdRng::seed_from_u64(7);
    let train =
        |rounds| format!("train --cluster c --workers --resume run --rounds {rounds} {flags}");
    let start = |party: usize| match party {
        0 => sandbox.spawn(&train(1_000_000)),
        1..=WORKERS => {
            sandbox.spawn(&format!("worker --cluster c --threads 1 {}", worker_flags[party - 1]))
        }
        GATEWAY => sandbox.spawn("gateway --cluster c"),
        _ => serve(sandbox, party - WORKERS - 1),
    };
    let mut parties: Vec<Option<Process>> = (0..=GATEWAY).map(|party| Some(start(party))).collect();
    // This gives the last round that any coordinator has logged.
    let last_round =
        || sandbox.history("run").last().map_or(0, |record| number(&record["round"]) as usize);

    let wait_for_round_after = |confirmed: usize, parties: &mut [Option<Process>]| {
        sandbox.wait_until(|| {
            for (party, process) in parties.iter_mut().flatten().enumerate() {
                assert!(!process.has_ended(), "party {party} has ended:\n{}", sandbox.end_of_log());
            }
            last_round() > confirmed
        });
    };

    let mut confirmed = last_round();
    for kill in 0..kills {
        wait_for_round_after(confirmed, &mut parties);
        std::thread::sleep(Duration::from_micros(rng.random_range(0..150_000)));
        let party = [0, rng.random_range(1..=WORKERS), WORKERS + rng.random_range(1..=8), GATEWAY]
            [kill % 4];
        parties[party] = None;
        confirmed = last_round();
        parties[party] = Some(start(party));
    }
    wait_for_round_after(confirmed, &mut parties);
    parties[0] = None;
    confirmed = last_round();

    // A lost round would let this go through, and one applied twice would change the hash.
    sandbox.fails(&train(confirmed - 1), "already trained");
    let survived = sandbox.json(&train(confirmed + 2));
    println!("{} kills in {} rounds", kills + 1, confirmed + 2);

    assert!(sandbox.succeeds("cluster verify --cluster c").0.contains("All shards agree"));
    survived
}
