//! Enrolling and revoking devices, while all servers run.

use pruw_plan::DatabaseSet;
use pruw_protocol::devices::{Credential, Signed, SigningKey};

use super::credential_file::CredentialFile;
use super::watch::KnownOrders;
use crate::authorities::authority_naming;
use crate::book::Book;
use crate::signatures::now;
use crate::{Cluster, ClusterLink, Error, Party, certificates};

const MAX_DAYS: u32 = 36_500;
const DAY_SECONDS: u64 = 86_400;

/// What a device is enrolled with. Start from the default and assign to its fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Enrolment {
    /// The public key that the device has made, in hexadecimal. Without it the credential brings a new key along.
    pub key: Option<String>,
    /// The number that it had before, if it has been reinstalled or its credential runs out. It keeps its team.
    pub number: Option<u32>,
    /// Whether it may only read.
    pub read_only: bool,
    /// How long the credential lasts.
    pub days: u32,
}

impl Default for Enrolment {
    fn default() -> Self {
        Self { key: None, number: None, read_only: false, days: 365 }
    }
}

/// The party that says who may be a device.
pub struct Registrar {
    cluster: Cluster,
    key: SigningKey,
}

impl Registrar {
    /// The registrar of a `cluster`, whose key must be beside its file.
    pub fn open(cluster: &Cluster) -> Result<Self, Error> {
        cluster.charter()?;
        Ok(Self { cluster: cluster.clone(), key: cluster.signing_key(Party::Registrar)? })
    }

    /// Issues a credential. That needs no server.
    pub fn enrol(&self, enrolment: &Enrolment) -> Result<CredentialFile, Error> {
        Ok(self.enrol_all(std::slice::from_ref(enrolment))?.remove(0))
    }

    /// Issues many, with one write to the disk.
    pub fn enrol_all(&self, enrolments: &[Enrolment]) -> Result<Vec<CredentialFile>, Error> {
        let charter = self.cluster.charter()?.hash();
        let url = self.cluster.file.devices.clone().unwrap_or_default();
        let authorities = self.authorities()?;
        Book::change(&self.cluster.beside("keys"), |book| {
            let mut files = Vec::new();
            for enrolment in enrolments {
                let (credential, secret) = issue(book, enrolment)?;
                files.push(CredentialFile::new(
                    url.clone(),
                    authorities.clone(),
                    charter,
                    &Signed::new(&credential, &self.key),
                    secret,
                ));
            }
            Ok(files)
        })
    }

    fn authorities(&self) -> Result<String, Error> {
        let bundle = certificates::read(&self.cluster.beside("ca.pem"))?;
        let bundle = String::from_utf8_lossy(&bundle);
        let mut blocks = Vec::from_iter(
            [Party::Coordinator, Party::Gateway]
                .into_iter()
                .filter_map(|server| pem::parse(authority_naming(&bundle, server)?).ok()),
        );
        blocks.dedup();
        Ok(pem::encode_many(&blocks))
    }

    /// Voids all credentials that the `devices` have been given, and gives the databases that did not hear it.
    /// They hear it from the coordinator when they return.
    ///
    /// A device's team stops, unless it is enrolled again or the team is to `go_on` without it for good. Then
    /// the coordinator can set the team's next sum against its earlier ones.
    pub fn revoke(&self, devices: &[u32], go_on: bool) -> Result<DatabaseSet, Error> {
        let link = ClusterLink::new(&self.cluster, Party::Registrar)?;
        let mut known = KnownOrders::new(self.key.public());
        Book::change(&self.cluster.beside("keys"), |book| {
            if let Some(&unknown) = devices.iter().find(|&&device| device >= book.devices) {
                return Err(never_enrolled(unknown));
            }
            // A book from a backup must not undo later orders.
            known.spread(&link);
            if known.orders.count > book.orders.count {
                book.orders = (*known.orders).clone();
            }
            book.serial = book.orders.revoked.values().copied().fold(book.serial, u64::max);
            book.orders.count += 1;
            book.orders.revoked.extend(devices.iter().map(|&device| (device, book.serial)));
            book.orders.excused.extend(devices.iter().filter(|_| go_on));
            known.adopt(Signed::new(&book.orders, &self.key));
            Ok(())
        })?;
        let missed = known.spread(&link).missed;
        if 2 * missed.len() >= self.cluster.databases().len() {
            return Err(Error::Registrar(format!(
                "databases {missed} did not take the order: revoke again when they are up"
            )));
        }
        Ok(missed)
    }
}

fn never_enrolled(device: u32) -> Error {
    Error::Registrar(format!("device {device} has never been enrolled"))
}

/// The next credential in the `book`, with its secret unless the device has made its own key.
fn issue(book: &mut Book, enrolment: &Enrolment) -> Result<(Credential, Option<[u8; 32]>), Error> {
    let refusal = |problem: &str| Error::Registrar(problem.into());
    if !(1..=MAX_DAYS).contains(&enrolment.days) {
        return Err(Error::Registrar(format!("a credential lasts 1 to {MAX_DAYS} days")));
    }
    let mut secret = None;
    let key = match &enrolment.key {
        Some(text) => hex::FromHex::from_hex(text.trim())
            .map_err(|_| refusal("a device's public key has 64 hexadecimal digits"))?,
        None => {
            let secret = secret.insert([0; 32]);
            getrandom::fill(secret).map_err(|error| refusal(&error.to_string()))?;
            SigningKey::new(*secret).public()
        }
    };
    let number = match enrolment.number {
        Some(number) if number >= book.devices => return Err(never_enrolled(number)),
        Some(number) if book.orders.excused.contains(&number) => {
            return Err(refusal(
                "that device's team has gone on without it: enrol it under a new number",
            ));
        }
        Some(number) => number,
        None => {
            book.devices =
                book.devices.checked_add(1).ok_or_else(|| refusal("all numbers are taken"))?;
            book.devices - 1
        }
    };
    book.serial += 1;
    let expires = now() + u64::from(enrolment.days) * DAY_SECONDS;
    Ok((
        Credential { number, serial: book.serial, key, expires, may_write: !enrolment.read_only },
        secret,
    ))
}
