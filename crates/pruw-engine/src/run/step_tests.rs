//! Rounds that end with a step: the relay scheme, optimisers, the limit and differential privacy.

use std::fs;
use std::path::Path;

use pruw_client::Wanted;
use pruw_client::{Access, HeldVisits, PrivateAccess, RowWrite};
use pruw_coordinator::{Demands, Memory};
use pruw_coordinator::{Ending, Ledger, Ready, Summary, TrainingLoop, allowed_visits};
use pruw_field::FieldId;
use pruw_model::storage::{TableId, Values};
use pruw_model::{Error, Incidents, Mode, ServerOptimizer, ServerRule, ServerStep, Settings};
use pruw_plan::{Bucketing, Scheme};
use pruw_protocol::{Operation, Phase, Verification};
use pruw_sim::{Reach, private_store};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::toy::{Loopback, Scaling, Toy};
use crate::{Run, RunOptions, StoredRun};

/// Values in each of the toy's submodels.
const LEN: usize = 14;

fn settings() -> Settings {
    Settings { cohort: 3, rounds: 5, ..Settings::default() }
}

fn with_dp() -> Settings {
    Settings { dp_clip: Some(0.1), dp_noise: Some(2.0), ..settings() }
}

fn toy() -> Scaling {
    Scaling::of(&[0, 3], 4, 0.5)
}

fn start(task: &Scaling, settings: &Settings) -> Run<Toy> {
    Run::new(task.build(), settings, &RunOptions::default()).unwrap()
}

fn trained(settings: &Settings) -> Summary {
    start(&toy(), settings).train(|_| {}).unwrap()
}

#[test]
fn plain_averaging_ends_alike_in_both_schemes() {
    let hostile = Settings {
        capacities: "1x12".parse().unwrap(),
        collusion: 2,
        dropouts: 1,
        outage_rate: 0.7,
        factors: Some(1),
        malformed_rate: 0.3,
        user_dropout_rate: 0.2,
        ..settings()
    };
    for direct in
        [settings(), Settings { field: FieldId::P16, factors: Some(2), ..settings() }, hostile]
    {
        let relay = Settings { scheme: Some(Scheme::Relay), ..direct.clone() };
        let limited = Settings { step_limit: Some(100.0), ..direct.clone() };
        let [direct, relay, limited] = [direct, relay, limited].each_ref().map(trained);
        assert_eq!([&relay.model_sha256, &limited.model_sha256], [&direct.model_sha256; 2]);
        assert!(direct.bytes_apart.relay == 0 && relay.bytes_apart.relay > 0);
    }
}

#[test]
fn private_equals_quantized_and_is_close_to_plain_with_every_step() {
    let rules = [ServerRule::Sgd, ServerRule::Momentum, ServerRule::Adam, ServerRule::Yogi];
    let optimizers = rules.map(|rule| Settings {
        server_optimizer: Some(rule),
        server_lr: Some(0.1),
        ..settings()
    });
    let mut ends = vec![start(&toy(), &settings()).rows().unwrap().submodels];
    for settings in optimizers.into_iter().chain([with_dp()]) {
        let [private, quantized, plain] =
            [Mode::Private, Mode::Quantized, Mode::Plain].map(|mode| {
                let mut run = start(&toy(), &Settings { mode, ..settings.clone() });
                run.train(|_| {}).unwrap();
                run.rows().unwrap().submodels
            });
        assert_eq!(private, quantized);
        assert!(private.iter().zip(plain).all(|(a, b)| (a - b).abs() < 1e-4));
        assert!(!ends.contains(&private));
        ends.push(private);
    }
}

#[test]
fn a_step_is_clamped_and_leaves_statistics_to_their_mean() {
    let settings = Settings { field: FieldId::P16, server_lr: Some(1000.0), ..settings() };
    let mut run = start(&toy(), &settings);
    for (end, mean) in [(-4.0, 0.5), (4.0, 0.25), (-4.0, 0.125)] {
        assert_eq!(run.step().unwrap().incidents.clamped_values, 2 * LEN as u64);
        let rows = run.rows().unwrap();
        assert!(rows.submodels[0] == end && (rows.shared[0] - mean).abs() < 1e-3);
    }
}

/// Steps by the round before's change.
struct Late(f32);

impl ServerOptimizer for Late {
    fn name(&self) -> String {
        format!("late by {}", self.0)
    }

    fn state_len(&self) -> usize {
        1
    }

    fn step(&self, step: ServerStep) {
        step.change.swap_with_slice(step.state);
        step.change[0] *= self.0;
    }
}

#[test]
fn a_tasks_own_optimizer_keeps_its_state_through_a_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let mut task = toy();
    let options =
        RunOptions { checkpoint: Some(folder.path().join("saved")), ..RunOptions::default() };
    task.optimizer = Some(&Late(1.0));
    let mut run = start(&task, &settings());
    run.step().unwrap();
    run.save(&folder.path().join("saved")).unwrap();
    let mut resumed = Run::new(task.build(), &settings(), &options).unwrap();
    resumed.step().unwrap();
    let firsts = [run, resumed].map(|mut run| run.rows().unwrap().submodels[0]);
    assert!((firsts[0] - 1.0).abs() < 1e-5 && (firsts[1] - 0.5).abs() < 1e-5, "{firsts:?}");

    let direct = Settings { scheme: Some(Scheme::Direct), ..settings() };
    let refused = Run::new(task.build(), &direct, &RunOptions::default()).err().unwrap();
    assert!(refused.to_string().starts_with("scheme must be relay"), "{refused}");
    task.optimizer = Some(&Late(f32::NAN));
    assert!(matches!(Run::new(task.build(), &settings(), &options), Err(Error::Changed(_))));
    assert!(matches!(start(&task, &settings()).step(), Err(Error::ServerDiverged)));
}

#[test]
fn a_stored_checkpoint_with_memory_resumes() {
    let settings = Settings { server_optimizer: Some(ServerRule::Adam), ..with_dp() };
    let checkpoint = Some(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-3/checkpoint"));

    let mut run =
        Run::new(toy().build(), &settings, &RunOptions { checkpoint, ..RunOptions::default() })
            .unwrap();
    assert_eq!(run.rounds(), 2);
    let resumed = run.train(|_| {}).unwrap();
    let straight = trained(&settings);
    assert_eq!((resumed.model_sha256, resumed.privacy), (straight.model_sha256, straight.privacy));
}

#[test]
fn well_formed_garbage_changes_no_submodel_under_a_step_limit() {
    for field in [FieldId::M31, FieldId::P16] {
        for step_limit in [Some(1.0), None] {
            let settings = Settings {
                field,
                step_limit,
                server_optimizer: Some(ServerRule::Adam),
                ..settings()
            };
            let mut run = start(&Scaling::of(&[0], 1, 1.0), &settings);
            let mut rng = StdRng::seed_from_u64(1);
            run.training.give_stepper_the_model().unwrap();
            let before = run.rows().unwrap();
            let half = field.modulus() as i32 / 2;
            let contents = run.training.store.contents().unwrap();
            let (own, reach) =
                private_store(run.design().unwrap().clone(), contents, None).unwrap();
            let Reach::Private { link, catalog, .. } = reach else {
                panic!("the store is private")
            };
            run.training.store = Box::new(own);
            let TrainingLoop { job, store, finish, .. } = &mut run.training;
            let staged = store.begin_step(Verification::On).unwrap();
            let held = HeldVisits::default();
            let access =
                &PrivateAccess::new(&job.settings, &job.tables, catalog, staged.turn(), &held);
            let mut receipts = Vec::new();
            for (table, rows, len) in [(0, &[0, 2, 4][..], LEN), (1, &[0], 5)] {
                let garbage = rows.iter().map(|_| {
                    Values::Fixed((0..len).map(|_| rng.random_range(-half..=half)).collect())
                });
                let target = TableId::Parameters(table);
                let ticket = access.open(target, Wanted { user: 0, rows }).unwrap();
                let write = RowWrite {
                    user: 0,
                    rows: rows.into(),
                    ticket,
                    deltas: garbage.collect(),
                    counted: None,
                };
                let staging =
                    Operation::new(
                        |port| async move { access.stage(&port, target, vec![write]).await },
                    );
                receipts.extend(staging.over(&*link).unwrap().concat());
            }

            let visits = allowed_visits(&job.tables, Phase::Train);
            let screened =
                store.screen(staged, &[&receipts], &visits, Demands::default()).ok().unwrap();
            let sums = Ready::Sums(store.sums(screened).ok().unwrap());
            let ending = Ending {
                job,
                learner: &*run.learner,
                store: &mut **store,
                disk: None,
                relay_bytes: &mut 0,
            };
            let mut incidents = Incidents::default();
            let announce = |of_step, _| {
                incidents = of_step;
                Ok(())
            };
            finish.commit(ending, sums, &[0], &mut Ledger::default(), announce).unwrap();
            assert_eq!(run.rows().unwrap().values().eq(before.values()), step_limit.is_some());
            assert_eq!(incidents.dropped_steps, if step_limit.is_some() { 4 } else { 0 });
        }
    }
}

#[test]
fn visited_and_unvisited_submodels_get_the_same_noise_around_the_clipped_mean() {
    const ROUNDS: usize = 300;
    let mut run =
        start(&Scaling::of(&[0], 1, 1e6), &Settings { rounds: ROUNDS, cohort: 6, ..with_dp() });
    // Six users have three visits each among five submodels.
    let visitors = 6.0 * 3.0 / 5.0;
    let mut noises = [const { Vec::new() }; 5];
    for _ in 0..ROUNDS {
        let before = run.rows().unwrap();
        run.step().unwrap();
        // Each one's change points along what it read.
        let norm = before.submodels[..LEN]
            .iter()
            .chain(&before.shared)
            .map(|value| value * value)
            .sum::<f32>()
            .sqrt();
        for (at, (after, before)) in
            run.rows().unwrap().submodels.iter().zip(&before.submodels).enumerate()
        {
            let signal = if at < LEN { 6.0 * 0.1 * before / norm } else { 0.0 };
            noises[at / LEN].push((after - before) * visitors - signal);
        }
    }
    for (submodel, noises) in noises.iter().enumerate() {
        let mean = noises.iter().sum::<f32>() / noises.len() as f32;
        let spread =
            (noises.iter().map(|noise| noise * noise).sum::<f32>() / noises.len() as f32).sqrt();
        assert!(
            mean.abs() < 0.01 && (spread / 0.2 - 1.0).abs() < 0.04,
            "{mean} ± {spread} in {submodel}"
        );
    }
}

#[test]
fn cohorts_are_poisson_samples_and_no_tally_is_made() {
    let mut run = start(&toy(), &Settings { rounds: 400, mode: Mode::Plain, ..with_dp() });
    let sizes: Vec<f64> = (1..=400)
        .map(|round| {
            run.training.finish.account().unwrap().cohort(round, &Memory::default()).unwrap().len()
                as f64
        })
        .collect();
    let variance = sizes.iter().map(|size| (size - 3.0).powi(2)).sum::<f64>() / 400.0;
    assert!((1.2..1.8).contains(&variance) && sizes.contains(&0.0), "{variance}");
    let summary = run.train(|_| {}).unwrap();
    assert_eq!(
        (summary.visits as f64, summary.incidents.dropped_users),
        (3.0 * sizes.iter().sum::<f64>(), 0)
    );
    assert_eq!(run.training.store.begin_step(Verification::Off).unwrap().turn().step, 400);
    let privacy = summary.privacy.unwrap();
    assert!(privacy.seeded && privacy.epsilon < privacy.epsilon_known_cohorts);
}

#[test]
fn on_a_cluster_noise_is_secret_and_a_new_coordinator_continues_the_account() {
    let settings =
        Settings { dp_noise: None, dp_epsilon: Some(3.0), buckets: Bucketing::Off, ..with_dp() };
    let [first, second] = [(); 2].map(|()| {
        let Loopback { cluster, .. } = &Loopback::new();
        let options = RunOptions {
            cluster: Some(cluster.clone()),
            resume_cluster: true,
            ..RunOptions::default()
        };
        let resume =
            |rounds| Run::new(toy().build(), &Settings { rounds, ..settings.clone() }, &options);
        resume(5).unwrap().step().unwrap();
        let refused = resume(6).err().unwrap().to_string();
        assert!(refused.contains("few enough for `dp_epsilon`"), "{refused}");
        resume(4).unwrap().step().unwrap();
        let mut run = resume(5).unwrap();
        let summary = run.train(|_| {}).unwrap();
        assert_eq!(
            summary.visits,
            4 * run.training.finish.stepper().unwrap().memory.turns.values().sum::<u64>()
        );
        let public =
            Ledger::from_note(StoredRun::on(cluster).unwrap().unwrap().survey.note()).unwrap();
        assert_eq!((public.rounds, public.traffic.total()), (5, 0));

        fs::remove_dir_all(cluster.path().with_file_name("state")).unwrap();
        assert!(resume(5).err().unwrap().to_string().contains("of round 5 is missing"));
        summary
    });
    assert_ne!(first.model_sha256, second.model_sha256);
    let privacy = first.privacy.unwrap();
    let simulated = trained(&settings).privacy.unwrap();
    assert!(
        !privacy.seeded
            && privacy.epsilon == simulated.epsilon
            && (2.99..=3.0).contains(&privacy.epsilon)
    );
}
