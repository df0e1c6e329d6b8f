//! What goes wrong around a cluster, and how its operator recovers.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, assert_same_run, copy_tree, number, tiny_csv, wait_until};

const JOB: &str = "--data a.csv --users 6 --seed 7";

/// A folder with data, and a cluster of little patience whose servers' addresses it gives.
fn prepared(databases: usize) -> (Sandbox, Vec<String>) {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", tiny_csv(["a", "b", "c"]));
    let hosts = init(&sandbox, databases);
    let file = sandbox.read("c/cluster.toml");
    assert!(file.contains("patience_seconds = 10.0"));
    sandbox
        .write("c/cluster.toml", file.replace("patience_seconds = 10.0", "patience_seconds = 1.0"));
    (sandbox, hosts)
}

fn serve_all(sandbox: &Sandbox, databases: usize) -> Vec<Process> {
    let servers = (0..databases).map(|n| serve(sandbox, n)).collect();
    wait_until(|| !status(sandbox)["databases"].to_string().contains("down"));
    servers
}

fn status(sandbox: &Sandbox) -> Value {
    serde_json::from_slice(
        &sandbox.command("cluster status --cluster c --json").output().unwrap().stdout,
    )
    .unwrap()
}

/// The command with `args`, after a shell has run `setting`.
fn spawn_after(sandbox: &Sandbox, setting: &str, args: &str) -> Process {
    let script = format!("{setting}; exec \"$0\" {args} 2>>log");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_pruw")]).current_dir(sandbox.path(""));
    Process(shell.stdout(Stdio::null()).spawn().unwrap())
}

fn wait_for_log(sandbox: &Sandbox, text: &str) {
    wait_until(|| sandbox.read("log").contains(text));
}

fn replace_folder(sandbox: &Sandbox, name: &str, with: &str) {
    fs::remove_dir_all(sandbox.path(name)).unwrap();
    copy_tree(&sandbox.path(with), &sandbox.path(name));
}

#[test]
fn a_waiting_worker_takes_up_the_new_runs_settings() {
    let (sandbox, _) = prepared(4);
    let _most: Vec<Process> = (0..3).map(|n| serve(&sandbox, n)).collect();
    let _worker = sandbox.spawn("worker --cluster c");
    let train = format!("train --cluster c --workers {JOB} --rounds 3");
    while !sandbox.read("log").contains("running users") {
        sandbox.fails(&format!("{train} --cohort 1"), "database 3");
    }
    let _last = serve(&sandbox, 3);
    wait_for_servers(&sandbox);
    assert_same_run(
        &sandbox.json(&train),
        &sandbox.json(&format!("train {JOB} --rounds 3 --capacities 1x4")),
    );
}

#[test]
fn a_locked_out_worker_costs_only_its_users() {
    let (sandbox, _) = prepared(4);
    // The databases have the new file, while the coordinator goes on with the old.
    copy_tree(&sandbox.path("c"), &sandbox.path("old"));
    sandbox.succeeds("cluster rekey --cluster c --replace user-1");
    let _servers = serve_all(&sandbox, 4);
    let _good = sandbox.spawn("worker --cluster old --users 0-2");
    let mut struck = sandbox.spawn("worker --cluster old --users 3-5 --certificate 1");
    let run = sandbox
        .json(&format!("train --cluster old --workers --allow-missing-users {JOB} --rounds 2"));
    assert_eq!((&run["rounds"], &run["dropped_users"]), (&json!(2), &json!(6)));
    assert_eq!(struck.0.wait().unwrap().code(), Some(1));
    assert!(sandbox.read("log").contains("refused certificate"));
}

#[test]
fn nohup_holds_a_full_server_says_so_and_ctrl_c_ends_a_wait() {
    let (sandbox, hosts) = prepared(4);
    let _others: Vec<Process> = (1..4).map(|n| serve(&sandbox, n)).collect();
    let server =
        spawn_after(&sandbox, "trap '' HUP; ulimit -n 40", "serve --cluster c --database 0");
    wait_for_servers(&sandbox);
    server.signal("HUP");
    let flood: Vec<_> = (0..60).map(|_| TcpStream::connect(&hosts[0]).unwrap()).collect();
    wait_for_log(&sandbox, "cannot accept a connection");
    drop(flood);
    wait_for_log(&sandbox, "TLS handshake");
    wait_for_servers(&sandbox);

    let mut train = spawn_after(
        &sandbox,
        "trap '' HUP",
        &format!("train --cluster c --workers --allow-missing-users {JOB}"),
    );
    wait_for_log(&sandbox, "waiting for workers");
    train.signal("HUP");
    let worker = sandbox.spawn("worker --cluster c --users 0-0");
    wait_for_log(&sandbox, "no worker took users 1, 2, 3, 4, 5");
    wait_for_log(&sandbox, "committed round 1");
    drop(worker);
    train.signal("INT");
    assert_eq!(train.0.wait().unwrap().code(), Some(130));
}

#[test]
fn a_frozen_server_is_reported_absent_and_catches_up() {
    let (sandbox, _) = prepared(6);
    let servers = serve_all(&sandbox, 6);
    let (_, said) = sandbox.succeeds("train --cluster c --data a.csv --users 6 --capacities 1x6 --dropouts 1 --rounds 1 --out run");
    assert!(said.contains("installed the first model"), "{said}");
    servers[4].signal("STOP");
    let run = sandbox.json("train --cluster c --resume run --rounds 4");
    assert_eq!(run["absences"], json!([{ "database": 4, "rounds": 3 }]));
    assert!(sandbox.read("run/report.html").contains("database 4 in 3"));
    servers[4].signal("CONT");
    sandbox.fails("cluster status --cluster c", "database 4 is stale");
    assert!(
        sandbox
            .succeeds("train --cluster c --resume run --rounds 5")
            .1
            .contains("database 4 has caught up")
    );
    assert_eq!(status(&sandbox)["round"], 5);
}

#[test]
fn the_cluster_alone_gives_back_its_model_and_its_settings() {
    let (sandbox, _) = prepared(4);
    let _servers = serve_all(&sandbox, 4);
    sandbox.fails("cluster export --cluster c --out m", "hold no model");
    let run = sandbox.json(&format!("train --cluster c {JOB} --field p16 --rounds 3 --out run"));
    let step = status(&sandbox)["step"].clone();
    sandbox.succeeds("cluster export --cluster c --out m");
    assert_eq!(
        fs::read(sandbox.path("m")).unwrap(),
        fs::read(sandbox.path("run/private/model.safetensors")).unwrap()
    );
    for name in ["m", "run/private/model.safetensors", "run/private/checkpoint"] {
        assert_eq!(
            fs::metadata(sandbox.path(name)).unwrap().permissions().mode() & 0o077,
            0,
            "{name}"
        );
    }
    sandbox.fails("cluster export --cluster c --out m", "already there");
    sandbox.fails("train --cluster c --resume new --momentum 0.5", "`momentum` was");
    sandbox.fails("train --cluster c --resume new --rounds 2", "already trained");
    assert_eq!(status(&sandbox)["step"], step, "looking and refusals change nothing");
    assert_same_run(&sandbox.json("train --cluster c --resume new"), &run);
}

#[test]
fn new_keys_keep_the_run_even_when_the_coordinators_is_lost() {
    let (sandbox, _) = prepared(4);
    let mut servers = serve_all(&sandbox, 4);
    sandbox.succeeds(&format!("train --cluster c {JOB} --rounds 1 --out run"));
    sandbox.write("c/keys/coordinator.key", sandbox.read("c/keys/coordinator.key") + "\n");
    sandbox.succeeds("cluster rekey --cluster c --replace all --add-users 1 --days 9");
    servers.clear();
    servers.extend(serve_all(&sandbox, 4));
    assert!(
        sandbox
            .succeeds("train --cluster c --resume new --rounds 2")
            .1
            .contains("expires within 9 day")
    );

    fs::remove_file(sandbox.path("c/keys/coordinator.key")).unwrap();
    assert_eq!(status(&sandbox)["party"], "user-0");
    sandbox.succeeds("cluster rekey --cluster c --replace coordinator");
    servers.clear();
    servers.extend(serve_all(&sandbox, 4));
    sandbox.fails("train --cluster c --resume third", "another coordinator's key");
    let _worker = sandbox.spawn("worker --cluster c --certificate 2");
    assert_same_run(
        &sandbox.json("train --cluster c --workers --resume run --rounds 3"),
        &sandbox.json(&format!("train {JOB} --rounds 3 --capacities 1x4")),
    );
    sandbox.succeeds("cluster export --cluster c --out m run/config.toml");
    assert_eq!(
        fs::read(sandbox.path("m")).unwrap(),
        fs::read(sandbox.path("run/private/model.safetensors")).unwrap()
    );
}

#[test]
fn old_foreign_and_empty_folders_are_named_and_mended() {
    let (sandbox, _) = prepared(4);
    let mut servers = serve_all(&sandbox, 4);
    sandbox.succeeds(&format!("train --cluster c {JOB} --rounds 9 --out earlier"));
    servers.clear();
    fs::rename(sandbox.path("c/data"), sandbox.path("foreign")).unwrap();
    servers.extend(serve_all(&sandbox, 4));
    sandbox.fails("train --cluster c --resume earlier", "hold no model");
    assert_eq!(status(&sandbox)["step"], Value::Null, "the refused resume installed nothing");

    sandbox.succeeds(&format!("train --cluster c {JOB} --rounds 1 --out run"));
    copy_tree(&sandbox.path("c/data"), &sandbox.path("backup"));
    sandbox.succeeds("train --cluster c --resume run --rounds 4");
    for (from, complaint) in
        [("foreign", "database 1 holds another model"), ("backup", "database 1 is stale")]
    {
        servers.clear();
        replace_folder(&sandbox, "c/data/database-1", &format!("{from}/database-1"));
        servers.extend(serve_all(&sandbox, 4));
        sandbox.fails("cluster status --cluster c", complaint);
        assert_eq!(number(&status(&sandbox)["round"]), 4.0);
    }
    assert!(sandbox.succeeds("cluster repair --cluster c").0.contains("Rebuilt database 1"));
    assert_same_run(
        &sandbox.json("train --cluster c --resume run --rounds 5"),
        &sandbox.json(&format!("train {JOB} --rounds 5 --capacities 1x4")),
    );
    assert_eq!(sandbox.json("plan --capacities 1x4")["losses_survived"], 1);
}
