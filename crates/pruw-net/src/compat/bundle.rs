//! The `ca.pem` of version 0.1.0. It has one authority, without a line that names its servers.

use crate::authorities::VOUCHES_FOR;

/// That authority. It stays first in the file when later ones are added.
pub(crate) fn unlabelled_authority(bundle: &str) -> &str {
    bundle.split(VOUCHES_FOR).next().unwrap_or_default()
}
