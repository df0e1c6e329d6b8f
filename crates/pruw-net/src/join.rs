//! Setting up a cluster whose parties each make their own keys. Only public files leave their machines.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use pruw_files::Readers;
use serde::{Deserialize, Serialize};

use crate::authorities::VOUCHES_FOR;
use crate::certificates::fingerprint;
use crate::cluster::{FILE_NAME, MAX_USERS};
use crate::keys::{Issue, replace};
use crate::{Cluster, Error, KeyOptions, Party, user_range};

const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 64 << 10;

/// What a party says of itself when it joins.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Joining {
    /// The `host:port` of a database or the coordinator.
    pub address: Option<String>,
    /// The users that a user certificate may run, as in `0-49`.
    pub users: Option<String>,
    /// Whether a user certificate may only read.
    pub read_only: bool,
    /// Whether keys of this party that are already in the folder give way to new ones.
    pub replace: bool,
}

/// The least that a cluster asks of a run. What is unset has its default.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Minimums {
    /// The least `collusion`.
    pub collusion: Option<usize>,
    /// The least `team_size`.
    pub team_size: Option<usize>,
    /// The least `min_writers`.
    pub writers: Option<usize>,
    /// The least `row_writers`.
    pub row_writers: Option<usize>,
}

/// A party's public file.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PublicFile {
    version: u32,
    party: String,
    address: Option<String>,
    users: Option<String>,
    read_only: bool,
    /// A database's X25519 key in hex.
    pair_key: Option<String>,
    /// Only the coordinator and the registrar have one.
    signing_key: Option<String>,
    /// The URL at which devices call.
    devices: Option<String>,
    /// The party's own authority, which vouches for its certificate alone.
    authority: String,
    certificate: String,
}

/// A public file that has been checked.
struct Member {
    path: PathBuf,
    file: PublicFile,
    fingerprint: String,
}

fn invalid(path: &Path, problem: impl ToString) -> Error {
    Error::Cluster { path: path.into(), problem: problem.to_string() }
}

/// What a `party` with this `address` and `users` has that does not belong, or lacks.
fn misfit(
    party: Party,
    address: Option<&str>,
    users: Option<&str>,
    read_only: bool,
) -> Option<String> {
    let is_user = matches!(party, Party::User(_));
    if party.listens() != address.is_some() {
        return Some(
            "a database, the coordinator or the gateway needs an address, and a user or the registrar has none"
                .into(),
        );
    }
    if (users.is_some() || read_only) && !is_user || users.is_some() && read_only {
        return Some("only a user may have a range of users, or else be read-only".into());
    }
    user_range(users?).err().map(|problem| problem.to_string())
}

impl Member {
    fn load(path: &Path) -> Result<(Party, Self), Error> {
        let mut bytes = Vec::new();
        fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
            .map_err(Error::file(path))?;
        // The parser's own message quotes the file, which may be a private key that was named by mistake.
        let parsed = toml::from_str(&encoding_rs::UTF_8.decode(&bytes).0);
        let mut file: PublicFile = parsed.map_err(|error: toml::de::Error| {
            invalid(
                path,
                format!("it is not a public file from `cluster join`: {}", error.message()),
            )
        })?;
        if file.version != VERSION {
            return Err(invalid(
                path,
                format!("this release reads public files of `version = {VERSION}`"),
            ));
        }
        let party: Party = file.party.parse().map_err(|problem| invalid(path, problem))?;
        if let Some(problem) =
            misfit(party, file.address.as_deref(), file.users.as_deref(), file.read_only)
        {
            return Err(invalid(path, problem));
        }
        // Each is written anew, so that no other text can get into `ca.pem`, where it could vouch for others.
        let mut last = Vec::new();
        for text in [&mut file.authority, &mut file.certificate] {
            last = pem::parse(&*text).map_err(|problem| invalid(path, problem))?.into_contents();
            x509_parser::parse_x509_certificate(&last).map_err(|problem| invalid(path, problem))?;
            *text = pem::encode(&pem::Pem::new("CERTIFICATE", last.clone()));
        }
        Ok((party, Self { path: path.into(), file, fingerprint: fingerprint(&last) }))
    }
}

impl Cluster {
    /// Makes the keys of one `party` in `folder`, and gives the path of its public file.
    pub fn join(
        folder: &Path,
        party: Party,
        joining: &Joining,
        options: &KeyOptions,
    ) -> Result<PathBuf, Error> {
        let Joining { address, users, read_only, replace: may_replace } = joining.clone();
        let path = folder.join(format!("{party}.public.toml"));
        let keys = folder.join("keys");
        if let Some(problem) = misfit(party, address.as_deref(), users.as_deref(), read_only) {
            return Err(invalid(&path, problem));
        }
        if keys.join(format!("{party}.key")).exists() && !may_replace {
            return Err(invalid(
                &path,
                format!("{party} already has a key here: give --replace for a new one"),
            ));
        }
        let issue = Issue::new(&[party], options)?;
        let authority = issue.authority.clone();
        let pair_key = issue.pins().next().map(|(_, pin)| pin);
        let signs = matches!(party, Party::Coordinator | Party::Registrar);
        let signing_key = issue.signing_pin(party, &keys)?.filter(|_| signs);
        fs::create_dir_all(&keys).map_err(Error::file(&keys))?;
        issue.store_keys(&keys)?;
        let certificate = keys.join(format!("{party}.pem"));
        let certificate = fs::read_to_string(&certificate).map_err(Error::file(&certificate))?;
        let file = PublicFile {
            version: VERSION,
            party: party.to_string(),
            address,
            users,
            read_only,
            pair_key,
            signing_key,
            devices: options.devices.clone(),
            authority,
            certificate,
        };
        replace(
            &path,
            &toml::to_string(&file).map_err(|error| invalid(&path, error))?,
            Readers::Anyone,
        )?;
        Ok(path)
    }

    /// Gathers all parties' `public_files` into a guarded cluster's file and `ca.pem`, in a new `folder`.
    pub fn assemble(
        folder: &Path,
        public_files: &[PathBuf],
        minimums: Minimums,
    ) -> Result<Self, Error> {
        let target = folder.join(FILE_NAME);
        if target.exists() || folder.join("ca.pem").exists() {
            return Err(invalid(&target, "a cluster is already here: choose a new folder"));
        }
        let mut members = BTreeMap::new();
        let mut owners = BTreeMap::new();
        for path in public_files {
            let (party, member) = Member::load(path)?;
            if let Some(other) = owners.insert(member.fingerprint.clone(), path) {
                return Err(invalid(path, format!("{} has the same certificate", other.display())));
            }
            if let Some(other) = members.insert(party, member) {
                return Err(invalid(path, format!("{} is of {party} too", other.path.display())));
            }
        }
        let count = members.keys().filter(|party| matches!(party, Party::Database(_))).count();
        let member = |party| {
            members
                .get(&party)
                .ok_or_else(|| invalid(&target, format!("the public file of {party} is missing")))
        };
        let address = |party| Ok(member(party)?.file.address.clone().unwrap_or_default());
        let databases: Vec<String> =
            (0..count).map(Party::Database).map(address).collect::<Result<_, Error>>()?;

        let mut cluster = Self::without_keys(folder, &address(Party::Coordinator)?, &databases)?;
        let file = &mut cluster.file;
        let mut bundle = String::new();
        for (party, Member { path, file: public, fingerprint }) in &members {
            let name = if party.listens() { party.to_string() } else { String::new() };
            bundle += &format!("{VOUCHES_FOR} {name}\n{}", public.authority);
            match party {
                Party::Coordinator => {
                    file.coordinator_certificate = fingerprint.clone();
                    file.coordinator_key = public.signing_key.clone();
                    file.devices = public.devices.clone();
                }
                Party::Registrar => {
                    file.registrar_certificate = Some(fingerprint.clone());
                    file.registrar_key = public.signing_key.clone();
                }
                Party::Gateway => {
                    file.gateway = public.address.clone();
                    file.gateway_certificate = Some(fingerprint.clone());
                }
                Party::Database(_) => {
                    let key = public
                        .pair_key
                        .clone()
                        .ok_or_else(|| invalid(path, "a database needs a `pair_key`"))?;
                    file.database_keys.insert(name, key);
                }
                Party::User(_) => {
                    file.user_certificates.push(fingerprint.clone());
                    file.read_only.extend(public.read_only.then(|| fingerprint.clone()));
                    file.user_ranges
                        .extend(public.users.clone().map(|users| (fingerprint.clone(), users)));
                }
            }
        }
        file.min_collusion = minimums.collusion;
        file.min_team_size = minimums.team_size;
        file.min_writers = minimums.writers;
        file.min_row_writers = minimums.row_writers;
        let least = usize::from(file.registrar_key.is_none());
        if !(least..=MAX_USERS).contains(&cluster.user_certificates()) {
            return Err(cluster.invalid(format!(
                "it needs the public files of 1 to {MAX_USERS} users, or of a registrar"
            )));
        }
        cluster.check()?;
        cluster.ranges(0)?;
        fs::create_dir_all(folder).map_err(Error::file(folder))?;
        replace(&cluster.beside("ca.pem"), &bundle, Readers::Anyone)?;
        cluster.write()?;
        Ok(cluster)
    }
}
