//! Certificates and the TLS settings made from them.
//!
//! A server's certificate names its party rather than its host, so one database cannot pose as
//! another, and hosts can move. The authority's key is never stored.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
};
use sha2::{Digest, Sha256};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

use crate::{Cluster, Error, Party};

pub(crate) struct Authority(Issuer<'static, KeyPair>);

fn tls_error(error: rcgen::Error) -> Error {
    Error::Tls(error.to_string())
}

fn server_name(party: Party) -> String {
    format!("{party}.pruw.internal")
}

impl Authority {
    pub(crate) fn create(cluster: &Cluster) -> Result<Self, Error> {
        let keys = cluster.beside("keys");
        fs::create_dir_all(&keys).map_err(Error::file(&keys))?;
        write_new(&keys.join(".gitignore"), "*.key\n", 0o644)?;
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "pruw cluster authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        let key = KeyPair::generate().map_err(tls_error)?;
        let pem = params.self_signed(&key).map_err(tls_error)?.pem();
        write_new(&cluster.beside("ca.pem"), &pem, 0o644)?;
        Ok(Self(Issuer::new(params, key)))
    }

    /// Writes a party's certificate and key, and returns the certificate's fingerprint.
    pub(crate) fn issue(&self, cluster: &Cluster, party: Party) -> Result<String, Error> {
        use ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
        let mut params = CertificateParams::new([server_name(party)]).map_err(tls_error)?;
        params.distinguished_name.push(DnType::CommonName, party.to_string());
        params.extended_key_usages = match party {
            Party::Coordinator => vec![ClientAuth, ServerAuth],
            Party::Database(_) => vec![ServerAuth],
            Party::User(_) => vec![ClientAuth],
        };
        let key = KeyPair::generate().map_err(tls_error)?;
        let certificate = params.signed_by(&key, &self.0).map_err(tls_error)?;
        write_new(&cluster.beside(&format!("keys/{party}.pem")), &certificate.pem(), 0o644)?;
        write_new(&cluster.beside(&format!("keys/{party}.key")), &key.serialize_pem(), 0o600)?;
        Ok(fingerprint(certificate.der()))
    }
}

#[cfg_attr(not(unix), allow(unused_variables))]
fn write_new(path: &Path, text: &str, mode: u32) -> Result<(), Error> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let file = options.write(true).create_new(true).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes())).map_err(Error::file(path))
}

pub(crate) fn fingerprint(certificate: &[u8]) -> String {
    format!("{:x}", Sha256::digest(certificate))
}

fn read(cluster: &Cluster, name: &str) -> Result<Vec<u8>, Error> {
    let path = cluster.beside(name);
    fs::read(&path).map_err(Error::file(&path))
}

pub(crate) fn identity(cluster: &Cluster, party: Party) -> Result<Identity, Error> {
    let file = |extension| read(cluster, &format!("keys/{party}.{extension}"));
    Ok(Identity::from_pem(file("pem")?, file("key")?))
}

pub(crate) fn server_tls(cluster: &Cluster, party: Party) -> Result<ServerTlsConfig, Error> {
    let authority = Certificate::from_pem(read(cluster, "ca.pem")?);
    let config = ServerTlsConfig::new().identity(identity(cluster, party)?);
    Ok(config.client_ca_root(authority).timeout(cluster.timeout()))
}

/// Settings that trust only `server`, as yet without a certificate of the caller's own.
pub(crate) fn trusting(cluster: &Cluster, server: Party) -> Result<ClientTlsConfig, Error> {
    let authority = Certificate::from_pem(read(cluster, "ca.pem")?);
    Ok(ClientTlsConfig::new().ca_certificate(authority).domain_name(server_name(server)))
}
