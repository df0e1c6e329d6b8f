//! Randomness that a worker keeps to itself.

use std::path::Path;
use std::{fmt, fs};

use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_files::Envelope;
use pruw_model::Error;
use sha2::{Digest, Sha256};

const FILE: &str = "secret";
const ENVELOPE: Envelope = Envelope { magic: b"PRUWSCRT", version: 1, checks_prefix: false };

/// A worker's own source of seeds. Whatever follows from the run's seed, others can work out, so a
/// choice of submodels must come from private data or from here. `Debug` does not show it.
#[derive(Clone)]
pub struct Secret([u8; 32]);

impl Secret {
    /// The secret in the state folder `folder`, which is made at the first call.
    pub fn in_folder(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(FILE);
        let mut key = [0; 32];
        Noise::new(NoiseSource::System)?.fill(&mut key);
        pruw_files::create_once(&path, |partial| {
            ENVELOPE.write(&mut fs::File::create(partial)?, &key)
        })
        .map_err(Error::io(&path))?;
        let bytes = fs::read(&path).map_err(Error::io(&path))?;
        match ENVELOPE.open(&bytes).map(<[u8; 32]>::try_from) {
            Some(Ok(key)) => Ok(Self(key)),
            _ => Err(Error::file(&path, "the secret is damaged, or of a later version")),
        }
    }

    /// A seed that is the same for the same `purpose`, and tells nothing about any other.
    pub fn seed(&self, purpose: [u64; 4]) -> [u8; 32] {
        Sha256::new_with_prefix(self.0)
            .chain_update(purpose.map(u64::to_le_bytes).as_flattened())
            .finalize()
            .into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_lasts_and_is_the_folders_own() {
        let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let seed =
            |at: usize| Secret::in_folder(folders[at].path()).map(|secret| secret.seed([0; 4]));
        assert_eq!(seed(0).unwrap(), seed(0).unwrap());
        assert_ne!(seed(0).unwrap(), seed(1).unwrap());

        // A version 1 file with a key of zeros.
        let stored = [&b"PRUWSCRT\x01\0\0\0"[..], &[0; 32], b"\xad\x55\x0a\x19"].concat();
        fs::write(folders[0].path().join(FILE), &stored).unwrap();
        assert_eq!(seed(0).unwrap()[..4], [0xf5, 0xa5, 0xfd, 0x42]);
        fs::write(folders[0].path().join(FILE), &stored[..47]).unwrap();
        assert!(seed(0).unwrap_err().to_string().contains("damaged"));
    }
}
