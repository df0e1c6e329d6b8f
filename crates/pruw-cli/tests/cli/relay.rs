//! The relay scheme, the step at the end of a round, and differential privacy.

use crate::{Sandbox, number};

#[test]
fn relay_halves_users_bytes_and_shows_its_own() {
    let sandbox = Sandbox::new();
    let storage = "--capacities 1x10 --field p16";
    let direct = sandbox.json(&format!("train {storage} --rounds 3"));
    let runs = sandbox.json(&format!("compare {storage} --rounds 3 --scheme relay --out run"));
    let [plain, quantized, relay] = [0, 1, 3].map(|at| &runs["runs"][at]);
    assert_eq!(relay["model_sha256"], direct["model_sha256"]);
    let total = |run: &serde_json::Value| number(&run["bytes"]["total"]);
    assert!(total(relay) < 0.67 * total(plain));
    assert!((number(&relay["cost"]["total"]) / 2.5 - 1.0).abs() < 0.01);
    let in_16_bits =
        format!("against plain in 16 bits it is {:.2} times", total(relay) / total(quantized));
    assert!(sandbox.read("run/report.html").contains(&in_16_bits));

    let plan = sandbox.json(&format!(
        "plan {storage} --scheme relay --submodels 10 --submodel-len {}",
        relay["submodel_len"]
    ));
    let layout = &plan["layout"];
    let moved = number(&relay["bytes_apart"]["relay"]);
    assert!((1.0..1.01).contains(&(moved / 3.0 / number(&layout["relay_bytes"]))));
    assert_eq!(number(&layout["user_round"]["plain_16_bit"]) * 60.0, total(quantized));
    let cohort = number(&relay["predicted_break_even_cohort"]);
    assert_eq!(layout["break_even_cohort"], relay["predicted_break_even_cohort"]);
    let saved = (total(&direct) - total(relay)) / 20.0;
    assert!(saved * (cohort - 2.0) < moved && moved < saved * (cohort + 1.0));
}

#[test]
fn a_step_chooses_the_relay_scheme_and_resumes() {
    let sandbox = Sandbox::new();
    let noted = sandbox.succeeds("train --rounds 2 --server-optimizer yogi --out run").1;
    assert!(noted.contains("note: using the relay scheme"), "{noted}");
    let straight = sandbox.json("train --rounds 4 --server-optimizer yogi --mode quantized");
    assert_eq!(
        sandbox.json("train --resume run --rounds 4")["model_sha256"],
        straight["model_sha256"]
    );
    sandbox.fails("train --resume run --server-lr 0.5", "`server_lr` was unset");
    sandbox.fails("train --scheme direct --step-limit 3", "scheme must be relay");
    sandbox.fails("train --scheme relay --planner paper", "the paper has no relay scheme");
    assert!(number(&sandbox.json("train --rounds 1 --step-limit 1e-6")["dropped_steps"]) > 5.0);
}

#[test]
fn differential_privacy_is_reported_and_never_half_on() {
    let sandbox = Sandbox::new();
    let run = sandbox.json("train --rounds 5 --dp-clip 1 --dp-epsilon 2 --out run");
    assert!((1.99..=2.0).contains(&number(&run["privacy"]["epsilon"])));
    assert!(
        run["privacy"]["delta"] == 1e-5 && number(&run["privacy"]["epsilon_known_cohorts"]) > 2.0
    );
    assert!(sandbox.read("run/report.html").contains("Accuracy against ε"));
    sandbox.fails("train --resume run --rounds 6", "few enough for `dp_epsilon`");
    sandbox
        .succeeds("sweep --rounds 1 --dp-clip 1 --vary dp_noise=1,2 --modes private --out sweep");
    assert!(sandbox.path("sweep/plots/by-epsilon.svg").exists());
    for (flags, cause) in [
        ("--dp-noise 1", "dp_clip must be set"),
        ("--dp-clip 1", "dp_noise must be set"),
        ("--dp-clip 1 --dp-noise 0", "dp_noise must be from"),
        ("--dp-clip 1 --dp-noise 1 --dp-epsilon 1", "dp_epsilon must be unset"),
        ("--dp-clip 1 --dp-noise 1 --dp-delta 0.5", "dp_delta must be from"),
        ("--dp-clip 1 --dp-noise 1 --field p16", "field must be wider"),
        ("--dp-clip 1 --dp-noise 1 --scheme direct", "scheme must be relay"),
    ] {
        sandbox.fails(&format!("train {flags}"), cause);
    }
}
