//! A cluster at its defaults.

use crate::Sandbox;
use crate::cluster::{init_with, serve_all};

#[test]
fn the_pilot_is_guarded_and_has_no_warning() {
    let sandbox = Sandbox::new();
    init_with(&sandbox, 8, "--readers 1");
    let _servers = serve_all(&sandbox);
    let mut worker = sandbox.spawn("worker --cluster c");
    let (out, log) = sandbox.succeeds("train --cluster c --workers --rounds 5 --out run --json");
    assert!(worker.0.wait().unwrap().success());
    let logs = (log + &sandbox.read("log")).to_lowercase();
    assert!(!logs.contains("warn"), "{logs}");

    let run: serde_json::Value = serde_json::from_str(&out).unwrap();
    assert_eq!(run["guarded"], true);
    assert_eq!([&run["team_size"], &run["row_writers"], &run["dropped_users"]], [5, 3, 0]);
    assert_ne!(run["model_sha256"], sandbox.json("train --guarded --rounds 5")["model_sha256"]);
    sandbox
        .succeeds("read --cluster c --card run/card.json --certificate 2 --submodels 3 --out row");
}

#[test]
fn no_two_certificates_share_a_user() {
    let sandbox = Sandbox::new();
    sandbox
        .fails("cluster init shared --user-ranges 0-50,50-99", "two certificates may run user 50");
    init_with(&sandbox, 8, "");
    let _servers = serve_all(&sandbox);
    let _coordinator = sandbox.spawn("train --cluster c --workers");
    sandbox.fails("worker --cluster c --certificate 1 --users 0-99", "only users 50 to 99");
}
