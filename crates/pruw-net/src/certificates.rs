//! Certificates and the TLS settings made from them.
//!
//! A server's certificate names its party rather than its host, so one database cannot pose as
//! another, and hosts can move.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_protocol::Id;
use sha2::{Digest, Sha256};
use time::{Duration, OffsetDateTime};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::authorities::{VOUCHES_FOR, authority_naming};
use crate::{Cluster, Error, Party};

const WARNING_TIME: Duration = Duration::days(30);

pub(crate) fn server_name(party: Party) -> String {
    format!("{party}.pruw.internal")
}

pub(crate) fn fingerprint(certificate: &[u8]) -> String {
    hex::encode(Sha256::digest(certificate))
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, Error> {
    fs::read(path).map_err(Error::file(path))
}

pub(crate) fn parse<T: PemObject>(path: &Path) -> Result<T, Error> {
    T::from_pem_slice(&read(path)?)
        .map_err(|error| Error::Tls(format!("{}: {error}", path.display())))
}

pub(crate) fn fingerprint_of(cluster: &Cluster, party: Party) -> Result<String, Error> {
    Ok(fingerprint(&parse::<CertificateDer>(&cluster.key_file(party, "pem"))?))
}

impl Cluster {
    /// When the certificate of `party` ends, in seconds since 1970.
    pub fn expiry(&self, party: Party) -> Result<i64, Error> {
        let path = self.key_file(party, "pem");
        let certificate = parse::<CertificateDer>(&path)?;
        let parsed = x509_parser::parse_x509_certificate(&certificate);
        let (_, parsed) =
            parsed.map_err(|error| Error::Tls(format!("{}: {error}", path.display())))?;
        Ok(parsed.validity().not_after.timestamp())
    }
}

/// Fails if the certificate of `party` has ended, and warns once a day if it soon will.
pub(crate) fn check_expiry(cluster: &Cluster, party: Party) -> Result<(), Error> {
    static WARNED: Mutex<BTreeSet<(String, i64)>> = Mutex::new(BTreeSet::new());
    let left =
        Duration::seconds(cluster.expiry(party)? - OffsetDateTime::now_utc().unix_timestamp());
    let days = (left - Duration::SECOND).whole_days() + 1;
    let remedy = format!("renew it with `cluster rekey --replace {party}`");
    if left.is_negative() {
        return Err(Error::Tls(format!("the certificate of {party} has expired: {remedy}")));
    }
    let mut warned = WARNED.lock();
    if left < WARNING_TIME && warned.insert((party.to_string(), days)) {
        tracing::warn!("the certificate of {party} expires within {days} day(s): {remedy}");
    }
    Ok(())
}

pub(crate) fn identity(cluster: &Cluster, party: Party) -> Result<Identity, Error> {
    check_expiry(cluster, party)?;
    let file = |ending| read(&cluster.key_file(party, ending));
    Ok(Identity::from_pem(file("pem")?, file("key")?))
}

/// Any authority of the cluster may vouch for a caller, whose certificate must be listed too.
pub(crate) fn server_tls(cluster: &Cluster, party: Party) -> Result<ServerConfig, Error> {
    check_expiry(cluster, party)?;
    let mut roots = RootCertStore::empty();
    for authority in CertificateDer::pem_slice_iter(&read(&cluster.beside("ca.pem"))?) {
        roots.add(authority.map_err(tls_error)?).map_err(tls_error)?;
    }
    let callers = WebPkiClientVerifier::builder_with_provider(roots.into(), provider())
        // With an authority for each party, their names would not fit into a handshake.
        .clear_root_hint_subjects()
        .build();
    tls_of(cluster, party, callers.map_err(tls_error)?, b"h2")
}

/// The same for devices, which prove who they are by their tokens.
pub(crate) fn tls_for_devices(cluster: &Cluster, party: Party) -> Result<ServerConfig, Error> {
    tls_of(cluster, party, WebPkiClientVerifier::no_client_auth(), b"http/1.1")
}

fn tls_error(error: impl ToString) -> Error {
    Error::Tls(error.to_string())
}

#[allow(deprecated, reason = "it lacks post-quantum key exchange, as docs/privacy.md says")]
pub(crate) fn provider() -> Arc<crypto::CryptoProvider> {
    crypto::ring::default_provider().into()
}

fn tls_of(
    cluster: &Cluster,
    party: Party,
    callers: Arc<dyn ClientCertVerifier>,
    protocol: &[u8],
) -> Result<ServerConfig, Error> {
    let key = parse::<PrivateKeyDer>(&cluster.key_file(party, "key"))?;
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(tls_error)?
        .with_client_cert_verifier(callers)
        .with_single_cert(vec![parse(&cluster.key_file(party, "pem"))?], key)
        .map_err(tls_error)?;
    config.alpn_protocols = vec![protocol.into()];
    Ok(config)
}

/// Settings that trust only `server`, as yet without a certificate of the caller's own.
pub(crate) fn trusting(cluster: &Cluster, server: Party) -> Result<ClientTlsConfig, Error> {
    let bundle = read(&cluster.beside("ca.pem"))?;
    let bundle = pruw_migrate::authorities(
        &String::from_utf8_lossy(&bundle),
        VOUCHES_FOR,
        &server.to_string(),
    );
    let authority = authority_naming(&bundle, server).unwrap_or_default();
    let config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority));
    Ok(config.domain_name(server_name(server)))
}

/// The id by which databases know a certificate: the first half of its `fingerprint`, so that a log can name it.
pub(crate) fn sender_of(fingerprint: &str) -> Id {
    Id(hex::FromHex::from_hex(fingerprint.get(..32).unwrap_or_default()).unwrap_or_default())
}
