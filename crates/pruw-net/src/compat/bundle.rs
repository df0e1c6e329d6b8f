//! The `ca.pem` of version 0.1.0. It has one authority, without a line that names its servers.

use crate::authorities::VOUCHES_FOR;

/// That authority. It stays first in the file when later ones are added.
pub(crate) fn unlabelled_authority(bundle: &str) -> &str {
    bundle.split(VOUCHES_FOR).next().unwrap_or_default()
}

/// The protocol of a cluster whose file does not say, as none did up to version 0.1.1. Only its
/// `ca.pem` shows which release made it.
pub(crate) fn implied_protocol(bundle: &[u8]) -> u32 {
    let bundle = String::from_utf8_lossy(bundle);
    let text = bundle.trim_start_matches('\u{feff}').trim_start();
    if text.starts_with(VOUCHES_FOR) { 2 } else { 1 }
}
