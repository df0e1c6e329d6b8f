//! A task's own flags and metrics, through the commands.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use burn::prelude::*;
use pruw::{Held, Lab, Local, Metrics, Outcome, Partition, Task, User};

use crate::toys::{Cells, Toy, cells};

#[derive(clap::Args, Clone, Debug, PartialEq)]
struct Flags {
    /// Where the cells should go
    #[arg(long, default_value_t = 3.0)]
    target: f32,
    #[arg(long, value_delimiter = ',')]
    tags: Vec<String>,
    #[arg(long)]
    quiet: bool,
    #[arg(long)]
    notes: Option<PathBuf>,
}

/// A task without an accuracy, which also counts its own use.
struct Approach {
    toy: Toy<Cells>,
    target: f32,
    turns: AtomicUsize,
}

impl Task for Approach {
    type Model = Cells;

    fn partition(&self) -> Partition {
        self.toy.partition()
    }

    fn model(&self, held: &Held, device: &Device) -> Cells {
        self.toy.model(held, device)
    }

    fn users(&self) -> usize {
        self.toy.users()
    }

    fn user(&self, user: usize, _: usize) -> User {
        User::new([user % 3], 4)
    }

    fn train(&self, model: Cells, local: &Local) -> Cells {
        self.turns.fetch_add(1, Relaxed);
        local.fit(model, |model, _| (model.cells.val() - self.target).square().sum())
    }

    fn evaluate(&self, model: &Cells, _: &Device) -> Metrics {
        let error = (model.cells.val() - self.target).abs().max().into_scalar::<f64>();
        Metrics::default().with("<b>error", error).with("turns", self.turns.load(Relaxed) as f64)
    }
}

/// Runs `line`, in which `@` stands for `folder`. Gives the flags that the task last got too.
fn call(folder: &Path, line: &str) -> anyhow::Result<(Outcome, Option<Flags>)> {
    let seen = Mutex::new(None);
    let lab = Lab::new(|flags: &Flags, _| {
        *seen.lock().unwrap() = Some(flags.clone());
        Ok(Approach { toy: cells(|_| User::new([], 0)), target: flags.target, turns: 0.into() })
    });
    let words = line.split_whitespace().map(|word| word.replace('@', folder.to_str().unwrap()));
    let outcome = lab.defaults(|settings| settings.rounds = 3).call(words)?;
    Ok((outcome, seen.into_inner().unwrap()))
}

#[test]
fn each_mode_gets_a_fresh_task_and_its_own_metrics_are_reported() {
    let folder = tempfile::tempdir().unwrap();
    let outcome = call(folder.path(), "compare --out @/run --threads 1").unwrap().0;
    assert_eq!(outcome.runs.len(), 5);
    assert!(outcome.runs.iter().all(|run| run.metrics.other["turns"] == 3.0 * 12.0));
    assert!(
        outcome.text.contains("reached <b>error 1.024") && !outcome.text.contains("accuracy"),
        "{}",
        outcome.text
    );

    let read = |name: &str| fs::read_to_string(folder.path().join("run").join(name)).unwrap();
    let csv = read("metrics.csv");
    let report = read("report.html");
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0][19..], ["train_loss", "other.<b>error", "other.turns"]);
    assert_eq!((&rows[1][19..], rows[3][21]), (&["4", "", ""][..], "36"));
    assert!(report.contains("&lt;b&gt;error against rounds") && !report.contains("<b>"));
    assert!(report.contains("Training loss against rounds"));
}

#[test]
fn a_callback_hears_each_round_and_stops_the_run_in_good_order() {
    let folder = tempfile::tempdir().unwrap();
    let heard = Mutex::new(Vec::new());
    let lab = Lab::new(|flags: &Flags, _| {
        Ok(Approach { toy: cells(|_| User::new([], 0)), target: flags.target, turns: 0.into() })
    });
    let lab = lab.on_round(|_, round| {
        heard.lock().unwrap().push((round.round, round.metrics.is_some()));
        if round.round == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let out = folder.path().join("run");
    let words = ["train", "--rounds", "50", "--eval-every", "2", "--out", out.to_str().unwrap()];
    let run = lab.call(words).unwrap().runs.remove(0);
    assert_eq!(*heard.lock().unwrap(), [(1, false), (2, true), (3, false)]);
    assert!(run.stopped_early && out.join("private/model.safetensors").exists());
    assert!(fs::read_to_string(out.join("report.html")).unwrap().contains("stopped early"));

    let short = call(folder.path(), "train --out @/short").unwrap().0.runs.remove(0);
    assert_eq!((run.model_sha256, run.metrics.other), (short.model_sha256, short.metrics.other));
}

#[test]
fn flags_come_from_files_and_the_command_line_and_bind_a_resume() {
    let folder = tempfile::tempdir().unwrap();
    let run = |line| call(folder.path(), line);
    let refusal = |line| format!("{:#}", run(line).unwrap_err());
    fs::write(
        folder.path().join("my.toml"),
        "Target = -2\ntags = ['a', 7]\nquiet = true\nnotes = 'n.txt'",
    )
    .unwrap();
    let (first, flags) =
        run("train @/my.toml --target -0.1 --schedule step:2:0.5 --out @/run").unwrap();
    let expected = Flags {
        target: -0.1,
        tags: vec!["a".into(), "7".into()],
        quiet: true,
        notes: Some(folder.path().join("n.txt")),
    };
    assert_eq!(flags.as_ref(), Some(&expected));
    let (again, flags) = run("train @/run/config.toml --out @/again").unwrap();
    assert_eq!((&again.runs[0].model_sha256, flags), (&first.runs[0].model_sha256, Some(expected)));

    assert_eq!(run("train --resume @/run --rounds 5").unwrap().0.runs[0].rounds, 5);
    assert!(refusal("train --resume @/run --target 1").contains("`target` was -0.1 and is now 1"));
    assert!(refusal("train --resume @/run --momentum 0.5").contains("`momentum` was 0"));
    assert!(refusal("train --resume @/run --notes other").contains("`notes` was"));
    fs::write(folder.path().join("bad.toml"), "target = 'far'").unwrap();
    assert!(refusal("train @/bad.toml").contains("invalid value 'far' for '--target"));
    fs::write(folder.path().join("bad.toml"), "targte = 1").unwrap();
    assert!(refusal("train @/bad.toml").contains("did you mean `target`?"));
}

#[test]
fn init_plan_sweep_and_audit_know_the_task() {
    let folder = tempfile::tempdir().unwrap();
    let run = |line| call(folder.path(), line).unwrap().0;
    run("init @/new.toml");
    let template = fs::read_to_string(folder.path().join("new.toml")).unwrap();
    assert!(
        template.contains("# Where the cells should go\ntarget = 3\n")
            && template.contains("\nrounds = 3\n"),
        "{template}"
    );
    assert_eq!(run("plan @/new.toml").json["layout"]["whole_bytes"], 2 * 3 * 4);

    let sweep = run("sweep --vary target=1.5,2 --vary seed=1,2 --out @/sweep");
    assert_eq!(sweep.runs.len(), 2 * 2 * 3);
    assert!(sweep.text.contains("private <b>error"), "{}", sweep.text);
    assert!(
        fs::read_to_string(folder.path().join("sweep/sweep.csv"))
            .unwrap()
            .contains("other.<b>error_min")
    );

    let audit = run("audit --visits 200 --out @/audit").json;
    assert_eq!((&audit["plain"]["rate"], &audit["pooled"]["rate"]), (&1.0.into(), &1.0.into()));
    assert!(audit["private"]["rate"].as_f64().unwrap() < 0.6);
}

#[test]
fn a_flag_with_one_of_pruws_names_is_refused() {
    #[derive(clap::Args)]
    struct Clashing {
        #[arg(long)]
        rounds: Option<usize>,
    }
    let lab = Lab::new(|_: &Clashing, _| Ok(cells(|_| User::new([0], 1))));
    assert!(lab.call(["plan"]).unwrap_err().to_string().contains("flag `rounds`"));
}
