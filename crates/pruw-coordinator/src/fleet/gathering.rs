//! One step while it waits for devices: who has a turn, who has written, and which teams are whole.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;

use pruw_model::Settings;
use pruw_protocol::devices::Invitation;
use pruw_protocol::{Assignment, Phase};

/// A newcomer's turn counts as given up after so many times the longest one that has ended.
const TIMES_THE_LONGEST_TURN: f64 = 3.0;
const TEAMS_SHOWN: usize = 5;

/// What a step waits for.
#[derive(Clone, Copy)]
pub struct Goal {
    pub(crate) invitation: Invitation,
    writers: usize,
    least: usize,
    team_size: usize,
    pub(crate) seconds: f64,
    over_selection: f64,
}

impl Goal {
    /// The goal of an `assignment`, whose list of users means nothing for devices.
    pub fn of(settings: &Settings, &Assignment { phase, round, turn, .. }: &Assignment) -> Self {
        let Settings { team_size, min_writers, round_seconds, over_selection, .. } = *settings;
        let wanted = if phase == Phase::Train { settings.cohort } else { settings.evaluate_users };
        Self {
            invitation: Invitation { phase, round, turn },
            writers: wanted / team_size * team_size,
            least: min_writers,
            team_size,
            seconds: round_seconds,
            over_selection,
        }
    }
}

/// A fixed team of which somebody has been given a turn.
struct OpenTeam {
    members: Vec<u32>,
    last_heard: f64,
}

pub(crate) struct Gathering {
    pub(crate) goal: Goal,
    pub(crate) began: f64,
    /// Then it takes no more writes.
    pub(crate) is_closed: bool,
    /// When each device that has a turn was given it.
    busy: HashMap<u32, f64>,
    written: HashSet<u32>,
    longest_turn: Option<f64>,
    /// These teams are not whole yet. Each is under its place in the roster.
    open: BTreeMap<usize, OpenTeam>,
    busy_newcomers: HashSet<u32>,
    /// Newcomers are grouped only once they have written, so that one who drops out breaks no team.
    ungrouped: Vec<u32>,
    pub(crate) whole: Vec<Vec<u32>>,
    whole_writers: usize,
}

impl Gathering {
    pub(crate) fn new(goal: Goal, now: f64) -> Self {
        Self {
            goal,
            began: now,
            is_closed: false,
            busy: HashMap::new(),
            written: HashSet::new(),
            longest_turn: None,
            open: BTreeMap::new(),
            busy_newcomers: HashSet::new(),
            ungrouped: Vec::new(),
            whole: Vec::new(),
            whole_writers: 0,
        }
    }

    pub(crate) fn has_turn(&self, device: u32) -> bool {
        self.busy.contains_key(&device)
    }

    pub(crate) fn has_written(&self, device: u32) -> bool {
        self.written.contains(&device)
    }

    pub(crate) fn is_open(&self, team: usize) -> bool {
        self.open.contains_key(&team)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.busy.is_empty() && self.written.is_empty()
    }

    /// The teams that it keeps open.
    fn wanted_teams(&self) -> f64 {
        let Goal { writers, team_size, over_selection, .. } = self.goal;
        over_selection * writers.saturating_sub(self.whole_writers).div_ceil(team_size) as f64
    }

    /// A team that has not been heard of for so long stops counting as open, though it may still finish.
    fn patience(&self) -> f64 {
        self.goal.seconds / 2.0
    }

    /// The newcomers who have written or soon will, and have no team yet.
    fn newcomers(&self, now: f64) -> usize {
        let patience = self
            .longest_turn
            .map_or(f64::INFINITY, |longest| TIMES_THE_LONGEST_TURN * longest)
            .min(self.patience());
        self.ungrouped.len()
            + self
                .busy_newcomers
                .iter()
                .filter(|device| now - self.busy[device] <= patience)
                .count()
    }

    /// Open teams do not count here, since newcomers are preferred.
    pub(crate) fn has_room_for_newcomer(&self, now: f64) -> bool {
        (self.newcomers(now) as f64) < self.wanted_teams() * self.goal.team_size as f64
    }

    pub(crate) fn has_room_for_team(&self, now: f64) -> bool {
        let open =
            self.open.values().filter(|team| now - team.last_heard <= self.patience()).count();
        ((open + self.newcomers(now) / self.goal.team_size) as f64) < self.wanted_teams()
    }

    /// Gives a turn to a `device`, which is a newcomer unless it has a `team` with these members.
    pub(crate) fn seat(&mut self, device: u32, team: Option<(usize, Vec<u32>)>, now: f64) {
        self.busy.insert(device, now);
        match team {
            Some((place, members)) => {
                drop(self.open.insert(place, OpenTeam { members, last_heard: now }))
            }
            None => drop(self.busy_newcomers.insert(device)),
        }
    }

    /// Counts the write of a `device` of this `team`, if it has a turn.
    pub(crate) fn add_write(&mut self, device: u32, team: Option<usize>, now: f64) {
        let Some(began) = self.busy.remove(&device) else { return };
        self.longest_turn = Some(self.longest_turn.unwrap_or(0.0).max(now - began));
        self.written.insert(device);
        if let Some(team) = team {
            return self.finish_if_whole(team);
        }
        self.busy_newcomers.remove(&device);
        self.ungrouped.push(device);
        if self.ungrouped.len() == self.goal.team_size {
            let team = std::mem::take(&mut self.ungrouped);
            self.add_whole(team);
        }
    }

    /// Has each open team wait for the `members` that it has now, or for nobody if it has stopped. Newcomers who
    /// are `gone` join no team.
    pub(crate) fn reconsider(
        &mut self,
        members: impl Fn(usize) -> Option<Vec<u32>>,
        gone: impl Fn(u32) -> bool,
    ) {
        self.ungrouped.retain(|&device| !gone(device));
        for (place, team) in std::mem::take(&mut self.open) {
            if let Some(members) = members(place) {
                self.open.insert(place, OpenTeam { members, ..team });
                self.finish_if_whole(place);
            }
        }
    }

    fn finish_if_whole(&mut self, place: usize) {
        let is_whole =
            |team: &OpenTeam| team.members.iter().all(|member| self.written.contains(member));
        if self.open.get(&place).is_some_and(is_whole)
            && let Some(team) = self.open.remove(&place)
        {
            self.add_whole(team.members);
        }
    }

    /// The scale of a step's sums has room for no team beyond the one that fills the cohort.
    fn add_whole(&mut self, team: Vec<u32>) {
        if !self.is_closed {
            self.whole_writers += team.len();
            self.whole.push(team);
            self.is_closed = self.whole_writers >= self.goal.writers;
        }
    }

    /// Closes it if it has waited long enough, and has the least number of writers.
    pub(crate) fn close_if_due(&mut self, now: f64) {
        self.is_closed |=
            now - self.began >= self.goal.seconds && self.whole_writers >= self.goal.least;
    }

    pub(crate) fn waiting(&self) -> Waiting {
        let lacking = |team: &OpenTeam| {
            team.members.iter().copied().filter(|member| !self.written.contains(member)).collect()
        };
        Waiting {
            round: self.goal.invitation.round,
            writes: self.written.len(),
            whole_writers: self.whole_writers,
            goal: self.goal.writers,
            lacking: self.open.iter().map(|(&place, team)| (place, lacking(team))).collect(),
            newcomers: self.ungrouped.len(),
        }
    }
}

/// What a step has, and what it lacks.
#[derive(Clone, Default, PartialEq)]
pub struct Waiting {
    round: usize,
    /// All writes that are staged.
    pub writes: usize,
    whole_writers: usize,
    goal: usize,
    /// Each open team, and those of its members who have not written.
    pub lacking: Vec<(usize, Vec<u32>)>,
    /// The newcomers who have written, and are too few for a team.
    pub newcomers: usize,
}

impl fmt::Display for Waiting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { round, whole_writers, goal, newcomers, .. } = self;
        write!(
            f,
            "round {round} waits for devices, with {whole_writers} of {goal} writes in whole teams"
        )?;
        for (team, members) in self.lacking.iter().take(TEAMS_SHOWN) {
            write!(f, "; team {team} lacks {members:?}")?;
        }
        if let more @ 1.. = self.lacking.len().saturating_sub(TEAMS_SHOWN) {
            write!(f, "; {more} more teams are open")?;
        }
        write!(f, "; {newcomers} newcomer(s) have no team yet")
    }
}
