//! `ca.pem`, which holds one authority for each issue of keys.

use crate::Party;

/// This line begins each authority, and goes on with the servers that it vouches for.
pub(crate) const VOUCHES_FOR: &str = "The authority below vouches for:";

/// The last authority in `bundle` that names `server`. No earlier one counts for it any more.
pub(crate) fn authority_naming(bundle: &str, server: Party) -> Option<&str> {
    let name = server.to_string();
    bundle.rsplit(VOUCHES_FOR).find(|authority| {
        let first_line = authority.lines().next().unwrap_or_default();
        first_line.split_whitespace().any(|word| word == name)
    })
}
