//! Setting up a new cluster: its file and its first keys.

use std::fs;
use std::path::Path;

use crate::cluster::{FILE_NAME, MAX_USERS};
use crate::keys::Issue;
use crate::{Cluster, Error, KeyOptions, Party};

const PREFACE: &str = "# A pruw cluster. Every party needs this file, ca.pem, and its own two files \
from keys/.\n# Certificates are listed by SHA-256; remove a user's to lock that user out.\n\n";

impl Cluster {
    /// Writes a cluster file into `folder`, with a new authority and a certificate for the
    /// coordinator, each database and `users` users. Addresses are `host:port`.
    pub fn create(
        folder: &Path,
        coordinator: &str,
        databases: &[String],
        users: usize,
    ) -> Result<Self, Error> {
        Self::create_with(folder, coordinator, databases, users, &KeyOptions::default())
    }

    /// Does what [`Cluster::create`] does, with a say in the certificates.
    pub fn create_with(
        folder: &Path,
        coordinator: &str,
        databases: &[String],
        users: usize,
        options: &KeyOptions,
    ) -> Result<Self, Error> {
        let mut cluster = Self::without_keys(folder, coordinator, databases)?;
        cluster.file.gateway = options.gateway.clone();
        cluster.file.devices = options.devices.clone();
        cluster.check()?;
        let certificates = users.saturating_add(options.readers);
        if users == 0 || certificates > MAX_USERS {
            return Err(cluster.invalid(format!("it needs 1 to {MAX_USERS} user certificates")));
        }
        if [FILE_NAME, "ca.pem", "keys"].iter().any(|name| folder.join(name).exists()) {
            return Err(cluster.invalid("a cluster is already here: choose a new folder"));
        }

        let holders: Vec<Party> = (0..certificates).map(Party::User).collect();
        let servers = (0..databases.len()).map(Party::Database).chain([Party::Coordinator]);
        let servers = servers.chain(cluster.gateway().map(|_| Party::Gateway));
        let registrar = options.devices.as_ref().map(|_| Party::Registrar);
        let issue = Issue::new(
            &servers.chain(registrar).chain(holders.clone()).collect::<Vec<_>>(),
            options,
        )?;
        cluster.file.coordinator_certificate = issue.fingerprint(Party::Coordinator);
        cluster.file.gateway_certificate =
            cluster.gateway().map(|_| issue.fingerprint(Party::Gateway));
        cluster.file.user_certificates =
            holders.iter().map(|&holder| issue.fingerprint(holder)).collect();
        let (of_users, of_readers) = cluster.file.user_certificates.split_at(users);
        cluster.file.user_ranges = options.ranges_of(&cluster, of_users)?.into_iter().collect();
        cluster.file.read_only = of_readers.into();
        cluster.file.registrar_certificate = registrar.map(|party| issue.fingerprint(party));
        cluster.file.registrar_key =
            issue.signing_pin(Party::Registrar, &cluster.beside("keys"))?;
        cluster.file.coordinator_key =
            issue.signing_pin(Party::Coordinator, &cluster.beside("keys"))?;
        cluster.file.experiment = options.experiment;
        cluster.file.database_keys = issue.pins().collect();
        cluster.ranges(0)?;
        issue.store(&cluster)?;
        cluster.write()?;
        Ok(cluster)
    }

    pub(crate) fn write(&self) -> Result<(), Error> {
        let text = toml::to_string_pretty(&self.file).map_err(|error| self.invalid(error))?;
        fs::write(self.path(), PREFACE.to_owned() + &text).map_err(Error::file(self.path()))
    }
}
