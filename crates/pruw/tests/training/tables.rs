//! A burn model with a table of slices, one of modules and one of groups.

use std::fs;

use burn::module::{Initializer, Param};
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use pruw::{Held, Lab, Local, Mode, Partition, User};

use crate::toys::{Toy, failure, first, inputs, settings, trained, values};

#[derive(Module, Debug)]
struct Mixed {
    rows: Param<Tensor<2>>,
    heads: Vec<Linear>,
    layers: Vec<Vec<Linear>>,
    trunk: Linear,
}

const HEADS: [&str; 3] = ["git", "tar", "=<b>zip"];

fn model(held: &Held, device: &Device) -> Mixed {
    let linear = |_| LinearConfig::new(3, 3).init(device);
    let layer = |_| held.table("experts").among(4).map(linear).collect();
    Mixed {
        rows: Initializer::Ones.init([10, 3], device),
        heads: held.table("heads").among(HEADS.len()).map(linear).collect(),
        layers: (0..2).map(layer).collect(),
        trunk: linear(0),
    }
}

/// Odd users want no rows, nobody wants the last head or expert, and rows from 6 on stay unused.
fn user(user: usize) -> User {
    let wanted =
        User::with_samples(4).visit("heads", [HEADS[user % 2]]).visit("experts", [user % 3]);
    if user.is_multiple_of(2) { wanted.visit("rows", [user / 4]) } else { wanted }
}

fn train(model: Mixed, local: &Local) -> Mixed {
    assert_eq!(local.held.table("heads").number(HEADS[local.user % 2]), Some(local.user % 2));
    let row = local.held.table("rows").slice(local.user / 2);
    assert_eq!(row, local.user.is_multiple_of(2).then_some(local.user / 2 % 2));
    local.fit(model, |model, batch| {
        let mut x = model.trunk.forward(inputs(batch, local));
        if let Some(row) = row {
            x = x + model.rows.val().narrow(0, row, 1);
        }
        for experts in &model.layers {
            x = experts[0].forward(x);
        }
        model.heads[0].forward(x).square().mean()
    })
}

fn mixed() -> Toy<Mixed> {
    let partition = Partition::tables([
        ("rows", Partition::slices(&[("rows", 0)], 2).visits(2)),
        ("heads", Partition::modules(&["heads.*"]).names(HEADS)),
        ("experts", Partition::groups(&["layers.*.{}"])),
    ]);
    Toy { partition: partition.shared("trunk"), model, user, train, weights: None }
}

#[test]
fn each_table_changes_only_where_it_is_visited() {
    let task = mixed();
    let every_user = |mode| {
        let mut settings = settings(mode);
        settings.cohort = 12;
        settings
    };
    let before = first(&task);
    let (_, after) = trained(&task, &every_user(Mode::Plain));
    let has_changed = |path| values(&before, path) != values(&after, path);
    for path in ["heads.0.weight", "heads.1.weight", "layers.1.2.weight", "trunk.weight"] {
        assert!(has_changed(path), "{path}");
    }
    assert!(!has_changed("heads.2.weight") && !has_changed("layers.0.3.weight"));
    let (visited, unvisited) = values(&after, "rows").split_at(6 * 3);
    assert!(visited.iter().all(|&value| value != 1.0) && unvisited == [1.0; 12]);

    let (private, _) = trained(&task, &every_user(Mode::Private));
    assert_eq!(private.model_sha256, trained(&task, &every_user(Mode::Quantized)).0.model_sha256);
}

#[test]
fn held_must_be_asked_about_a_table_that_exists() {
    let mut task = mixed();
    task.train = |model, local| {
        local.held.table("row");
        model
    };
    assert!(failure(&task).contains("the table `row`, but the model has `rows`, `heads`"));
    task.train = |model, local| {
        local.held.slice(0);
        model
    };
    assert!(failure(&task).contains("say which with `held.table(..)`"));
}

#[test]
fn the_plan_the_results_and_the_run_folder_show_each_table() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().to_str().unwrap();
    let lab = Lab::new(|(): &(), _| Ok(mixed()));
    let plan = lab.call(["plan"]).unwrap();
    let run = lab.call(["train", "--rounds", "1", "--weighting", "EQUAL", "--out", out]).unwrap();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let report = read("report.html");
    for (index, name) in ["rows", "heads", "experts", "shared"].into_iter().enumerate() {
        let planned = &plan.json["tables"][index];
        let counted = &run.json["tables"][index];
        assert_eq!(counted["name"], name);
        for key in ["name", "submodels", "submodel_len", "visits"] {
            assert_eq!(planned[key], counted[key]);
        }
        assert_eq!(
            counted["bytes"]["total"],
            12 * planned["user_round"]["private"].as_u64().unwrap()
        );
        assert!(plan.text.contains(&format!("Table `{name}`")), "{}", plan.text);
        assert!(report.contains(&format!("Placement of the table {name}")));
        assert!(report.contains(&format!("data-name=\"table\">{name}<")));
    }
    let names = read("names.csv");
    assert!(names.starts_with("table,submodel,name\nheads,0,git\nheads,1,tar\nheads,2,'=<b>zip\n"));
    assert!(names.ends_with("experts,3,3\n"), "{names}");

    let refusal = lab.call(["train", "--resume", out, "--weighting", "samples"]).unwrap_err();
    assert!(refusal.to_string().contains("`weighting` was equal and is now samples"), "{refusal}");
}
