//! What users do in a round, in the coordinator's process or in a worker.

use pruw_net::{Assignment, Phase};
use pruw_protocol::Receipt;
use rand::RngExt;
use rayon::prelude::*;

use crate::job::Job;
use crate::model::Rows;
use crate::seeds::{self, Purpose};
use crate::store::{Access, Table, Ticket, Values};
use crate::{Error, Incidents, Learner, Lesson, User};

/// Visits per request to a database at most, and parameters in the visits of one batch.
const BATCH_VISITS: usize = 4096;
const BATCH_PARAMETERS: usize = 1 << 24;

/// What came of an assignment.
#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) writes: Vec<(usize, Vec<Receipt>)>,
    pub(crate) incidents: Incidents,
    /// Users who had something to train on.
    pub(crate) trained: u64,
}

/// What one user read of one part, with its share of each submodel's average.
struct Reading {
    ticket: Ticket,
    rows: Vec<Values>,
    shares: Vec<f64>,
}

/// Users are taken in batches, which databases serve in one pass, and batches run in parallel.
pub(crate) fn carry_out<L: Learner + ?Sized>(
    job: &Job<L>,
    access: &dyn Access,
    work: &Assignment,
) -> Result<Outcome, Error> {
    let parts = job.parts();
    let parameters: usize = parts.iter().map(|part| part.visits * part.shape.len).sum();
    let size = match work.phase {
        Phase::Tally => work.users.len(),
        Phase::Train => {
            let per_thread = work.users.len().div_ceil(rayon::current_num_threads());
            per_thread.min(access.best_batch()).min(BATCH_PARAMETERS / parameters)
        }
    };
    let run = |ids: &[usize]| {
        let users = ids
            .iter()
            .map(|&id| Ok((id, job.user(id, work.round)?)))
            .collect::<Result<_, Error>>()?;
        let batch = Batch { job, access, round: work.round, parts: parts.len(), users };
        if work.phase == Phase::Tally { batch.tally() } else { batch.train() }
    };
    let batches = work.users.par_chunks(size.min(BATCH_VISITS / parts[0].visits).max(1));
    let mut all = Outcome::default();
    for outcome in batches.with_max_len(1).map(run).collect::<Result<Vec<_>, _>>()? {
        all.writes.extend(outcome.writes);
        all.incidents += outcome.incidents;
        all.trained += outcome.trained;
    }
    Ok(all)
}

struct Batch<'a, L: ?Sized> {
    job: &'a Job<L>,
    access: &'a dyn Access,
    round: usize,
    parts: usize,
    users: Vec<(usize, User)>,
}

impl<L: Learner + ?Sized> Batch<'_, L> {
    /// Each user's rows of `part`. The shared part has just one.
    fn wanted(&self, part: usize) -> Vec<&[usize]> {
        self.users
            .iter()
            .map(|(_, user)| if part == 0 { &user.submodels[..] } else { &[0] })
            .collect()
    }

    /// Adds each user's sample count to the counters of its submodels.
    fn tally(&self) -> Result<Outcome, Error> {
        let mut writes: Vec<_> = self.users.iter().map(|(id, _)| (*id, Vec::new())).collect();
        for part in 0..self.parts {
            let write = |(rows, (_, user)): (&[usize], &(usize, User))| {
                let counts =
                    rows.iter().map(|_| Values::Fixed(vec![user.samples as i32])).collect();
                Ok((self.access.open(Table::Tally(part), rows)?, counts))
            };
            let counts = self.wanted(part).into_iter().zip(&self.users).map(write);
            let staged =
                self.access.stage(Table::Tally(part), counts.collect::<Result<_, Error>>()?)?;
            writes.iter_mut().zip(staged).for_each(|((_, all), receipts)| all.extend(receipts));
        }
        Ok(Outcome { writes, ..Outcome::default() })
    }

    fn read(&self, part: usize) -> Result<Vec<Reading>, Error> {
        let wanted = self.wanted(part);
        let alone = self.job.settings.cohort == 1;
        let totals = if alone {
            Vec::new()
        } else {
            self.access.read(Table::Tally(part), &wanted, false)?
        };
        let reading = |(u, (ticket, rows)): (usize, (Ticket, Vec<Values>))| {
            let samples = self.users[u].1.samples as f64;
            let share = |row: usize| {
                let total = if alone { samples } else { totals[u].1[row].count() };
                // A total below the user's own count means that it is not in the tally.
                if samples > 0.0 && total >= samples { samples / total } else { 0.0 }
            };
            Reading { ticket, shares: (0..rows.len()).map(share).collect(), rows }
        };
        Ok(self
            .access
            .read(Table::Model(part), &wanted, true)?
            .into_iter()
            .enumerate()
            .map(reading)
            .collect())
    }

    fn train(&self) -> Result<Outcome, Error> {
        let mut by_user: Vec<Vec<Reading>> = self.users.iter().map(|_| Vec::new()).collect();
        for part in 0..self.parts {
            by_user.iter_mut().zip(self.read(part)?).for_each(|(all, reading)| all.push(reading));
        }
        let trained: Vec<_> = (self.users.par_iter().zip(by_user).with_max_len(1))
            .filter(|((id, _), _)| !self.drops_out(*id))
            .map(|((id, user), readings)| self.train_one(*id, user, readings))
            .collect::<Result<_, _>>()?;

        let mut outcome = Outcome::default();
        let mut by_part: Vec<Vec<_>> = (0..self.parts).map(|_| Vec::new()).collect();
        for Trained { id, had_samples, incidents, writes } in trained {
            outcome.writes.push((id, Vec::new()));
            outcome.incidents += incidents;
            outcome.trained += u64::from(had_samples);
            by_part.iter_mut().zip(writes).for_each(|(all, write)| all.push(write));
        }
        for (part, writes) in by_part.into_iter().enumerate() {
            let staged = self.access.stage(Table::Model(part), writes)?;
            outcome
                .writes
                .iter_mut()
                .zip(staged)
                .for_each(|((_, all), receipts)| all.extend(receipts));
        }
        Ok(outcome)
    }

    fn drops_out(&self, id: usize) -> bool {
        let settings = &self.job.settings;
        seeds::stream(settings.seed, Purpose::Dropout, self.round, id)
            .random_bool(settings.user_dropout_rate)
    }

    fn train_one(&self, id: usize, user: &User, readings: Vec<Reading>) -> Result<Trained, Error> {
        let numbers = &self.job.numbers;
        let floats =
            |part: usize| readings.get(part).map_or(Vec::new(), |read| numbers.floats(&read.rows));
        let mut rows = Rows { submodels: floats(0), shared: floats(1) };
        let had_samples = user.samples > 0;
        if had_samples {
            let lesson =
                Lesson { user: id, round: self.round, settings: &self.job.settings, wanted: user };
            self.job.learner.train(&lesson, &mut rows)?;
        }
        let is_finite =
            |values: &[f32]| values.iter().fold(true, |all, value| all & value.is_finite());
        let diverged = !(is_finite(&rows.submodels) && is_finite(&rows.shared));

        let mut incidents = Incidents { diverged_users: diverged.into(), ..Incidents::default() };
        let mut rounding = seeds::stream(self.job.settings.seed, Purpose::Rounding, self.round, id);
        let mut write = |(reading, mut trained): (Reading, &[f32])| {
            let step = |(read, &share): (&Values, &f64)| {
                let target = trained.split_off(..read.len()).unwrap_or_default();
                if diverged || share == 0.0 {
                    return read.zeros_like();
                }
                let (delta, clamped) = numbers.step(read, target, share, rounding.random());
                incidents.clamped_values += clamped as u64;
                delta
            };
            let deltas = reading.rows.iter().zip(&reading.shares).map(step).collect();
            (reading.ticket, deltas)
        };
        let writes =
            readings.into_iter().zip([&rows.submodels[..], &rows.shared]).map(&mut write).collect();
        Ok(Trained { id, had_samples, incidents, writes })
    }
}

struct Trained {
    id: usize,
    had_samples: bool,
    incidents: Incidents,
    /// For each part, the change to each row.
    writes: Vec<(Ticket, Vec<Values>)>,
}
