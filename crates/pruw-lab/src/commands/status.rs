//! `cluster status`.

use std::fmt;
use std::time::Duration;
use std::time::UNIX_EPOCH;

use anyhow::{Result, ensure};
use indicatif::HumanDuration;
use pruw_coordinator::Ledger;
use pruw_model::round_in_note;
use pruw_net::{Cluster, ClusterLink, Health, Party};
use pruw_protocol::Failure;
use serde::Serialize;
use serde_json::json;

use crate::Outcome;
use crate::context::CommandContext;
use crate::output::{Table, aside};

/// Time for a commit that is under way to reach every database.
const COMMIT_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum State {
    Up,
    Empty,
    Stale,
    OtherModel,
    Down,
}

#[derive(Serialize)]
struct Row<'a> {
    database: usize,
    address: &'a str,
    state: State,
    step: Option<u64>,
    round: Option<usize>,
    cause: Option<String>,
}

pub fn run(context: &CommandContext, cluster: &Cluster) -> Result<Outcome> {
    let party = cluster.own_party()?;
    let link = ClusterLink::new(cluster, party)?;
    let survey = link.survey();

    let ledgers = survey.iter().flatten().filter_map(|health| Ledger::from_note(&health.note).ok());
    let ledger = ledgers.max_by_key(|ledger| ledger.rounds).unwrap_or_default();
    let waiting = survey.iter().flatten().filter_map(|health| health.staged_writes).max();
    let coordinator = Listening::of(cluster, party, Party::Coordinator, cluster.coordinator())?;
    let gateway = cluster
        .gateway()
        .map(|address| Listening::of(cluster, party, Party::Gateway, address))
        .transpose()?;
    let mut rows = rows_of(cluster, party, survey, None);
    if rows.iter().any(|row| row.state == State::Stale) {
        std::thread::sleep(COMMIT_TIME);
        rows = rows_of(cluster, party, link.survey(), front(&rows));
    }
    let with = |state: State| {
        let found: Vec<String> = rows
            .iter()
            .filter(|row| row.state == state)
            .map(|row| row.database.to_string())
            .collect();
        found.join(", ")
    };
    let [down, stale, other, empty] =
        [State::Down, State::Stale, State::OtherModel, State::Empty].map(with);

    let round = rows.iter().filter(|row| row.state == State::Up).filter_map(|row| row.round).max();
    let json = json!({
        "party": party.to_string(), "certificate_expires": cluster.expiry(party)?,
        "round": round, "step": front(&rows), "databases": rows, "keeps_states": ledger.keeps_states, "coordinator": coordinator, "gateway": gateway, "committed_at": ledger.committed_at, "waiting_writes": waiting,
    });
    let table = Table::new(&["database", "address", "state"], 3, rows.iter().map(Row::cells));
    let mut lines = vec![format!("{table}\n"), format!("The coordinator {coordinator}.")];
    lines.extend(gateway.map(|gateway| format!("The gateway {gateway}.")));
    lines.extend(ledger.committed_at.map(|time| {
        let ago =
            UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(Duration::from_secs(time));
        format!("Round {} was committed {} ago.", ledger.rounds, HumanDuration(ago))
    }));
    lines
        .extend(waiting.map(|writes| format!("{writes} write(s) wait for the end of their step.")));
    let outcome = context.show(Outcome::new(json, &lines))?;
    let is_over =
        ledger.planned_rounds.is_some_and(|planned| (1..=ledger.rounds).contains(&planned));
    if ledger.listens && !is_over && coordinator.state == State::Down {
        aside("warning: the run is not over, but its coordinator is down: see `train --resume`");
    }
    if !empty.is_empty() && front(&rows).is_some() {
        aside(format_args!(
            "warning: database {empty} is empty, unlike the others: see `cluster repair`"
        ));
    }
    ensure!(down.is_empty(), "not every database is up");
    ensure!(
        other.is_empty(),
        "database {other} holds another model than the rest, as a folder from an earlier run does"
    );
    ensure!(
        stale.is_empty(),
        "database {stale} is stale: the next round or `cluster repair` brings it up to date"
    );
    Ok(outcome)
}

fn front(rows: &[Row]) -> Option<u64> {
    rows.iter().filter(|row| row.state == State::Up).filter_map(|row| row.step).max()
}

/// A database is stale if it has not `reached` a step, or else the furthest one.
fn rows_of(
    cluster: &Cluster,
    party: Party,
    survey: Vec<Result<Health, Failure>>,
    reached: Option<u64>,
) -> Vec<Row<'_>> {
    let holders = || survey.iter().flatten().filter(|health| health.step.is_some());
    let alike =
        |one: &&Health| (holders().filter(|other| other.model == one.model).count(), one.step);
    let model = holders()
        .filter(|health| health.model.is_some())
        .max_by_key(alike)
        .and_then(|health| health.model);
    let is_other = |health: &Health| health.model.is_some() && health.model != model;
    let reached = reached
        .or(holders().filter(|health| !is_other(health)).filter_map(|health| health.step).max());

    let mut rows = Vec::new();
    for (database, (address, answer)) in cluster.databases().iter().zip(&survey).enumerate() {
        // A database may ask only itself.
        if matches!(party, Party::Database(own) if own != database) {
            continue;
        }
        let state = match answer {
            Err(_) => State::Down,
            Ok(health) if health.step.is_none() => State::Empty,
            Ok(health) if is_other(health) => State::OtherModel,
            Ok(health) if health.step < reached => State::Stale,
            Ok(_) => State::Up,
        };
        let health = answer.as_ref().ok();
        let cause = answer.as_ref().err().map(Failure::to_string);
        let round = health.and_then(|health| round_in_note(&health.note));
        rows.push(Row {
            database,
            address,
            state,
            step: health.and_then(|health| health.step),
            round,
            cause,
        });
    }
    rows
}

impl Row<'_> {
    fn cells(&self) -> Vec<String> {
        let round = self.round.map(|round| format!(", round {round}")).unwrap_or_default();
        let at = format!("at step {}{round}", self.step.unwrap_or_default());
        let state = match self.state {
            State::Up => format!("up, {at}"),
            State::Empty => "up, empty".into(),
            State::Stale => format!("stale, {at}"),
            State::OtherModel => format!("another model, {at}"),
            State::Down => format!("down: {}", self.cause.as_deref().unwrap_or_default()),
        };
        vec![self.database.to_string(), self.address.into(), state]
    }
}

/// The coordinator, which listens only for workers and devices, or the gateway.
#[derive(Serialize)]
struct Listening<'a> {
    address: &'a str,
    state: State,
    cause: Option<String>,
}

impl<'a> Listening<'a> {
    fn of(cluster: &Cluster, caller: Party, server: Party, address: &'a str) -> Result<Self> {
        let cause = cluster.probe(caller, server)?.err().map(|cause| cause.to_string());
        Ok(Self { address, state: if cause.is_some() { State::Down } else { State::Up }, cause })
    }
}

impl fmt::Display for Listening<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} at {}",
            if self.cause.is_some() { "is not listening" } else { "is up" },
            self.address
        )
    }
}
