//! Runs that are too large for the memory that the process may have.

use std::process::Command;

use crate::{Sandbox, number};

/// Whether the command succeeds under a limit of so many `megabytes`, and what it says aside.
fn under_limit(sandbox: &Sandbox, megabytes: usize, args: &str) -> (Option<i32>, String) {
    let script = format!("ulimit -v {}; exec \"$0\" {args} --threads 2", megabytes * 1000);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_pruw")]).current_dir(sandbox.path(""));
    let output = shell.output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into())
}

#[test]
fn what_cannot_fit_or_is_invalid_is_refused_before_it_is_made() {
    let sandbox = Sandbox::new();
    let million = "train --task ratings --users 1000000";
    let too_large = "of memory, but the process's limit is 6.14 GB";
    for (args, expected) in [
        (format!("{million} --cohort 50001"), "cohort must be from 1 to 50000"),
        (format!("{million} --dimension 99999999"), "dimension must be from 1 to"),
        ("train --users 60000 --cohort 50000".into(), too_large),
        ("train --users 60000 --cohort 50000 --dry-run".into(), too_large),
        ("train --task domains --submodels 2674".into(), too_large),
        ("compare --task ratings --submodels 20000000 --dimension 13".into(), too_large),
    ] {
        let (status, said) = under_limit(&sandbox, 6000, &args);
        assert!(status == Some(1) && said.contains(expected), "{args}: {said}");
    }
    let anyway = "train --users 60000 --cohort 50000 --dry-run --ignore-memory";
    assert_eq!(under_limit(&sandbox, 6000, anyway).0, Some(0));
}

#[test]
fn a_run_that_passes_the_check_has_the_addresses_that_it_needs() {
    let sandbox = Sandbox::new();
    let job = "train --task domains --submodels 200 --users 200 --rounds 1 --cohort 2";
    let predicted =
        number(&sandbox.json(&format!("{job} --dry-run"))["predicted_memory_bytes"]) / 1e6;
    let statuses =
        [1.05, 1.3, 4.0].map(|factor| under_limit(&sandbox, (factor * predicted) as usize, job).0);
    assert!(matches!(statuses, [Some(1), Some(0 | 1), Some(0)]), "{statuses:?}");
}

#[test]
fn a_million_users_get_their_ratings_when_they_train() {
    let sandbox = Sandbox::new();
    let million = "train --task ratings --users 1000000 --cohort 5";
    let (status, said) = under_limit(&sandbox, 3000, &format!("{million} --rounds 2 --out run"));
    assert_eq!(status, Some(0), "{said}");
    let resumed = sandbox.json("train --resume run --rounds 3");
    let unbroken = sandbox.json(&format!("{million} --rounds 3 --mode quantized"));
    assert_eq!(resumed["model_sha256"], unbroken["model_sha256"]);
}

#[test]
fn the_plan_and_a_dry_run_predict_at_least_the_shards() {
    let sandbox = Sandbox::new();
    let plan = sandbox.json("plan --submodels 100 --submodel-len 1000000");
    let shards = 100.0 * 4e6 * 0.7 * 8.0;
    assert!((shards..2.0 * shards).contains(&number(&plan["predicted_memory_bytes"])));
    assert!(sandbox.succeeds("train --dry-run").0.contains("# Predicted peak memory: "));
}
