//! A few rows among many.

use std::path::Path;

use pruw::datasets::Ratings;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, assert_same_run, copy_tree, number};

fn total(run: &Value) -> f64 {
    number(&run["bytes"]["total"])
}

#[test]
fn twenty_rows_of_a_large_table_cost_a_small_and_predicted_share_of_whole() {
    let sandbox = Sandbox::new();
    for (capacities, most) in [("1x10", 1.0 / 50.0), ("0.7x8", 1.0 / 15.0)] {
        let job = "--task ratings --submodels 100000 --dimension 32 --visits 20 --users 50 --cohort 2 --rounds 1";
        let runs = sandbox.json(&format!(
            "compare {job} --capacities {capacities} --modes quantized,whole,private"
        ));
        let [quantized, whole, private] = [0, 1, 2].map(|at| &runs["runs"][at]);
        assert_eq!(private["model_sha256"], quantized["model_sha256"]);
        assert!(total(private) < most * total(whole));

        let plan = sandbox.json(&format!(
            "plan --submodels 100000 --submodel-len 32 --visits 20 --capacities {capacities}"
        ));
        let predicted = |mode: &str| 2.0 * number(&plan["layout"]["user_round"][mode]);
        assert_eq!((predicted("private"), &plan["factors"]), (total(private), &private["factors"]));
        assert!((predicted("whole") / total(whole) - 1.0).abs() < 1e-4);
    }
    let (said, _) = sandbox.succeeds("plan --submodels 1682 --submodel-len 16 --visits 200");
    assert!(said.contains("sending the whole model is cheaper"), "{said}");
    sandbox.fails("train --task ratings --factors 3", "support at most 2, and it would take 9");
}

#[test]
fn a_plan_outlives_as_many_lost_disks_as_are_asked_for() {
    let sandbox = Sandbox::new();
    let job = "train --task ratings --submodels 1682 --capacities 1x10 --dry-run";
    let survived =
        |flags: &str| number(&sandbox.json(&format!("{job} {flags}"))["losses_survived"]);
    assert!(survived("") < 4.0 && survived("--survive 4") == 4.0 && survived("--guarded") >= 1.0);
    sandbox.fails(&format!("{job} --survive 5"), "outlives 5 lost ones: the most is 4");
}

#[test]
fn ratings_in_the_usual_forms_give_one_model_that_beats_the_means() {
    let sandbox = Sandbox::new();
    let ratings = Ratings::generated(150, 400, 3).unwrap().ratings;
    let lines = |line: fn(usize, usize, f32) -> String| -> String {
        ratings.iter().map(|r| line(r.user, r.item, r.value) + "\n").collect()
    };
    sandbox
        .write("u.data", lines(|user, item, stars| format!("{user}\t{item}\t{stars}\t881250949")));
    sandbox
        .write("a.dat", lines(|user, item, stars| format!("{user}::{item}::{stars}::978300760")));
    let named =
        lines(|user, item, stars| format!("2009-12-14 02:52,B{item:05}X,{stars}.0,U{user:04}"));
    sandbox.write("a.csv", format!("Timestamp,movieId,Rating,userId\n{named}"));
    let [first, others @ ..] = ["u.data", "a.dat", "a.csv"].map(|name| {
        sandbox.json(&format!("train --task ratings --mode plain --rounds 20 --data {name}"))
    });
    for other in &others {
        assert_same_run(&first, other);
    }
    let error = |name: &str| number(&first["other"][name]);
    assert!(error("rmse") < error("rmse_of_item_mean").min(error("rmse_of_user_mean")));
    assert!((0.9..1.2).contains(&error("rmse_of_mean")), "it is in stars");

    sandbox.write("b.dat", lines(|user, item, stars| format!("{user} {item} 881250949 {stars}")));
    sandbox.fails("train --task ratings --data b.dat", "too large for a rating");
}

#[test]
fn traits_learn_nearly_as_well_as_centrally_and_baselines_are_named_so() {
    let sandbox = Sandbox::new();
    let job = "train --task ratings --users 300 --submodels 200 --mode plain";
    let traits = sandbox.json(job);
    let biases = sandbox.json(&format!("{job} --dimension 1"));
    let error = |run: &Value, name: &str| number(&run["other"][name]);
    assert!(error(&traits, "rmse") < error(&biases, "rmse") - 0.02, "{traits}\n{biases}");
    assert!(error(&traits, "rmse") < error(&traits, "rmse_of_central") + 0.02, "{traits}");
    assert!(error(&traits, "rmse_of_central") < error(&biases, "rmse_of_central") - 0.02);
    let decayed = sandbox.json(&format!("{job} --decay 1"));
    assert!(error(&decayed, "rmse") > error(&traits, "rmse") + 0.02);

    let said = sandbox.succeeds(&format!("{job} --rounds 1")).0;
    let line = |start: &str| said.lines().find(|line| line.starts_with(start)).unwrap();
    assert!(!line("Plain training reached rmse").contains("rmse_of"), "{said}");
    assert!(line("Baselines: rmse_of_central").contains("rmse_of_mean"), "{said}");
    sandbox.fails(&format!("{job} --user-rate 0"), "user_rate must be above 0");
    sandbox.fails("train --decay 0.1", "are for --task ratings");
}

/// Clicks on 120 items of four genres. Half of a user's clicks go to its favourite genre.
fn clicks_by_genre() -> String {
    let mut rng = StdRng::seed_from_u64(1);
    let mut text = String::from("user,item\n");
    for user in 0..400 {
        for _ in 0..rng.random_range(3..60) {
            let genre = if rng.random_bool(0.5) { user % 4 } else { rng.random_range(0..4) };
            let rank = (30.0 * rng.random_range(0.0..1.0_f64).powi(2)) as usize;
            text += &format!("{user},{}\n", 4 * rank + genre);
        }
    }
    text
}

#[test]
fn implicit_feedback_beats_popularity_and_both_kinds_are_exact() {
    let sandbox = Sandbox::new();
    sandbox.write("genres.csv", clicks_by_genre());
    let run =
        sandbox.json("train --task ratings --data genres.csv --feedback implicit --mode plain");
    let measure = |name: &str| number(&run["other"][name]);
    assert!(measure("ndcg_at_10") > 1.1 * measure("ndcg_at_10_of_popular"), "{}", run["other"]);
    assert!(
        measure("ndcg_at_10_of_central") > 1.1 * measure("ndcg_at_10_of_popular"),
        "{}",
        run["other"]
    );
    let guarded =
        "train --task ratings --data genres.csv --feedback implicit --mode plain  --guarded";
    let found = &sandbox.json(guarded)["other"];
    assert!(
        number(&found["ndcg_at_10"]) > 1.1 * number(&found["ndcg_at_10_of_popular"]),
        "{found}"
    );
    sandbox.fails(&format!("{guarded} --decay 0.1"), "for explicit ratings");
    let job = "--task ratings --users 600 --submodels 120";
    for feedback in ["explicit", "implicit"] {
        let modes = "--modes quantized,private --rounds 3 --cohort 20";
        let runs = &sandbox.json(&format!("compare {job} {modes} --feedback {feedback}"))["runs"];
        assert_eq!(runs[0]["model_sha256"], runs[1]["model_sha256"]);
    }
    sandbox.write("clicks.csv", "user,item\nann,a\nann,b\nbo,a\nbo,c\ncy,=b\ncy,c\n");
    sandbox.fails("train --task ratings --data clicks.csv", "--feedback implicit");
    sandbox
        .succeeds("train --task ratings --data clicks.csv --feedback implicit --rounds 2 --out c");
    assert!(sandbox.read("c/names.csv").contains(",0,'=b\n"), "{}", sandbox.read("c/names.csv"));
}

#[test]
fn a_given_split_is_the_one_that_is_measured_and_a_resume_keeps_it() {
    let sandbox = Sandbox::new();
    // Item 0 is the most popular one that the users lack, and item 30 the least.
    let own = |user: usize| (1..=20).map(move |item| format!("{user},{}\n", item + user % 2 * 20));
    sandbox.write("train.csv", String::from_iter((0..9).flat_map(own)) + "9,0\n");
    let job = "train --task ratings --feedback implicit --data train.csv --mode plain --test-data test.csv";
    let hit_rate = |test: &str, out: &str| {
        sandbox.write("test.csv", test);
        number(
            &sandbox.json(&format!("{job} --rounds 1 --out {out}"))["other"]["hit_rate_at_10_of_popular"],
        )
    };
    assert_eq!([hit_rate("0,21\n1,1\n", "hits"), hit_rate("0,21\n1,0\n", "half")], [1.0, 0.5]);
    sandbox.fails("train --resume hits --rounds 2", "data_sha256");
    sandbox.succeeds("train --resume half --rounds 2");
}

#[test]
fn inspect_shows_ratings_with_their_histogram_and_columns() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "time,movie,user,stars\n9,10,1,4\n9,11,1,-1\n9,11,2,4\n9,12,3,1\n");
    let found = sandbox.json("data inspect a.csv");
    assert_eq!(["users", "items", "ratings", "mean"].map(|key| number(&found[key])), [3.0; 4]);
    assert_eq!(found["histogram"][1], serde_json::json!({ "from": 4.0, "to": 4.0, "count": 2 }));
    assert_eq!(found["columns"][1]["role"], "item");
    let (said, aside) = sandbox.succeeds("data inspect a.csv --unrated -1,1");
    assert!(said.contains("2 users, 2 items, 2 ratings") && said.contains("left out as a time"));
    assert!(aside.contains("1 values of -1 (25%) are left out"), "{aside}");
}

/// Version 0.1.1 made this folder, with a recommender that is gone.
#[test]
fn a_run_of_the_first_recommender_exports_its_model_and_its_users_states() {
    let sandbox = Sandbox::new();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-2-ratings");
    copy_tree(&fixture, &sandbox.path("stored"));
    let stored: Value = serde_json::from_str(&sandbox.read("stored/summary.json")).unwrap();
    sandbox.fails("train --resume stored --rounds 4", "start a new run with --weights");

    let said = sandbox.succeeds("export stored --out model --states states").0;
    let exported = pruw::Weights::load(&sandbox.path("model")).unwrap();
    assert_eq!(exported.sha256(), stored["runs"][0]["model_sha256"]);
    let users =
        pruw::States::load(&sandbox.path("stored/private/checkpoint")).unwrap().users().count();
    assert!(users > 0 && said.contains(&format!("the states of {users} user(s)")), "{said}");
    let &[items, dimension] = exported.get("items").unwrap().0 else { panic!("not a matrix") };
    sandbox.succeeds(&format!("train --task ratings --users 20 --rounds 1 --submodels {items} --dimension {dimension} --weights model"));
}

#[test]
fn factored_queries_work_on_servers_with_collusion_an_absence_and_a_resume() {
    let sandbox = Sandbox::new();
    init(&sandbox, 13);
    sandbox.write(
        "c/cluster.toml",
        sandbox.read("c/cluster.toml").replace("patience_seconds = 10.0", "patience_seconds = 1.0"),
    );
    let mut servers: Vec<Process> = (0..13).map(|n| serve(&sandbox, n)).collect();
    wait_for_servers(&sandbox);
    let job = "--task ratings --submodels 997 --users 9 --cohort 4 --capacities 1x13 --collusion 2 --dropouts 1 --factors 2";
    let _worker = sandbox.spawn("worker --cluster c");
    assert_eq!(
        sandbox.json(&format!("train {job} --cluster c --workers --rounds 1 --out run"))["factors"],
        2
    );
    servers.clear();
    servers.extend((1..13).map(|n| serve(&sandbox, n)));
    let _worker = sandbox.spawn("worker --cluster c");
    let run = sandbox.json("train --cluster c --workers --resume run --rounds 3");
    assert_eq!(
        run["model_sha256"],
        sandbox.json(&format!("train {job} --mode quantized --rounds 3"))["model_sha256"]
    );
}
