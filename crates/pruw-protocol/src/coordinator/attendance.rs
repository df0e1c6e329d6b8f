//! Which databases are at the present step, and bringing the others up to date.

use pruw_plan::DatabaseSet;

use super::control_link::ControlLink;
use super::roll::Roll;
use crate::error::{Failures, set_of};
use crate::wire::control::{Commit, ControlRequest, Decision};
use crate::wire::ids::ModelStep;
use crate::wire::reply::Reply;
use crate::{Failure, Message, Refusal};

/// Decisions per batch when a database catches up.
const CATCH_UP_STEPS: u64 = 64;

pub(super) struct Attendance {
    /// The step that each database is known to have reached.
    reached: Vec<u64>,
    /// The databases that are not at the present step, or did not say so.
    pub(super) failures: Failures,
}

impl Attendance {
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
        let (applied, missed) = link.ask(databases, &ControlRequest::Commit(commit));
        for answer in applied {
            self.reached[answer.database] = next_step;
        }
        missed
    }

    /// Takes in a `roll`, and brings all who answered it to the step of `goal`. The `last` decision
    /// comes from the coordinator, since perhaps no database has it.
    pub(super) fn catch_up(
        &mut self,
        link: &ControlLink,
        roll: Roll,
        goal: ModelStep,
        last: Option<&Decision>,
    ) {
        self.failures = roll.failures;
        for (database, status) in &roll.statuses {
            self.reached[*database] = status.step;
        }
        if let Some(decision) = last {
            let at = ModelStep { step: goal.step - 1, ..goal };
            let commit = Commit { at, decision: decision.clone(), settled: 0 };
            self.commit(link, self.present_at(at.step), commit);
        }
        let ahead = self.present_at(goal.step);
        for (database, status) in roll.statuses {
            while self.reached[database] < goal.step {
                if let Err(cause) = self.send_missed(link, database, ahead, goal) {
                    self.failures.push((database, cause));
                    break;
                }
            }
            if status.step < goal.step && self.reached[database] == goal.step {
                let missed = goal.step - status.step;
                tracing::info!("database {database} has caught up on {missed} commit(s)");
            }
        }
    }

    fn present_at(&self, step: u64) -> DatabaseSet {
        self.present().iter().filter(|&database| self.reached[database] == step).collect()
    }

    /// Passes `database` the next decisions that it missed, from a database that is `ahead`.
    fn send_missed(
        &mut self,
        link: &ControlLink,
        database: usize,
        ahead: DatabaseSet,
        goal: ModelStep,
    ) -> Result<(), Failure> {
        let first = self.reached[database];
        let end = goal.step.min(first.saturating_add(CATCH_UP_STEPS));
        let steps: Vec<ModelStep> = (first..end).map(|step| ModelStep { step, ..goal }).collect();
        let recalls: Vec<Message> =
            steps.iter().map(|&at| Message::bare(&ControlRequest::Recall(at))).collect();
        let Some(recalled) = ahead.iter().find_map(|n| link.call_one(n, recalls.clone()).ok())
        else {
            return Err(Refusal::Stale { asked: goal.step, at: first }.into());
        };

        let mut commits = Vec::new();
        for (at, (reply, _)) in steps.into_iter().zip(recalled) {
            let Reply::Decision(decision) = reply else { return Err(Failure::BadReply) };
            commits.push(Message::bare(&ControlRequest::Commit(Commit {
                at,
                decision,
                settled: 0,
            })));
        }
        link.call_one(database, commits)?;
        self.reached[database] = end;
        Ok(())
    }
}
