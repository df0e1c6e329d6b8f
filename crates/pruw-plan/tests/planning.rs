//! The planners against reference costs and the paper's examples, and layouts at random.

use pruw_plan::{
    Capacities, DatabaseSet, ModelPart, Plan, PlanError, Planner, RoundBytes, Scheme, Shape,
    Storage,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

fn storage(capacities: &str, planner: Planner) -> Storage {
    let mut storage = Storage::new(capacities.parse().unwrap());
    storage.planner = planner;
    storage
}

fn cost(capacities: &str, planner: Planner) -> f64 {
    storage(capacities, planner).plan().unwrap().cost().total()
}

fn assert_near(value: f64, expected: f64, within: f64) {
    assert!((value - expected).abs() <= within, "{value} is not {expected}");
}

/// The sections make a whole, lie on R databases each, and fit.
fn assert_sound(plan: &Plan) {
    let mut used = vec![0.0; plan.capacities.len()];
    let mut whole = 0.0;
    for part in &plan.parts {
        for section in &part.sections {
            assert_eq!(section.databases.len(), part.code.r);
            whole += section.fraction;
            section.databases.iter().for_each(|n| used[n] += section.fraction / part.code.k as f64);
        }
    }
    assert_near(whole, 1.0, 1e-8);
    assert!(used.iter().zip(&plan.capacities).all(|(used, capacity)| *used <= capacity + 1e-8));
}

#[test]
fn both_planners_and_the_relay_scheme_match_the_reference_costs() {
    let cases: Vec<Value> = serde_json::from_str(include_str!("data/plans.json")).unwrap();
    assert_eq!(cases.len(), 44);
    for case in cases {
        let mut storage = Storage::new(serde_json::from_value(case["capacities"].clone()).unwrap());
        storage.collusion = case["collusion"].as_u64().unwrap() as usize;
        storage.dropouts = case["dropouts"].as_u64().unwrap() as usize;
        for (planner, scheme, key) in [
            (Planner::Paper, Scheme::Direct, "paper_cost"),
            (Planner::Optimal, Scheme::Direct, "optimal_cost"),
            (Planner::Optimal, Scheme::Relay, "relay_cost"),
        ] {
            storage.planner = planner;
            storage.scheme = scheme;
            match (storage.plan(), case[key].as_f64()) {
                (Ok(plan), Some(expected)) => {
                    assert_near(plan.cost().total(), expected, 1e-5);
                    assert_sound(&plan);
                }
                (Err(error), None) => assert!(!matches!(error, PlanError::Solver(_))),
                (got, expected) => panic!("{}, {key}: {got:?}, not {expected:?}", case["name"]),
            }
        }
    }
}

#[test]
fn the_twelve_database_example_has_the_listed_allocations() {
    let listed = [((2, 11), 0.1107, 0.0951), ((3, 11), 0.033, 0.029), ((3, 12), 0.226, 0.226)];
    // The paper rounds k = 1/0.37 to 2.7, which moves its figures in the third decimal.
    for (capacities, within) in [("0.37x5,0.35x7", 5e-3), ("10/27x5,661/1890x7", 6e-4)] {
        let plan = storage(capacities, Planner::Paper).plan().unwrap();
        assert_eq!(plan.parts.len(), 3);
        for (part, (code, large, small)) in plan.parts.iter().zip(listed) {
            assert_eq!((part.code.k, part.code.r), code);
            assert_near(part.spaces[0], large, within);
            assert_near(part.spaces[11], small, within);
        }
    }
}

#[test]
fn the_baselines_keep_to_their_codes_and_never_beat_the_hybrid() {
    for capacities in ["0.4x10", "0.55x10", "0.9x10"] {
        let divided = storage(capacities, Planner::Divided).plan().unwrap();
        let coded = storage(capacities, Planner::Coded).plan().unwrap();
        assert!(divided.parts.iter().all(|part| part.code.k == 1));
        assert!(coded.parts.iter().all(|part| part.code.r == 10));
        let hybrid = cost(capacities, Planner::Paper);
        assert!(hybrid <= divided.cost().total().min(coded.cost().total()) + 1e-9);
    }
    assert_near(cost("0.4x10", Planner::Divided), 8.0, 1e-9);
    assert_near(cost("1/3x10", Planner::Coded), 40.0 / 6.0, 1e-9);
}

#[test]
fn a_slow_uplink_gets_larger_write_groups() {
    let mut slow = storage("1x10", Planner::Optimal);
    slow.upload_weight = 9.0;
    let code = slow.plan().unwrap().parts[0].code;
    assert_eq!((code.read_group(), code.write_group()), (2, 6));
}

#[test]
fn random_layouts_cover_every_parameter_within_every_capacity() {
    let mut rng = StdRng::seed_from_u64(3);
    let mut checked = 0;
    for _ in 0..300 {
        let hundredths: Vec<usize> =
            (0..rng.random_range(4..16)).map(|_| rng.random_range(1..=100)).collect();
        let len = [1, 2, 7, 97, 1009, 25_872, 1_000_003][rng.random_range(0..7)];
        let shape = Shape { submodels: rng.random_range(1..50), len };
        let as_sizes = rng.random_bool(0.3);
        let bytes = |h: usize| (h * shape.submodels * len * 4).div_ceil(100);
        let entry = |&h: &usize| if as_sizes { format!("{}B", bytes(h)) } else { format!("{h}%") };
        let text = hundredths.iter().map(entry).collect::<Vec<_>>().join(",");

        let mut costs = Vec::new();
        for planner in [Planner::Paper, Planner::Optimal] {
            let (plan, layouts) = match storage(&text, planner).layouts(&[shape], 4) {
                Ok(planned) => planned,
                Err(PlanError::TooLittleStorage { .. } | PlanError::NotCovered { .. }) => continue,
                Err(error) => panic!("{text}: {error}"),
            };
            assert_sound(&plan);
            costs.push(plan.cost().total());
            let layout = &layouts[0];
            layout.validate().unwrap();
            assert!(layout.stored_len() <= layout.padded_len);
            for (n, &h) in hundredths.iter().enumerate() {
                if as_sizes {
                    assert!(layout.rows_on(n) * shape.submodels * 4 <= bytes(h), "{text}");
                } else {
                    assert!(layout.rows_on(n) * 100 <= h * layout.padded_len, "{text}");
                }
            }
            if len > 20_000 {
                assert!(layout.padding() < 0.01, "{text}: {}", layout.padding());
                let predicted = plan.cost().total();
                assert_near(
                    layout.visit_symbols() as f64 / len as f64,
                    predicted,
                    predicted / 100.0,
                );
                assert_near(layout.cost(DatabaseSet::EMPTY).total(), predicted, predicted / 100.0);
            }
            checked += 1;
        }
        if let ([paper, optimal], false) = (&costs[..], as_sizes) {
            assert!(*optimal <= paper + 1e-7, "{text}");
        }
    }
    assert!(checked > 300, "only {checked} cases had a plan");
}

#[test]
fn capacities_are_read_exactly_in_every_spelling() {
    let parse = |text: &str| text.parse::<Capacities>().unwrap();
    assert_eq!(parse("0.35x2,.5"), parse(" 35% ; 7/20 , 5e-1,"));
    assert_eq!(parse("64MiBx2"), parse("65536 kib × 2"));
    assert_eq!(parse("1.5GB").byte_limit(0), Some(1_500_000_000));
    assert!(parse("1.2x4").has_share_above_one());
    assert_eq!(cost("1.2x4", Planner::Optimal), cost("1x4", Planner::Optimal));
}

#[test]
fn errors_say_what_would_be_enough() {
    let error = |text: &str, planner, collusion| {
        let planned = text.parse().and_then(|capacities| {
            let mut storage = Storage::new(capacities);
            (storage.planner, storage.collusion) = (planner, collusion);
            storage.plan()
        });
        planned.unwrap_err().to_string()
    };
    for (text, planner, collusion, expected) in [
        ("0x8", Planner::Optimal, 1, "is not above zero"),
        ("-0.5x8", Planner::Optimal, 1, "is not above zero"),
        ("NaN", Planner::Optimal, 1, "is not a number"),
        ("1/0", Planner::Optimal, 1, "is not a number"),
        ("1x129", Planner::Optimal, 1, "at most 128"),
        ("1x3", Planner::Optimal, 1, "at least 4"),
        ("1x6", Planner::Optimal, 2, "at least 7"),
        ("1x6", Planner::Optimal, 0, "at least 1"),
        ("0.14x10", Planner::Paper, 1, "a capacity of 1/7"),
        ("0.2x10", Planner::Optimal, 2, "a capacity of 1/4"),
        ("0.3x10", Planner::Divided, 1, "a capacity of 2/5"),
        ("1,0.25x9", Planner::Paper, 1, "use the optimal planner"),
        ("1MiBx8", Planner::Optimal, 1, "need the model's size"),
    ] {
        let message = error(text, planner, collusion);
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn a_design_moves_no_more_than_any_fixed_number_of_factors() {
    for capacities in ["1x10", "0.7x8", "0.37x5,0.35x7", "1x3,0.2x12", "64MiBx9"] {
        for (submodels, len) in [(10, 25_872), (1682, 16), (100_000, 32), (100_003, 1), (3, 2)] {
            let part = ModelPart { shape: Shape { submodels, len }, visits: submodels.min(20) };
            let bytes = |factors| {
                let mut storage = storage(capacities, Planner::Optimal);
                storage.factors = factors;
                let layout = storage.design(&[part], 4).ok()?.remove(0).layout;
                layout.validate().unwrap();
                assert!(factors.is_none_or(|factors| factors == layout.factors()));
                // Short rows cannot keep to every share, and candidates that stray further are void.
                Some(RoundBytes::of_visits(&layout, part, 4).total() as f64)
                    .filter(|_| factors.is_none() || layout.padded_len == len)
            };
            let least = (1..=6).filter_map(|factors| bytes(Some(factors))).fold(f64::MAX, f64::min);
            assert!(bytes(None).unwrap() * 0.99 <= least, "{capacities}, {submodels} × {len}");
        }
    }
}

#[test]
fn too_many_factors_are_refused_with_what_would_do() {
    let plan = |capacities: &str, factors| {
        let mut storage = storage(capacities, Planner::Optimal);
        storage.factors = Some(factors);
        storage.plan()
    };
    assert_eq!(
        plan("0.7x8", 3),
        Err(PlanError::TooManyFactors { factors: 3, databases: 8, most: 2, needed: 9 })
    );
    assert!(
        plan("0.7x8", 2).is_ok() && plan("0.7x9", 3).is_ok() && plan("1x10", usize::MAX).is_err()
    );
}
