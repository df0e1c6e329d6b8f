//! Models of several tables, users' weights, and submodels' names.

use std::time::Duration;

use pruw_coordinator::Summary;
use pruw_field::FieldId;
use pruw_model::tables::{Entry, Held, Partition, Rows, Schema};
use pruw_model::{Error, Learner, Mode, NewLearner, ServerRule, Settings, User, Weighting};
use pruw_plan::Scheme;

use crate::toy::{Loopback, Toy, filled};
use crate::{Run, RunOptions, Worker};

const USERS: usize = 4;

fn zeros(tensors: &[(&str, &[usize])]) -> Vec<Entry> {
    (0..).zip(tensors).map(|(id, &(path, shape))| filled(id, path, shape, 0.0)).collect()
}

fn tensors() -> Vec<Entry> {
    zeros(&[
        ("item", &[9, 3]),
        ("bias", &[9]),
        ("year", &[4, 2]),
        ("heads.git.weight", &[5]),
        ("heads.tar.weight", &[2]),
        ("net", &[6]),
    ])
}

fn items() -> Partition {
    Partition::slices(&[("item", 0), ("bias", 0)], 1).visits(3)
}

fn years() -> Partition {
    Partition::slices(&[("year", 0)], 1).visits(2)
}

fn with_years(years: Partition) -> Partition {
    let heads = Partition::modules(&["heads.*"]).shared("net");
    Partition::tables([("items", items()), ("years", years), ("heads", heads)])
}

fn partition() -> Partition {
    with_years(years().names(["1996", "1997", "1998", "1999"]))
}

/// User number u adds u + 1 to all that it reads.
fn learner_of(
    partition: Partition,
    tensors: Vec<Entry>,
    wanted: fn(usize) -> User,
) -> NewLearner<Toy> {
    let add = |user: usize, rows: &mut Rows| {
        for value in rows.values_mut() {
            *value += (user + 1) as f32;
        }
    };
    Toy::build(partition, tensors, USERS, wanted, add)
}

fn build(wanted: fn(usize) -> User) -> NewLearner<Toy> {
    learner_of(partition(), tensors(), wanted)
}

fn one_round() -> Settings {
    Settings { cohort: USERS, rounds: 1, ..Settings::default() }
}

fn finished(built: NewLearner<Toy>, settings: &Settings) -> (Run<Toy>, Summary) {
    let mut run = Run::new(built, settings, &RunOptions::default()).unwrap();
    let summary = run.train(|_| {}).unwrap();
    (run, summary)
}

fn values(run: &mut Run<Toy>, path: &str) -> Vec<f32> {
    let rows = run.rows().unwrap();
    let schema = run.learner().schema();
    schema.gather(schema.slot(path).unwrap(), &Held::ALL, &rows)
}

#[track_caller]
fn assert_near(found: Vec<f32>, expected: &[f32]) {
    let is_near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3);
    assert!(is_near && found.len() == expected.len(), "{found:?}");
}

/// Users who overlap in some rows, and of whom the last leaves out two tables.
fn mixed(user: usize) -> User {
    let in_items = User::with_samples(1 + user).visit("items", [8, user, user + 1]);
    match user {
        3 => in_items,
        _ => in_items.visit_weighted("years", [(user % 2, 3), (3, 1)]).visit("heads", ["tar"]),
    }
}

#[test]
fn one_tables_visitors_do_not_dilute_anothers() {
    // Only user 0 writes year 2, while the three others write the item of the same number.
    let wanted = |user| match user {
        0 => User::with_samples(1).visit("years", [2]),
        _ => User::with_samples(100).visit("items", [2]),
    };
    for mode in [Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private] {
        let (mut run, _) = finished(build(wanted), &Settings { mode, ..one_round() });
        assert_near(values(&mut run, "year"), &[0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0]);
        assert_near(values(&mut run, "bias"), &[0.0, 0.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        assert_near(values(&mut run, "heads.git.weight"), &[0.0; 5]);
        assert_near(values(&mut run, "net"), &[901.0 / 301.0; 6]);
    }
}

#[test]
fn rows_are_averaged_by_their_own_weights_or_equally() {
    let wanted = |user| match user {
        0 => User::with_samples(10).visit_weighted("items", [(0, 2), (1, 0), (0, 1), (2, 0)]),
        1 => User::with_samples(30).visit_weighted("items", [(0, 1), (1, 5)]),
        2 => User::with_samples(0).visit_weighted("items", [(0, 50)]),
        _ => User::with_samples(7),
    };
    for (weighting, item_0, net) in [(Weighting::Samples, 1.25, 1.75), (Weighting::Equal, 1.5, 1.5)]
    {
        let (mut run, _) = finished(build(wanted), &Settings { weighting, ..one_round() });
        assert_near(values(&mut run, "bias")[..3].into(), &[item_0, 2.0, 0.0]);
        assert_near(values(&mut run, "net"), &[net; 6]);
    }
}

#[test]
fn submodels_are_found_by_given_names_by_paths_and_by_their_last_parts() {
    let wanted = |user| match user {
        0 => User::with_samples(1).visit("years", ["1997"]).visit("heads", ["heads.git"]),
        _ => User::with_samples(1).visit("heads", ["tar"]),
    };
    let (mut run, _) = finished(build(wanted), &one_round());
    assert_near(values(&mut run, "year")[..4].into(), &[0.0, 0.0, 1.0, 1.0]);
    assert_near(values(&mut run, "heads.git.weight"), &[1.0; 5]);
    assert_near(values(&mut run, "heads.tar.weight"), &[3.0; 2]);
}

#[test]
fn private_equals_quantized_with_every_option_and_each_tables_bytes_are_as_predicted() {
    let usual = Settings { cohort: 3, rounds: 4, ..Settings::default() };
    for settings in [
        usual.clone(),
        Settings { scheme: Some(Scheme::Relay), ..usual.clone() },
        Settings { server_optimizer: Some(ServerRule::Adam), ..usual.clone() },
        Settings { field: FieldId::P16, bound: Some(32.0), ..usual.clone() },
        Settings { weighting: Weighting::Equal, verify_writes: Some(false), ..usual.clone() },
        Settings { dp_clip: Some(1.0), dp_noise: Some(1.0), ..usual.clone() },
        Settings { malformed_rate: 0.4, ..usual.clone() },
    ] {
        let (run, private) = finished(build(mixed), &settings);
        let (_, quantized) =
            finished(build(mixed), &Settings { mode: Mode::Quantized, ..settings.clone() });
        assert_eq!(private.model_sha256, quantized.model_sha256, "{settings:?}");
        for summary in [&private, &quantized] {
            let by_table = summary.tables.iter().map(|table| table.bytes.unwrap().total);
            assert_eq!(by_table.sum::<u64>(), summary.bytes.total);
        }
        if settings.malformed_rate > 0.0 {
            assert!(private.incidents.rejected_writes > 0);
        } else if settings.dp_clip.is_none() {
            for (index, table) in private.tables.iter().enumerate() {
                let predicted = run.design().unwrap().private_bytes_of(index).total();
                assert_eq!(table.bytes.unwrap().total, 12 * predicted as u64, "{}", table.name);
            }
        }
    }
}

#[test]
fn differential_privacy_clips_all_tables_together() {
    let wanted = |user| match user {
        0 => mixed(0),
        _ => User::with_samples(0),
    };
    let moved = |dp_clip| {
        let settings = Settings { mode: Mode::Plain, dp_clip, dp_noise: Some(1.0), ..one_round() };
        let (mut with_user, _) = finished(build(wanted), &settings);
        let (mut noise_alone, _) = finished(build(|_| User::with_samples(0)), &settings);
        let mut changes = Vec::new();
        for path in ["item", "year", "heads.tar.weight", "net"] {
            let noise = values(&mut noise_alone, path);
            changes.push(values(&mut with_user, path)[0] - noise[0]);
        }
        changes
    };
    // The user adds 1 to 12 + 4 + 5 + 6 values. Clipped alone, each table would keep another share.
    let loosely = moved(Some(10.0));
    let tightly = moved(Some(1.0));
    let shares = tightly.iter().zip(&loosely).map(|(tight, loose)| tight / loose).collect();
    assert_near(shares, &[1.0 / 27f32.sqrt(); 4]);
}

#[test]
fn a_cluster_with_a_worker_and_a_new_coordinator_gives_the_same_model_and_bytes() {
    let settings = Settings { cohort: 3, rounds: 4, ..Settings::default() };
    let (_, simulated) = finished(build(mixed), &settings);
    let Loopback { cluster, .. } = &Loopback::new();
    let mut options = RunOptions { cluster: Some(cluster.clone()), ..RunOptions::default() };
    Run::new(build(mixed), &settings, &options).unwrap().step().unwrap();

    options.resume_cluster = true;
    let renamed = learner_of(with_years(years().names(["a", "b", "c", "d"])), tensors(), mixed);
    let refusal = Run::new(renamed, &settings, &options).err().unwrap().to_string();
    assert!(refusal.contains("partition"), "{refusal}");

    options.workers = true;
    let mut run = Run::new(build(mixed), &settings, &options).unwrap();
    let remote = std::thread::scope(|scope| {
        scope.spawn(|| {
            let worker = Worker::connect(cluster, 0, Duration::from_secs(60)).unwrap();
            worker.serve(|_| Ok::<_, Error>((build(mixed).learner, 0..USERS))).unwrap();
        });

        run.train(|_| {}).unwrap()
    });
    assert_eq!(remote.model_sha256, simulated.model_sha256);
    assert_eq!(remote.tables, simulated.tables);
}

#[test]
fn the_most_tables_that_a_model_may_have_train_on_a_cluster() {
    let names: Vec<String> = (0..128).map(|table| format!("t{table}")).collect();
    let model_of = |count: usize| {
        let mut shapes: Vec<(&str, &[usize])> = vec![("net", &[2])];
        let mut tables = Vec::new();
        for name in &names[..count] {
            shapes.push((name, &[3, 2]));
            tables.push((&name[..], Partition::slices(&[(name, 0)], 1)));
        }
        (Partition::tables(tables).shared("net"), zeros(&shapes))
    };
    let (partition, tensors) = model_of(128);
    let refusal = Schema::new(partition, tensors).err().unwrap().to_string();
    assert!(refusal.contains("from 1 to 127 tables, not 128"), "{refusal}");

    let (partition, tensors) = model_of(127);
    let built = learner_of(partition, tensors, |_| User::with_samples(1).visit("t126", [2]));
    let Loopback { cluster, .. } = &Loopback::new();
    let options = RunOptions { cluster: Some(cluster.clone()), ..RunOptions::default() };
    let mut run = Run::new(built, &one_round(), &options).unwrap();
    run.train(|_| {}).unwrap();
    assert_near(values(&mut run, "t126"), &[0.0, 0.0, 0.0, 0.0, 2.5, 2.5]);
}

#[test]
fn a_bad_partition_is_refused_with_its_cause() {
    let rest = || Partition::modules(&["heads.*", "net"]);
    let twice = Partition::slices(&[("year", 0), ("bias", 0)], 1);
    let unequal = Partition::slices(&[("item", 0), ("bias", 0), ("year", 0)], 1);
    for (partition, cause) in [
        (with_years(twice), "in `bias`, which cannot be in both the tables `items` and `years`"),
        (unequal.shared("heads").shared("net"), "but `year` has 4: make them two tables"),
        (with_years(years().names(["1996"])), "`years` has 4 submodels, but 1 names"),
        (with_years(years().names(["a", "b", "c", "a"])), "of the table `years` are called `a`"),
        (with_years(years().visits(0)), "the table `years`'s visits must be from 1"),
        (partition().visits(2), "each table has its own `visits`"),
        (Partition::tables([("all", partition())]), "`all` is itself made of tables"),
        (Partition::tables([("a", items()), ("a", rest())]), "two tables are called `a`"),
        (Partition::tables([("shared", items())]), "`shared` is the name of the part"),
        (Partition::tables([(" ", items())]), "must not be empty"),
        (Partition::tables([]).visits(2), "tables, not 0"),
    ] {
        let refusal = Schema::new(partition, tensors()).err().unwrap().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_bad_wish_is_refused_with_its_cause() {
    fn user() -> User {
        User::with_samples(1)
    }
    let refusal_of = |built| {
        let mut run = Run::new(built, &one_round(), &RunOptions::default()).unwrap();
        run.train(|_| {}).unwrap_err().to_string()
    };
    let check = |wanted: fn(usize) -> User, cause: &str| {
        let refusal = refusal_of(build(wanted));
        assert!(refusal.contains(cause), "{refusal}");
    };
    check(|_| user().visit("yeras", [0]), "`yeras`, but the model has `items`, `years`, `heads`");
    check(|_| User::new([0], 1), "does not say which table");
    check(|_| user().visit("years", [0, 1, 2]), "in the table `years` than the 2 visits");
    check(|_| user().visit("years", [4]), "out of range in the table `years`");
    check(|_| user().visit("heads", ["zip"]), "`zip`, but no submodel of the table `heads`");
    check(|_| user().visit("items", ["3"]), "`items` have only numbers");
    check(|_| user().visit_weighted("items", [(0, usize::MAX), (0, 9)]), "a weight above");

    let twins = zeros(&[("left.git", &[1]), ("right.git", &[1])]);
    let ambiguous = learner_of(Partition::modules(&["*.*"]), twins, |_| User::named(["git"], 1));
    assert!(refusal_of(ambiguous).contains("`git`, which several submodels"));
}
