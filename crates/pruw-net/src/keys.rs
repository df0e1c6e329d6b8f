//! Making keys: for a new cluster, and to add or replace some later.
//!
//! No authority's key is ever stored. Each issue of certificates has an authority of its own, which
//! joins `ca.pem` with the names of the servers that only it may vouch for.

use std::io::Write;
use std::path::Path;
use std::{fs, io};

use pruw_files::Readers;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use time::{Duration, OffsetDateTime};
use toml_edit::{DocumentMut, Item, Value};

use crate::authorities::VOUCHES_FOR;
use crate::book::Book;
use crate::certificates::{fingerprint, server_name};
use crate::cluster::MAX_USERS;
use crate::devices_url::DevicesUrl;
use crate::pins::pin_of;
use crate::{Cluster, Error, Party, certificates, secret, user_range};

const MAX_DAYS: u32 = 36_500;

/// How certificates are made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeyOptions {
    /// For how long they are valid; two years by default.
    pub days: u32,
    /// For each new user certificate, the users that it may run, as in `0-49`.
    /// Without any, they share the users evenly.
    pub user_ranges: Vec<String>,
    /// So many more user certificates are made, after the others, which may only read.
    pub readers: usize,
    /// Whether a new cluster is an experiment, whose keys one person holds. Otherwise it is guarded.
    pub experiment: bool,
    /// The address of a gateway that runs by itself, which then gets a key too.
    pub gateway: Option<String>,
    /// The URL at which devices call. With it the cluster gets a registrar.
    pub devices: Option<String>,
}

impl Default for KeyOptions {
    fn default() -> Self {
        Self {
            days: 730,
            user_ranges: Vec::new(),
            readers: 0,
            experiment: false,
            gateway: None,
            devices: None,
        }
    }
}

impl KeyOptions {
    /// The new users' `fingerprints`, each with its range.
    pub(crate) fn ranges_of(
        &self,
        cluster: &Cluster,
        fingerprints: &[String],
    ) -> Result<Vec<(String, String)>, Error> {
        let ranges = self.user_ranges.len();
        let users = fingerprints.len();
        if ranges != 0 && ranges != users {
            return Err(cluster.invalid(format!(
                "{ranges} range(s) are given for {users} new user certificate(s)"
            )));
        }
        for range in &self.user_ranges {
            user_range(range).map_err(|problem| cluster.invalid(problem))?;
        }
        Ok(fingerprints.iter().cloned().zip(self.user_ranges.iter().cloned()).collect())
    }
}

struct Issued {
    party: Party,
    certificate: rcgen::Certificate,
    key: String,
}

/// A new authority with its certificates, not yet stored.
pub(crate) struct Issue {
    pub(crate) authority: String,
    issued: Vec<Issued>,
}

fn tls_error(error: rcgen::Error) -> Error {
    Error::Tls(error.to_string())
}

impl Issue {
    /// The public key with which `party` will sign for devices, once its key is stored in `keys`.
    pub(crate) fn signing_pin(&self, party: Party, keys: &Path) -> Result<Option<String>, Error> {
        let Some(issued) = self.issued.iter().find(|issued| issued.party == party) else {
            return Ok(None);
        };
        let carried = if party == Party::Coordinator {
            read_if_there(&keys.join(format!("{party}.key")))?
        } else {
            None
        };
        let key_file = carried.unwrap_or(issued.key.clone().into());
        Ok(Some(hex::encode(secret::signing_key_in(&key_file).public())))
    }

    pub(crate) fn new(parties: &[Party], options: &KeyOptions) -> Result<Self, Error> {
        if !(1..=MAX_DAYS).contains(&options.days) {
            return Err(Error::Tls(format!("certificates last 1 to {MAX_DAYS} days")));
        }
        let now = OffsetDateTime::now_utc();
        let named = |name: String| {
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, name);
            // Another machine's clock may be behind.
            params.not_before = now - Duration::DAY;
            params.not_after = now + Duration::days(options.days.into());
            params.use_authority_key_identifier_extension = true;
            params
        };
        let key = KeyPair::generate().map_err(tls_error)?;
        let mut params =
            named(format!("pruw cluster authority {:.12}", fingerprint(key.public_key_raw())));
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let authority = params.self_signed(&key).map_err(tls_error)?.pem();
        let issuer = Issuer::new(params, key);

        let mut issued = Vec::new();
        for &party in parties {
            use ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
            let mut params = named(party.to_string());
            let mut names = vec![server_name(party)];
            if let (Party::Coordinator | Party::Gateway, Some(url)) = (party, &options.devices) {
                names.push(DevicesUrl::parse(url).map_err(Error::Tls)?.host);
            }
            params.subject_alt_names =
                CertificateParams::new(names).map_err(tls_error)?.subject_alt_names;
            params.is_ca = IsCa::ExplicitNoCa;
            params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
            // A database calls only to ask for health.
            params.extended_key_usages =
                if !party.listens() { vec![ClientAuth] } else { vec![ClientAuth, ServerAuth] };
            let key = KeyPair::generate().map_err(tls_error)?;
            let certificate = params.signed_by(&key, &issuer).map_err(tls_error)?;
            issued.push(Issued { party, certificate, key: key.serialize_pem() });
        }
        Ok(Self { authority, issued })
    }

    pub(crate) fn fingerprint(&self, party: Party) -> String {
        let issued = self.issued.iter().find(|issued| issued.party == party);
        fingerprint(issued.expect("the party is of this issue").certificate.der())
    }

    /// The name and the pinned key of each of its databases.
    pub(crate) fn pins(&self) -> impl Iterator<Item = (String, String)> {
        let databases =
            self.issued.iter().filter(|issued| matches!(issued.party, Party::Database(_)));
        databases.map(|issued| (issued.party.to_string(), pin_of(issued.key.as_bytes())))
    }

    /// Adds the authority to `ca.pem`, and writes each party's two files.
    pub(crate) fn store(self, cluster: &Cluster) -> Result<(), Error> {
        let bundle = cluster.beside("ca.pem");
        let keys = cluster.beside("keys");
        fs::create_dir_all(&keys).map_err(Error::file(&keys))?;
        let servers = self.issued.iter().filter(|issued| issued.party.listens());
        let names: Vec<String> = servers.map(|issued| issued.party.to_string()).collect();
        let earlier = String::from_utf8_lossy(&read_if_there(&bundle)?.unwrap_or_default())
            .trim_end()
            .to_owned();
        let text = format!("{earlier}\n{VOUCHES_FOR} {}\n{}", names.join(" "), self.authority);
        replace(&bundle, text.trim_start(), Readers::Anyone)?;

        self.store_keys(&keys)
    }

    /// Writes each party's two files into the folder `keys`.
    pub(crate) fn store_keys(self, keys: &Path) -> Result<(), Error> {
        replace(&keys.join(".gitignore"), "*.key\n*.partial\n", Readers::Anyone)?;
        for Issued { party, certificate, mut key } in self.issued {
            let key_file = keys.join(format!("{party}.key"));
            if party == Party::Coordinator
                && let Some(old) = read_if_there(&key_file)?
            {
                key += &secret::carried_over(&old);
            }
            if party == Party::Registrar {
                Book::begin(keys)?;
            }
            replace(&key_file, &key, Readers::Owner)?;
            replace(&key_file.with_extension("pem"), &certificate.pem(), Readers::Anyone)?;
        }
        Ok(())
    }
}

impl Cluster {
    /// Gives the `replaced` parties new keys, after which their old ones are refused, and adds so
    /// many `new_users`. It returns all parties with new files. The model is not touched.
    ///
    /// Every party then needs the new cluster file and `ca.pem`, and a restart.
    pub fn rekey(
        &self,
        replaced: &[Party],
        new_users: usize,
        options: &KeyOptions,
    ) -> Result<Vec<Party>, Error> {
        let new_certificates = new_users.saturating_add(options.readers);
        if new_certificates.saturating_add(self.user_certificates()) > MAX_USERS {
            return Err(self.invalid(format!("it may have {MAX_USERS} user certificates")));
        }
        let first_new =
            self.user_numbers().last().map_or(0, |last| last + 1).max(self.user_certificates());
        let added: Vec<Party> =
            (first_new..first_new + new_certificates).map(Party::User).collect();
        let mut parties = Vec::new();
        let mut changed = self.clone();
        changed.file.gateway = options.gateway.clone().or(changed.file.gateway);
        changed.file.devices = options.devices.clone().or(changed.file.devices);
        changed.check()?;
        let gateway = options.gateway.as_ref().map(|_| Party::Gateway);
        // Those who serve devices need certificates for the URL's host.
        let mut for_devices = Vec::new();
        if options.devices.is_some() {
            for_devices.push(Party::Coordinator);
            for_devices.extend(changed.gateway().map(|_| Party::Gateway));
            for_devices.extend(self.registrar_key().is_none().then_some(Party::Registrar));
        }
        for &party in replaced.iter().chain(&added).chain(&gateway).chain(&for_devices) {
            if matches!(party, Party::Database(index) if index >= self.databases().len())
                || party == Party::Gateway && changed.gateway().is_none()
            {
                return Err(self.invalid(format!("it has no {party}")));
            }
            if !parties.contains(&party) {
                parties.push(party);
            }
        }
        // Without the earlier authorities, all other keys would be lost.
        certificates::read(&self.beside("ca.pem"))?;
        let issue = Issue::new(
            &parties,
            &KeyOptions { devices: changed.file.devices.clone(), ..options.clone() },
        )?;

        let bytes = certificates::read(self.path())?;
        let text = encoding_rs::UTF_8.decode(&bytes).0;
        let mut file: DocumentMut = text.parse().map_err(|error| self.invalid(error))?;
        for &party in &parties {
            let new = issue.fingerprint(party);
            match party {
                Party::Coordinator => file["coordinator_certificate"] = new.into(),
                Party::Registrar => file["registrar_certificate"] = new.into(),
                Party::Database(_) => {}
                Party::Gateway => {
                    file["gateway"] = changed.gateway().unwrap_or_default().into();
                    file["gateway_certificate"] = new.into();
                }
                Party::User(_) if added.contains(&party) => list_user(&mut file, None, &new),
                Party::User(_) => {
                    let old = certificates::fingerprint_of(self, party).map_err(|error| {
                        self.invalid(format!(
                            "to replace {party}, its certificate must be here ({error})"
                        ))
                    })?;
                    list_user(&mut file, Some(&old), &new);
                }
            }
        }
        if let Some(url) = &changed.file.devices {
            file["devices"] = url.into();
        }
        for party in [Party::Coordinator, Party::Registrar] {
            if let Some(pin) = issue.signing_pin(party, &self.beside("keys"))? {
                file[&format!("{party}_key")] = pin.into();
            }
        }
        for (party, pin) in issue.pins() {
            file.entry("database_keys").or_insert(toml_edit::table())[&party] = pin.into();
        }
        let new: Vec<String> = added.iter().map(|&user| issue.fingerprint(user)).collect();
        let (of_users, of_readers) = new.split_at(new_users);
        for fingerprint in of_readers {
            let list = file.entry("read_only").or_insert(toml_edit::value(toml_edit::Array::new()));
            list_in(list, None, fingerprint);
        }
        for (fingerprint, range) in options.ranges_of(self, of_users)? {
            file.entry("user_ranges").or_insert(toml_edit::table())[&fingerprint] = range.into();
        }
        // The old keys are struck first, so that none outlives a crash in between.
        replace(self.path(), &file.to_string(), Readers::Anyone)?;
        issue.store(self)?;
        Ok(parties)
    }

    /// The coordinator, the databases, and those users whose certificates are here and listed.
    pub fn parties(&self) -> Vec<Party> {
        let is_listed = |&user: &Party| {
            certificates::fingerprint_of(self, user).is_ok_and(|found| self.role(&found).is_some())
        };
        let users = self.user_numbers().into_iter().map(Party::User).filter(is_listed);
        [Party::Coordinator]
            .into_iter()
            .chain(users)
            .chain(self.gateway().map(|_| Party::Gateway))
            .chain(self.registrar_key().map(|_| Party::Registrar))
            .chain((0..self.databases().len()).map(Party::Database))
            .collect()
    }

    /// The party with the most rights whose key is here.
    pub fn own_party(&self) -> Result<Party, Error> {
        let own = self.parties().into_iter().find(|&party| self.key_file(party, "key").exists());
        own.ok_or_else(|| self.invalid("keys/ beside it has no key that it lists"))
    }

    /// Lists the numbers of the user certificates that are here, ascending.
    fn user_numbers(&self) -> Vec<usize> {
        let number =
            |name: &str| name.strip_prefix("user-")?.strip_suffix(".pem")?.parse::<u32>().ok();
        let entries = fs::read_dir(self.beside("keys")).into_iter().flatten().flatten();
        let mut numbers: Vec<usize> = entries
            .filter_map(|entry| Some(number(entry.file_name().to_str()?)? as usize))
            .collect();
        numbers.sort_unstable();
        numbers
    }
}

/// Lists the user certificate `new`, in the place and with the rights of any `old` one.
fn list_user(file: &mut DocumentMut, old: Option<&str>, new: &str) {
    let is_old = |listed: &str| old.is_some_and(|old| listed.eq_ignore_ascii_case(old));
    list_in(&mut file["user_certificates"], old, new);
    if let Some(list) = file.get_mut("read_only")
        && place_in(list, old).is_some()
    {
        list_in(list, old, new);
    }
    if let Some(ranges) = file.get_mut("user_ranges").and_then(|item| item.as_table_like_mut()) {
        let key = ranges.iter().map(|(key, _)| key.to_owned()).find(|key| is_old(key));
        if let Some(range) = key.and_then(|key| ranges.remove(&key)) {
            ranges.insert(new, range);
        }
    }
}

/// Puts `new` into a `list` of fingerprints, in the place of `old` if that is there.
fn list_in(list: &mut Item, old: Option<&str>, new: &str) {
    let place = place_in(list, old);
    let Some(list) = list.as_array_mut() else { return };
    match place {
        Some(at) => drop(list.replace(at, new)),
        None => list.push_formatted(Value::from(new).decorated("\n    ", "")),
    }
}

fn place_in(list: &Item, fingerprint: Option<&str>) -> Option<usize> {
    let fingerprint = fingerprint?;
    let is_it = |listed: &str| listed.eq_ignore_ascii_case(fingerprint);
    list.as_array()?.iter().position(|listed| listed.as_str().is_some_and(is_it))
}

fn read_if_there(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    match fs::read(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        read => read.map(Some).map_err(Error::file(path)),
    }
}

pub(crate) fn replace(path: &Path, text: &str, readers: Readers) -> Result<(), Error> {
    pruw_files::replace(path, readers, |file| file.write_all(text.as_bytes()))
        .map_err(Error::file(path))
}
