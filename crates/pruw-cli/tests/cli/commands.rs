//! `plan`, `audit`, `sweep`, `data`, `init` and the terminal's manners.

use std::path::Path;
use std::process::Stdio;

use serde_json::json;

use crate::{Sandbox, number, tiny_csv};

#[test]
fn plan_prints_costs_sections_and_plots() {
    let sandbox = Sandbox::new();
    let plan = sandbox.json("plan --capacities 0.37x5,0.35x7 --out plots");
    assert!(
        (number(&plan["total_cost"]) - 5.905).abs() < 1e-9
            && (number(&plan["paper_cost"]) - 5.98).abs() < 1e-9
    );
    let sections = plan["sections"].as_array().unwrap();
    assert!(
        (sections.iter().map(|section| number(&section["fraction"])).sum::<f64>() - 1.0).abs()
            < 1e-9
    );
    assert!(
        sandbox.read("plots/cost.svg").contains("divided")
            && sandbox.read("plots/placement.svg").contains("database 11")
    );

    let sized = sandbox.json("plan --capacities 1MiBx8 --submodels 40 --submodel-len 10007");
    assert!(
        sized["layout"]["shard_bytes"]
            .as_array()
            .unwrap()
            .iter()
            .all(|bytes| number(bytes) <= 1_048_576.0)
    );
    assert!(
        sandbox
            .succeeds("plan --submodels 5000 --submodel-len 2 --factors 1")
            .1
            .contains("more bytes than `whole`")
    );
    assert!(sandbox.succeeds("plan --capacities 2x4").1.contains("counts as 1"));
    sandbox.fails("plan --capacities 1x3", "at least 4");
}

#[test]
fn the_audit_reads_plain_mode_and_only_guesses_in_private_mode() {
    for args in ["", "--collusion 2 --capacities 0.4x12 --field p16"] {
        let sandbox = Sandbox::new();
        let audit = sandbox.json(&format!("audit --visits 300 {args}"));
        assert_eq!((number(&audit["plain"]["rate"]), number(&audit["pooled"]["rate"])), (1.0, 1.0));
        // The noise is the system's; these bounds are over five standard deviations out.
        assert!((0.01..0.22).contains(&number(&audit["private"]["rate"])), "{audit}");
        assert_eq!(audit["pictures"].as_array().unwrap().len(), 6);
        for picture in audit["pictures"].as_array().unwrap() {
            assert!(
                number(&picture["plain_correlation"]) > 0.4
                    && number(&picture["private_correlation"]).abs() < 0.25
            );
        }
        assert!(sandbox.read("runs/audit-1/pictures.svg").contains("private update"));
    }
}

#[test]
fn a_sweep_reports_impossible_cells_and_resumes() {
    let sandbox = Sandbox::new();
    sandbox.write("data.csv", tiny_csv(["a", "b", "c"]));
    let grid = "sweep --data data.csv --task domains --users 8 --vary submodels=1,8 --vary collusion=1,3 --vary seed=1,2";
    let (table, _) = sandbox.succeeds(&format!("{grid} --rounds 2 --out swept"));
    assert!(
        table.contains("first moved less than whole at 8 submodels")
            && table.contains("Cell 3 could not run"),
        "{table}"
    );
    assert!(sandbox.read("swept/report.html").contains("Bytes against submodels"));

    let [resumed, straight] =
        ["sweep --resume swept", grid].map(|args| sandbox.json(&format!("{args} --rounds 4")));
    assert_eq!(resumed["cells"][1]["runs"].as_array().unwrap().len(), 2 * 3);
    (0..6).for_each(|run| {
        crate::assert_same_run(
            &resumed["cells"][1]["runs"][run],
            &straight["cells"][1]["runs"][run],
        )
    });
    sandbox.fails("sweep --resume swept --users 9", "`users` was 8 and is now 9");
    sandbox.fails("sweep --vary colusion=1,2", "did you mean `collusion`?");
    sandbox.fails("sweep", "say what to vary");
}

#[test]
fn data_inspect_counts_the_training_part() {
    let sandbox = Sandbox::new();
    sandbox.write("data.csv", tiny_csv(["a", "b", "a"]));
    let found = sandbox.json("data inspect data.csv");
    assert_eq!(
        json!([found["samples"], found["features"], found["classes"], found["class_counts"]]),
        json!([60, 16, 2, [40, 20]])
    );
    let shown = sandbox
        .succeeds("data inspect data.csv --ignore-columns 2,last --scale 100 --picture seen.png")
        .0;
    assert!(
        shown.contains("divided by 100") && shown.contains("column 3 to column 16  feature"),
        "{shown}"
    );
    assert!(std::fs::read(sandbox.path("seen.png")).unwrap().starts_with(b"\x89PNG"));
    sandbox.fails("data inspect data.csv --picture data.csv", "cannot create data.csv");

    std::fs::create_dir_all(sandbox.path("cache/mnist")).unwrap();
    sandbox.write("cache/mnist/train-images-idx3-ubyte.gz", "");
    sandbox.fails("train --data mnist", "only in part");
    let idle = sandbox.succeeds("train --data data.csv --users 1000000 --cohort 2 --rounds 3").1;
    assert!(idle.contains("warning: 6 of the 6 chosen users had no samples"), "{idle}");
}

#[test]
fn the_template_and_the_example_configs_run() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("init");
    sandbox.fails("init", "cannot create pruw.toml");
    crate::assert_same_run(
        &sandbox.json("train pruw.toml --rounds 1"),
        &sandbox.json("train --rounds 1"),
    );
    crate::copy_tree(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/configs"),
        &sandbox.path("configs"),
    );
    for name in ["fedavg", "frugal", "paper", "hostile"] {
        assert_eq!(sandbox.json(&format!("train configs/{name}.toml --rounds 1"))["rounds"], 1);
    }
    assert_eq!(
        sandbox.json("sweep configs/sweep.toml --rounds 1 --cohort 2")["cells"]
            .as_array()
            .unwrap()
            .len(),
        8
    );
}

#[test]
fn a_closed_pipe_is_no_error_and_no_colour_is_respected() {
    let sandbox = Sandbox::new();
    assert!(sandbox.succeeds("completions bash").0.contains("--capacities"));
    for args in ["plan", "completions zsh", "train --rounds 1", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(args).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{args}");
    }
    let help =
        sandbox.command("--help").env("NO_COLOR", "1").env("CLICOLOR_FORCE", "1").output().unwrap();
    assert!(!help.stdout.is_empty() && !help.stdout.contains(&0x1b));
}
