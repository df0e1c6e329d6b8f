//! Guarded runs: rows that are held back, each party's own randomness, and what a cluster refuses.

use std::time::Duration;

use pruw_coordinator::{Summary, cohort};
use pruw_field::FieldId;
use pruw_model::tables::{Partition, Rows};
use pruw_model::{Error, Mode, NewLearner, ServerRule, Settings, User};
use pruw_net::Cluster;
use pruw_plan::{Bucketing, Scheme};

use crate::toy::{Loopback, Toy, filled};
use crate::{Run, RunOptions, StoredRun, Worker};

const USERS: usize = 33;
const ROWS: usize = 200;
const LEN: usize = 4;

/// Everyone writes row 0. Row 1 has three writers, row 2 has two, and each user has a row to itself.
/// Nobody has data for row 3. A second table is shared.
pub(super) fn build() -> NewLearner<Toy> {
    let tensors = vec![filled(0, "rows", &[ROWS, LEN], 0.0), filled(1, "common", &[5], 0.0)];
    let partition = Partition::slices(&[("rows", 0)], 1).shared("common").visits(8);
    let wanted = |user| {
        let rare = [(1, [0, 12, 30].contains(&user)), (2, [1, 20].contains(&user))];
        let rare = rare.into_iter().filter_map(|(row, is_visited)| is_visited.then_some(row));
        User::new([0, 3, 10 + user].into_iter().chain(rare), user + 1).without_data_in([3])
    };
    let train = |user, rows: &mut Rows| {
        for value in rows.values_mut() {
            *value += 0.001 * (user + 1) as f32;
        }
    };
    Toy::build(partition, tensors, USERS, wanted, train)
}

pub(super) fn guarded() -> Settings {
    Settings { guarded: true, cohort: 17, rounds: 12, ..Settings::default() }
}

fn trained(settings: &Settings) -> (Summary, Rows) {
    let mut run = Run::new(build(), settings, &RunOptions::default()).unwrap();
    (run.train(|_| {}).unwrap(), run.rows().unwrap())
}

fn moved(rows: &Rows) -> Vec<usize> {
    (0..ROWS).filter(|row| rows.submodels[row * LEN..][..LEN] != [0.0; LEN]).collect()
}

pub(super) fn variants() -> Vec<Settings> {
    vec![
        guarded(),
        Settings { field: FieldId::P16, buckets: Bucketing::Off, ..guarded() },
        Settings { buckets: Bucketing::On, ..guarded() },
        Settings { server_optimizer: Some(ServerRule::Adam), ..guarded() },
        Settings { server_momentum: Some(0.9), user_dropout_rate: 0.05, ..guarded() },
        Settings { dropouts: 1, outage_rate: 0.7, evaluate_users: 10, ..guarded() },
        Settings { garbage_rate: 0.04, malformed_rate: 0.04, ..guarded() },
        Settings { dp_clip: Some(1.0), dp_epsilon: Some(8.0), ..guarded() },
        Settings { scheme: Some(Scheme::Direct), row_writers: 1, ..guarded() },
    ]
}

#[test]
fn private_equals_quantized_and_a_resumed_run_an_unbroken_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    for settings in variants() {
        let (unbroken, _) = trained(&Settings { mode: Mode::Quantized, ..settings.clone() });
        let mut options = RunOptions::default();
        for _ in 0..settings.rounds {
            let mut run = Run::new(build(), &settings, &options).unwrap();
            run.step().unwrap();
            run.save(&path).unwrap();
            options.checkpoint = Some(path.clone());
        }
        let resumed = Run::new(build(), &settings, &options).unwrap().summary().unwrap();
        assert_eq!(resumed.model_sha256, unbroken.model_sha256, "{settings:?}");
        assert_eq!(resumed.held_rows, unbroken.held_rows);
    }
}

#[test]
fn a_row_moves_only_for_three_different_users_with_data_in_every_mode() {
    for mode in Mode::ALL {
        let settings = Settings { mode, server_momentum: Some(0.9), rounds: 30, ..guarded() };
        let (summary, rows) = trained(&settings);
        assert_eq!(moved(&rows), [0, 1], "{mode}");
        assert_eq!((summary.team_size, summary.row_writers), (5, 3));
        assert!(summary.held_rows > 0.9, "{}", summary.held_rows);
    }
    assert_eq!(moved(&trained(&Settings { row_writers: 2, ..guarded() }).1), [0, 1, 2]);
}

#[test]
fn a_released_row_takes_its_writers_mean_and_momentum_does_not_move_it_meanwhile() {
    let settings = Settings { server_momentum: Some(0.9), rounds: 30, ..guarded() };
    let mut run = Run::new(build(), &settings, &RunOptions::default()).unwrap();
    let mut waiting = vec![0, 12, 30];
    let mut steps = Vec::new();
    let mut before = 0.0;
    for round in 1..=settings.rounds {
        run.step().unwrap();
        waiting.retain(|user| !cohort(run.job(), round).contains(user));
        let now = run.rows().unwrap().submodels[LEN];
        assert_eq!(now != before, waiting.is_empty(), "round {round}");
        if waiting.is_empty() {
            waiting = vec![0, 12, 30];
            steps.push(now - before);
        }
        before = now;
    }
    assert!((steps[0] - 0.015).abs() < 1e-4 && steps[1] > steps[0], "{steps:?}");
}

/// If users remembered writes that were never summed, they would wait for each other for ever.
#[test]
fn users_who_drop_out_freeze_no_row() {
    let settings = Settings { mode: Mode::Quantized, user_dropout_rate: 0.08, ..guarded() };
    let after = |rounds| trained(&Settings { rounds, ..settings.clone() }).1.submodels[LEN];
    assert!(after(200) > after(100));
}

#[test]
fn under_differential_privacy_teams_stay_and_the_budget_holds_for_known_cohorts() {
    let settings = Settings { dp_clip: Some(1.0), dp_epsilon: Some(8.0), rounds: 40, ..guarded() };
    let (summary, _) = trained(&Settings { mode: Mode::Quantized, ..settings });
    assert_eq!((summary.team_size, summary.row_writers), (5, 1));
    assert!((6.0..=8.0).contains(&summary.privacy.unwrap().epsilon_known_cohorts));
}

fn on(cluster: &Cluster) -> RunOptions {
    RunOptions { cluster: Some(cluster.clone()), ..RunOptions::default() }
}

/// The first cohorts and the last model of a run with one worker.
fn on_cluster(
    Loopback { cluster, .. }: &Loopback,
    settings: &Settings,
) -> (Vec<Vec<usize>>, String) {
    let run = Run::new(build(), settings, &RunOptions { workers: true, ..on(cluster) }).unwrap();
    let cohorts = (1..=9).map(|round| cohort(run.job(), round)).collect();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let worker =
                Worker::connect_all(cluster, &cluster.own_writers(), Duration::from_secs(30));
            worker.unwrap().serve(|_| Ok::<_, Error>((build().learner, 0..USERS))).unwrap()
        });
        // If this fails, the run is dropped and the worker gives up.
        let summary = { run }.train(|_| {}).unwrap();
        assert_eq!(summary.incidents.dropped_users, 0);
        assert_eq!(
            summary.behind_gateway > 0,
            cluster.policy().is_some(),
            "a guarded cluster takes the gateway's route"
        );
        (cohorts, summary.model_sha256)
    })
}

#[test]
fn on_a_guarded_cluster_neither_cohorts_nor_rounding_follow_the_seed() {
    let twice =
        |servers: fn() -> Loopback, settings| [(); 2].map(|()| on_cluster(&servers(), &settings));
    let real = || Loopback::guarded(&["0-15", "16-32"], "");
    let [first, second] = twice(real, Settings { rounds: 1, ..guarded() });
    assert_ne!(first.0, second.0);

    // With everyone in each round, only the users' own randomness is left to differ.
    let everyone = Settings { cohort: USERS, rounds: 4, field: FieldId::P16, ..guarded() };
    let [first, second] = twice(real, everyone.clone());
    assert!(first.0 == second.0 && first.1 != second.1);
    let [first, second] = twice(Loopback::new, everyone);
    assert_eq!(first, second, "an experiment repeats");
}

#[test]
fn a_guarded_cluster_refuses_what_would_leak_unless_its_file_allows_it() {
    let Loopback { cluster, .. } = &Loopback::guarded(&[], "");
    let usual = Settings { guarded: false, rounds: 1, ..guarded() };
    let private = Settings { dp_clip: Some(1.0), dp_noise: Some(2.0), ..usual.clone() };
    let paper =
        Settings { team_size: 1, row_writers: 1, scheme: Some(Scheme::Direct), ..usual.clone() };
    let cases = [
        (Settings { veil: Some(false), ..usual.clone() }, "leave `veil` on"),
        (Settings { verify_writes: Some(false), ..usual.clone() }, "leave `verify_writes` on"),
        (Settings { evaluate_users: 10, ..private.clone() }, "exact totals"),
        (Settings { federated_loss: true, ..private.clone() }, "exact totals"),
        (Settings { dp_delta: Some(0.1), ..private }, "above 1/33"),
        (Settings { team_size: 2, ..usual.clone() }, "`min_team_size = 2`"),
        (Settings { cohort: 2, ..usual.clone() }, "`min_team_size = 2`"),
        (Settings { row_writers: 1, ..usual.clone() }, "`min_row_writers = 1`"),
        (Settings { checks: Some(false), ..usual.clone() }, "`unchecked = true`"),
        (Settings { collusion: 2, dropouts: 1, ..usual.clone() }, "capacities of 1x9 would do"),
        (Settings { evaluate_users: 1, ..usual.clone() }, "at least 10"),
        (Settings { scheme: Some(Scheme::Direct), ..usual }, "row_writers must be 1"),
    ];
    for (settings, way_out) in cases {
        let refusal = Run::new(build(), &settings, &on(cluster)).err().unwrap().to_string();
        assert!(refusal.contains(way_out), "{refusal}");
        assert!(StoredRun::on(cluster).unwrap().is_none(), "nothing is installed");
    }

    let Loopback { cluster, .. } =
        &Loopback::guarded(&[], "min_team_size = 1\nmin_row_writers = 1");
    let mut run = Run::new(build(), &paper, &on(cluster)).unwrap();
    assert!(run.train(|_| {}).unwrap().guarded);
}
