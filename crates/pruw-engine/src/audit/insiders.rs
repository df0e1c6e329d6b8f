//! Three attacks by insiders who can read. They run in quantized mode, whose sums and models are private
//! mode's, bit for bit.

use std::collections::BTreeSet;

use pruw_coordinator::cohort;
use pruw_field::{Field, with_field};
use pruw_model::{Error, Learner, Mode, NewLearner, Seeds, Settings, Weighting};
use pruw_sim::{
    LEAST_GROUP, Named, PlainRequest, attack_tallies, best_within_teams, guess_by_watermark,
    single_out,
};
use serde::Serialize;

use super::recorded::Recorded;
use super::test_job::{Kind, TestJob};
use crate::{Run, RunOptions};

const WATERMARK_ROUNDS: usize = 3;
const LONE_ROW_ROUNDS: usize = 10;
/// With more users, or with rows that are longer, looking groups up would take minutes.
const MOST_HISTORIES: usize = 5000;
const MOST_LEN: usize = 256;
/// In fewer dimensions, any two planes meet.
const LEAST_LEN: usize = 6;

/// What insiders found out about one run.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Insiders {
    /// One who has the seed looks for each user's rounding in a round's sums.
    pub watermark: Watermark,
    /// One who knows the cohorts solves many rounds' tallies.
    pub tallies: Named,
    /// One who knows no cohort groups a round's changed rows by their direction.
    pub lone_rows: SingledOut,
}

/// How often a user's rounding showed its submodel.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Watermark {
    /// The turns that were attacked.
    pub turns: usize,
    /// The share of them that were named rightly.
    pub rate: f64,
    /// That share for one who knows what each team visits, and not which member does.
    pub within_team: f64,
    /// Whether a small job stood in for the task, whose weights move too far for the mark to show.
    pub is_test_job: bool,
}

/// How many users a round's change singled out.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SingledOut {
    /// The turns that were attacked.
    pub turns: usize,
    /// Those whose user was singled out.
    pub users: usize,
    /// Whether a small recommender stood in for the task, whose users write too few rows to group.
    pub is_test_job: bool,
}

/// The `settings` with a simulation's defaults for their defences, and then with a guarded run's.
pub(super) fn without_and_with_guard(settings: &Settings) -> [Settings; 2] {
    let usual = Settings {
        team_size: 0,
        min_writers: 0,
        row_writers: 0,
        checks: None,
        weighting: Weighting::Auto,
        scheme: None,
        ..settings.clone()
    };
    let guarded = if settings.guarded {
        settings.clone()
    } else {
        Settings { guarded: true, ..usual.clone() }
    };
    [Settings { guarded: false, ..usual }, guarded]
}

impl Insiders {
    /// Attacks the runs with these `settings`, of which the first is not guarded.
    pub(super) fn attack_both<L: Learner + ?Sized, E: From<Error>>(
        settings: [&Settings; 2],
        build: &mut impl FnMut(Mode) -> Result<NewLearner<L>, E>,
    ) -> Result<[Self; 2], E> {
        let mut found = [Self::attack(settings[0], build)?, Self::attack(settings[1], build)?];
        // An attack that fails without the defence would show nothing of it.
        if found[0].watermark.rate < 0.5 {
            for (found, settings) in found.iter_mut().zip(settings) {
                let settings = TestJob::settings(settings.guarded);
                let marked = watermark(
                    TestJob::build(Kind::Creeping),
                    &settings,
                    Seeds::Public(settings.seed),
                )?;
                found.watermark = Watermark { is_test_job: true, ..marked };
            }
        }
        Ok(found)
    }

    fn attack<L: Learner + ?Sized, E: From<Error>>(
        settings: &Settings,
        build: &mut impl FnMut(Mode) -> Result<NewLearner<L>, E>,
    ) -> Result<Self, E> {
        let settings = &Settings {
            mode: Mode::Quantized,
            user_dropout_rate: 0.0,
            malformed_rate: 0.0,
            garbage_rate: 0.0,
            ..settings.clone()
        };
        let built = build(Mode::Quantized)?;
        let tallies = attack_tallies(built.learner.as_learner(), settings)?;
        let table = built.learner.schema().parts()[0];
        let can_group = table.visits >= LEAST_GROUP
            && (LEAST_LEN..=MOST_LEN).contains(&table.shape.len)
            && built.learner.users() <= MOST_HISTORIES;
        let lone_rows = if can_group {
            lone_rows(build(Mode::Quantized)?, settings)?
        } else {
            SingledOut {
                is_test_job: true,
                ..lone_rows(TestJob::build(Kind::Tastes), &TestJob::settings(settings.guarded))?
            }
        };
        Ok(Self {
            watermark: watermark(built, settings, Seeds::Public(settings.seed))?,
            tallies,
            lone_rows,
        })
    }
}

/// The attacker has the `known` seeds, the cohort, and each round's sums as the coordinator gets them.
pub(super) fn watermark<L: Learner + ?Sized>(
    built: NewLearner<L>,
    settings: &Settings,
    known: Seeds,
) -> Result<Watermark, Error> {
    let mut recorded = Recorded::new(built, settings, Mode::Quantized)?;
    let shape = recorded.run.job().tables[0].shape;
    let mut turns = Vec::new();
    let mut right = 0;
    for round in 1..=WATERMARK_ROUNDS.min(settings.rounds) {
        let mut sums = vec![0i32; shape.submodels * shape.len];
        for (_, message) in recorded.step()? {
            let Some(write) =
                message.head::<PlainRequest>().ok().filter(PlainRequest::writes_first_table)
            else {
                continue;
            };
            let mut changes = vec![0; message.body().bytes().len() / settings.field.symbol_bytes()];
            with_field!(settings.field, F => F::to_signed(message.body().words(), &mut changes));
            for (row, change) in write.rows().zip(changes.chunks(shape.len)) {
                for (sum, &units) in sums[row * shape.len..].iter_mut().zip(change) {
                    *sum = sum.saturating_add(units);
                }
            }
        }
        let job = recorded.run.job();
        for user in cohort(job, round) {
            let submodel = recorded.run.first_submodel_of(user, round)?;
            right +=
                usize::from(guess_by_watermark(&sums, shape.len, known, round, user) == submodel);
            turns.push((job.teams.of(user), BTreeSet::from([submodel])));
        }
    }
    let within_team = best_within_teams(turns.iter().map(|(team, visited)| (*team, visited)));
    Ok(Watermark {
        turns: turns.len(),
        rate: right as f64 / turns.len() as f64,
        within_team,
        is_test_job: false,
    })
}

/// The attacker has the model before and after each round, and every user's history from elsewhere.
pub(super) fn lone_rows<L: Learner + ?Sized>(
    built: NewLearner<L>,
    settings: &Settings,
) -> Result<SingledOut, Error> {
    let mut run = Run::new(built, settings, &RunOptions::default())?;
    let rounds = LONE_ROW_ROUNDS.min(settings.rounds);
    let shape = run.job().tables[0].shape;
    let mut histories = vec![BTreeSet::new(); run.learner().users()];
    for (user, history) in histories.iter_mut().enumerate() {
        for round in 1..=rounds {
            let wish =
                run.job().wishes(run.learner().as_learner(), user, round)?.tables.swap_remove(0);
            history.extend(wish.rows.into_iter().filter(|row| !wish.without_data.contains(row)));
        }
    }

    let mut found = SingledOut { turns: 0, users: 0, is_test_job: false };
    let first_table = ..shape.submodels * shape.len;
    let mut before = run.rows()?.submodels;
    for round in 1..=rounds {
        run.step()?;
        let after = run.rows()?.submodels;
        let named = single_out(&before[first_table], &after[first_table], shape.len, &histories);
        let writers = cohort(run.job(), round);
        found.turns += writers.len();
        found.users += writers.iter().filter(|user| named.contains(user)).count();
        before = after;
    }
    Ok(found)
}
