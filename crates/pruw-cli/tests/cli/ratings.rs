//! A few rows among many.

use pruw::datasets::Ratings;
use serde_json::Value;

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, assert_same_run, number};

fn total(run: &Value) -> f64 {
    number(&run["bytes"]["total"])
}

#[test]
fn twenty_rows_of_a_large_table_cost_a_small_and_predicted_share_of_whole() {
    let sandbox = Sandbox::new();
    for (capacities, most) in [("1x10", 1.0 / 50.0), ("0.7x8", 1.0 / 15.0)] {
        let job =
            "--task ratings --submodels 100000 --dimension 32 --users 50 --cohort 2 --rounds 1";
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
