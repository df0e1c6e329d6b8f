//! Leaving out the users whose writes must not land.

use std::collections::BTreeMap;
use std::collections::{HashMap, HashSet};

use pruw_model::{Job, PhaseReport, Teams};

use crate::Rejection;
use crate::store::interface::Screened;

/// Takes out of both the `report` and the `screened` step all users whose writes must not land, with what
/// they would have kept. Each team that has written `garbage` is the places of its users.
pub(crate) fn leave_out(
    report: &mut PhaseReport,
    screened: &mut Screened,
    garbage: &[Vec<usize>],
    job: &Job,
    logs_rejections: bool,
) {
    let settings = &job.settings;
    let writers = report.writers();
    let mut left_out = failed_users(report, screened, logs_rejections);
    // A cheat may stage more than one write for a table, and in the clear it cannot.
    report.incidents.rejected_writes += (screened.rejections.len() * job.tables.len()) as u64;
    for team in garbage {
        let users = job.teams.members(job.teams.of(writers[team[0]]));
        let failure = format!(
            "left out the team of users {} to {}, whose change is far too large",
            users.start,
            users.end - 1
        );
        if logs_rejections {
            tracing::warn!("{failure}");
        }
        report.failure = Some(failure);
        report.incidents.rejected_teams += 1;
        left_out.extend(users);
    }
    leave_out_broken(job.teams, &writers, &mut left_out);
    if (1..settings.min_writers).contains(&(writers.len() - left_out.len())) {
        report.incidents.abandoned_steps += 1;
        left_out.extend(&writers);
    }
    for (place, user) in writers.iter().enumerate() {
        if left_out.contains(user) {
            screened.leave_out(place);
        }
    }
    report.writes.retain(|(user, _)| !left_out.contains(user));
    report.kept.retain(|(user, _)| !left_out.contains(user));
}

/// Each team all of whose users have passed the screening, as their places.
pub(crate) fn whole_teams(report: &PhaseReport, screened: &Screened, job: &Job) -> Vec<Vec<usize>> {
    let failed: HashSet<usize> = screened
        .rejections
        .iter()
        .map(|rejection| rejection.place)
        .chain(screened.incomplete.iter().copied())
        .collect();
    let mut teams: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (place, (user, _)) in
        report.writes.iter().enumerate().filter(|(place, _)| !failed.contains(place))
    {
        teams.entry(job.teams.of(*user)).or_default().push(place);
    }
    teams.retain(|&team, places| places.len() == job.teams.members(team).len());
    teams.into_values().collect()
}

/// Adds to the users who are `left_out` all `writers` whose team is not whole.
fn leave_out_broken(teams: Teams, writers: &[usize], left_out: &mut HashSet<usize>) {
    let mut present: HashMap<usize, usize> = HashMap::new();
    for &user in writers.iter().filter(|user| !left_out.contains(user)) {
        *present.entry(teams.of(user)).or_default() += 1;
    }
    for &user in writers {
        let team = teams.of(user);
        if present.get(&team) != Some(&teams.members(team).len()) {
            left_out.insert(user);
        }
    }
}

/// Counts and names the users whom the screening left out.
fn failed_users(
    report: &mut PhaseReport,
    screened: &Screened,
    logs_rejections: bool,
) -> HashSet<usize> {
    let mut left_out = HashSet::new();
    for rejection in screened.rejections.iter().rev() {
        let (user, _) = &report.writes[rejection.place];
        left_out.insert(*user);
        report.rejected_users += 1;
        let failure = describe_rejection(*user, rejection);
        if logs_rejections {
            tracing::warn!("{failure}");
        }
        report.failure = Some(failure);
    }
    for &place in &screened.incomplete {
        let (user, _) = report.writes[place];
        left_out.insert(user);
        tracing::warn!("a database lacks a write of user {user}, who counts as dropped");
    }
    left_out
}

pub(crate) fn describe_rejection(user: usize, rejection: &Rejection) -> String {
    let mut text = format!("rejected user {user}");
    if let Some(author) = rejection.author {
        text += &format!(", of certificate {author:?}");
    }
    text += &format!(": {}", rejection.reason);
    if let Some(database) = rejection.suspect {
        text += &format!(", unless database {database} lies");
    }
    text
}
