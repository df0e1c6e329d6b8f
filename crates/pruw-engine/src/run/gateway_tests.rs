//! Whole runs through the gateway: their models, their bytes, and what a hostile gateway can do to them.

use std::sync::Arc;

use pruw_coordinator::{Design, PrivateStore, Summary};
use pruw_field::FieldId;
use pruw_gateway::LocalGateway;
use pruw_model::tables::Partition;
use pruw_model::{Error, Mode, ServerRule, Settings, User, UserStates};
use pruw_plan::{Bucketing, ModelPart, Route, Scheme, Shape};
use pruw_sim::{LocalLink, Meddler, Meddling, Reach, SimulatedUsers};
use rayon::prelude::*;

use super::guard_tests::{build, guarded, variants};
use crate::toy::{Toy, filled};
use crate::{Run, RunOptions};

fn trained(settings: &Settings) -> Summary {
    Run::new(build(), settings, &RunOptions::default()).unwrap().train(|_| {}).unwrap()
}

fn on(capacities: &str) -> Settings {
    Settings { capacities: capacities.parse().unwrap(), cohort: 6, ..Settings::default() }
}

#[test]
fn the_route_never_changes_the_model() {
    let relay = Some(Scheme::Relay);
    let mut all = variants();
    all.extend([
        on("0.7x8"),
        on("1x5"),
        Settings { scheme: relay, ..on("0.37x5,0.35x7") },
        Settings { field: FieldId::P16, buckets: Bucketing::On, ..on("1x10") },
        Settings {
            field: FieldId::P16,
            buckets: Bucketing::Off,
            scheme: relay,
            factors: Some(3),
            ..on("1x3,0.6x7")
        },
        Settings { collusion: 2, malformed_rate: 0.2, ..on("1x10") },
        Settings { collusion: 2, scheme: relay, dropouts: 1, outage_rate: 0.6, ..on("0.8x11") },
        Settings { dropouts: 2, outage_rate: 1.4, user_dropout_rate: 0.2, ..on("0.6x12") },
        Settings {
            liars: 1,
            lying_databases: 1,
            evaluate_users: 4,
            federated_loss: true,
            ..on("1x8")
        },
        Settings { verify_writes: Some(false), veil: Some(false), cohort: 1, ..on("0.7x8") },
        Settings { malformed_rate: 0.3, server_optimizer: Some(ServerRule::Adam), ..on("0.7x8") },
    ]);
    all.into_par_iter().for_each(|settings| {
        let settings = Settings { rounds: 4, ..settings };
        let [clear, gateway] = [Mode::Quantized, Mode::Gateway]
            .map(|mode| trained(&Settings { mode, ..settings.clone() }));
        assert_eq!(gateway.model_sha256, clear.model_sha256, "{settings:?}");
        assert_eq!(gateway.metrics.federated, clear.metrics.federated);
        assert_eq!(gateway.named_liars.len(), settings.lying_databases);
        assert!(
            gateway.route == Some(Route::Gateway) && gateway.behind_gateway > gateway.bytes.total
        );
    });
}

#[test]
fn a_turn_moves_about_the_bytes_of_plain_training_as_the_planner_predicts() {
    let cases = [
        ("1x10", 10, 25_872, 1, [218, 218, 112]),
        ("0.7x8", 10, 25_872, 1, [218, 218, 112]),
        ("1x10", 100_000, 32, 20, [27, 21, 14]),
        ("1x10", 1_000_000, 32, 200, [160, 112, 62]),
        ("1x10", 1682, 64, 200, [155, 155, 83]),
    ];
    let ways = [
        (Scheme::Direct, FieldId::M31),
        (Scheme::Relay, FieldId::M31),
        (Scheme::Relay, FieldId::P16),
    ];
    for (capacities, submodels, len, visits, limits) in cases {
        for ((scheme, field), limit) in ways.into_iter().zip(limits) {
            let settings = Settings {
                mode: Mode::Gateway,
                scheme: Some(scheme),
                field,
                cohort: 2,
                ..on(capacities)
            };
            let part = ModelPart { shape: Shape { submodels, len }, visits };
            let predicted = Design::new(&Settings { cohort: 20, ..settings.clone() }, &[part])
                .unwrap()
                .private_bytes();
            assert!(
                predicted.total() <= 1000 * limit,
                "{predicted:?} for {part:?} in {scheme}, {field}"
            );
            // Another test watches this process's memory, so the count is of a shorter table.
            let submodels = submodels.min(5000);
            let partition = Partition::slices(&[("rows", 0)], 1).visits(visits);
            let toy = Toy::build(
                partition,
                vec![filled(0, "rows", &[submodels, len], 0.0)],
                2,
                move |_| User::new(0..visits, 1),
                |_, _| {},
            );
            let mut run = Run::new(toy, &settings, &RunOptions::default()).unwrap();
            let predicted = run.design().unwrap().private_bytes();
            let round = run.step().unwrap();
            assert_eq!(
                [round.bytes.total, round.behind_gateway],
                [predicted.total(), predicted.behind_gateway].map(|bytes| 2 * bytes as u64),
                "{part:?}"
            );
        }
    }
}

#[test]
fn storage_that_cannot_serve_the_route_says_what_would() {
    let cases = [
        (on("1x4"), "capacities of 1x5 would do"),
        (on("0.2x8"), "a capacity of 1/4"),
        (Settings { collusion: 2, ..on("1x24") }, "at most 23 databases"),
        (Settings { collusion: 3, ..on("1x13") }, "at most 12 databases"),
        (Settings { liars: 2, ..on("1x12") }, "at most `collusion`"),
    ];
    for (settings, way_out) in cases {
        let settings = Settings { route: Some(Route::Gateway), ..settings };
        let refusal =
            Run::new(build(), &settings, &RunOptions::default()).err().unwrap().to_string();
        assert!(refusal.contains(way_out), "{refusal}");
    }
}

/// A run whose gateway has this `meddler`, on its users' side or else on its databases'.
fn meddled(
    settings: &Settings,
    meddler: &Arc<Meddler>,
    is_in_front: bool,
) -> Result<Summary, Error> {
    let mut run = Run::new(build(), settings, &RunOptions::default())?;
    let design = run.design().unwrap().clone();
    let contents = design.share(run.training.store.read_model()?, String::new())?;
    let databases = Arc::new(LocalLink::new(settings.capacities.databases()));
    let store = PrivateStore::new(design, Some(contents), databases.clone())?;
    databases.set_lying((0..settings.lying_databases).collect());

    let (behind, sealing) = databases.for_gateway(None)?;
    let gateway = match is_in_front {
        true => meddler.around(Arc::new(LocalGateway::new(Arc::new(behind), sealing))),
        false => Arc::new(LocalGateway::new(meddler.around(Arc::new(behind)), sealing)),
    };
    let catalog = store.coordinator.catalog().clone();
    let reach = Reach::Private {
        link: Arc::new(databases.for_users(None)),
        certificates: vec![(0..usize::MAX, gateway)],
        catalog,
        is_local: false,
    };
    run.training.store = Box::new(store);
    run.training.users = Box::new(SimulatedUsers::new(reach, UserStates::default()));
    run.train(|_| {})
}

#[test]
fn a_hostile_gateway_causes_a_retry_or_an_error_and_never_another_model() {
    let one_thread = || rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let alone = Settings { cohort: 2, rounds: 1, ..on("1x7") };
    let with_a_database = Settings { liars: 1, lying_databases: 1, ..alone.clone() };
    let sparing = Settings {
        dropouts: 1,
        cohort: 5,
        rounds: 1,
        capacities: alone.capacities.clone(),
        ..guarded()
    };
    for settings in [alone, with_a_database, sparing] {
        let settings = Settings { mode: Mode::Gateway, ..settings };
        let honest = trained(&settings).model_sha256;
        let endings = Meddling::ALL.into_par_iter().flat_map_iter(|meddling| {
            let pool = one_thread();
            let mut endings = Vec::new();
            // Behind the gateway there is a batch for each database, so not all of those are tried.
            for (is_in_front, stride) in [(true, 1), (false, 5)] {
                for first in (0..).step_by(stride) {
                    let meddler = Meddler::new(meddling, first, first as u64);
                    let ended = pool.install(|| meddled(&settings, &meddler, is_in_front));
                    if !meddler.has_struck() {
                        break;
                    }
                    assert!(
                        ended.as_ref().ok().is_none_or(|run| run.model_sha256 == honest),
                        "{meddling:?} after {first}: {settings:?}"
                    );
                    endings.push(ended.is_ok());
                }
            }
            endings
        });
        let endings: Vec<bool> = endings.collect();
        assert!(
            endings.len() > 50 && endings.contains(&true) && endings.contains(&false),
            "{endings:?}"
        );
    }
}
