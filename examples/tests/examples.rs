//! The examples, as their users run them. `cargo test` builds them first; with `--test examples`,
//! build them yourself.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

/// `line` begins with an example's name.
fn command(folder: &Path, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let built = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples");
    let mut command = Command::new(built.join(words.next().unwrap()));
    command.args(words).current_dir(folder);
    command
}

#[track_caller]
fn output(folder: &Path, line: &str) -> String {
    let output = command(folder, line).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn json(folder: &Path, line: &str) -> Value {
    serde_json::from_str(&output(folder, &format!("{line} --json"))).unwrap()
}

/// A process that is killed when dropped.
struct Process(Child);

impl Process {
    fn start(folder: &Path, line: &str) -> Self {
        Self(command(folder, line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn wait_for_rounds(run: &Path, rounds: usize) {
    let start = Instant::now();
    while fs::read_to_string(run.join("metrics.jsonl")).unwrap_or_default().lines().count() < rounds
    {
        assert!(start.elapsed() < Duration::from_secs(180), "round {rounds} never came");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Makes the cluster `c` and starts its servers, all with `example` itself.
fn start_cluster(folder: &Path, example: &str, from_port: u16) -> Vec<Process> {
    let is_free = |first: &u16| (0..9).all(|n| TcpListener::bind(("127.0.0.1", first + n)).is_ok());
    let port = (from_port..from_port + 100).find(is_free).unwrap();
    output(folder, &format!("{example} cluster init c --experiment --port {port}"));
    (0..8)
        .map(|n| Process::start(folder, &format!("{example} serve --cluster c --database {n}")))
        .collect()
}

#[test]
fn minimal_compares_reports_and_is_its_own_worker() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let runs = &json(folder, "minimal compare --rounds 5")["runs"];
    assert_eq!(runs[3]["model_sha256"], runs[1]["model_sha256"]);
    assert!(runs[3]["train_loss"].as_f64().unwrap() < 1.3);
    let report = fs::read_to_string(folder.join("runs/compare-1/report.html")).unwrap();
    assert!(report.contains("Training loss against rounds"));

    let _servers = start_cluster(folder, "minimal", 20_000);
    let _worker = Process::start(folder, "minimal worker --cluster c");
    let remote = json(folder, "minimal train --cluster c --workers --rounds 5");
    assert_eq!(remote["model_sha256"], runs[3]["model_sha256"]);
    assert!(remote["train_loss"].is_null(), "a worker keeps its losses");
}

#[test]
fn adapters_beat_the_frozen_base() {
    let folder = tempfile::tempdir().unwrap();
    let runs =
        &json(folder.path(), "adapters compare --modes quantized,private --rounds 20")["runs"];
    assert_eq!(
        (&runs[1]["model_sha256"], &runs[1]["submodels"]),
        (&runs[0]["model_sha256"], &4.into())
    );
    let [adapted, base] = [&runs[1]["accuracy"], &runs[1]["other"]["frozen_base"]]
        .map(|value| value.as_f64().unwrap());
    assert!(adapted > base + 0.25, "{adapted} against {base}");
}

#[test]
fn personal_heads_survive_kills_of_a_run_and_of_its_worker() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let flags = "--rounds 20 --experts 3 --width 24";
    let straight = json(folder, &format!("experts train {flags}"));
    assert!(straight["accuracy"].as_f64().unwrap() > 0.4, "{straight}");

    let killed =
        Process::start(folder, &format!("experts train {flags} --checkpoint-every 2 --out killed"));
    wait_for_rounds(&folder.join("killed"), 5);
    drop(killed);
    let resumed = json(folder, "experts train --resume killed");
    assert_eq!(
        (&resumed["model_sha256"], &resumed["accuracy"]),
        (&straight["model_sha256"], &straight["accuracy"])
    );

    let _servers = start_cluster(folder, "experts", 20_200);
    std::thread::scope(|scope| {
        let remote = scope.spawn(|| {
            json(folder, &format!("experts train {flags} --cluster c --workers --out remote"))
        });
        for rounds in [3, 7] {
            let _doomed = Process::start(folder, "experts worker --cluster c");
            wait_for_rounds(&folder.join("remote"), rounds);
            std::thread::sleep(Duration::from_millis(40));
        }
        let _last = Process::start(folder, "experts worker --cluster c");
        assert_eq!(remote.join().unwrap()["model_sha256"], straight["model_sha256"]);
    });
}

#[test]
fn the_recommender_learns_and_is_exact_on_a_cluster_and_after_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let runs = &json(folder, "recommender compare --modes quantized,private --rounds 30")["runs"];
    let hash = &runs[0]["model_sha256"];
    assert_eq!(&runs[1]["model_sha256"], hash);
    let measure = |name: &str| runs[1]["other"][name].as_f64().unwrap();
    assert!(measure("rmse") < 0.95 * measure("rmse_of_mean"), "{}", runs[1]["other"]);

    let killed =
        Process::start(folder, "recommender train --rounds 30 --checkpoint-every 2 --out k");
    wait_for_rounds(&folder.join("k"), 5);
    drop(killed);
    let resumed = json(folder, "recommender train --resume k");
    assert_eq!(&resumed["model_sha256"], hash);
    assert_eq!(resumed["tables"], runs[1]["tables"]);

    let on_cluster = json(folder, "recommender cluster local --rounds 30");
    assert_eq!(&on_cluster["model_sha256"], hash);
    assert_eq!(on_cluster["tables"], runs[1]["tables"]);
}

#[test]
fn the_other_examples_give_their_results() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert!(output(folder, "table").contains("[[14, 2, 25, 10],\n [0, 0, 0, 0]]"));
    assert!(output(folder, "paper").contains("paper: cost 5.9800"));
    assert!(json(folder, "cnn train --rounds 5")["accuracy"].as_f64().unwrap() > 0.6);
    let runs = &json(folder, "embedding compare --modes whole,private --rounds 10")["runs"];
    let [whole, private] = [0, 1].map(|at| runs[at]["bytes"]["total"].as_f64().unwrap());
    assert!((0.1..0.25).contains(&(private / whole)));
    assert!(runs[1]["other"]["rmse"].as_f64() < runs[1]["other"]["rmse_of_mean"].as_f64());
}
