//! Kills, Ctrl-C and stored runs.

use std::path::Path;

use crate::assert_only_gained_columns;
use crate::{Sandbox, assert_same_run, copy_tree, wait_until};

#[test]
fn a_killed_run_resumes_to_the_same_hash_and_bytes() {
    let sandbox = Sandbox::new();
    let straight = sandbox.json("train --rounds 10");
    let mut kills_in_a_checkpoint = 0;
    for attempt in 0..40 {
        let out = format!("killed-{attempt}");
        let partial = sandbox.path(&format!("{out}/private/checkpoint.partial"));
        let process = sandbox.spawn(&format!("train --rounds 10 --checkpoint-every 1 --out {out}"));
        let rounds = || sandbox.rounds_in(&out);
        wait_until(|| rounds() >= 5 && (attempt == 0 || partial.exists() || rounds() == 10));
        drop(process);
        kills_in_a_checkpoint += usize::from(partial.exists());
        assert_same_run(&sandbox.json(&format!("train --resume {out}")), &straight);
        assert_eq!(
            (rounds(), sandbox.read(&format!("{out}/metrics.csv")).lines().count()),
            (10, 11)
        );
        if attempt > 0 && kills_in_a_checkpoint > 0 {
            return;
        }
    }
    panic!("no kill landed during a checkpoint");
}

#[cfg(unix)]
#[test]
fn ctrl_c_stops_at_the_end_of_a_round() {
    let sandbox = Sandbox::new();
    let mut process = sandbox.spawn("compare --modes private,plain --rounds 100000 --out stopped");
    wait_until(|| sandbox.rounds_in("stopped") >= 2);
    sandbox.fails("compare --resume stopped", "another pruw is using");
    process.signal("INT");
    assert_eq!(process.0.wait().unwrap().code(), Some(130));
    assert!(sandbox.read("log").contains("--resume stopped"));

    let rounds = sandbox.rounds_in("stopped");
    sandbox.fails(
        &format!("compare --resume stopped --rounds {}", rounds - 1),
        &format!("the {rounds} already trained"),
    );
    let resumed = sandbox.json(&format!("compare --out stopped --resume --rounds {}", rounds + 2));
    assert_same_run(&resumed["runs"][0], &sandbox.json(&format!("train --rounds {}", rounds + 2)));
}

#[test]
fn a_changed_config_or_a_damaged_checkpoint_is_named_and_nothing_is_overwritten() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("train --rounds 2 --out kept");
    let config = sandbox.read("kept/config.toml");
    sandbox.fails("train --out kept", "adding --resume");
    sandbox.fails("train --resume kept --seed 2", "`seed` was 1 and is now 2");
    sandbox.fails("train --resume kept --split iid", "`split` was class and is now iid");
    sandbox.fails("train --resume kept --mode plain", "`mode` was private");
    sandbox.fails("train --resume kept --cohort 3", "`cohort` was 20 and is now 3");
    sandbox.fails("compare --resume kept", "`modes` was unset");
    let checkpoint = std::fs::read(sandbox.path("kept/private/checkpoint")).unwrap();
    sandbox.write("kept/private/checkpoint", &checkpoint[..checkpoint.len() / 2]);
    sandbox.fails("train --resume kept", "the checkpoint is damaged");
    assert_eq!((sandbox.read("kept/config.toml"), sandbox.rounds_in("kept")), (config, 2));
}

/// A run folder of format 1, with a checkpoint, a model and records in every mode.
#[test]
fn stored_format_1_opens() {
    let sandbox = Sandbox::new();
    copy_tree(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1"),
        &sandbox.path("stored"),
    );
    let records =
        ["metrics.csv", "metrics.jsonl", "submodels.csv"].map(|name| format!("stored/{name}"));
    let before = records.each_ref().map(|name| sandbox.read(name));
    let stored: serde_json::Value =
        serde_json::from_str(&sandbox.read("stored/summary.json")).unwrap();
    let weights = pruw::Weights::load(&sandbox.path("stored/private/model.safetensors")).unwrap();
    assert_eq!(weights.sha256(), stored["runs"][3]["model_sha256"]);

    let reopened = sandbox.json("compare --resume stored");
    (0..4).for_each(|mode| assert_same_run(&reopened["runs"][mode], &stored["runs"][mode]));
    let now = records.each_ref().map(|name| sandbox.read(name));
    assert_only_gained_columns(&now[0], &before[0]);
    assert_eq!(now[1].lines().count(), before[1].lines().count());
    for lines in now[1].lines().zip(before[1].lines()) {
        let [now, before] =
            [lines.0, lines.1].map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        for (key, value) in before.as_object().unwrap() {
            assert_eq!(&now[key], value, "{key}");
        }
    }
    assert_eq!(now[2], before[2]);
    let longer = sandbox.json("compare --resume stored --rounds 4");
    assert_eq!(longer["runs"][3]["model_sha256"], longer["runs"][1]["model_sha256"]);
}

/// Version 0.1.0 made this folder. It divided pixels of 0 to 16 by 255, and took `node_id` for one.
#[test]
fn a_run_on_misread_data_exports_but_does_not_go_on() {
    let sandbox = Sandbox::new();
    copy_tree(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1-misread"),
        &sandbox.path("stored"),
    );
    sandbox.fails("train --resume stored --rounds 4", "start a new run with --weights");
    let said = sandbox.succeeds("export stored --out tables.safetensors").1;
    assert!(said.contains("each table's values end to end"), "{said}");

    let weights = pruw::Weights::load(&sandbox.path("tables.safetensors")).unwrap();
    let values: Vec<f32> =
        weights.paths().flat_map(|path| weights.get(path).unwrap().1).copied().collect();
    let sum: f64 = values.iter().map(|&value| f64::from(value)).sum();
    assert_eq!((values.len(), sum), (306, -3.8303604125976562), "as that version exported them");
}

#[test]
fn a_run_exports_every_mode_with_its_task_or_without() {
    let sandbox = Sandbox::new();
    sandbox.write("images.csv", crate::tiny_csv(["a", "b", "c"]));
    let runs =
        sandbox.json("compare --data images.csv --users 6 --rounds 2 --out run")["runs"].take();
    for has_task in [true, false] {
        for run in runs.as_array().unwrap() {
            let mode = run["mode"].as_str().unwrap();
            let file = format!("{mode}-{has_task}");
            let said = sandbox.succeeds(&format!("export run --mode {mode} --out {file}")).1;
            assert_eq!(said.contains("The run's task was not used"), !has_task, "{said}");
            assert_eq!(
                pruw::Weights::load(&sandbox.path(&file)).unwrap().sha256(),
                run["model_sha256"]
            );
        }
        let _ = std::fs::remove_file(sandbox.path("images.csv"));
    }
    sandbox.fails("export run --out plain-true", "is already there");
    sandbox.fails("export nowhere --out new", "has no such checkpoint");
}
