//! What a round computes, also when users or databases fail.

use pruw::{FieldId, Local, Mode, Run, User};

use crate::toys::{Cells, Toy, cells, settings, trained, values};

#[test]
fn a_round_is_the_average_weighted_by_samples() {
    // User 0 has no data, and submodel 2 no user.
    let task = cells(|user| User::new([user % 2], user));
    for mode in [Mode::Plain, Mode::Quantized, Mode::Whole, Mode::Private] {
        let mut settings = settings(mode);
        settings.rounds = 1;
        settings.cohort = 12;
        let after = trained(&task, &settings).1;
        for (found, expected) in
            values(&after, "cells").iter().zip([220.0 / 30.0, 286.0 / 36.0, 1.0])
        {
            assert!((found - expected).abs() < 1e-4, "{mode}: {found} for {expected}");
        }
    }
}

#[test]
fn a_cohort_of_one_needs_no_tally() {
    let task = cells(|_| User::new([1], 5));
    let overhead = |cohort| {
        let mut settings = settings(Mode::Private);
        settings.cohort = cohort;
        let (summary, weights) = trained(&task, &settings);
        assert!(cohort > 1 || (values(&weights, "cells")[1] + 1e-4).fract() < 2e-4);
        summary.bytes.overhead / cohort as u64
    };
    assert!(overhead(1) < overhead(2));
}

#[test]
fn fedprox_pulls_towards_what_was_read() {
    // The gradient is 1 + μ·(w − 1), so w settles at 1 − 1/μ.
    let train = |model, local: &Local| local.fit(model, |model: &Cells, _| model.cells.val().sum());
    let task = Toy { train, ..cells(|_| User::new([0], 400)) };
    let mut settings = settings(Mode::Plain);
    settings.rounds = 1;
    settings.proximal = 4.0;
    assert!((values(&trained(&task, &settings).1, "cells")[0] - 0.75).abs() < 1e-4);
}

#[test]
fn momentum_and_clipping_shape_the_steps() {
    let train =
        |model, local: &Local| local.fit(model, |model: &Cells, _| model.cells.val().sum() * 50.0);
    let task = Toy { train, ..cells(|_| User::new([0], 4)) };
    let mut settings = settings(Mode::Plain);
    settings.rounds = 1;
    settings.local_epochs = 2;
    settings.momentum = 0.5;
    settings.clip = 2.0;
    assert!((values(&trained(&task, &settings).1, "cells")[0] - (1.0 - 0.2 - 0.3)).abs() < 1e-4);
}

#[test]
fn diverged_users_write_zero_and_are_counted() {
    let mut task = cells(|user| User::new([user % 2], 1));
    let mut settings = settings(Mode::Private);
    settings.cohort = 12;
    let usual_bytes = trained(&task, &settings).0.bytes;
    task.train =
        |model, local| Cells { cells: model.cells.map(|cell| cell / (local.user % 2) as f32) };
    let (summary, weights) = trained(&task, &settings);
    assert_eq!((summary.incidents.diverged_users, summary.bytes), (4 * 6, usual_bytes));
    assert!(values(&weights, "cells").iter().all(|value| (value - 1.0).abs() < 1e-5));

    task.train = |model, _| Cells { cells: model.cells.map(|cell| cell * f32::NAN) };
    let error = Run::new(&task, &settings).unwrap().train(|_| {}).unwrap_err();
    assert!(error.to_string().contains("lower the learning rate"), "{error}");
}

#[test]
fn a_full_cohort_pushing_to_the_bound_wraps_neither_field() {
    let mut task = cells(|user| User::new([user % 2], 1 + user));
    task.train = |model, local| {
        let direction = if (local.user + local.round / 20) % 2 == 0 { 1e6 } else { -1e6 };
        Cells { cells: model.cells.map(|cell| cell * 0.0 + direction) }
    };
    for field in [FieldId::M31, FieldId::P16] {
        let mut settings = settings(Mode::Private);
        settings.field = field;
        settings.bound = Some(4.0);
        settings.cohort = 12;
        settings.rounds = 100;
        let mut run = Run::new(&task, &settings).unwrap();
        for round in 1..=100 {
            assert_eq!(run.step().unwrap().incidents.clamped_values, 12);
            let weights = run.weights().unwrap();
            let top = if round / 20 % 2 == 0 { 4.0 } else { -4.0 };
            let cells = values(&weights, "cells");
            assert!((cells[0] - top).abs() < 0.002 && (cells[1] + top).abs() < 0.002, "{cells:?}");
        }
    }
}

#[test]
fn too_many_absent_databases_fail_the_round_and_leave_the_model() {
    let task = cells(|user| User::new([user % 3], 1));
    let mut settings = settings(Mode::Private);
    settings.dropouts = 1;
    settings.outage_rate = 1.25;
    settings.rounds = 40;
    let mut run = Run::new(&task, &settings).unwrap();
    let mut before = run.weights().unwrap();
    let error = loop {
        match run.step() {
            Ok(round) => assert_eq!(round.absent_databases, 1),
            Err(error) => break error,
        }
        before = run.weights().unwrap();
    };
    assert!(error.to_string().contains("2 database(s) are absent, but only 1 may be"), "{error}");
    assert_eq!(run.weights().unwrap(), before);
}

#[test]
fn users_who_drop_out_only_shorten_the_step() {
    let mut task = cells(|_| User::new([0], 1));
    task.train = |model, _| Cells { cells: model.cells.map(|cell| cell + 12.0) };
    let mut settings = settings(Mode::Private);
    settings.cohort = 12;
    settings.user_dropout_rate = 0.4;
    let (summary, weights) = trained(&task, &settings);
    let writers = 4 * 12 - summary.incidents.dropped_users;
    assert!((15..45).contains(&writers));
    assert!((values(&weights, "cells")[0] - 1.0 - writers as f32).abs() < 1e-3);
}

/// The gradient is 1, so each round takes its learning rate off the cell.
fn descending() -> Toy<Cells> {
    let train = |model, local: &Local| local.fit(model, |model: &Cells, _| model.cells.val().sum());
    Toy { train, ..cells(|_| User::new([0], 4)) }
}

#[test]
fn fit_follows_warm_up_and_schedules_and_records_its_loss() {
    for (schedule, warmup, rates) in [
        ("constant", 3, [0.025, 0.05, 0.075, 0.1]),
        ("step:2:0.5", 0, [0.1, 0.1, 0.05, 0.05]),
        ("Cosine", 1, [0.05, 0.1, 0.075, 0.025]),
    ] {
        let task = descending();
        let mut settings = settings(Mode::Plain);
        settings.schedule = schedule.parse().unwrap();
        settings.warmup = warmup;
        let mut run = Run::new(&task, &settings).unwrap();
        let mut cell = 1.0;
        for rate in rates {
            assert!((run.step().unwrap().train_loss.unwrap() - cell).abs() < 1e-5, "{schedule}");
            cell -= rate;
        }
        assert!((f64::from(values(&run.weights().unwrap(), "cells")[0]) - cell).abs() < 1e-5);
    }
}

#[test]
fn a_resume_may_stretch_a_cosine_but_not_outrun_it() {
    let folder = tempfile::tempdir().unwrap();
    let task = descending();
    let mut settings = settings(Mode::Plain);
    let path = folder.path().join("checkpoint");
    let mut options = pruw::RunOptions::default();
    settings.schedule = "cosine".parse().unwrap();
    Run::new(&task, &settings).unwrap().save(&path).unwrap();
    options.checkpoint = Some(path);
    settings.rounds = 8;
    assert_eq!(
        Run::with_options(&task, &settings, &options).unwrap().train(|_| {}).unwrap().rounds,
        8
    );
    for (schedule, expected) in
        [("cosine:4", "rounds must be at most 4"), ("step:0:2", "schedule must be")]
    {
        settings.schedule = schedule.parse().unwrap();
        let message = Run::with_options(&task, &settings, &options).err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_round_asks_each_user_once() {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    static ASKED: AtomicUsize = AtomicUsize::new(0);
    let mut task = descending();
    task.user = |_| pruw::User::new([ASKED.fetch_add(1, Relaxed) % 2], 4);
    let settings = settings(Mode::Private);
    Run::new(&task, &settings).unwrap().train(|_| {}).unwrap();
    assert_eq!(ASKED.load(Relaxed), settings.rounds * settings.cohort);
}
