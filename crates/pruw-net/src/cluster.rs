//! The cluster file: who the parties are and where they listen.

use std::fmt;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pruw_plan::MAX_DATABASES;
use pruw_protocol::Role;
use serde::{Deserialize, Serialize};

use crate::{Error, certificates};

const VERSION: u32 = 1;
const FILE_NAME: &str = "cluster.toml";
const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_USERS: usize = 10_000;
const PREFACE: &str = "# A pruw cluster. Every party needs this file, ca.pem, and its own two files \
from keys/.\n# Certificates are listed by SHA-256; remove a user's to lock that user out.\n\n";

/// One holder of a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    /// Sets up and commits.
    Coordinator,
    /// Holds one shard, and has no rights at other databases.
    Database(usize),
    /// Reads and stages.
    User(usize),
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coordinator => write!(f, "coordinator"),
            Self::Database(index) => write!(f, "database-{index}"),
            Self::User(index) => write!(f, "user-{index}"),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: u32,
    timeout_seconds: f64,
    patience_seconds: f64,
    coordinator: String,
    databases: Vec<String>,
    coordinator_certificate: String,
    user_certificates: Vec<String>,
}

/// A cluster file, and the folder beside it that holds certificates and keys.
#[derive(Clone, Debug)]
pub struct Cluster {
    path: PathBuf,
    file: File,
}

impl Cluster {
    /// Writes a cluster file into `folder`, with a new authority and a certificate for the
    /// coordinator, each database and `users` users. Addresses are `host:port`.
    pub fn create(
        folder: &Path,
        coordinator: &str,
        databases: &[String],
        users: usize,
    ) -> Result<Self, Error> {
        let file = File {
            version: VERSION,
            timeout_seconds: 30.0,
            patience_seconds: 10.0,
            coordinator: coordinator.into(),
            databases: databases.into(),
            coordinator_certificate: String::new(),
            user_certificates: Vec::new(),
        };
        let mut cluster = Self { path: folder.join(FILE_NAME), file };
        cluster.check()?;
        if !(1..=MAX_USERS).contains(&users) {
            return Err(cluster.invalid(format!("it needs 1 to {MAX_USERS} user certificates")));
        }
        if [FILE_NAME, "ca.pem", "keys"].iter().any(|name| folder.join(name).exists()) {
            return Err(cluster.invalid("a cluster is already here: choose a new folder"));
        }

        let authority = certificates::Authority::create(&cluster)?;
        cluster.file.coordinator_certificate = authority.issue(&cluster, Party::Coordinator)?;
        for index in 0..databases.len() {
            authority.issue(&cluster, Party::Database(index))?;
        }
        cluster.file.user_certificates = (0..users)
            .map(|user| authority.issue(&cluster, Party::User(user)))
            .collect::<Result<_, _>>()?;
        let text = toml::to_string_pretty(&cluster.file).map_err(|error| cluster.invalid(error))?;
        fs::write(&cluster.path, PREFACE.to_owned() + &text).map_err(Error::file(&cluster.path))?;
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
        let (text, _, _) = encoding_rs::UTF_8.decode(&bytes);
        let table: toml::Table = text.parse().map_err(|error| invalid(format!("{error}")))?;
        if table.get("version") != Some(&VERSION.into()) {
            return Err(invalid(format!(
                "this release reads cluster files with `version = {VERSION}`"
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

    /// The same cluster, for a party that waits only `patience` for a silent database.
    pub fn with_patience(mut self, patience: Duration) -> Self {
        self.file.patience_seconds = patience.as_secs_f64();
        self
    }

    /// A digest of `text` under the coordinator's key. The databases can keep it without learning
    /// anything about the text.
    pub fn seal(&self, text: &str) -> Result<String, Error> {
        let path = self.beside(&format!("keys/{}.key", Party::Coordinator));
        let key = fs::read(&path).map_err(Error::file(&path))?;
        Ok(certificates::fingerprint(&[&key, text.as_bytes()].concat()))
    }

    /// How long one call may stall.
    pub(crate) fn timeout(&self) -> Duration {
        Duration::from_secs_f64(self.file.timeout_seconds)
    }

    /// How long a silent party is waited for before it counts as absent.
    pub(crate) fn patience(&self) -> Duration {
        Duration::from_secs_f64(self.file.patience_seconds)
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
        self.file.user_certificates.iter().any(listed).then_some(Role::User)
    }

    pub(crate) fn invalid(&self, problem: impl ToString) -> Error {
        Error::Cluster { path: self.path.clone(), problem: problem.to_string() }
    }

    fn check(&self) -> Result<(), Error> {
        let File { databases, coordinator, timeout_seconds, patience_seconds, .. } = &self.file;
        if !(4..=MAX_DATABASES).contains(&databases.len()) {
            return Err(self.invalid(format!("a cluster has 4 to {MAX_DATABASES} databases")));
        }
        if !(0.01..=86_400.0).contains(timeout_seconds)
            || !(0.0..=86_400.0).contains(patience_seconds)
        {
            return Err(
                self.invalid("timeout_seconds and patience_seconds must be positive, up to a day")
            );
        }
        let addresses: Vec<&String> = databases.iter().chain([coordinator]).collect();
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
