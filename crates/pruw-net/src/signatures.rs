//! On the gateway's route a database never meets its users, so they sign with their certificates' keys.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;
use pruw_database::Database;
use pruw_database::{Caller, Role, Verifier};
use pruw_protocol::Id;
use pruw_protocol::devices::Credential;
use pruw_protocol::{Refusal, Sealing, Signer};
use ring::rand::SystemRandom;
use ring::signature::{
    ECDSA_P384_SHA384_FIXED, ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair, UnparsedPublicKey,
};
use time::OffsetDateTime;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};

use crate::certificates::{fingerprint, parse, sender_of};
use crate::{Cluster, Error, Party};

struct CertifiedKey {
    certificate: CertificateDer<'static>,
    key: EcdsaKeyPair,
}

impl Signer for CertifiedKey {
    fn credential(&self) -> &[u8] {
        &self.certificate
    }

    /// If the system has no randomness for it, there is none, and databases refuse the call.
    fn sign(&self, statement: &[u8]) -> Vec<u8> {
        self.key
            .sign(&SystemRandom::new(), statement)
            .map(|signature| signature.as_ref().into())
            .unwrap_or_default()
    }
}

impl Cluster {
    /// What this `party` needs in order to go through a gateway.
    #[doc(hidden)]
    pub fn sealing(&self, party: Party) -> Result<Sealing, Error> {
        let keys = self.pins().ok_or_else(|| self.invalid("it does not pin the databases' keys, which the gateway's route needs: give them new ones with `cluster rekey --replace all`"))?;
        let path = self.key_file(party, "key");
        let key = parse::<PrivatePkcs8KeyDer>(&path)?;
        let key = EcdsaKeyPair::from_pkcs8(
            &ECDSA_P384_SHA384_FIXED_SIGNING,
            key.secret_pkcs8_der(),
            &SystemRandom::new(),
        );
        let key = key
            .map_err(|error| Error::Tls(format!("{} is no P-384 key: {error}", path.display())))?;
        Ok(Sealing {
            keys,
            signer: Box::new(CertifiedKey {
                certificate: parse(&self.key_file(party, "pem"))?,
                key,
            }),
        })
    }

    /// Accepts the signatures of the users whose certificates the cluster file lists, until those expire.
    pub(crate) fn verifier(&self, database: Arc<Database>) -> Verifier {
        let cluster = self.clone();
        let known: Mutex<HashMap<String, (Vec<u8>, i64)>> = Mutex::default();
        Box::new(move |certificate, statement, signature| {
            let name = fingerprint(certificate);
            let role = match (cluster.role(&name), cluster.registrar_key()) {
                (Some(role @ (Role::User | Role::Reader)), _) => role,
                (None, Some(registrar)) => {
                    let device =
                        Credential::of_signer(certificate, &registrar, statement, signature)?;
                    device.check(&database.orders(), now())?;
                    let role = if device.may_write { Role::User } else { Role::Reader };
                    return Ok(Caller { sender: Id::of_device(device.number), role });
                }
                _ => return Err(Refusal::Forbidden),
            };
            let (key, expiry) = known
                .lock()
                .entry(name.clone())
                .or_insert_with(|| key_and_expiry(certificate).unwrap_or_default())
                .clone();
            if expiry < OffsetDateTime::now_utc().unix_timestamp() {
                return Err(Refusal::Forbidden);
            }
            let verified =
                UnparsedPublicKey::new(&ECDSA_P384_SHA384_FIXED, key).verify(statement, signature);
            verified.map_err(|_| Refusal::Altered("its signature is wrong".into()))?;
            Ok(Caller { sender: sender_of(&name), role })
        })
    }
}

fn key_and_expiry(certificate: &[u8]) -> Option<(Vec<u8>, i64)> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    Some((
        parsed.public_key().subject_public_key.data.to_vec(),
        parsed.validity().not_after.timestamp(),
    ))
}

/// Seconds since 1970.
pub(crate) fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}
