//! Real server, worker and coordinator processes on loopback.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU64};

use crate::wire::pass_on;
use crate::{Process, Sandbox, assert_same_run, number, tiny_csv, wait_until};

/// The port lies below those that systems give to outgoing connections.
pub fn free_address() -> String {
    static NEXT: AtomicU16 = AtomicU16::new(23_000);
    let addresses = std::iter::repeat_with(|| format!("127.0.0.1:{}", NEXT.fetch_add(1, Relaxed)));
    addresses.take(1000).find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

/// Makes the experiment's cluster `c` and gives its databases' addresses.
pub fn init(sandbox: &Sandbox, databases: usize) -> Vec<String> {
    init_with(sandbox, databases, "--experiment")
}

pub fn init_with(sandbox: &Sandbox, databases: usize, flags: &str) -> Vec<String> {
    let hosts: Vec<String> = (0..databases).map(|_| free_address()).collect();
    sandbox.succeeds(&format!(
        "cluster init c --hosts {} --coordinator {} --gateway {} {flags}",
        hosts.join(","),
        free_address(),
        free_address()
    ));
    hosts
}

pub fn serve(sandbox: &Sandbox, n: usize) -> Process {
    sandbox.spawn(&format!("serve --cluster c --database {n}"))
}

pub fn serve_all(sandbox: &Sandbox) -> Vec<Process> {
    let servers = (0..8).map(|n| serve(sandbox, n)).collect();
    wait_for_servers(sandbox);
    servers
}

pub fn wait_for_servers(sandbox: &Sandbox) {
    wait_until(|| sandbox.command("cluster status --cluster c").output().unwrap().status.success());
}

#[test]
fn eight_servers_and_two_workers_equal_one_process_and_count_true_bytes() {
    count_a_run("--rounds 10");
    count_a_run("--rounds 10 --scheme relay");
}

fn count_a_run(flags: &str) {
    let sandbox = Sandbox::new();
    let counted = Arc::<AtomicU64>::default();
    let behind_counter = |(n, public): (usize, &String)| {
        let hidden = free_address();
        pass_on(public, hidden.clone(), counted.clone(), None);
        sandbox.spawn(&format!("serve --cluster c --database {n} --listen {hidden}"))
    };
    let _servers: Vec<Process> = init(&sandbox, 8).iter().enumerate().map(behind_counter).collect();
    wait_for_servers(&sandbox);
    let workers = ["--users 0-49", "--users 50-99 --certificate 1"]
        .map(|own| sandbox.spawn(&format!("worker --cluster c {own}")));

    let before = counted.load(Relaxed);
    let run = sandbox.json(&format!("train --cluster c --workers {flags}"));
    let apart = ["setup", "evaluation", "coordination", "relay"]
        .map(|part| number(&run["bytes_apart"][part]));
    let reported = number(&run["bytes"]["total"]) + apart.iter().sum::<f64>();
    let at_sockets = (counted.load(Relaxed) - before) as f64;
    println!("reported {reported} bytes, {at_sockets} at the sockets");
    assert!((1.0..1.02).contains(&(at_sockets / reported)), "{reported} against {at_sockets}");
    assert_same_run(&run, &sandbox.json(&format!("train {flags}")));
    for mut worker in workers {
        assert!(worker.0.wait().unwrap().success(), "{}", sandbox.read("log"));
    }
}

#[test]
fn a_lost_database_is_repaired_and_training_goes_on() {
    let sandbox = Sandbox::new();
    init(&sandbox, 8);
    let mut servers: Vec<Process> = (0..8).map(|n| serve(&sandbox, n)).collect();
    let (_, log) = sandbox.succeeds("train --cluster c --rounds 3 --out run");
    assert!(log.contains("defences that are off: teams (--team-size), a least number"), "{log}");
    sandbox.fails("train --cluster c --rounds 3", "already hold a model");
    sandbox.fails("train --cluster c --resume other --seed 5", "other settings");

    if cfg!(unix) {
        servers[5].signal("TERM");
        assert!(servers[5].0.wait().unwrap().success());
    }
    drop(servers.remove(5));
    sandbox.fails("cluster status --cluster c", "not every database is up");
    sandbox.write("c/data/database-5/shard.redb", "garbage");
    sandbox.fails("serve --cluster c --database 5", "is damaged");
    std::fs::remove_dir_all(sandbox.path("c/data/database-5")).unwrap();
    servers.push(serve(&sandbox, 5));
    wait_for_servers(&sandbox);
    sandbox.fails("cluster verify --cluster c", "database 5 was not checked");
    assert!(sandbox.succeeds("cluster repair --cluster c").0.contains("Rebuilt database 5"));
    assert_same_run(
        &sandbox.json("train --cluster c --resume run --rounds 5"),
        &sandbox.json("train --rounds 5"),
    );
}

#[test]
fn a_server_keeps_to_its_capacity_and_a_worker_brings_its_own_data() {
    let sandbox = Sandbox::new();
    init(&sandbox, 4);
    sandbox.write("public.csv", tiny_csv(["a", "b", "c"]));
    sandbox.write("own.csv", tiny_csv(["c", "b", "b"]));
    let _others: Vec<Process> = (1..4).map(|n| serve(&sandbox, n)).collect();
    let small = sandbox.spawn("serve --cluster c --database 0 --capacity 100B");
    let train = "train --cluster c --data public.csv --users 4 --rounds 3";
    sandbox.fails(train, "capacity is 100");
    drop(small);

    let _processes = [serve(&sandbox, 0), sandbox.spawn("worker --cluster c --data own.csv")];
    let run = sandbox.json(&format!("{train} --workers --out run"));
    assert_eq!((&run["visits"], &run["dropped_users"]), (&12.into(), &0.into()));
    let weights = pruw::Weights::load(&sandbox.path("run/private/model.safetensors")).unwrap();
    let moved = |class| {
        weights.get(&format!("classes.{class}.mean")).unwrap().1.iter().any(|&value| value != 0.0)
    };
    assert_eq!([0, 1, 2].map(moved), [false, true, true], "the worker has no class a");
    assert!(sandbox.path("c/state/secret").exists(), "it deals by a secret of its own");
}

#[test]
fn one_command_trains_on_a_local_cluster_and_resumes() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("cluster local --rounds 2 --out run");
    assert_same_run(
        &sandbox.json("cluster local --resume run --rounds 4"),
        &sandbox.json("train --rounds 4"),
    );
}
