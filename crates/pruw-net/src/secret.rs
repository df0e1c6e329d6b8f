//! The coordinator's secret, under which databases keep facts that they must not learn.
//!
//! It is the text of the coordinator's first key. A key that replaces it carries it along.

use std::fs;

use hkdf::Hkdf;
use pruw_protocol::devices::SigningKey;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use sha2::{Digest, Sha256};

use crate::{Cluster, Error, Party};

const LABEL: &str = "PRUW COORDINATOR SECRET";
/// Encrypted texts are padded to a multiple of this, since a length could betray the seed's.
const PADDING: usize = 2048;

/// The secret in a key file, whatever an editor has done to its line ends.
pub(crate) fn secret_in(key_file: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(key_file);
    let block = pem::parse_many(key_file).into_iter().flatten().find(|block| block.tag() == LABEL);
    let carried =
        block.map(pem::Pem::into_contents).or_else(|| pruw_migrate::carried_secret(&text));
    carried.unwrap_or_else(|| {
        let lines = text
            .trim_start_matches('\u{feff}')
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty());
        lines.flat_map(|line| line.bytes().chain([b'\n'])).collect()
    })
}

/// What to add to a new key file for it to have the secret of the `old` one.
pub(crate) fn carried_over(old: &[u8]) -> String {
    pem::encode(&pem::Pem::new(LABEL, secret_in(old)))
}

/// The key with which the owner of this `key_file` signs for devices.
pub(crate) fn signing_key_in(key_file: &[u8]) -> SigningKey {
    SigningKey::new(derived(key_file, b"pruw signing key"))
}

/// A key for one `purpose`, from the secret in a `key_file`.
pub(crate) fn derived(key_file: &[u8], purpose: &[u8]) -> [u8; 32] {
    let mut key = [0; 32];
    Hkdf::<Sha256>::new(None, &secret_in(key_file))
        .expand(purpose, &mut key)
        .expect("one hash is a valid length");
    key
}

impl Cluster {
    /// The coordinator's secret, and its key file as it is.
    #[doc(hidden)]
    pub fn secrets(&self) -> Result<[Vec<u8>; 2], Error> {
        let key_file = self.coordinator_key()?;
        Ok([secret_in(&key_file), key_file])
    }

    /// `text` in a form that only the coordinator can [read](Cluster::decrypt).
    pub fn encrypt(&self, text: &str) -> Result<String, Error> {
        let mut nonce = [0; NONCE_LEN];
        let mut bytes = text.as_bytes().to_vec();
        getrandom::fill(&mut nonce).map_err(|error| Error::Tls(error.to_string()))?;
        bytes.resize(bytes.len().next_multiple_of(PADDING), 0);
        let sealed = self.cipher()?.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::empty(),
            &mut bytes,
        );
        sealed.map_err(|_| Error::Tls("the text is too long to encrypt".into()))?;
        Ok(hex::encode(nonce) + &hex::encode(bytes))
    }

    /// The text that was [encrypted](Cluster::encrypt), unless that was under another secret.
    pub fn decrypt(&self, encrypted: &str) -> Result<Option<String>, Error> {
        let cipher = self.cipher()?;
        let mut bytes = hex::decode(encrypted).unwrap_or_default();
        let Some((nonce, rest)) = bytes.split_first_chunk_mut() else { return Ok(None) };
        let opened = cipher.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), rest);
        Ok(opened.ok().map(|text| String::from_utf8_lossy(text).trim_end_matches('\0').into()))
    }

    /// The secret from which a coordinator of a guarded cluster draws its cohorts.
    #[doc(hidden)]
    pub fn drawing_key(&self) -> Result<[u8; 32], Error> {
        Ok(derived(&self.coordinator_key()?, b"pruw draws"))
    }

    /// The key by which a coordinator knows the decisions of those before it.
    pub(crate) fn decision_key(&self) -> Result<[u8; 32], Error> {
        let secret = secret_in(&self.coordinator_key()?);
        Ok(Sha256::new_with_prefix("pruw decision key").chain_update(secret).finalize().into())
    }

    fn cipher(&self) -> Result<LessSafeKey, Error> {
        let key = Sha256::new_with_prefix("pruw job key")
            .chain_update(secret_in(&self.coordinator_key()?))
            .finalize();
        Ok(LessSafeKey::new(
            UnboundKey::new(&CHACHA20_POLY1305, &key).expect("a hash has a key's length"),
        ))
    }

    pub(crate) fn coordinator_key(&self) -> Result<Vec<u8>, Error> {
        let path = self.key_file(Party::Coordinator, "key");
        fs::read(&path).map_err(Error::file(&path))
    }
}
