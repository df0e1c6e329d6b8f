//! The cluster file: who the parties are and where they listen.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pruw_database::Role;
use pruw_model::Policy;
use pruw_plan::MAX_DATABASES;
use serde::{Deserialize, Serialize};

use crate::devices_url::{DevicesUrl, is_origin};
use crate::{Error, Party, user_range};

const VERSION: u32 = 2;
pub(crate) const FILE_NAME: &str = "cluster.toml";
const MAX_FILE_BYTES: u64 = 4 << 20;
pub(crate) const MAX_USERS: usize = 10_000;
const LEASE_SECONDS: f64 = 600.0;
const DAY_SECONDS: f64 = 86_400.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClusterFile {
    version: u32,
    /// One person holds all its keys, so its runs may follow the seed and need no defences.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) experiment: bool,
    /// Neither the databases nor the coordinator are checked, as a model with no symbol to spare needs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    unchecked: bool,
    pub(crate) min_collusion: Option<usize>,
    pub(crate) min_team_size: Option<usize>,
    pub(crate) min_writers: Option<usize>,
    pub(crate) min_row_writers: Option<usize>,

    timeout_seconds: f64,
    patience_seconds: f64,
    coordinator: String,
    /// Where a gateway listens that runs by itself.
    pub(crate) gateway: Option<String>,
    /// The URL at which devices call.
    pub(crate) devices: Option<String>,
    /// The reads and writes of tables that a gateway allows one device in an hour.
    pub(crate) device_visits_per_hour: Option<NonZeroU32>,
    /// Pages of these origins may call as devices.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) origins: Vec<String>,
    databases: Vec<String>,
    pub(crate) coordinator_certificate: String,
    pub(crate) gateway_certificate: Option<String>,
    pub(crate) registrar_certificate: Option<String>,
    /// These two sign for devices.
    pub(crate) coordinator_key: Option<String>,
    pub(crate) registrar_key: Option<String>,
    pub(crate) user_certificates: Vec<String>,
    /// These of the user certificates may only read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) read_only: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    lease_seconds: Option<f64>,
    /// The users that a certificate may run, by its fingerprint.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) user_ranges: BTreeMap<String, String>,
    /// Each database's X25519 key in hex, by its party's name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) database_keys: BTreeMap<String, String>,
}

/// A cluster file, and the folder beside it that holds certificates and keys.
#[derive(Clone, Debug)]
pub struct Cluster {
    path: PathBuf,
    pub(crate) file: ClusterFile,
}

impl Cluster {
    /// A cluster in `folder` that has no certificates yet, and is not yet written.
    pub(crate) fn without_keys(
        folder: &Path,
        coordinator: &str,
        databases: &[String],
    ) -> Result<Self, Error> {
        let file = ClusterFile {
            version: VERSION,
            experiment: false,
            unchecked: false,
            min_collusion: None,
            min_writers: None,
            database_keys: BTreeMap::new(),
            min_team_size: None,
            min_row_writers: None,

            timeout_seconds: 30.0,
            patience_seconds: 10.0,
            coordinator: coordinator.into(),
            gateway: None,
            gateway_certificate: None,
            devices: None,
            device_visits_per_hour: None,
            origins: Vec::new(),
            registrar_certificate: None,
            coordinator_key: None,
            registrar_key: None,
            databases: databases.into(),
            coordinator_certificate: String::new(),
            user_certificates: Vec::new(),
            read_only: Vec::new(),
            lease_seconds: None,
            user_ranges: BTreeMap::new(),
        };
        let cluster = Self { path: folder.join(FILE_NAME), file };
        cluster.check()?;
        Ok(cluster)
    }
    /// Reads a cluster file, or the one in a folder.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let path = if path.is_dir() { path.join(FILE_NAME) } else { path.into() };
        let invalid = |problem: String| Error::Cluster { path: path.clone(), problem };
        let mut bytes = Vec::new();
        fs::File::open(&path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(Error::file(&path))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(invalid("a cluster file has at most 4 MiB".into()));
        }
        let text = pruw_migrate::cluster_file(&encoding_rs::UTF_8.decode(&bytes).0);
        let table: toml::Table = text.parse().map_err(|error| invalid(format!("{error}")))?;
        if table.get("version") != Some(&VERSION.into()) {
            return Err(invalid(format!(
                "this release reads cluster files up to `version = {VERSION}`"
            )));
        }
        let file = toml::from_str(&text).map_err(|error| invalid(error.to_string()))?;
        let cluster = Self { path, file };
        cluster.check().map(|()| cluster)
    }

    /// The cluster file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Each database's `host:port`.
    pub fn databases(&self) -> &[String] {
        &self.file.databases
    }

    /// The coordinator's `host:port`, where workers call.
    pub fn coordinator(&self) -> &str {
        &self.file.coordinator
    }

    /// The address of the gateway that runs by itself, if it has one.
    pub fn gateway(&self) -> Option<&str> {
        self.file.gateway.as_deref()
    }

    /// Makes this party wait only `patience` for a silent database.
    pub fn with_patience(mut self, patience: Duration) -> Self {
        self.file.patience_seconds = patience.as_secs_f64();
        self
    }

    /// What it asks of a run, unless it is an experiment. Every other cluster is guarded.
    pub fn policy(&self) -> Option<Policy> {
        let usual = Policy::default();
        (!self.file.experiment).then(|| Policy {
            min_team_size: self.file.min_team_size.unwrap_or(usual.min_team_size),
            min_row_writers: self.file.min_row_writers.unwrap_or(usual.min_row_writers),
            min_writers: self.file.min_writers.unwrap_or(usual.min_writers),
            min_collusion: self.file.min_collusion.unwrap_or(usual.min_collusion),
            unchecked: self.file.unchecked,
        })
    }

    /// Has this party take it for an experiment, whatever its file says.
    #[doc(hidden)]
    pub fn into_experiment(mut self) -> Self {
        self.file.experiment = true;
        self
    }

    /// How long a worker may take over the users that it was given.
    pub(crate) fn lease(&self) -> Duration {
        Duration::from_secs_f64(self.file.lease_seconds.unwrap_or(LEASE_SECONDS))
    }

    pub(crate) fn user_certificates(&self) -> usize {
        self.file.user_certificates.len()
    }

    /// How long one call may stall.
    pub(crate) fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.file.timeout_seconds)
    }

    /// How long a silent party is waited for before it counts as absent.
    pub(crate) fn patience(&self) -> Duration {
        Duration::from_secs_f64(self.file.patience_seconds)
    }

    pub(crate) fn key_file(&self, party: Party, ending: &str) -> PathBuf {
        self.beside(&format!("keys/{party}.{ending}"))
    }

    pub(crate) fn beside(&self, name: &str) -> PathBuf {
        self.path.with_file_name("").join(name)
    }

    /// The role of the certificate with this fingerprint.
    pub(crate) fn role(&self, fingerprint: &str) -> Option<Role> {
        let listed = |entry: &String| entry.eq_ignore_ascii_case(fingerprint);
        if listed(&self.file.coordinator_certificate) {
            return Some(Role::Coordinator);
        }
        // A registrar needs what a gateway may do: it passes on orders.
        if self.file.gateway_certificate.iter().chain(&self.file.registrar_certificate).any(listed)
        {
            return Some(Role::Gateway);
        }
        let role = if self.is_read_only(fingerprint) { Role::Reader } else { Role::User };
        self.file.user_certificates.iter().any(listed).then_some(role)
    }

    /// Whether the certificate with this fingerprint may neither write nor run users.
    pub(crate) fn is_read_only(&self, fingerprint: &str) -> bool {
        self.file.read_only.iter().any(|listed| listed.eq_ignore_ascii_case(fingerprint))
    }

    pub(crate) fn invalid(&self, problem: impl ToString) -> Error {
        Error::Cluster { path: self.path.clone(), problem: problem.to_string() }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let ClusterFile { databases, coordinator, timeout_seconds, patience_seconds, .. } =
            &self.file;
        if !(4..=MAX_DATABASES).contains(&databases.len()) {
            return Err(self.invalid(format!("a cluster has 4 to {MAX_DATABASES} databases")));
        }
        if !(0.01..=DAY_SECONDS).contains(timeout_seconds)
            || !(0.0..=DAY_SECONDS).contains(patience_seconds)
        {
            return Err(
                self.invalid("timeout_seconds and patience_seconds must be positive, up to a day")
            );
        }
        if !(0.01..=7.0 * DAY_SECONDS).contains(&self.file.lease_seconds.unwrap_or(LEASE_SECONDS)) {
            return Err(self.invalid("lease_seconds must be positive, up to a week"));
        }
        for (fingerprint, range) in &self.file.user_ranges {
            user_range(range).map_err(|problem| self.invalid(problem))?;
            if !is_fingerprint(fingerprint) {
                return Err(self.invalid(not_listed("user_ranges", fingerprint)));
            }
        }
        if let Some((party, _)) =
            self.file.database_keys.iter().find(|(_, key)| !is_fingerprint(key))
        {
            return Err(self.invalid(format!(
                "in database_keys, that of {party} is not 64 hexadecimal digits"
            )));
        }
        if let Some(origin) = self.file.origins.iter().find(|origin| !is_origin(origin)) {
            return Err(self.invalid(format!("in origins, `{origin}` is not one such as https://shop.example, with no path and no usual port")));
        }
        if let Some(url) = &self.file.devices {
            DevicesUrl::parse(url).map_err(|problem| self.invalid(problem))?;
        }
        if !self
            .file
            .coordinator_key
            .iter()
            .chain(&self.file.registrar_key)
            .all(|key| is_fingerprint(key))
        {
            return Err(
                self.invalid("coordinator_key and registrar_key must have 64 hexadecimal digits")
            );
        }
        // A slip here would leave a certificate free to write.
        if let Some(entry) =
            self.file.read_only.iter().find(|entry| self.role(entry) != Some(Role::Reader))
        {
            return Err(self.invalid(not_listed("read_only", entry)));
        }
        let addresses: Vec<&String> =
            databases.iter().chain([coordinator]).chain(&self.file.gateway).collect();
        for (index, &address) in addresses.iter().enumerate() {
            let parsed = address.parse::<tonic::codegen::http::uri::Authority>();
            if !parsed.is_ok_and(|parsed| parsed.port_u16().is_some() && !parsed.host().is_empty())
            {
                return Err(self.invalid(format!("`{address}` is not of the form host:port")));
            }
            if addresses[..index].contains(&address) {
                return Err(self.invalid(format!("two parties have the address {address}")));
            }
        }
        Ok(())
    }
}

fn is_fingerprint(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

fn not_listed(key: &str, entry: &str) -> String {
    format!("in {key}, `{entry}` is not one of the SHA-256 values in user_certificates")
}
