//! Each attack of an insider succeeds against a guarded run that lacks just its defence.

use pruw_model::{NewLearner, Seeds, Settings};
use pruw_sim::attack_tallies;

use super::insiders::{lone_rows, watermark};
use super::test_job::{Kind, TestJob};

fn creeping() -> NewLearner<TestJob> {
    TestJob::build(Kind::Creeping)
}

fn guarded() -> Settings {
    TestJob::settings(true)
}

#[test]
fn rounding_marks_a_users_row_only_for_one_who_has_its_secret() {
    let seed = guarded().seed;
    let unguarded = Settings { guarded: false, ..guarded() };
    assert!(watermark(creeping(), &unguarded, Seeds::Public(seed)).unwrap().rate > 0.95);
    assert!(
        watermark(creeping(), &guarded(), Seeds::of_simulation(seed, true)).unwrap().rate > 0.8
    );
    let with_seed = watermark(creeping(), &guarded(), Seeds::Public(seed)).unwrap();
    assert!(with_seed.rate <= with_seed.within_team, "{with_seed:?}");
}

#[test]
fn counts_name_users_only_without_teams() {
    let learner = creeping().learner;
    let singly = Settings { team_size: 1, rounds: 400, ..guarded() };
    assert!(attack_tallies(&*learner, &singly).unwrap().rate > 0.95);
    let in_teams = attack_tallies(&*learner, &Settings { rounds: 400, ..guarded() }).unwrap();
    assert!(in_teams.rate <= in_teams.within_team, "{in_teams:?}");
}

#[test]
fn rows_single_users_out_only_if_they_are_not_held_back() {
    let without =
        lone_rows(TestJob::build(Kind::Tastes), &Settings { row_writers: 1, ..guarded() }).unwrap();
    assert!(2 * without.users > without.turns, "{without:?}");
    assert_eq!(lone_rows(TestJob::build(Kind::Tastes), &guarded()).unwrap().users, 0);
}
