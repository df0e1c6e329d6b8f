//! The defences against readers and hostile users: the veil, teams, the least number of writers, and
//! differential privacy in the face of garbage.

use pruw_coordinator::Summary;
use pruw_field::FieldId;
use pruw_model::storage::Values;
use pruw_model::tables::{Entry, Partition, Rows, Use};
use pruw_model::{Learner, Mode, NewLearner, Settings, User};
use pruw_plan::Scheme;

use crate::audit::audit;
use crate::toy::{Loopback, Toy, filled};
use crate::{Run, RunOptions};

const USERS: usize = 40;

/// Each user has a submodel of its own, to which it adds 1, so the model shows whose writes landed.
/// All share a variance, which they leave alone.
fn build() -> NewLearner<Toy> {
    let variance = Entry { usage: Use::Statistic, ..filled(1, "norm.running_var", &[30], 0.05) };
    let tensors = vec![filled(0, "marks", &[USERS], 0.0), variance];
    let partition = Partition::slices(&[("marks", 0)], 1).shared("norm");
    let mark = |_, rows: &mut Rows| rows.submodels[0] += 1.0;
    Toy::build(partition, tensors, USERS, |user| User::new([user], 10), mark)
}

fn usual() -> Settings {
    Settings { cohort: 12, rounds: 8, ..Settings::default() }
}

fn start(settings: &Settings) -> Run<Toy> {
    Run::new(build(), settings, &RunOptions::default()).unwrap()
}

fn trained(settings: &Settings) -> (Summary, Rows) {
    let mut run = start(settings);
    (run.train(|_| {}).unwrap(), run.rows().unwrap())
}

fn refusal(settings: &Settings) -> String {
    Run::new(build(), settings, &RunOptions::default()).err().unwrap().to_string()
}

#[test]
fn the_veil_changes_neither_the_model_nor_users_bytes() {
    for scheme in [Scheme::Direct, Scheme::Relay] {
        let settings = Settings { scheme: Some(scheme), dropouts: 1, outage_rate: 0.7, ..usual() };
        let (veiled, _) = trained(&settings);
        let (bare, _) = trained(&Settings { veil: Some(false), ..settings });
        assert_eq!([veiled.veiled, bare.veiled], [Some(true), Some(false)]);
        assert_eq!(veiled.model_sha256, bare.model_sha256);
        assert_eq!(veiled.bytes, bare.bytes);
    }
}

#[test]
fn a_bare_cluster_gets_its_keys_when_it_is_opened_with_the_veil() {
    let Loopback { cluster, .. } = &Loopback::new();
    let options = RunOptions {
        cluster: Some(cluster.clone()),
        resume_cluster: true,
        ..RunOptions::default()
    };
    let mut last = None;
    for (rounds, veil) in [(2, Some(false)), (4, None), (6, Some(false)), (8, None)] {
        let mut run = Run::new(build(), &Settings { rounds, veil, ..usual() }, &options).unwrap();
        let summary = run.train(|_| {}).unwrap();
        assert_eq!(summary.veiled, Some(veil.is_none()));
        last = Some(summary.model_sha256);
    }
    assert_eq!(last.unwrap(), trained(&usual()).0.model_sha256);
}

#[test]
fn a_run_that_cannot_afford_the_veil_goes_on_and_warns() {
    let capacities = "1x34".parse().unwrap();
    let mut run = start(&Settings { capacities, collusion: 11, rounds: 1, cohort: 1, ..usual() });
    assert_eq!(run.train(|_| {}).unwrap().veiled, Some(false));
    assert!(run.learner().notices().all().concat().contains("the run has no veil"));
}

#[test]
fn teammates_land_together_or_not_at_all_in_every_mode() {
    let teams = Settings { team_size: 4, user_dropout_rate: 0.1, malformed_rate: 0.1, ..usual() };
    let (private, _) = trained(&teams);
    assert!(private.incidents.rejected_writes > 0 && private.incidents.dropped_users > 0);
    let relayed = Settings { scheme: Some(Scheme::Relay), ..teams.clone() };
    let modes = [Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private];
    for settings in modes.map(|mode| Settings { mode, ..teams.clone() }).iter().chain([&relayed]) {
        let (summary, rows) = trained(settings);
        let turns: Vec<f32> = rows.submodels.iter().map(|marks| marks.round()).collect();
        assert!(turns.chunks(4).all(|team| team == [team[0]; 4]), "{turns:?}");
        assert!((1.0..96.0).contains(&turns.iter().sum::<f32>()));
        if matches!(settings.mode, Mode::Quantized | Mode::Private) {
            assert_eq!(summary.model_sha256, private.model_sha256);
        }
    }
}

#[test]
fn a_step_with_too_few_writers_is_abandoned() {
    for scheme in [Scheme::Direct, Scheme::Relay] {
        let settings = Settings {
            min_writers: 10,
            user_dropout_rate: 0.2,
            rounds: 20,
            scheme: Some(scheme),
            ..usual()
        };
        let mut run = start(&settings);
        let mut landed = 0.0;
        let mut abandoned = 0;
        while !run.is_finished() {
            let was_abandoned = run.step().unwrap().incidents.abandoned_steps == 1;
            let total = run.rows().unwrap().submodels.iter().sum::<f32>().round();
            assert!(if was_abandoned { total == landed } else { total >= landed + 10.0 });
            landed = total;
            abandoned += usize::from(was_abandoned);
        }
        assert!((1..20).contains(&abandoned));
        assert!(run.learner().notices().all().concat().contains("`min_writers`"));
    }
}

#[test]
fn teams_and_writers_that_do_not_fit_are_refused() {
    assert!(refusal(&Settings { team_size: 13, ..usual() }).contains("at most the cohort, 12"));
    assert!(refusal(&Settings { min_writers: 13, ..usual() }).contains("from 1 to the 12 users"));
    assert!(
        refusal(&Settings { team_size: 5, min_writers: 11, ..usual() })
            .contains("from 1 to the 10 users")
    );
}

fn with_dp() -> Settings {
    Settings { dp_clip: Some(1.0), dp_noise: Some(5.0), ..usual() }
}

#[test]
fn with_teams_only_the_epsilon_for_known_cohorts_is_claimed() {
    let singly = trained(&with_dp()).0.privacy.unwrap();
    assert!(singly.epsilon < singly.epsilon_known_cohorts);
    for settings in
        [Settings { team_size: 4, ..with_dp() }, Settings { min_writers: 2, ..with_dp() }]
    {
        let mut run = start(&settings);
        let privacy = run.train(|_| {}).unwrap().privacy.unwrap();
        assert_eq!(privacy.epsilon, privacy.epsilon_known_cohorts);
        assert_eq!(run.history()[7].epsilon, Some(privacy.epsilon));
    }
}

#[test]
fn a_hostile_sum_at_the_fields_edge_does_not_show_the_honest_sums_sign() {
    let run = start(&with_dp());
    let account = run.training.finish.account().unwrap();
    let edge = (FieldId::M31.modulus() / 2) as i32;
    let part = run.training.job.tables[0];
    // The same noise is drawn for both. One honest unit either way must move the result by no more.
    let noisy = |sum| account.noisy_mean(&Values::Fixed(vec![sum; USERS]), part, 1, 0).unwrap();
    for (below, wrapped) in noisy(edge - 1000).iter().zip(noisy(-edge + 1000)) {
        assert!((below - wrapped).abs() < 1e-3, "{below} against {wrapped}");
    }
}

#[test]
fn a_whole_cohort_that_pushes_one_value_is_not_mistaken_for_garbage() {
    let settings = Settings { cohort: USERS, ..with_dp() };
    let clipping = start(&settings).training.job.clipping.unwrap();
    let one = clipping.encode(&[1.0], 0).into_fixed()[0];
    let sum = clipping.decode(&Values::Fixed(vec![one * USERS as i32]), 0);
    assert!((sum - USERS as f64 / 2.0).abs() < 0.01, "{sum}");
}

#[test]
fn noise_neither_trips_the_step_limit_nor_takes_a_variance_to_zero() {
    let (summary, rows) = trained(&Settings { step_limit: Some(1.5), ..with_dp() });
    assert_eq!(summary.incidents.dropped_steps, 0);
    assert!(rows.shared.iter().all(|&variance| variance > 0.0), "{:?}", rows.shared);
}

#[test]
fn the_audit_shows_the_insiders_attacks_with_controls_that_succeed() {
    let found = audit(|_| Ok::<_, pruw_model::Error>(build()), &Settings { rounds: 60, ..usual() })
        .unwrap();
    let ranks = found.shard_ranks.unwrap();
    assert!(ranks.veiled == ranks.of_noise && 2 * ranks.bare < ranks.of_noise, "{ranks:?}");
    let [singly, in_teams] = [found.unguarded.tallies, found.guarded.tallies];
    assert_eq!((singly.rate, in_teams.team_size, in_teams.rate), (1.0, 5, 0.2));
    assert!(found.unguarded.lone_rows.users > 0 && found.guarded.lone_rows.users == 0);
}
