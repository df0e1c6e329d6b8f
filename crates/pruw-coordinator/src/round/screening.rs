//! What happens between users' writes and their sum, in a step of any phase.

use pruw_model::storage::TableId;
use pruw_model::{Breach, Error, PhaseReport};
use pruw_plan::ModelPart;
use pruw_protocol::{Phase, Receipt, StateCheck};

use super::leave_out::{describe_rejection, leave_out, whole_teams};
use super::training_loop::TrainingLoop;
use crate::store::interface::Screened;
use crate::store::retry::{Halt, RetryCause};
use crate::{Demands, ScratchReaders, Staged};

/// At a round's last play, the users of a lost worker count as dropped.
pub(crate) const MOST_PLAYS: usize = 3;

impl TrainingLoop {
    /// Checks the writes in the `report` of one `phase` of a `round`, and keeps only those that may land.
    pub(crate) fn screen(
        &mut self,
        staged: Staged,
        report: &mut PhaseReport,
        (phase, round): (Phase, usize),
        visits: &[usize],
        is_first: bool,
    ) -> Result<Screened, Halt> {
        self.progress.name_liars(report.liars, self.job.settings.capacities.databases());
        if report.needs_replay && report.fleet.is_some() {
            return Err(self.gather_again(report));
        }
        if report.needs_replay {
            return Err(Halt::PlayAgain(RetryCause::WorkerLost));
        }
        let receipts: Vec<&[Receipt]> = report.writes.iter().map(|(_, own)| &own[..]).collect();
        let mut screened =
            self.store.screen(staged, &receipts, visits, self.demands(phase, round, report))?;
        let teams = whole_teams(report, &screened, &self.job);
        if report.fleet.is_some() {
            let members = teams
                .iter()
                .map(|places| places.iter().map(|&place| report.writes[place].0).collect());
            self.store.record_teams(self.users.fix_teams(&Vec::from_iter(members))?)?;
        } else {
            // With devices, one cheat could otherwise make every round take twice as long.
            self.doubt_rejections(&screened, report, is_first)?;
        }
        let mut garbage = Vec::new();
        if phase == Phase::Train && self.job.settings.has_checks() {
            let verdicts =
                self.garbage.judge(&self.job, &self.store.team_norms(&screened, &teams)?);
            garbage = teams
                .iter()
                .zip(verdicts)
                .filter_map(|(team, is_garbage)| is_garbage.then_some(&team[..]))
                .collect();
        }
        leave_out(
            report,
            &mut screened,
            &teams,
            &garbage,
            &self.job,
            self.progress.is_on_cluster(),
        );
        if report.fleet.is_some() && report.writes.is_empty() {
            return Err(self.gather_again(report));
        }
        Ok(screened)
    }

    fn gather_again(&mut self, report: &PhaseReport) -> Halt {
        self.store.give_up_step();
        let reason = report.failure.clone().unwrap_or("too few writes have passed".into());
        Halt::PlayAgain(RetryCause::Ungathered(reason))
    }

    /// A database can have an honest write rejected, by lying about it. So a checked step with rejections is
    /// played once more, and without the suspect if the plan allows. It fails if then nobody passes.
    fn doubt_rejections(
        &self,
        screened: &Screened,
        report: &PhaseReport,
        is_first: bool,
    ) -> Result<(), Halt> {
        let is_checked =
            self.store.catalog().is_some_and(|catalog| catalog.checked_without().is_some());
        let Some(first) = screened.rejections.first().filter(|_| is_checked) else { return Ok(()) };
        if is_first {
            return Err(Halt::PlayAgain(RetryCause::Rejections));
        }
        let users = screened.rejections.len();
        if users == report.writes.len() && users >= self.job.settings.min_writers {
            return Err(Error::NoWrites {
                users,
                cause: describe_rejection(report.writes[0].0, first),
            }
            .into());
        }
        Ok(())
    }

    pub(crate) fn begin_step(&self) -> Result<Staged, Error> {
        match self.store.why_bare() {
            Some(cause) if self.insists_on_veil => Err(Breach::NoVeil(cause).into()),
            _ => self.store.begin_step(self.verification),
        }
    }

    /// What the writes in the `report` of this `phase` must meet.
    fn demands(&self, phase: Phase, round: usize, report: &PhaseReport) -> Demands {
        let authors =
            report.writers().into_iter().map_while(|user| report.authors.get(&user).copied());
        let readers = match phase {
            _ if !self.job.settings.guarded => ScratchReaders::Anyone,
            Phase::Train => ScratchReaders::Anyone,
            // Without workers, the coordinator's process reads the totals with its users' key.
            Phase::Evaluation | Phase::TrainingLoss if !self.users.reports_training() => {
                ScratchReaders::Nobody
            }
            Phase::Tally | Phase::Evaluation | Phase::TrainingLoss => ScratchReaders::Writers,
        };
        Demands {
            bits: phase == Phase::Train && self.job.resolved.holds_rows,
            authors: authors.collect(),
            users: report.writers(),
            terms: report
                .fleet
                .as_ref()
                .and_then(|fleet| fleet.terms)
                .or_else(|| Some(self.job.terms(phase, round))),
            readers,
        }
    }

    /// On a cluster, the states that these `users` must have.
    pub(crate) fn state_check(&self, users: &[usize]) -> Option<StateCheck> {
        // A user who has lost only its memory of rows may count twice, which is no reason to stop.
        let allows_fresh = self.allows_fresh_states
            || (self.job.resolved.holds_rows && !self.progress.ledger.keeps_states);
        Some(self.progress.turns.as_ref()?.check_of(users, allows_fresh))
    }
}

/// The rows that a user may write to in `phase`, for each target of the store.
pub fn allowed_visits(tables: &[ModelPart], phase: Phase) -> Vec<usize> {
    let mut visits = vec![0; TableId::Totals.index(tables.len()) + 1];
    for (index, table) in tables.iter().enumerate() {
        let target = match phase {
            Phase::Tally => TableId::Tally(index),
            _ => TableId::Parameters(index),
        };
        visits[target.index(tables.len())] = table.visits;
    }
    visits
}
