//! A cluster at its defaults.

use std::fs;

use crate::cluster::{free_address, init_with, serve, serve_all, wait_for_servers};
use crate::{Sandbox, number, wait_until};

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
    assert_eq!(run["route"], "gateway");

    // The coordinator has left, so a reader needs a gateway of its own, or else all databases.
    let read = |out| {
        format!("read --cluster c --card run/card.json --certificate 2 --submodels 3 --out {out}")
    };
    let direct = sandbox.json(&read("direct"));
    let _gateway = sandbox.spawn("gateway --cluster c");
    let insisting = sandbox.json(&read("insisting --route gateway"));
    let usual = sandbox.json(&read("usual"));
    assert_eq!(
        [&direct["route"], &insisting["route"], &usual["route"]],
        ["direct", "gateway", "gateway"]
    );
    assert!(
        number(&usual["bytes"]["total"]) < 0.6 * number(&direct["bytes"]["total"])
            && number(&usual["behind_gateway"]) > 0.0
    );
    let [direct, usual] =
        ["direct", "usual"].map(|file| pruw::Weights::load(&sandbox.path(file)).unwrap());
    assert_eq!(direct.get("classes.3.mean").unwrap(), usual.get("classes.3.mean").unwrap());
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

#[test]
fn a_guarded_cluster_is_rekeyed_and_repaired_with_its_operators_consent() {
    let sandbox = Sandbox::new();
    init_with(&sandbox, 8, "");
    let servers = serve_all(&sandbox);
    sandbox.succeeds("train --cluster c --rounds 2 --eval-every 1 --federated-loss --out run");
    drop(servers);
    sandbox.succeeds("cluster rekey --cluster c --replace database-3,user-1");
    fs::remove_dir_all(sandbox.path("c/data/database-3")).unwrap();
    let mut servers: Vec<_> = (0..8).map(|n| serve(&sandbox, n)).collect();
    wait_for_servers(&sandbox);
    assert!(sandbox.succeeds("cluster repair --cluster c").0.contains("Rebuilt database 3"));
    let run = sandbox.json("train --cluster c --resume run --rounds 4");
    assert_eq!([&run["rounds"], &run["dropped_users"]], [4, 0]);
    let is_kept =
        |round| sandbox.path(&format!("run/private/evaluated/{round}.safetensors")).exists();
    assert_eq!([1, 2, 3, 4].map(is_kept), [false, true, true, true]);

    // Five shards give the model, but none is left to check it.
    servers.truncate(5);
    let file =
        sandbox.read("c/cluster.toml").replace("patience_seconds = 10.0", "patience_seconds = 0.1");
    sandbox.write("c/cluster.toml", &file);
    let export = "cluster export --cluster c --out model.safetensors";
    sandbox.fails(export, "too few shards are left to notice a wrong one");
    sandbox.write("c/cluster.toml", format!("unchecked = true\n{file}"));
    sandbox.succeeds(export);
}

#[test]
fn parties_that_share_only_public_files_train_read_rekey_and_repair() {
    let sandbox = Sandbox::new();
    let mut parties = vec![("coordinator".to_owned(), format!("--address {}", free_address()))];
    parties.push(("gateway".into(), format!("--address {}", free_address())));
    parties
        .extend((0..6).map(|n| (format!("database-{n}"), format!("--address {}", free_address()))));
    parties.extend(
        [("user-0", "--users 0-39"), ("user-1", "--users 40-99"), ("user-2", "--read-only")]
            .map(|(party, flags)| (party.into(), flags.into())),
    );
    for (party, flags) in &parties {
        sandbox.succeeds(&format!("cluster join {party} --as {party} {flags}"));
        assert!(!sandbox.read(&format!("{party}/{party}.public.toml")).contains("PRIVATE"));
    }
    let files: Vec<String> =
        parties.iter().map(|(party, _)| format!("{party}/{party}.public.toml")).collect();
    sandbox.fails(
        &format!("cluster assemble gap {}", files[1..].join(" ")),
        "of coordinator is missing",
    );
    sandbox.fails(
        &format!("cluster assemble twice {} {}", files.join(" "), files[2]),
        "same certificate",
    );
    sandbox.fails("cluster assemble key user-0/keys/user-0.key", "not a public file");
    sandbox.fails("cluster join user-0 --as user-0", "--replace");

    let assemble_and_serve = |folder: &str| {
        sandbox
            .succeeds(&format!("cluster assemble {folder} {} --min-writers 10", files.join(" ")));
        for (party, _) in &parties {
            for file in ["cluster.toml", "ca.pem"] {
                sandbox
                    .write(&format!("{party}/{file}"), sandbox.read(&format!("{folder}/{file}")));
            }
        }
        let servers: Vec<_> = (0..6)
            .map(|n| sandbox.spawn(&format!("serve --cluster database-{n} --database {n}")))
            .collect();
        wait_until(|| {
            sandbox.command("cluster status --cluster user-2").output().unwrap().status.success()
        });
        servers
    };
    let train = |rounds: usize| {
        let _workers = [0, 1].map(|n| sandbox.spawn(&format!("worker --cluster user-{n}")));
        let run = sandbox
            .json(&format!("train --cluster coordinator --workers --resume run --rounds {rounds}"));
        assert_eq!([&run["rounds"], &run["dropped_users"]], [rounds, 0]);
    };
    let servers = assemble_and_serve("first");
    sandbox
        .fails("train --cluster coordinator --workers --cohort 5", "`min_writers` of at least 10");
    train(3);
    let gateway = sandbox.spawn("gateway --cluster gateway");
    sandbox.succeeds(
        "read --cluster user-2 --certificate 2 --card run/card.json --submodels 3 --out row --route gateway",
    );
    let [read, trained] = ["row", "run/private/model.safetensors"]
        .map(|file| pruw::Weights::load(&sandbox.path(file)).unwrap());
    assert_eq!(read.get("classes.3.mean").unwrap(), trained.get("classes.3.mean").unwrap());

    drop((servers, gateway));
    for (party, flags) in [&parties[0], &parties[4]] {
        sandbox.succeeds(&format!("cluster join {party} --as {party} {flags} --replace"));
    }
    fs::remove_dir_all(sandbox.path("database-2/data")).unwrap();
    let _servers = assemble_and_serve("second");
    assert!(
        sandbox.succeeds("cluster repair --cluster coordinator").0.contains("Rebuilt database 2")
    );
    train(5);
}

/// It runs in quantized mode for speed, but for the job whose sketches are to be real.
#[test]
fn garbage_of_one_user_in_a_hundred_wrecks_a_run_only_without_checks() {
    let sandbox = Sandbox::new();
    let jobs = [
        ("", "accuracy", 0.01),
        (
            "--task ratings --users 300 --submodels 200 --visits 24 --dimension 4 --rounds 30",
            "rmse",
            0.01,
        ),
    ];
    for (job, measure, margin) in jobs {
        for field in ["m31", "p16"] {
            let train = |flags: &str| {
                let run = sandbox
                    .json(&format!("train --guarded --dropouts 0 --field {field} {job} {flags}"));
                (
                    number(if measure == "rmse" { &run["other"][measure] } else { &run[measure] }),
                    run,
                )
            };
            let (clean, run) = train("--mode quantized");
            assert_eq!(run["rejected_teams"], 0);
            let (checked, run) = train("--garbage-rate 0.01");
            let (cancelling, _) = train("--mode quantized --garbage-rate 0.01 --garbage-pairs");
            let (unchecked, _) = train("--mode quantized --garbage-rate 0.01 --checks off");
            let found =
                format!("{job} in {field}: {clean}, {checked}, {cancelling} and {unchecked}");
            assert!(number(&run["rejected_teams"]) > 0.0, "{found}");
            assert!(
                (checked - clean).abs() < margin && (cancelling - clean).abs() < margin,
                "{found}"
            );
            assert!((unchecked - clean).abs() > 3.0 * margin, "{found}");
        }
    }
}
