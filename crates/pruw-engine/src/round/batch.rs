//! What users do in a round, in the coordinator's process or in a worker.

use pruw_net::{Assignment, Phase};
use pruw_protocol::Receipt;
use pruw_protocol::cheating::Cheat;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

use crate::job::Job;
use crate::local_round::Learned;
use crate::model::Rows;
use crate::saved::states::State;
use crate::seeds::Purpose;
use crate::store::{Access, Cheater, ModelPart, Table, Ticket, Values};
use crate::{Error, Incidents, Learner, LocalRound, User, seeds};

/// Visits per request to a database at most, and parameters in the visits of one batch.
const BATCH_VISITS: usize = 4096;
const BATCH_PARAMETERS: usize = 1 << 24;

/// What came of an assignment.
#[derive(Default)]
pub(crate) struct PhaseReport {
    pub(crate) writes: Vec<(usize, Vec<Receipt>)>,
    pub(crate) incidents: Incidents,
    /// Users who had something to train on.
    pub(crate) trained: u64,
    /// Each user's mean loss, with its sample count.
    pub(crate) losses: Vec<(f64, usize)>,
    pub(crate) kept: Vec<(usize, State)>,
    /// Why a worker gave users back, or a user was rejected.
    pub(crate) failure: Option<String>,
    pub(crate) needs_replay: bool,
    pub(crate) rejected_users: usize,
}

/// Gives the state with which a user begins the round.
pub(crate) type Recall<'a> = dyn Fn(usize) -> Result<Option<State>, Error> + Sync + 'a;

/// What one user read of one part, with its share of each submodel's average.
struct Reading {
    ticket: Ticket,
    rows: Vec<Values>,
    shares: Vec<f64>,
}

/// What came of one user's training.
struct Trained {
    id: usize,
    samples: usize,
    learned: Learned,
    incidents: Incidents,
    /// For each part, the change to each row.
    writes: Vec<(Ticket, Vec<Values>)>,
}

/// Users are taken in batches, which databases serve in one pass, and batches run in parallel.
pub(crate) fn carry_out<L: Learner + ?Sized>(
    job: &Job<L>,
    access: &dyn Access,
    work: &Assignment,
    recall: &Recall,
) -> Result<PhaseReport, Error> {
    // Where users take turns, as in Python, asking later would wait for another's training, and
    // then nobody would train during the read.
    let users = work.users.par_iter().map(|&id| Ok((id, job.user(id, work.round)?)));
    let (users, parts) = (users.collect::<Result<Vec<_>, Error>>()?, job.parts());
    let batches = users.par_chunks(batch_size(&parts, access, work)).with_max_len(1);
    let reports = batches.map(|users| {
        let batch = UserBatch { job, access, round: work.round, parts: parts.len(), users };
        if work.phase == Phase::Tally { batch.tally() } else { batch.train(recall) }
    });
    let mut all = PhaseReport::default();
    for report in reports.collect::<Result<Vec<_>, _>>()? {
        all.writes.extend(report.writes);
        all.incidents += report.incidents;
        all.trained += report.trained;
        all.losses.extend(report.losses);
        all.kept.extend(report.kept);
    }
    Ok(all)
}

fn batch_size(parts: &[ModelPart], access: &dyn Access, work: &Assignment) -> usize {
    let size = match work.phase {
        Phase::Tally => work.users.len(),
        Phase::Train => {
            let parameters: usize = parts.iter().map(|part| part.visits * part.shape.len).sum();
            let per_thread = work.users.len().div_ceil(rayon::current_num_threads());
            per_thread.min(access.best_batch()).min(BATCH_PARAMETERS / parameters)
        }
    };
    size.min(BATCH_VISITS / parts[0].visits).max(1)
}

struct UserBatch<'a, L: ?Sized> {
    job: &'a Job<L>,
    access: &'a dyn Access,
    round: usize,
    parts: usize,
    users: &'a [(usize, User)],
}

impl<L: Learner + ?Sized> UserBatch<'_, L> {
    /// Each user's rows of `part`. The shared part has just one.
    fn wanted(&self, part: usize) -> Vec<&[usize]> {
        self.users
            .iter()
            .map(|(_, user)| if part == 0 { &user.submodels[..] } else { &[0] })
            .collect()
    }

    /// Stages one write for each user of `report`, and adds the receipts to theirs.
    fn stage(
        &self,
        table: Table,
        writes: Vec<(Ticket, Vec<Values>)>,
        report: &mut PhaseReport,
    ) -> Result<(), Error> {
        let (mut honest, mut lists) = (Vec::new(), Vec::new());
        for ((id, list), write) in report.writes.iter_mut().zip(writes) {
            match self.cheat_of(*id, table) {
                Some(cheater) => list.extend(self.access.stage_malformed(table, write, cheater)?),
                None => {
                    honest.push(write);
                    lists.push(list);
                }
            }
        }
        for (list, receipt) in lists.into_iter().zip(self.access.stage(table, honest)?) {
            list.push(receipt);
        }
        Ok(())
    }

    /// Adds each user's sample count to the counters of its submodels.
    fn tally(&self) -> Result<PhaseReport, Error> {
        let writes = self.users.iter().map(|(id, _)| (*id, Vec::new())).collect();
        let mut report = PhaseReport { writes, ..PhaseReport::default() };
        for part in 0..self.parts {
            let mut counts = Vec::new();
            for (rows, (_, user)) in self.wanted(part).into_iter().zip(self.users) {
                let count = Values::Fixed(vec![user.samples as i32]);
                counts.push((self.access.open(Table::Tally(part), rows)?, vec![count; rows.len()]));
            }
            self.stage(Table::Tally(part), counts, &mut report)?;
        }
        Ok(report)
    }

    /// Each user's share of the average of each of its rows of `part`.
    fn shares(&self, part: usize) -> Result<Vec<Vec<f64>>, Error> {
        let wanted = self.wanted(part);
        let alone = !self.job.settings.has_tally();
        let totals = if alone {
            Vec::new()
        } else {
            self.access.read(Table::Tally(part), &wanted, false)?
        };
        let mut shares = Vec::new();
        for (at, (_, user)) in self.users.iter().enumerate() {
            let samples = user.samples as f64;
            let share = |row: usize| {
                let total = if alone { samples } else { totals[at].1[row].count() };
                // A total below the user's own count means that it is not in the tally.
                if samples > 0.0 && total >= samples { samples / total } else { 0.0 }
            };
            shares.push((0..wanted[at].len()).map(share).collect());
        }
        Ok(shares)
    }

    /// For each user, what it read of each part.
    fn read(&self) -> Result<Vec<Vec<Reading>>, Error> {
        let mut by_user: Vec<Vec<Reading>> = self.users.iter().map(|_| Vec::new()).collect();
        for part in 0..self.parts {
            let shares = self.shares(part)?;
            let read = self.access.read(Table::Model(part), &self.wanted(part), true)?;
            for ((readings, (ticket, rows)), shares) in by_user.iter_mut().zip(read).zip(shares) {
                readings.push(Reading { ticket, rows, shares });
            }
        }
        Ok(by_user)
    }

    fn train(&self, recall: &Recall) -> Result<PhaseReport, Error> {
        let trained: Vec<Trained> = (self.users.par_iter().zip(self.read()?).with_max_len(1))
            .filter(|((id, _), _)| !self.drops_out(*id))
            .map(|((id, user), readings)| self.train_one(*id, user, readings, recall(*id)?))
            .collect::<Result<_, _>>()?;

        let mut report = PhaseReport::default();
        let mut by_part: Vec<Vec<_>> = (0..self.parts).map(|_| Vec::new()).collect();
        for user in trained {
            report.writes.push((user.id, Vec::new()));
            report.incidents += user.incidents;
            report.trained += u64::from(user.samples > 0);
            report.losses.extend(user.learned.loss.value().map(|loss| (loss, user.samples)));
            report.kept.extend(user.learned.kept.map(|state| (user.id, state)));
            for (all, write) in by_part.iter_mut().zip(user.writes) {
                all.push(write);
            }
        }
        for (part, writes) in by_part.into_iter().enumerate() {
            self.stage(Table::Model(part), writes, &mut report)?;
        }
        Ok(report)
    }

    /// How a simulated user spoils its write to `table`, if it does. The same users cheat in every
    /// round, a quarter of the time in the tally.
    fn cheat_of(&self, id: usize, table: Table) -> Option<Cheater> {
        let settings = &self.job.settings;
        let stream = |round| seeds::stream(settings.seed, Purpose::Cheating, round, id);
        if settings.malformed_rate == 0.0 || !stream(0).random_bool(settings.malformed_rate) {
            return None;
        }
        let mut rng = stream(self.round);
        let spoiled = if rng.random_bool(0.25) && settings.has_tally() {
            Table::Tally(0)
        } else {
            Table::Model(0)
        };
        let (_, user) =
            self.users.iter().find(|(user, _)| *user == id).filter(|_| table == spoiled)?;
        let first = user.submodels.first().copied().unwrap_or(0);
        Some(Cheater { cheat: *Cheat::ALL.choose(&mut rng)?, first, dice: rng.random() })
    }

    fn drops_out(&self, id: usize) -> bool {
        let settings = &self.job.settings;
        seeds::stream(settings.seed, Purpose::Dropout, self.round, id)
            .random_bool(settings.user_dropout_rate)
    }

    fn train_one(
        &self,
        id: usize,
        user: &User,
        readings: Vec<Reading>,
        state: Option<State>,
    ) -> Result<Trained, Error> {
        let Job { settings, arithmetic, clipping, .. } = self.job;
        let mut rows =
            Rows::of_parts(readings.iter().map(|reading| arithmetic.floats(&reading.rows)));
        let local_round = LocalRound::new(id, self.round, settings, user, state);
        let untrained = clipping.map(|clipping| (clipping, rows.clone()));
        if user.samples > 0 {
            self.job.train(&local_round, &mut rows)?;
        }
        let diverged = !rows.are_finite();
        if let Some((clipping, read)) = untrained {
            clipping.clip(&read, &mut rows);
        }
        // What came with a diverged model would spoil the user's later rounds too.
        let learned = if diverged { Learned::default() } else { local_round.finish() };

        let mut incidents = Incidents { diverged_users: diverged.into(), ..Incidents::default() };
        let mut rounding = seeds::stream(settings.seed, Purpose::Rounding, self.round, id);
        let mut writes = Vec::new();
        for (reading, mut trained) in readings.into_iter().zip([&rows.submodels[..], &rows.shared])
        {
            let mut deltas = Vec::new();
            for (read, share) in reading.rows.iter().zip(reading.shares) {
                let target = trained.split_off(..read.len()).unwrap_or_default();
                if diverged || share == 0.0 {
                    deltas.push(read.zeros_like());
                    continue;
                }
                let (delta, clamped) = match clipping {
                    Some(clipping) => (clipping.encode(target, rounding.random()), 0),
                    None => arithmetic.step(read, target, share, rounding.random()),
                };
                incidents.clamped_values += clamped as u64;
                deltas.push(delta);
            }
            writes.push((reading.ticket, deltas));
        }
        Ok(Trained { id, samples: user.samples, learned, incidents, writes })
    }
}
