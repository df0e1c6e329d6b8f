//! How far a run has come.

use std::collections::BTreeMap;

use pruw_model::{Error, Incidents};
use pruw_plan::DatabaseSet;
use pruw_protocol::{Id, Traffic};
use serde::{Deserialize, Serialize};

use crate::fleet::desk::DeskMemory;
use crate::turns::NewTurns;
use crate::{CoordinatorBytes, Round, Turns};

/// The totals that depend on no secret. Each commit stores them on the databases as its note, so a
/// coordinator that resumes has them even if its checkpoint is older.
#[derive(Clone, Default, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
#[serde(default)]
pub struct Ledger {
    pub rounds: usize,
    pub traffic: Traffic,
    /// The part of that traffic of each table. A model of one table does not need it.
    table_traffic: Vec<Traffic>,
    pub(crate) predicted_cost_sum: f64,
    /// The rounds that a run on a cluster is to have.
    pub planned_rounds: Option<usize>,
    /// Whether writes were verified in the last round, which a resume takes as its default.
    pub verifies: Option<bool>,
    /// The σ of differential privacy, which a resume keeps.
    pub dp_noise: Option<f64>,
    /// On a cluster, this names the file with the coordinator's memory of this round.
    pub memory: Option<Id>,
    /// Whether users of a run on a cluster keep states.
    pub keeps_states: bool,
    /// On a cluster, when the last round was committed, in seconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub committed_at: Option<u64>,
    /// Whether its coordinator listens, for workers or devices.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub listens: bool,
    /// On a cluster, the settings that a resume has changed since the model was stored.
    #[serde(skip_serializing_if = "serde_json::Map::is_empty")]
    pub adjusted: serde_json::Map<String, serde_json::Value>,
    /// On a cluster, the config keys that are no settings, but decide what a run leaves.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub lasting_keys: BTreeMap<String, serde_json::Value>,
}

impl Ledger {
    /// Only a run that has just begun has no note.
    pub fn from_note(note: &[u8]) -> Result<Self, Error> {
        if note.is_empty() {
            return Ok(Self::default());
        }
        serde_json::from_slice(note).map_err(|cause| {
            Error::Resume(format!("the cluster's record of its round is unreadable: {cause}"))
        })
    }

    pub(crate) fn note(&self) -> Vec<u8> {
        let mut public = self.clone();
        // Any user may read a note, and under differential privacy a cohort's size is a secret.
        if self.dp_noise.is_some() {
            public.traffic = Traffic::default();
            public.table_traffic.clear();
        }
        serde_json::to_vec(&public).expect("numbers serialise")
    }

    /// Adds the traffic of one phase: its `total`, and what went to each of so many `tables`.
    pub(crate) fn count(&mut self, total: Traffic, by_table: &[Traffic], tables: usize) {
        self.traffic += total;
        if tables > 1 {
            self.table_traffic.resize(tables, Traffic::default());
            for (sum, &more) in self.table_traffic.iter_mut().zip(by_table) {
                *sum += more;
            }
        }
    }

    /// The traffic of each of so many `tables`, unless some of it was counted only as a total.
    pub(crate) fn traffic_by_table(&self, tables: usize) -> Option<Vec<Traffic>> {
        if tables == 1 {
            return Some(vec![self.traffic]);
        }
        let mut by_table = self.table_traffic.clone();
        by_table.resize(tables, Traffic::default());
        let sum: Traffic = by_table.iter().copied().sum();
        (sum == self.traffic).then_some(by_table)
    }

    /// Takes what a cluster's note leaves out from the `saved` ledger, if that is of the same round.
    pub fn complete_from(&mut self, saved: Self) {
        if self.table_traffic.is_empty() && saved.rounds == self.rounds {
            self.table_traffic = saved.table_traffic;
        }
    }
}

/// All that one round adds to a run's progress, beside its ledger.
#[derive(Clone, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct RoundRecord {
    pub instance: Option<Id>,
    pub round: Round,
    pub(crate) trained_users: u64,
    /// The databases that it went without.
    pub(crate) absent: DatabaseSet,
    pub(crate) turns: NewTurns,
    /// The writers whose training losses have yet to be added up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owing_losses: Option<Vec<usize>>,
    /// These are the totals after it.
    pub coordinator_bytes: CoordinatorBytes,
}

/// All that a run has measured. Checkpoints store it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
#[serde(default)]
pub struct Progress {
    pub ledger: Ledger,
    pub history: Vec<Round>,
    pub incidents: Incidents,
    pub trained_users: u64,
    /// The rounds that each database missed.
    pub(crate) absences: BTreeMap<usize, usize>,
    pub(crate) liars: DatabaseSet,
    /// The id of the model, if that is on a cluster.
    pub instance: Option<Id>,
    #[serde(rename = "apart")]
    pub coordinator_bytes: CoordinatorBytes,
    pub seconds: f64,
    /// Only a run on a cluster has this.
    pub turns: Option<Turns>,
    /// The time of a simulated fleet, and its desk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fleet: Option<(f64, DeskMemory)>,
}

impl Progress {
    /// Adds a committed round.
    pub fn add(&mut self, record: &RoundRecord) {
        self.seconds += record.round.seconds;
        self.incidents += record.round.incidents;
        self.trained_users += record.trained_users;
        for database in record.absent.iter() {
            *self.absences.entry(database).or_default() += 1;
        }
        if let Some(turns) = &mut self.turns {
            turns.add(record.round.round, &record.turns);
        }
        self.history.push(record.round.clone());
    }
    /// Whether the model is on a cluster's servers.
    pub fn is_on_cluster(&self) -> bool {
        self.instance.is_some()
    }

    /// Notes the databases that were `found` to lie, and warns of each new one. A worker's word may
    /// name anyone, so numbers beyond the run's `databases` are ignored.
    pub(crate) fn name_liars(&mut self, found: DatabaseSet, databases: usize) {
        for database in found.without(self.liars).iter().filter(|&n| n < databases) {
            self.liars.insert(database);
            tracing::warn!(
                "database {database} answers wrongly, which is corrected: see `cluster repair`"
            );
        }
    }
}
