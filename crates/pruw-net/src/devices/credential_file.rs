//! All that a device is given when it is enrolled.

use std::fmt;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use pruw_files::Readers;
use pruw_protocol::devices::{Credential, Signed};
use pruw_protocol::wire::Hash;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::devices_url::DevicesUrl;

const FORMAT: u64 = 1;
const MAX_FILE_BYTES: u64 = 64 << 10;

/// A device's credential, with where to call and whom to trust. `Debug` shows only its number.
#[derive(Clone, Serialize, Deserialize)]
pub struct CredentialFile {
    format: u64,
    pub(super) gateway: String,
    /// Beside those of the system, these vouch for the gateway's certificate. They are in PEM.
    pub(super) authorities: String,
    /// The hash of the cluster's charter.
    #[serde(with = "hex")]
    pub(super) cluster: Hash,
    #[serde(with = "hex")]
    credential: Vec<u8>,
    /// It has none if the device has made its own key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    secret: Option<Secret>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Secret(#[serde(with = "hex")] [u8; 32]);

impl CredentialFile {
    pub(super) fn new(
        gateway: String,
        authorities: String,
        cluster: Hash,
        credential: &Signed<Credential>,
        secret: Option<[u8; 32]>,
    ) -> Self {
        Self {
            format: FORMAT,
            gateway,
            authorities,
            cluster,
            credential: credential.to_bytes(),
            secret: secret.map(Secret),
        }
    }

    /// Reads the file at `path`.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
            .map_err(Error::file(path))?;
        Self::parse(&encoding_rs::UTF_8.decode(&bytes).0)
            .map_err(|problem| Error::Cluster { path: path.into(), problem })
    }

    /// The parser's own messages may quote the text, which has a secret, so only their places are given.
    fn parse(text: &str) -> Result<Self, String> {
        let unfit = |error: serde_json::Error| {
            format!(
                "it is not a credential from `enrol` (line {}, column {})",
                error.line(),
                error.column()
            )
        };
        let json: serde_json::Value = serde_json::from_str(text).map_err(unfit)?;
        if json["format"].as_u64().is_some_and(|format| format != FORMAT) {
            return Err(format!("this release reads credentials of format {FORMAT}"));
        }
        let file: Self = serde_json::from_str(text).map_err(unfit)?;
        DevicesUrl::parse(&file.gateway)?;
        Signed::<Credential>::from_bytes(&file.credential)
            .and_then(|signed| signed.unchecked())
            .ok_or("its `credential` is damaged")?;
        Ok(file)
    }

    /// Writes it to a file that only its owner may read.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        pruw_files::replace(path, Readers::Owner, |file| file.write_all(self.to_json().as_bytes()))
            .map_err(Error::file(path))
    }

    /// It as its file has it, to send to the device.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("text serialises") + "\n"
    }

    /// The device's number, by which it is revoked or enrolled again.
    pub fn number(&self) -> u32 {
        self.signed().unchecked().expect("it was checked when it was read").number
    }

    #[doc(hidden)]
    pub fn signed(&self) -> Signed<Credential> {
        Signed::from_bytes(&self.credential).expect("it was checked when it was read")
    }

    #[doc(hidden)]
    pub fn trusted(&self) -> &Hash {
        &self.cluster
    }

    #[doc(hidden)]
    pub fn secret(&self) -> Option<[u8; 32]> {
        self.secret.as_ref().map(|secret| secret.0)
    }
}

impl fmt::Debug for CredentialFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CredentialFile(device {})", self.number())
    }
}
