//! Buckets, shared queries and tables of one row change a round's bytes and work, and nothing else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_coordinator::{Design, Summary};
use pruw_field::FieldId;
use pruw_model::tables::{Partition, Rows};
use pruw_model::{Error, Mode, NewLearner, Settings, User};
use pruw_plan::{Bucketing, Buckets, ModelPart, Scheme, Shape};
use pruw_protocol::Message;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::toy::{Loopback, Toy, filled};
use crate::{Run, RunOptions, Worker};

const USERS: usize = 4;

/// A table whose users want these `rows`, with weights of many digits, and change each value otherwise.
fn build(
    table: ModelPart,
    rows: impl Fn(usize) -> Vec<usize> + Send + Sync + 'static,
) -> NewLearner<Toy> {
    let partition = Partition::slices(&[("rows", 0)], 1).visits(table.visits);
    let tensors = vec![filled(0, "rows", &[table.shape.submodels, table.shape.len], 0.5)];
    let wanted = move |user| User::new(rows(user), 1 + 9_000_001 * user);
    let train = |user, rows: &mut Rows| {
        for (place, value) in rows.values_mut().enumerate() {
            *value = 0.9 * *value + 0.01 * ((place + user) % 7) as f32;
        }
    };
    Toy::build(partition, tensors, USERS, wanted, train)
}

fn table(submodels: usize, len: usize, visits: usize) -> ModelPart {
    ModelPart { shape: Shape { submodels, len }, visits }
}

fn on_ten(buckets: Bucketing) -> Settings {
    let capacities = "1x10".parse().unwrap();
    Settings { cohort: 3, rounds: 2, buckets, capacities, ..Settings::default() }
}

fn finished(built: NewLearner<Toy>, settings: &Settings) -> (Run<Toy>, Summary) {
    let run = Run::new(built, settings, &RunOptions::default());
    let mut run = run.unwrap_or_else(|error| panic!("{error}: {settings:?}"));
    let summary = run.train(|_| {}).unwrap();
    (run, summary)
}

fn random_settings(rng: &mut StdRng) -> Settings {
    let mut settings =
        on_ten(*[Bucketing::Auto, Bucketing::On, Bucketing::Off].choose(rng).unwrap());
    settings.seed = rng.random();
    settings.field = *[FieldId::M31, FieldId::P16].choose(rng).unwrap();
    settings.scheme = Some(*[Scheme::Direct, Scheme::Relay].choose(rng).unwrap());
    settings.veil = Some(rng.random_bool(0.8));
    match rng.random_range(0..8) {
        0 => settings.collusion = 2,
        1 => settings.capacities = "1x3,0.6x7".parse().unwrap(),
        2 => settings.verify_writes = Some(false),
        3 | 4 => settings.malformed_rate = 0.5,
        5 => {
            settings.dropouts = 1;
            settings.outage_rate = 0.7;
        }
        6 => {
            settings.scheme = None;
            settings.dp_clip = Some(1.0);
            settings.dp_noise = Some(0.1);
        }
        _ => {
            settings.liars = 1;
            settings.lying_databases = 1;
        }
    }
    settings
}

#[test]
fn any_table_and_any_way_to_visit_it_give_the_quantized_model_and_the_predicted_bytes() {
    let mut ways = BTreeSet::new();
    for seed in 0..250 {
        let mut rng = StdRng::seed_from_u64(seed);
        let most_rows = *[1, 12, 60, 700].choose(&mut rng).unwrap();
        let submodels = rng.random_range(1..=most_rows);
        let visits = rng.random_range(1..=submodels.min(24));
        let table = table(submodels, rng.random_range(1..12), visits);
        let stride = *[1, 2, Buckets::for_visits(visits).width()].choose(&mut rng).unwrap();
        let rows = move |user: usize| {
            let rows =
                (0..visits - user % 2).map(|at| (submodels - 1 + user + at * stride) % submodels);
            Vec::from_iter(BTreeSet::from_iter(rows))
        };
        let settings = random_settings(&mut rng);
        let (run, private) = finished(build(table, rows), &settings);
        let in_the_clear = Settings { mode: Mode::Quantized, ..settings.clone() };
        let (_, quantized) = finished(build(table, rows), &in_the_clear);
        assert_eq!(private.model_sha256, quantized.model_sha256, "seed {seed}");

        let design = run.design().unwrap();
        if settings.malformed_rate + settings.outage_rate == 0.0 && settings.dp_clip.is_none() {
            let predicted = 6 * design.private_bytes().total() as u64;
            assert_eq!(private.bytes.total, predicted, "seed {seed}");
        }
        let spec = &design.model_tables()[0];
        ways.insert(match (spec.layout.buckets, spec.submodels) {
            (Some(_), _) => "by buckets",
            (None, 1) if submodels > 1 => "as one row",
            (None, 1) => "one row",
            (None, _) => "by rows",
        });
    }
    assert_eq!(ways.len(), 4);
}

/// Five rows that have the same four buckets.
fn rows_that_do_not_fit(table: ModelPart) -> Vec<usize> {
    let mut alike = BTreeMap::<_, Vec<usize>>::new();
    for row in 0..table.shape.submodels {
        alike.entry(Buckets::for_visits(table.visits).of_row(row)).or_default().push(row);
    }
    alike.into_values().find(|rows| rows.len() == 5).unwrap()
}

#[test]
fn messages_do_not_depend_on_the_rows_even_if_those_do_not_fit() {
    let table = table(3000, 3, 5);
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for buckets in [Bucketing::On, Bucketing::Off] {
        let play = |rows: Vec<usize>| {
            let shapes = Arc::new(Mutex::new(Vec::new()));
            let seen = shapes.clone();
            // The first byte after the frame's prefix and version is the kind of request.
            let tap = move |database: usize, message: &Message| {
                let head = message.preamble();
                seen.lock().push((database, head[13], head.len(), message.body().bytes().len()));
            };
            let built = build(table, move |_| rows.clone());
            let options = RunOptions::default();
            let mut run =
                Run::start(built, &on_ten(buckets), &options, Some(Arc::new(tap))).unwrap();
            let summary = one_thread.install(|| run.train(|_| {})).unwrap();
            (std::mem::take(&mut *shapes.lock()), summary)
        };
        let (expected, untouched) = play(Vec::new());
        assert!(expected.len() > 200);
        assert_eq!(play(vec![2999]).0, expected);
        assert_eq!(play(vec![0, 1, 2, 3, 4]).0, expected);
        let (shapes, summary) = play(rows_that_do_not_fit(table));
        assert_eq!(shapes, expected);
        let is_unplaced = buckets == Bucketing::On;
        assert_eq!(summary.incidents.unplaced_users, if is_unplaced { 6 } else { 0 });
        assert_eq!(summary.model_sha256 == untouched.model_sha256, is_unplaced);
    }
}

#[test]
fn recommenders_and_fedavg_stay_within_their_predicted_budgets() {
    let ways = [
        (Scheme::Direct, FieldId::M31),
        (Scheme::Relay, FieldId::M31),
        (Scheme::Relay, FieldId::P16),
    ];
    let design = |table, buckets, (scheme, field)| {
        let settings = Settings { cohort: 50, scheme: Some(scheme), field, ..on_ten(buckets) };
        Design::new(&settings, &[table]).unwrap()
    };
    for (table, buckets, budgets_in_kb) in [
        (table(100_000, 32, 20), Bucketing::Off, [125, 75, 44]),
        (table(1_000_000, 32, 200), Bucketing::Auto, [1250, 750, 400]),
        (table(1682, 64, 200), Bucketing::Auto, [710, 500, 270]),
    ] {
        for (way, budget) in ways.into_iter().zip(budgets_in_kb) {
            let bytes = design(table, buckets, way).private_bytes().total();
            assert!(bytes <= 1000 * budget, "{table:?} {way:?}: {bytes}");
        }
    }
    for (way, most) in ways.into_iter().zip([4.0, 2.23]) {
        let cost = design(table(1, 101_770, 1), Bucketing::Auto, way).plan().cost().total();
        assert!(cost <= most + 1e-9, "{way:?}: {cost}");
    }
}

fn spread_rows(user: usize) -> Vec<usize> {
    (0..20).map(|at| user + 7 * at).collect()
}

#[test]
fn a_worker_holds_its_queries_from_the_tally_to_the_model() {
    let table = table(500, 4, 20);
    for scheme in [Scheme::Direct, Scheme::Relay] {
        let capacities = "1x8".parse().unwrap();
        let settings = Settings { scheme: Some(scheme), capacities, ..on_ten(Bucketing::On) };
        let (_, simulated) = finished(build(table, spread_rows), &settings);
        let Loopback { cluster, .. } = &Loopback::new();
        let options =
            RunOptions { cluster: Some(cluster.clone()), workers: true, ..RunOptions::default() };
        let mut run = Run::new(build(table, spread_rows), &settings, &options).unwrap();
        let remote = std::thread::scope(|scope| {
            scope.spawn(|| {
                let worker =
                    Worker::connect(cluster, 0, std::time::Duration::from_secs(60)).unwrap();
                worker
                    .serve(|_| Ok::<_, Error>((build(table, spread_rows).learner, 0..USERS)))
                    .unwrap();
            });
            run.train(|_| {}).unwrap()
        });
        assert_eq!(remote.model_sha256, simulated.model_sha256);
        assert_eq!(remote.bytes, simulated.bytes);
    }
}
