//! Which databases are at the present step, and bringing the others up to date.

use pruw_plan::DatabaseSet;
use pruw_protocol::wire::{Commit, Decision, ModelStep, Request};
use pruw_protocol::{Attendance, Failure, Failures, Message, set_of};

use super::control_link::ControlLink;
use super::recall::{Archive, STEPS_AT_ONCE};

pub(super) struct Replicas {
    /// The step that each database is known to have reached.
    reached: Vec<u64>,
    /// The databases that are not at the present step, or did not say so.
    pub(super) failures: Failures,
}

impl Replicas {
    pub(super) fn new(databases: usize) -> Self {
        Self { reached: vec![0; databases], failures: Vec::new() }
    }

    pub(super) fn present(&self) -> DatabaseSet {
        (0..self.reached.len()).collect::<DatabaseSet>().without(set_of(&self.failures))
    }

    /// Every database has passed the steps before this one.
    pub(super) fn settled(&self) -> u64 {
        self.reached.iter().copied().min().unwrap_or(0)
    }

    /// Sends `commit` to `databases`, and gives those that did not apply it.
    pub(super) fn commit(
        &mut self,
        link: &ControlLink,
        databases: DatabaseSet,
        commit: Commit,
    ) -> Failures {
        let next_step = commit.at.step + 1;
        let (applied, missed) = link.ask(databases, &Request::Commit(commit));
        for answer in applied {
            self.reached[answer.database] = next_step;
        }
        missed
    }

    /// Takes in an `attendance`, and brings all who answered it to the step of `goal`. The `last` decision
    /// comes from the coordinator, since perhaps no database has it.
    pub(super) fn catch_up(
        &mut self,
        link: &ControlLink,
        attendance: Attendance,
        goal: ModelStep,
        last: Option<&Decision>,
    ) {
        self.failures = attendance.failures;
        for (database, status) in &attendance.statuses {
            if status.step > goal.step {
                self.failures.push((*database, Failure::BadReply));
            } else {
                self.reached[*database] = status.step;
            }
        }
        if let Some(decision) = last {
            let at = ModelStep { step: goal.step - 1, ..goal };
            let commit = Commit { at, decision: decision.clone(), settled: 0 };
            let missed = self.commit(link, self.present_at(at.step), commit);
            self.failures.extend(missed);
        }

        let sources = self.present_at(goal.step);
        let archive = Archive { link, sources, goal, head: last.map(Decision::hash) };
        for database in self.present().without(sources).iter() {
            if let Err(cause) = self.send_missed(database, &archive) {
                self.failures.push((database, cause));
            }
        }
        for (database, status) in attendance.statuses {
            if status.step < goal.step && self.reached[database] == goal.step {
                let missed = goal.step - status.step;
                tracing::info!("database {database} has caught up on {missed} commit(s)");
            }
        }
    }

    fn present_at(&self, step: u64) -> DatabaseSet {
        self.present().iter().filter(|&database| self.reached[database] == step).collect()
    }

    /// Passes `database` the decisions that it missed.
    fn send_missed(&mut self, database: usize, archive: &Archive) -> Result<(), Failure> {
        for decisions in archive.since(self.reached[database])?.chunks(STEPS_AT_ONCE) {
            let mut commits = Vec::new();
            for (step, decision) in (self.reached[database]..).zip(decisions) {
                let at = ModelStep { step, ..archive.goal };
                let commit = Commit { at, decision: decision.clone(), settled: 0 };
                commits.push(Message::bare(&Request::Commit(commit)));
            }
            archive.link.call_one(database, commits)?;
            self.reached[database] += decisions.len() as u64;
        }
        Ok(())
    }
}
