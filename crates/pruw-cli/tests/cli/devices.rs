//! The built-in recommender on devices, real and simulated, and a run that lives long.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value;

use crate::cluster::{free_address, init_with, serve_all};
use crate::wire::pass_on;
use crate::{Process, Sandbox, assert_same_run, number, wait_until};

const SLOW_UPLINK: usize = 20_000;
const FLEET: &str =
    "--task ratings --users 100 --submodels 200 --visits 16 --dimension 4 --cohort 20 --online 0.3";

fn names(count: usize) -> String {
    (0..count).map(|item| format!("film-{item}\n")).collect()
}

/// Running servers, and five enrolled devices with ratings of their own.
struct Pilot {
    sandbox: Sandbox,
    /// Devices call another address, from which their calls are counted and passed on.
    door: String,
    counted: Arc<AtomicU64>,
    _servers: Vec<Process>,
}

impl Pilot {
    fn new(scheme: &str, items: usize, uplink: Option<usize>) -> Self {
        let sandbox = Sandbox::new();
        let [public, door] = [free_address(), free_address()];
        let counted = Arc::<AtomicU64>::default();
        pass_on(&public, door.clone(), counted.clone(), uplink);
        init_with(&sandbox, 8, &format!("--devices {scheme}://{public}"));
        sandbox.write("items.txt", names(items));
        for device in 0..5 {
            sandbox.succeeds(&format!("enrol --cluster c --out {device}.json"));
            let rating = |item| format!("film-{item},{}\n", 1 + (item + device) % 5);
            let own: String = (0..12).chain([items]).map(rating).collect();
            sandbox.write(&format!("{device}.csv"), format!("item,rating\n{own}"));
        }
        Self { _servers: serve_all(&sandbox), sandbox, door, counted }
    }

    fn train(&self, flags: &str) -> Process {
        self.sandbox.spawn(&format!("train --cluster c --https {} {flags}", self.door))
    }

    fn start(&self, flags: &str) -> Process {
        self.train(&format!(
            "--devices --task ratings --items items.txt --cohort 5 --out run {flags}"
        ))
    }

    /// Has all devices take a turn, and gives the record of that `round`.
    fn play(&self, round: usize) -> Value {
        let start = |n| {
            self.sandbox.spawn(&format!(
                "device --credential {n}.json --state {n} --data {n}.csv --turns 1"
            ))
        };
        for mut device in Vec::from_iter((0..5).map(start)) {
            wait_until(|| device.0.try_wait().unwrap().is_some());
            assert!(device.0.wait().unwrap().success(), "{}", self.sandbox.read("log"));
        }
        wait_until(|| self.sandbox.rounds_in("run") >= round);
        let records = self.sandbox.read("run/metrics.jsonl");
        serde_json::from_str(records.lines().nth(round - 1).unwrap()).unwrap()
    }

    fn read(&self, item: &str) -> Vec<f32> {
        self.sandbox
            .succeeds(&format!("read --credential 0.json --state 0 --submodels {item} --out read"));
        let read = pruw::Weights::load(&self.sandbox.path("read")).unwrap();
        std::fs::remove_file(self.sandbox.path("read")).unwrap();
        read.get("items").unwrap().1.into()
    }
}

#[test]
fn a_run_takes_new_items_and_settings_and_hands_its_rows_to_a_larger_one() {
    let pilot = Pilot::new("http", 1000, None);
    let sandbox = &pilot.sandbox;
    let mut coordinator = pilot.start("--rounds 0");
    let first = pilot.play(1);
    assert_eq!([&first["writers"], &first["turns"], &first["wasted_turns"]], [5, 5, 0]);
    assert!(sandbox.read("log").contains("1 of its 13 items are not in the model"));

    let before = pilot.counted.load(Relaxed);
    let second = pilot.play(2);
    let counted = number(&second["bytes"]["total"]) - number(&first["bytes"]["total"]);
    let at_sockets = (pilot.counted.load(Relaxed) - before) as f64;
    println!("counted {counted} bytes, {at_sockets} at the sockets");
    assert!((1.0..1.15).contains(&(at_sockets / counted)), "{counted} against {at_sockets}");

    sandbox.write("items.txt", names(1001));
    wait_until(|| sandbox.read("log").contains("the card now has 1001 names"));
    let untrained = pilot.read("film-1000");
    pilot.play(3);
    let trained = pilot.read("film-1000");
    assert_ne!(trained, untrained);

    let status = |expected: &str| {
        let shown = sandbox.succeeds("cluster status --cluster c").0;
        assert!(
            shown
                .lines()
                .any(|line| line.to_lowercase().contains("coordinator") && line.contains(expected)),
            "{shown}"
        );
    };
    status("is up");
    coordinator.0.kill().unwrap();
    coordinator.0.wait().unwrap();
    status("is not listening");

    let mut coordinator = pilot.train("--resume run --rounds 4 --learning-rate 0.1");
    pilot.play(4);
    assert!(coordinator.0.wait().unwrap().success(), "{}", sandbox.read("log"));
    assert!(sandbox.read("run/changes.jsonl").contains("learning_rate"));
    assert!(sandbox.read("run/report.html").contains("asted turns"));

    let larger = Pilot::new("https", 2000, None);
    let reversed: String = names(2000).lines().rev().map(|name| format!("{name}\n")).collect();
    larger.sandbox.write("items.txt", reversed);
    let [model, card] =
        ["run/private/model.safetensors", "run/card.json"].map(|file| sandbox.path(file));
    let _coordinator = larger.start(&format!(
        "--weights-by-name {} --earlier-card {}",
        model.display(),
        card.display()
    ));
    let old = pruw::Weights::load(&model).unwrap();
    let (_, old) = old.get("items").unwrap();
    assert_eq!(larger.read("film-1000"), old[1000 * trained.len()..][..trained.len()]);
}

#[test]
fn a_device_on_a_slow_link_finishes_its_turn() {
    let pilot = Pilot::new("https", 1000, Some(SLOW_UPLINK));
    let _coordinator = pilot.start("--rounds 1 --dimension 256 --visits 400");
    let round = pilot.play(1);
    assert!(number(&round["bytes"]["upload"]) > 5.0 * 20.0 * SLOW_UPLINK as f64, "{round}");
    assert_eq!(round["wasted_turns"], 0);
}

#[test]
fn a_worker_on_a_slow_link_drops_nobody() {
    let sandbox = Sandbox::new();
    let [public, hidden, gateway] = [(); 3].map(|()| free_address());
    pass_on(&public, hidden.clone(), Arc::default(), Some(SLOW_UPLINK));
    let hosts = Vec::from_iter((0..8).map(|_| free_address())).join(",");
    sandbox.succeeds(&format!(
        "cluster init c --hosts {hosts} --coordinator {public} --gateway {gateway}"
    ));
    let _servers = serve_all(&sandbox);
    let _worker = sandbox.spawn("worker --cluster c");
    let run = sandbox
        .json(&format!("train --cluster c --workers --listen {hidden} --rounds 1 --cohort 5"));
    assert_eq!([&run["dropped_users"], &run["visits"]], [0, 5]);
}

#[test]
fn mistakes_with_devices_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("items.txt", names(100));
    sandbox.fails("train --devices --task ratings --items items.txt", "used with a cluster");
    init_with(&sandbox, 8, "");
    sandbox.fails("train --cluster c --devices --task ratings", "--items FILE");
    sandbox.fails("revoke --cluster c 7", "never been enrolled");
    sandbox.fails("enrol --cluster c --out a.json --key 12", "64 hexadecimal digits");
    sandbox.fails("device --credential items.txt --state a", "not a credential");
    let key = sandbox.succeeds("device --state a --public-key").0;
    sandbox.succeeds(&format!("enrol --cluster c --out a.json --key {key}"));
    assert!(!sandbox.read("a.json").contains("secret"));
    sandbox.fails("enrol --cluster c --out a.json", "already there");
    sandbox.fails("device --credential a.json --state b", "for another key");
    sandbox.fails("train --online 0", "online");
}

#[test]
fn a_simulated_fleet_is_exact_in_every_mode_and_after_a_resume() {
    let sandbox = Sandbox::new();
    let runs = &sandbox
        .json(&format!("compare {FLEET} --guarded --rounds 8 --modes quantized,gateway"))["runs"];
    assert_eq!(runs[0]["model_sha256"], runs[1]["model_sha256"]);
    assert_eq!(runs[0]["turns"], runs[1]["turns"]);
    let [turns, wasted] = ["turns", "wasted_turns"].map(|key| number(&runs[1][key]));
    assert!(
        wasted > 0.0 && (5.0 * 8.0..=20.0 * 8.0).contains(&(turns - wasted)),
        "{turns} {wasted}"
    );

    let straight = sandbox.json(&format!("train {FLEET} --guarded --rounds 8"));
    sandbox.succeeds(&format!("train {FLEET} --guarded --rounds 3 --out part"));
    let resumed = sandbox.json("train --resume part --rounds 8");
    assert_same_run(&resumed, &straight);
    assert_eq!(resumed["simulated_seconds"], straight["simulated_seconds"]);
}

#[test]
fn a_resume_may_extend_a_cosine_and_tighten_defences_but_not_loosen_them() {
    let sandbox = Sandbox::new();
    sandbox.succeeds(&format!("train {FLEET} --guarded --schedule cosine --rounds 2 --out run"));
    sandbox.succeeds("train --resume run --rounds 4 --schedule cosine --cohort 15 --min-writers 15 --row-writers 4");
    let changes = sandbox.read("run/changes.jsonl");
    assert!(
        ["cohort", "min_writers", "row_writers"].iter().all(|key| changes.contains(key)),
        "{changes}"
    );
    sandbox.fails("train --resume run --min-writers 5", "min_writers");
    sandbox.fails("train --resume run --row-writers 3", "row_writers");
    assert_eq!(sandbox.rounds_in("run"), 4);
}
