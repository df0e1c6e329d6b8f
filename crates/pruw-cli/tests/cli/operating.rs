//! What goes wrong around a cluster, and how its operator recovers.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Desk, Process, assert_same_run, copy_tree, number, tiny_csv, wait_until};

const JOB: &str = "--data a.csv --users 6 --seed 7";

/// A folder with data, and a cluster of little patience whose servers' addresses it gives.
fn prepared(databases: usize) -> (Desk, Vec<String>) {
    let desk = Desk::new();
    desk.write("a.csv", tiny_csv(["a", "b", "c"]));
    let hosts = init(&desk, databases);
    let file = desk.read("c/cluster.toml");
    assert!(file.contains("patience_seconds = 10.0"));
    desk.write("c/cluster.toml", file.replace("patience_seconds = 10.0", "patience_seconds = 1.0"));
    (desk, hosts)
}

fn serve_all(desk: &Desk, databases: usize) -> Vec<Process> {
    let servers = (0..databases).map(|n| serve(desk, n)).collect();
    wait_until(|| !status(desk).to_string().contains("down"));
    servers
}

fn status(desk: &Desk) -> Value {
    serde_json::from_slice(
        &desk.command("cluster status --cluster c --json").output().unwrap().stdout,
    )
    .unwrap()
}

/// The command with `args`, after a shell has run `setting`.
fn spawn_after(desk: &Desk, setting: &str, args: &str) -> Process {
    let script = format!("{setting}; exec \"$0\" {args} 2>>log");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_pruw")]).current_dir(desk.path(""));
    Process(shell.stdout(Stdio::null()).spawn().unwrap())
}

fn wait_for_log(desk: &Desk, text: &str) {
    wait_until(|| desk.read("log").contains(text));
}

fn replace_folder(desk: &Desk, name: &str, with: &str) {
    fs::remove_dir_all(desk.path(name)).unwrap();
    copy_tree(&desk.path(with), &desk.path(name));
}

#[test]
fn a_waiting_worker_takes_up_the_new_runs_settings() {
    let (desk, _) = prepared(4);
    let _most: Vec<Process> = (0..3).map(|n| serve(&desk, n)).collect();
    let _worker = desk.spawn("worker --cluster c");
    let train = format!("train --cluster c --workers {JOB} --rounds 3");
    while !desk.read("log").contains("running users") {
        desk.fails(&format!("{train} --cohort 1"), "database 3");
    }
    let _last = serve(&desk, 3);
    wait_for_servers(&desk);
    assert_same_run(
        &desk.json(&train),
        &desk.json(&format!("train {JOB} --rounds 3 --capacities 1x4")),
    );
}

#[test]
fn a_locked_out_worker_costs_only_its_users() {
    let (desk, _) = prepared(4);
    // The databases have the new file, while the coordinator goes on with the old.
    copy_tree(&desk.path("c"), &desk.path("old"));
    desk.succeeds("cluster rekey --cluster c --replace user-1");
    let _servers = serve_all(&desk, 4);
    let _good = desk.spawn("worker --cluster old --users 0-2");
    let mut struck = desk.spawn("worker --cluster old --users 3-5 --certificate 1");
    let run = desk.json(&format!("train --cluster old --workers {JOB} --rounds 2"));
    assert_eq!((&run["rounds"], &run["dropped_users"]), (&json!(2), &json!(6)));
    assert_eq!(struck.0.wait().unwrap().code(), Some(1));
    assert!(desk.read("log").contains("refused certificate"));
}

#[test]
fn nohup_holds_a_full_server_says_so_and_ctrl_c_ends_a_wait() {
    let (desk, hosts) = prepared(4);
    let _others: Vec<Process> = (1..4).map(|n| serve(&desk, n)).collect();
    let server = spawn_after(&desk, "trap '' HUP; ulimit -n 40", "serve --cluster c --database 0");
    wait_for_servers(&desk);
    server.signal("HUP");
    let flood: Vec<_> = (0..60).map(|_| TcpStream::connect(&hosts[0]).unwrap()).collect();
    wait_for_log(&desk, "cannot accept a connection");
    drop(flood);
    wait_for_log(&desk, "TLS handshake");
    wait_for_servers(&desk);

    let mut train =
        spawn_after(&desk, "trap '' HUP", &format!("train --cluster c --workers {JOB}"));
    wait_for_log(&desk, "waiting for workers");
    train.signal("HUP");
    let worker = desk.spawn("worker --cluster c --users 0-0");
    wait_for_log(&desk, "no worker took users 1, 2, 3, 4, 5");
    wait_for_log(&desk, "committed round 1");
    drop(worker);
    train.signal("INT");
    assert_eq!(train.0.wait().unwrap().code(), Some(130));
}

#[test]
fn a_frozen_server_is_reported_absent_and_catches_up() {
    let (desk, _) = prepared(6);
    let servers = serve_all(&desk, 6);
    let (_, said) = desk.succeeds("train --cluster c --data a.csv --users 6 --capacities 1x6 --dropouts 1 --rounds 1 --out run");
    assert!(said.contains("default seed") && said.contains("installed the first model"), "{said}");
    servers[4].signal("STOP");
    let run = desk.json("train --cluster c --resume run --rounds 4");
    assert_eq!(run["absences"], json!([{ "database": 4, "rounds": 3 }]));
    assert!(desk.read("run/report.html").contains("database 4 in 3"));
    servers[4].signal("CONT");
    desk.fails("cluster status --cluster c", "database 4 is stale");
    assert!(
        desk.succeeds("train --cluster c --resume run --rounds 5")
            .1
            .contains("database 4 has caught up")
    );
    assert_eq!(status(&desk)["round"], 5);
}

#[test]
fn the_cluster_alone_gives_back_its_model_and_its_settings() {
    let (desk, _) = prepared(4);
    let _servers = serve_all(&desk, 4);
    desk.fails("cluster export --cluster c --out m", "hold no model");
    let run = desk.json(&format!("train --cluster c {JOB} --field p16 --rounds 3 --out run"));
    let step = status(&desk)["step"].clone();
    desk.succeeds("cluster export --cluster c --out m");
    assert_eq!(
        fs::read(desk.path("m")).unwrap(),
        fs::read(desk.path("run/private/model.safetensors")).unwrap()
    );
    for name in ["m", "run/private/model.safetensors", "run/private/checkpoint"] {
        assert_eq!(
            fs::metadata(desk.path(name)).unwrap().permissions().mode() & 0o077,
            0,
            "{name}"
        );
    }
    desk.fails("cluster export --cluster c --out m", "already there");
    desk.fails("train --cluster c --resume new --lr 0.5", "`learning_rate` was");
    desk.fails("train --cluster c --resume new --rounds 2", "already trained");
    assert_eq!(status(&desk)["step"], step, "looking and refusals change nothing");
    assert_same_run(&desk.json("train --cluster c --resume new"), &run);
}

#[test]
fn new_keys_keep_the_run_even_when_the_coordinators_is_lost() {
    let (desk, _) = prepared(4);
    let mut servers = serve_all(&desk, 4);
    desk.succeeds(&format!("train --cluster c {JOB} --rounds 1 --out run"));
    desk.write("c/keys/coordinator.key", desk.read("c/keys/coordinator.key") + "\n");
    desk.succeeds("cluster rekey --cluster c --replace all --add-users 1 --days 9");
    servers.clear();
    servers.extend(serve_all(&desk, 4));
    assert!(
        desk.succeeds("train --cluster c --resume new --rounds 2")
            .1
            .contains("expires within 9 day")
    );

    fs::remove_file(desk.path("c/keys/coordinator.key")).unwrap();
    assert_eq!(status(&desk)["party"], "user-0");
    desk.succeeds("cluster rekey --cluster c --replace coordinator");
    servers.clear();
    servers.extend(serve_all(&desk, 4));
    desk.fails("train --cluster c --resume third", "another coordinator's key");
    let _worker = desk.spawn("worker --cluster c --certificate 2");
    assert_same_run(
        &desk.json("train --cluster c --workers --resume run --rounds 3"),
        &desk.json(&format!("train {JOB} --rounds 3 --capacities 1x4")),
    );
    desk.succeeds("cluster export --cluster c --out m run/config.toml");
    assert_eq!(
        fs::read(desk.path("m")).unwrap(),
        fs::read(desk.path("run/private/model.safetensors")).unwrap()
    );
}

#[test]
fn old_foreign_and_empty_folders_are_named_and_mended() {
    let (desk, _) = prepared(4);
    let mut servers = serve_all(&desk, 4);
    desk.succeeds(&format!("train --cluster c {JOB} --rounds 9 --out earlier"));
    servers.clear();
    fs::rename(desk.path("c/data"), desk.path("foreign")).unwrap();
    servers.extend(serve_all(&desk, 4));
    desk.fails("train --cluster c --resume earlier", "hold no model");
    assert_eq!(status(&desk)["step"], Value::Null, "the refused resume installed nothing");

    desk.succeeds(&format!("train --cluster c {JOB} --rounds 1 --out run"));
    copy_tree(&desk.path("c/data"), &desk.path("backup"));
    desk.succeeds("train --cluster c --resume run --rounds 4");
    for (from, complaint) in
        [("foreign", "database 1 holds another model"), ("backup", "database 1 is stale")]
    {
        servers.clear();
        replace_folder(&desk, "c/data/database-1", &format!("{from}/database-1"));
        servers.extend(serve_all(&desk, 4));
        desk.fails("cluster status --cluster c", complaint);
        assert_eq!(number(&status(&desk)["round"]), 4.0);
    }
    assert!(desk.succeeds("cluster repair --cluster c").0.contains("Rebuilt database 1"));
    assert_same_run(
        &desk.json("train --cluster c --resume run --rounds 5"),
        &desk.json(&format!("train {JOB} --rounds 5 --capacities 1x4")),
    );
    assert_eq!(desk.json("plan --capacities 1x4")["losses_survived"], 1);
}
