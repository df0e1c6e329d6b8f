//! Leaving out the users whose writes must not land.

use std::collections::BTreeSet;
use std::collections::{HashMap, HashSet};

use pruw_model::{Job, PhaseReport};

use crate::Rejection;
use crate::store::interface::Screened;

/// Takes out of both the `report` and the `screened` step all users whose writes must not land, with what
/// they would have kept. Only `whole` teams land, but for those that have written `garbage`. Each is the places of its users.
pub(crate) fn leave_out(
    report: &mut PhaseReport,
    screened: &mut Screened,
    whole: &[Vec<usize>],
    garbage: &[&[usize]],
    job: &Job,
    logs_rejections: bool,
) {
    let settings = &job.settings;
    let writers = report.writers();
    count_failures(report, screened, logs_rejections);
    let mut landing: HashSet<usize> = whole.iter().flatten().map(|&place| writers[place]).collect();
    // A cheat may stage more than one write for a table, and in the clear it cannot.
    report.incidents.rejected_writes += (screened.rejections.len() * job.tables.len()) as u64;
    for team in garbage {
        let users: Vec<usize> = team.iter().map(|&place| writers[place]).collect();
        let failure =
            format!("left out the team of users {users:?}, whose change is far too large");
        if logs_rejections {
            tracing::warn!("{failure}");
        }
        report.failure = Some(failure);
        report.incidents.rejected_teams += 1;
        landing.retain(|user| !users.contains(user));
    }
    if (1..settings.min_writers).contains(&landing.len()) {
        report.incidents.abandoned_steps += 1;
        landing.clear();
    }
    for (place, user) in writers.iter().enumerate() {
        if !landing.contains(user) {
            screened.leave_out(place);
        }
    }
    report.writes.retain(|(user, _)| landing.contains(user));
    report.kept.retain(|(user, _)| landing.contains(user));
}

/// Each team all of whose users have passed the screening, as their places.
pub(crate) fn whole_teams(report: &PhaseReport, screened: &Screened, job: &Job) -> Vec<Vec<usize>> {
    let failed: HashSet<usize> = screened
        .rejections
        .iter()
        .map(|rejection| rejection.place)
        .chain(screened.incomplete.iter().copied())
        .collect();
    let mut places = HashMap::new();
    for (place, (user, _)) in
        report.writes.iter().enumerate().filter(|(place, _)| !failed.contains(place))
    {
        places.insert(*user, place);
    }
    let teams = match &report.fleet {
        Some(fleet) => fleet.teams.clone(),
        None => {
            let present: BTreeSet<usize> = places.keys().map(|&user| job.teams.of(user)).collect();
            present.into_iter().map(|team| job.teams.members(team).collect()).collect()
        }
    };
    teams
        .iter()
        .filter_map(|team| team.iter().map(|user| places.get(user).copied()).collect())
        .collect()
}

/// Counts and names the users whom the screening left out.
fn count_failures(report: &mut PhaseReport, screened: &Screened, logs_rejections: bool) {
    for rejection in screened.rejections.iter().rev() {
        let (user, _) = &report.writes[rejection.place];

        report.rejected_users += 1;
        let failure = describe_rejection(*user, rejection);
        if logs_rejections {
            tracing::warn!("{failure}");
        }
        report.failure = Some(failure);
    }
    for &place in &screened.incomplete {
        let (user, _) = report.writes[place];

        tracing::warn!("a database lacks a write of user {user}, who counts as dropped");
    }
}

pub(crate) fn describe_rejection(user: usize, rejection: &Rejection) -> String {
    let mut text = format!("rejected user {user}");
    if let Some(author) = rejection.author.filter(|author| author.device().is_none()) {
        text += &format!(", of certificate {author:?}");
    }
    text += &format!(": {}", rejection.reason);
    if let Some(database) = rejection.suspect {
        text += &format!(", unless database {database} lies");
    }
    text
}
