//! Results of `compare` and `train`, and their refusals.

use serde_json::Value;

use crate::{Sandbox, assert_same_run, number, tiny_csv};

#[track_caller]
fn assert_cost_is_as_predicted(run: &Value) {
    let ratio = number(&run["cost"]["total"]) / number(&run["cost"]["predicted"]);
    assert!((0.999..1.01).contains(&ratio), "{}", run["cost"]);
}

#[test]
fn the_default_comparison_learns_and_private_equals_quantized() {
    let sandbox = Sandbox::new();
    let compared = sandbox.json("compare");
    let [plain, quantized, whole, private, gateway] = &compared["runs"].as_array().unwrap()[..]
    else {
        panic!()
    };
    assert_eq!(gateway["model_sha256"], quantized["model_sha256"]);
    assert!(number(&gateway["bytes"]["total"]) < 1.03 * number(&plain["bytes"]["total"]));
    assert!(number(&private["accuracy"]) >= 0.76);
    assert!((number(&private["accuracy"]) - number(&plain["accuracy"])).abs() <= 0.005);
    assert_eq!(private["model_sha256"], quantized["model_sha256"]);
    [plain, quantized, whole, private].into_iter().for_each(assert_cost_is_as_predicted);

    assert_eq!((&plain["visits"], &plain["submodel_len"]), (&1200.into(), &25_872.into()));
    assert_eq!(plain["bytes"]["download"], 1200 * 25_872 * 4);
    assert_eq!(whole["bytes"]["upload"], 10 * 1200 * 25_872 * 4u64);
    let parts =
        ["download", "upload", "query", "overhead"].map(|part| number(&private["bytes"][part]));
    assert!(
        parts.iter().all(|&bytes| bytes > 0.0)
            && parts.iter().sum::<f64>() == number(&private["bytes"]["total"])
    );
    assert_eq!(sandbox.rounds_in("runs/compare-1"), 5 * 60);
}

#[test]
fn storage_threads_noise_and_outages_do_not_change_the_model() {
    let sandbox = Sandbox::new();
    let train = |args: &str| sandbox.json(&format!("train --rounds 4 {args}"));
    let usual = train("--threads 2 --out usual");
    assert_same_run(&train("--threads 1 --out again"), &usual);
    let shares = |run: &str| {
        let checkpoint = std::fs::read(sandbox.path(&format!("{run}/private/checkpoint"))).unwrap();
        checkpoint[checkpoint.len() - 1000..][..900].to_vec()
    };
    assert_ne!(shares("usual"), shares("again"));
    assert_same_run(&sandbox.json("train usual/config.toml"), &usual);
    assert_ne!(train("--seed 2")["model_sha256"], usual["model_sha256"]);

    for (args, predicted) in [
        ("--planner paper", Some(6.16)),
        ("--capacities 0.37x5,0.35x7 --planner paper", Some(5.98)),
        ("--capacities 0.37x5,0.35x7", Some(5.905)),
        ("--capacities 1,0.4x11 --planner paper", Some(7.8)),
        ("--capacities 600KiBx5,1x3 --upload-weight 4 --noise system", None),
        // One code with groups of 3 on 12 databases: 2 · 12/3, or 2 · 11/2 with one away.
        ("--capacities 1/2x12 --collusion 2 --dropouts 1", Some(8.0)),
        ("--capacities 1/2x12 --collusion 2 --dropouts 1 --outage-rate 1", Some(11.0)),
    ] {
        let run = train(args);
        assert_eq!(run["model_sha256"], usual["model_sha256"], "{args}");
        assert_cost_is_as_predicted(&run);
        assert!(
            predicted.is_none_or(|cost| (number(&run["cost"]["predicted"]) - cost).abs() < 1e-6),
            "{args}"
        );
        assert!(number(&run["padding"]) < 0.01);
    }
}

#[test]
fn sixteen_bits_on_ten_databases_cost_close_to_plain() {
    for task in ["classes", "domains"] {
        let args = format!(
            "compare --task {task} --rounds 2 --capacities 1x10 --field p16 --modes plain,quantized,private"
        );
        let runs = &Sandbox::new().json(&args)["runs"];
        assert_eq!(runs[1]["model_sha256"], runs[2]["model_sha256"]);
        assert_eq!(number(&runs[0]["bytes"]["upload"]), 2.0 * number(&runs[1]["bytes"]["upload"]));
        assert!(number(&runs[2]["bytes"]["total"]) <= 1.3 * number(&runs[0]["bytes"]["total"]));
    }
}

#[test]
fn bad_input_gets_one_error_before_training() {
    let sandbox = Sandbox::new();
    sandbox.write("typo.toml", "lerning_rate = 0.1");
    sandbox.write("type.toml", "rounds = \"many\"");
    sandbox.write("future.toml", "format = 2");
    sandbox.write("cut-images-idx3-ubyte", [0, 0, 8, 3, 0, 0, 0, 9, 0, 0, 0, 2, 0, 0, 0, 2, 1]);
    sandbox.write("cut-labels-idx1-ubyte", [0, 0, 8, 1, 0, 0, 0, 1, 1]);
    for (args, expected) in [
        ("typo.toml", "unknown key `lerning_rate`; did you mean `learning_rate`?"),
        ("type.toml", "rounds"),
        ("future.toml", "format 2"),
        ("missing.toml", "missing.toml"),
        ("--users 0", "users must be at least 1"),
        ("--users 5 --cohort 6", "cohort must be at most the number of users, 5"),
        ("--learning-rate NaN", "learning_rate must be a positive number, not NaN"),
        ("--learning-rate 0", "learning_rate must be"),
        ("--learning-rate -1", "learning_rate must be"),
        ("--bound -4", "bound must be"),
        ("--bound nan", "bound must be"),
        ("--bound 0.01", "raise `bound`"),
        ("--momentum 1", "momentum must be"),
        ("--threads 0", "threads must be"),
        ("--submodels 3", "one per class"),
        ("--task domains --submodels 4000000000", "submodels must be"),
        ("--capacities 0.1x8", "a capacity of 1/5"),
        ("--capacities 1KiBx8", "would be enough"),
        ("--capacities -1x8", "not above zero"),
        ("--field p16 --users 20000 --cohort 20000", "headroom"),
        ("--task domains --users 50000 --cohort 50000", "fit in 16 GiB"),
        ("--data nowhere", "nowhere"),
        ("--data mnist", "pruw data fetch mnist"),
        ("--data cut-images-idx3-ubyte", "truncated"),
        ("--weights typo.toml", "safetensors"),
        ("--out .", "is not empty"),
        ("--resume nothing", "no run to resume"),
    ] {
        sandbox.fails(&format!("compare {args}"), expected);
        assert!(!sandbox.path("runs").exists(), "{args} left a folder");
    }
}

#[test]
fn trouble_in_training_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.fails("train --clip 0 --learning-rate 1e30 --out diverged", "lower the learning rate");
    assert!(
        sandbox
            .succeeds("train --rounds 2 --bound 0.2 --local-epochs 20")
            .1
            .contains("values were clamped")
    );
    sandbox
        .fails("train --dropouts 1 --outage-rate 1.3 --rounds 30 --out cut", "the model is intact");
    let resumed = sandbox.json("train --resume cut --outage-rate 0 --rounds 30");
    assert_eq!(resumed["model_sha256"], sandbox.json("train --rounds 30")["model_sha256"]);
}

#[test]
fn a_config_saved_on_windows_loads_and_flags_override_it() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("sub")).unwrap();
    sandbox.write("sub/data.csv", tiny_csv(["a", "b", "c"]));
    let text = "\u{feff}Task = \"Domains\"\r\ndata = 'data.csv'\r\nrounds = 9\r\nLocal-Epochs = 2\r\nusers = 70\r\n";
    sandbox.write("sub/utf8.toml", text);
    sandbox.write(
        "sub/utf16.toml",
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    let by_flags = sandbox
        .json("train --task domains --data sub/data.csv --rounds 3 --local-epochs 2 --users 70");
    assert_same_run(&sandbox.json("train sub/utf8.toml --rounds 3"), &by_flags);
    assert_same_run(&sandbox.json("train sub/utf16.toml --rounds 3"), &by_flags);
}

#[test]
fn names_stay_text_in_html_svg_and_csv() {
    const SCRIPT: &str = "<script>alert(1)</script>";
    let sandbox = Sandbox::new();
    sandbox.write("data.csv", tiny_csv([SCRIPT, "=1+1", "a\u{1b}[2Jb"]));
    for (name, out) in [(SCRIPT, "script"), ("=1+1", "formula")] {
        sandbox.succeeds(&format!(
            "compare --data data.csv --users 6 --rounds 2 --name {name} --out {out}"
        ));
    }
    for file in ["script/report.html", "script/plots/submodels.svg"] {
        let text = sandbox.read(file);
        assert!(
            text.contains("&lt;script&gt;alert(1)")
                && !text.contains("<script")
                && !text.contains('\u{1b}'),
            "{file}"
        );
    }
    assert!(sandbox.read("formula/metrics.csv").contains("\n'=1+1,plain,1,"));
    assert!(sandbox.read("formula/submodels.csv").contains("private,'=1+1,"));
    assert!(!sandbox.succeeds("data inspect data.csv").0.contains('\u{1b}'));
}

#[test]
fn the_cnn_learns_and_takes_any_image_that_is_large_enough() {
    let sandbox = Sandbox::new();
    let cnn = "--task domains --model cnn --submodels 1";
    let runs = &sandbox.json(&format!(
        "compare {cnn} --rounds 10 --users 10 --cohort 2 --modes quantized,private"
    ))["runs"];
    assert_eq!(
        (&runs[1]["model_sha256"], &runs[1]["submodel_len"]),
        (&runs[0]["model_sha256"], &80_202.into())
    );
    assert!(number(&runs[1]["accuracy"]) > 0.68, "{}", runs[1]["accuracy"]);

    let record = |sample: usize| {
        [sample as u8 % 10].into_iter().chain((0..3072).map(move |at| (at * sample % 251) as u8))
    };
    sandbox.write("data_batch_1.bin", Vec::from_iter((0..100).flat_map(record)));
    assert_eq!(
        sandbox.json(&format!("train {cnn} --data data_batch_1.bin --users 2 --rounds 1"))["submodel_len"],
        117_866
    );
    sandbox.write("tiny.csv", tiny_csv(["a", "b", "c"]));
    sandbox.fails(
        &format!("train {cnn} --data tiny.csv"),
        "at least 16 × 16 for the model cnn, not 4 × 4",
    );
    sandbox.fails("train --model cnn", "task must be domains");
}

#[test]
fn a_device_that_is_not_built_in_names_its_feature_and_a_resume_may_change_it() {
    let sandbox = Sandbox::new();
    if cfg!(not(feature = "cuda")) {
        sandbox.fails("train --device cuda:1", "--features cuda");
    }
    sandbox.fails("train --device gpu", "device must be cpu, wgpu");
    sandbox.succeeds("train --rounds 1 --out run");
    sandbox.succeeds("train --rounds 2 --resume run --device CPU");
}
