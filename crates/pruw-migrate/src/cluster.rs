//! A cluster's own files up to version 0.1.1. Many parties share them, so they are migrated in memory.

use toml_edit::{DocumentMut, value};

/// The `text` of a cluster file in today's version, with its comments. Version 1 had a key `protocol`.
pub fn cluster_file(text: &str) -> String {
    match text.parse::<DocumentMut>() {
        Ok(mut file) if file.get("version").and_then(|version| version.as_integer()) == Some(1) => {
            file.remove("protocol");
            file["version"] = value(2);
            file.to_string()
        }
        _ => text.into(),
    }
}

/// A `ca.pem` in which the first authority has its `label` too. That of version 0.1.0 has none, and vouches
/// for any `server` that no later one does.
pub fn authorities(bundle: &str, label: &str, server: &str) -> String {
    format!("{label} {server}\n{bundle}")
}

/// The secret that a coordinator's key file of version 0.1.1 carries over from an earlier key, in hex.
pub fn carried_secret(text: &str) -> Option<Vec<u8>> {
    let (_, rest) = text.split_once("-----BEGIN PRUW SECRET-----")?;
    hex::decode(rest.split_once("-----END")?.0.split_whitespace().collect::<String>()).ok()
}
