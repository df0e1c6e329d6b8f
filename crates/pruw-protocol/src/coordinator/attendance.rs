//! Bringing databases that were away up to date.

use super::Coordinator;
use crate::coordinator::control_link::Roll;
use crate::wire::request::{Reply, Request};
use crate::{Failure, Message, Refusal};

/// Decisions per batch when a database catches up.
const CATCH_UP_STEPS: u64 = 64;

impl Coordinator {
    pub(super) fn catch_up(&mut self, roll: Roll) {
        self.failures = roll.failures;
        for (n, status) in &roll.statuses {
            self.reached[*n] = status.step;
        }
        if let Some(decision) = self.last.clone() {
            let just_behind = self.present().iter().filter(|&n| self.reached[n] + 1 == self.step);
            let commit = Request::Commit { at: self.at(self.step - 1), decision, settled: 0 };
            let (applied, _) = self.control.ask(just_behind.collect(), &commit);
            for (n, ..) in applied {
                self.reached[n] = self.step;
            }
        }
        let ahead: Vec<usize> =
            self.present().iter().filter(|&n| self.reached[n] == self.step).collect();
        for (n, status) in roll.statuses {
            while self.reached[n] < self.step {
                if let Err(cause) = self.send_missed(n, &ahead) {
                    self.failures.push((n, cause));
                    break;
                }
            }
            if status.step < self.step && self.reached[n] == self.step {
                tracing::info!(
                    "database {n} has caught up on {} commit(s)",
                    self.step - status.step
                );
            }
        }
    }

    /// Passes `database` the next decisions that it missed, from a database that is `ahead`.
    fn send_missed(&mut self, database: usize, ahead: &[usize]) -> Result<(), Failure> {
        let steps = self.reached[database]
            ..self.step.min(self.reached[database].saturating_add(CATCH_UP_STEPS));
        let recalls: Vec<Message> = steps
            .clone()
            .map(|step| Message::bare(&Request::Recall { at: self.at(step) }))
            .collect();
        let recalled = ahead.iter().find_map(|&n| self.control.call_one(n, recalls.clone()).ok());
        let stale = Refusal::Stale { asked: self.step, at: steps.start };
        let commit = |(step, (reply, _))| match reply {
            Reply::Decision(decision) => {
                Ok(Message::bare(&Request::Commit { at: self.at(step), decision, settled: 0 }))
            }
            _ => Err(Failure::BadReply),
        };
        let commits =
            steps.clone().zip(recalled.ok_or(stale)?).map(commit).collect::<Result<_, _>>()?;
        self.control.call_one(database, commits)?;
        self.reached[database] = steps.end;
        Ok(())
    }
}
