//! Users and databases that break the protocol.

use serde_json::json;

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, number};

#[test]
fn cheaters_cost_little_when_verified_and_the_model_when_not() {
    let sandbox = Sandbox::new();
    let honest = sandbox.json("train");
    let unverified = sandbox.json("train --verify-writes off");
    assert_eq!(
        (&honest["rejected_writes"], &honest["model_sha256"]),
        (&json!(0), &unverified["model_sha256"])
    );
    assert!(
        (1.0001..1.01)
            .contains(&(number(&honest["bytes"]["total"]) / number(&unverified["bytes"]["total"])))
    );

    let runs = sandbox.json("compare --modes quantized,private --malformed-rate 0.2 --out cheated");
    let [quantized, private] = [0, 1].map(|at| &runs["runs"][at]);
    assert_eq!(
        private["model_sha256"], quantized["model_sha256"],
        "exactly the cheaters are left out"
    );
    assert!(number(&private["rejected_writes"]) > 150.0 && private["dropped_users"] == 0);
    assert_eq!(private["rejected_writes"], quantized["rejected_writes"]);
    assert!(number(&private["accuracy"]) > number(&honest["accuracy"]) - 0.03);
    assert!(sandbox.read("cheated/report.html").contains("20.00% of users cheat"));
    sandbox.fails("train --malformed-rate 0.2 --verify-writes off", "shards do not agree");
    sandbox.fails("train --malformed-rate 1", "could write: rejected user");
    let (_, said) = sandbox.succeeds("train --malformed-rate 1 --cohort 2 --rounds 1");
    assert!(said.contains("in round 1, no user could write: rejected user"), "{said}");
}

#[test]
fn one_liar_is_corrected_and_two_fail_the_round_and_leave_the_model() {
    let sandbox = Sandbox::new();
    let corrected = sandbox.json("train --rounds 2 --liars 1 --lying-databases 1 --out run");
    assert_eq!(corrected["named_liars"].as_array().unwrap().len(), 1);
    assert!(sandbox.read("run/report.html").contains("answered wrongly"));
    sandbox.fails(
        "train --resume run --rounds 4 --lying-databases 2",
        "more databases answered wrongly",
    );
    assert_eq!(
        sandbox.json("train --resume run --rounds 4 --lying-databases 0")["model_sha256"],
        sandbox.json("train --rounds 4")["model_sha256"]
    );
    sandbox.fails("train --rounds 1 --lying-databases 1", "shards do not agree");
    sandbox.fails("plan --capacities 1x5 --liars 1", "it takes 6");
    assert!(number(&sandbox.json("plan --liars 1")["total_cost"]) > 6.2);
}

#[test]
fn a_cluster_whose_authority_has_no_label_verifies_and_names_cheaters() {
    let sandbox = Sandbox::new();
    init(&sandbox, 8);
    let old_bundle: String = sandbox.read("c/ca.pem").split_inclusive('\n').skip(1).collect();
    sandbox.write("c/ca.pem", old_bundle);
    let _servers: Vec<Process> = (0..8).map(|n| serve(&sandbox, n)).collect();
    wait_for_servers(&sandbox);
    let (said, warned) =
        sandbox.succeeds("train --cluster c --rounds 1 --malformed-rate 0.3 --out run");
    assert!(
        said.contains("Verification rejected") && warned.contains(", of certificate "),
        "{said}{warned}"
    );
    assert_eq!(sandbox.json("train --cluster c --resume new --rounds 2")["verified"], true);
    sandbox.succeeds("cluster verify --cluster c");
}
