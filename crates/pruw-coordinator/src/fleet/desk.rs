//! Answering devices that check in, from one step to the next.

use std::collections::HashMap;
use std::sync::Arc;

use pruw_model::FleetReport;
use pruw_protocol::devices::{Invitation, Next, Orders, Roster};
use serde::{Deserialize, Serialize};

use super::gathering::{Gathering, Goal, Waiting};
use super::pace::Pace;

/// What a desk carries from one step to the next.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DeskMemory {
    /// The teams that have been fixed.
    pub roster: Roster,
    pace: Pace,
    /// A newcomer has been sent away until then, and no team is opened in its place.
    newcomer_due: f64,
}

impl DeskMemory {
    /// That of a coordinator which knows only its teams.
    pub fn of(roster: Roster) -> Self {
        Self { roster, ..Self::default() }
    }
}

/// Decides which devices get a turn.
#[derive(Default)]
pub struct Desk {
    /// All that outlasts a step, but for the orders.
    pub memory: DeskMemory,
    orders: Arc<Orders>,
    /// Revoked devices that are back with a new credential, each with the serial up to which it was revoked.
    returned: HashMap<u32, u64>,
    step: Option<Gathering>,
    turns: u64,
}

impl Desk {
    /// A desk that goes on from its `memory`.
    pub fn new(memory: DeskMemory) -> Self {
        Self { memory, ..Self::default() }
    }

    /// Begins to gather a step.
    pub fn begin(&mut self, goal: Goal, now: f64) {
        self.step = Some(Gathering::new(goal, now));
    }

    /// What a `device` with a valid credential is to do. The `chance` from 0 to 1 spreads the times.
    pub fn check_in(&mut self, device: u32, now: f64, chance: f64) -> Next {
        self.returned.extend(self.orders.revoked.get_key_value(&device));
        if let Some(invitation) = self.seat(device, now) {
            self.turns += 1;
            return Next::Turn(invitation);
        }
        let pause = self.pause(now, chance);
        if self.memory.roster.team_of(device).is_none() && !self.is_waiting(device) {
            self.memory.newcomer_due = self.memory.newcomer_due.max(now + pause);
        }
        Next::Later(pause)
    }

    /// When a device that is not needed is to come back.
    pub fn pause(&mut self, now: f64, chance: f64) -> f64 {
        self.memory.pace.pause(self.usual_pause(now), now, chance)
    }

    /// The mean of those pauses.
    pub fn usual_pause(&self, now: f64) -> f64 {
        let (seconds, longest) =
            self.step.as_ref().map_or((0.0, 0.0), |step| (now - step.began, step.goal.seconds));
        self.memory.pace.usual(seconds, longest)
    }

    fn seat(&mut self, device: u32, now: f64) -> Option<Invitation> {
        let team = match self.memory.roster.team_of(device) {
            Some(place) => Some((place, self.members_of(place)?)),
            None => None,
        };
        let step =
            self.step.as_mut().filter(|step| !step.is_closed && !step.has_written(device))?;
        let is_needed = match team {
            Some((place, _)) => {
                step.is_open(place)
                    || now >= self.memory.newcomer_due && step.has_room_for_team(now)
            }
            None => step.has_turn(device) || step.has_room_for_newcomer(now),
        };
        is_needed.then(|| {
            step.seat(device, team, now);
            step.goal.invitation
        })
    }

    fn is_gone(&self, device: u32) -> bool {
        self.orders
            .revoked
            .get(&device)
            .is_some_and(|last| self.returned.get(&device) != Some(last))
    }

    /// Those of a team who must all write, unless it has stopped.
    fn members_of(&self, place: usize) -> Option<Vec<u32>> {
        let members = self.orders.remaining(&self.memory.roster.teams()[place])?;
        members.iter().all(|&member| !self.is_gone(member)).then_some(members)
    }

    /// The teams that have lost a member, and do not go on without it.
    pub fn stopped_teams(&self) -> Vec<usize> {
        let mut stopped: Vec<usize> = self
            .orders
            .revoked
            .keys()
            .filter_map(|&device| self.memory.roster.team_of(device))
            .collect();
        stopped.retain(|&place| self.members_of(place).is_none());
        stopped.sort_unstable();
        stopped.dedup();
        stopped
    }

    /// Goes by these `orders` of the registrar from now on.
    pub fn obey(&mut self, orders: Arc<Orders>) {
        if orders.count <= self.orders.count {
            return;
        }
        self.orders = orders;
        if let Some(mut step) = self.step.take() {
            step.reconsider(|place| self.members_of(place), |device| self.is_gone(device));
            self.step = Some(step);
        }
    }

    /// The step in which a `device` may still read and write. It may repeat a write whose receipt was lost.
    pub fn invitation_of(&self, device: u32) -> Option<Invitation> {
        let step = self
            .step
            .as_ref()
            .filter(|step| step.has_written(device) || step.has_turn(device) && !step.is_closed)?;
        Some(step.goal.invitation)
    }

    /// Whether a write of the `device` waits for the end of its step.
    pub fn is_waiting(&self, device: u32) -> bool {
        self.step.as_ref().is_some_and(|step| step.has_written(device))
    }

    /// Counts the write of a `device`, which all databases have staged.
    pub fn add_write(&mut self, device: u32, now: f64) {
        if let Some(step) = self.step.as_mut().filter(|step| !step.is_closed) {
            step.add_write(device, self.memory.roster.team_of(device), now);
        }
    }

    /// Whether the step has its cohort, or else its time is up and it has the least number of writers.
    pub fn is_ready(&mut self, now: f64) -> bool {
        self.step.as_mut().is_some_and(|step| {
            step.close_if_due(now);
            step.is_closed
        })
    }

    /// Whether nobody has been given a turn in the step.
    pub fn is_idle(&self) -> bool {
        self.step.as_ref().is_none_or(Gathering::is_idle)
    }

    /// What the step has and lacks.
    pub fn waiting(&self) -> Waiting {
        self.step.as_ref().map(Gathering::waiting).unwrap_or_default()
    }

    /// Closes the step, ready or not, and gives its whole teams.
    pub fn end(&mut self, now: f64) -> FleetReport {
        let mut report =
            FleetReport { turns: std::mem::take(&mut self.turns), ..FleetReport::default() };
        if let Some(step) = &mut self.step {
            step.is_closed = true;
            self.memory.pace.last_step = now - step.began;
            report.teams = step
                .whole
                .iter()
                .map(|team| team.iter().map(|&device| device as usize).collect())
                .collect();
        }
        report
    }

    /// Has no write wait any longer, once the step is committed.
    pub fn forget_step(&mut self) {
        self.step = None;
    }

    /// Fixes those of the `teams` that are newcomers'. It gives each with all its members, also the excused.
    pub fn fix(&mut self, teams: &[Vec<usize>]) -> Vec<Vec<u32>> {
        let roster = &mut self.memory.roster;
        let mut fixed = Vec::new();
        for team in teams {
            let team: Vec<u32> = team.iter().map(|&device| device as u32).collect();
            let place = roster.team_of(team[0]).unwrap_or_else(|| {
                roster.extend(vec![team]);
                roster.teams().len() - 1
            });
            fixed.push(roster.teams()[place].clone());
        }
        fixed
    }
}
