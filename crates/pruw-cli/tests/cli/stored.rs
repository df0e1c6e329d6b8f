//! All that version 0.1.1's last build stored: run folders, sweeps and whole clusters. `devices-1.zip` has a cluster
//! with devices after one round.
//!
//! `format-3.zip` holds two rounds of each. The hashes here are of that build's unbroken four rounds.

use std::io::Cursor;

use serde_json::Value;

use crate::assert_only_gained_columns;
use crate::cluster::{free_address, serve_all};
use crate::{Sandbox, assert_same_run};

const DIRECT: &str = "771f61eea772927c71ac8c22fe8a030215a04de3e32517d04b32d76fde1f2117";
const RELAY: &str = "6a2f541537065d4f1301383726206f345e5b05fd7370255c9e4308a100102f94";

fn unpack() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut archive = zip::ZipArchive::new(Cursor::new(include_bytes!("../format-3.zip"))).unwrap();
    archive.extract(sandbox.path("")).unwrap();
    sandbox
}

/// Moves the cluster `name` to the top of the sandbox, and onto free ports.
fn unpack_cluster(name: &str) -> Sandbox {
    let sandbox = unpack();
    for part in ["c", "run"] {
        std::fs::rename(sandbox.path(name).join(part), sandbox.path(part)).unwrap();
    }
    let mut file = sandbox.read("c/cluster.toml");
    for port in 23_100..=23_108 {
        file = file.replace(&format!("127.0.0.1:{port}"), &format!("<{port}>"));
    }
    for port in 23_100..=23_108 {
        file = file.replace(&format!("<{port}>"), &free_address());
    }
    sandbox.write("c/cluster.toml", file);
    sandbox
}

fn hash_of(sandbox: &Sandbox, file: &str) -> String {
    pruw::Weights::load(&sandbox.path(file)).unwrap().sha256()
}

#[test]
fn a_stored_comparison_reports_and_goes_on_in_every_mode() {
    let sandbox = unpack();
    let stored: Value = serde_json::from_str(&sandbox.read("compare/summary.json")).unwrap();
    sandbox.succeeds("report compare");
    let reopened = sandbox.json("compare --resume compare");
    (0..4).for_each(|mode| assert_same_run(&reopened["runs"][mode], &stored["runs"][mode]));
    let longer = sandbox.json("compare --resume compare --rounds 4");
    assert_eq!(longer["runs"][1]["model_sha256"], DIRECT);
    assert_eq!(longer["runs"][3]["model_sha256"], DIRECT);
}

#[test]
fn a_stored_sweep_resumes_with_its_results() {
    let sandbox = unpack();
    let before = sandbox.read("sweep/sweep.csv");
    assert_eq!(before.lines().count(), 3);
    sandbox.succeeds("sweep --resume sweep");
    assert_only_gained_columns(&sandbox.read("sweep/sweep.csv"), &before);
}

#[test]
fn stored_clusters_serve_their_cards_and_go_on_with_their_users_states() {
    for (name, unbroken) in [("direct", DIRECT), ("relay", RELAY)] {
        let sandbox = unpack_cluster(name);
        sandbox.write(
            "c/cluster.toml",
            format!("experiment = true\n{}", sandbox.read("c/cluster.toml")),
        );
        sandbox.write("card.json", sandbox.read("run/card.json"));
        let read = "read --cluster c --card card.json --certificate 1 --submodels 3,7 --out";
        let servers = serve_all(&sandbox);
        assert!(sandbox.succeeds("cluster verify --cluster c").0.contains("All shards agree"));
        sandbox.succeeds(&format!("{read} now.safetensors"));
        assert_eq!(
            hash_of(&sandbox, "now.safetensors"),
            hash_of(&sandbox, &format!("{name}/read.safetensors"))
        );

        drop(servers);
        let _servers = serve_all(&sandbox);
        sandbox.succeeds("cluster export --cluster c --out whole.safetensors");
        assert_eq!(
            hash_of(&sandbox, "whole.safetensors"),
            hash_of(&sandbox, "run/private/model.safetensors")
        );
        assert!(
            sandbox
                .succeeds("export run --states states --worker-state c/state")
                .0
                .contains("user(s)")
        );
        let _worker = sandbox.spawn("worker --cluster c");
        let run = sandbox.json("train --cluster c --workers --resume run --rounds 4");
        assert_eq!(run["model_sha256"], unbroken);
        // The card is still that of round 2, as a device's would be.
        sandbox.succeeds(&format!("{read} later.safetensors"));
    }
}

#[test]
fn a_stored_relayed_run_goes_on_with_every_defence_that_its_layout_allows() {
    let sandbox = unpack_cluster("relay");
    let servers = serve_all(&sandbox);
    let read = "read --cluster c --card run/card.json --certificate 1 --submodels 3 --out row";
    sandbox.fails(read, "unchecked = true");
    sandbox.fails("train --cluster c --workers --resume run --rounds 4", "unchecked = true");
    drop(servers);
    sandbox
        .write("c/cluster.toml", format!("unchecked = true\n{}", sandbox.read("c/cluster.toml")));
    let _servers = serve_all(&sandbox);
    sandbox.succeeds(read);
    let _worker = sandbox.spawn("worker --cluster c");
    let run = sandbox.json("train --cluster c --workers --resume run --rounds 4");
    assert!(
        run["guarded"] == true && run["row_writers"] == 3 && run["team_size"].as_u64() >= Some(3),
        "{run}"
    );
    let _worker = sandbox.spawn("worker --cluster c");
    assert_eq!(sandbox.json("train --cluster c --workers --resume run --rounds 5")["rounds"], 5);
}

#[test]
fn a_stored_direct_run_is_told_its_ways_out_and_still_exports() {
    let sandbox = unpack_cluster("direct");
    let servers = serve_all(&sandbox);
    for way_out in ["min_row_writers = 1", "cluster export", "experiment = true"] {
        sandbox.fails("train --cluster c --workers --resume run --rounds 4", way_out);
    }
    sandbox.succeeds("cluster export --cluster c --out whole.safetensors");
    assert_eq!(
        hash_of(&sandbox, "whole.safetensors"),
        hash_of(&sandbox, "run/private/model.safetensors")
    );

    sandbox.write(
        "c/cluster.toml",
        format!("unchecked = true\nmin_row_writers = 1\n{}", sandbox.read("c/cluster.toml")),
    );
    drop(servers);
    let _servers = serve_all(&sandbox);
    let _worker = sandbox.spawn("worker --cluster c");
    assert_eq!(
        sandbox.json("train --cluster c --workers --resume run --rounds 4")["guarded"],
        true
    );
}

#[test]
fn a_stored_fleet_keeps_its_teams_names_states_and_revocations() {
    let sandbox = Sandbox::new();
    let mut archive =
        zip::ZipArchive::new(Cursor::new(include_bytes!("../devices-1.zip"))).unwrap();
    archive.extract(sandbox.path("")).unwrap();
    let addresses = Vec::from_iter(
        (23_100..=23_110).map(|port| (format!("127.0.0.1:{port}\""), free_address())),
    );
    for file in ["c/cluster.toml".into()].into_iter().chain((0..6).map(|n| format!("{n}.json"))) {
        let mut text = sandbox.read(&file);
        for (old, new) in &addresses {
            // The mark keeps a new address from being taken for an old one.
            text = text.replace(old, &format!("{new}<mark>\""));
        }
        sandbox.write(&file, text.replace("<mark>", ""));
    }
    assert_eq!(sandbox.json("enrol --cluster c --out 6.json")["number"], 6);
    let _servers = serve_all(&sandbox);
    sandbox.write("items.txt", "d\n");
    let mut coordinator =
        sandbox.spawn("train --cluster c --resume run --items items.txt --rounds 2");
    let device = |n| format!("device --credential {n}.json --state {n} --data own.csv --turns 1");
    sandbox.fails(&device(5), "revoked");
    sandbox.succeeds(&device(6));
    for member in 0..5 {
        assert_eq!(sandbox.rounds_in("run"), 1, "the newcomer stands in for nobody");
        assert!(sandbox.succeeds(&device(member)).1.contains("round 1 was summed"));
    }
    assert!(coordinator.0.wait().unwrap().success(), "{}", sandbox.read("log"));
    assert_eq!(
        pruw::Card::load(&sandbox.path("run/card.json")).unwrap().names_in("submodels"),
        ["a", "b", "c", "d"]
    );
}
