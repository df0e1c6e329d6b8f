//! The values that a stored run was trained with, for the keys that it lacks.
//!
//! A key that is missing and not listed here takes today's default. So whoever changes a default lists
//! the old one here, unless every release has written that key.

use pruw_model::UNSET;
use serde_json::{Value, json};

/// Up to version 0.1.1 these were written only while they had other values, if at all. Version 0.1.0 had none.
pub(crate) fn unwritten() -> serde_json::Map<String, Value> {
    let values = [
        ("guarded", json!(false)),
        ("checks", json!(false)),
        ("row_writers", json!(1)),
        ("team_size", json!(1)),
        ("min_writers", json!(1)),
        ("evaluate_users", json!(0)),
        ("federated_loss", json!(false)),
        ("schedule", json!("constant")),
        ("warmup", json!(0)),
        ("weighting", json!("samples")),
        ("scheme", json!("direct")),
        ("route", json!("direct")),
        ("buckets", json!("auto")),
        ("liars", json!(0)),
        ("malformed_rate", json!(0.0)),
        ("lying_databases", json!(0)),
    ];
    let unset = "server_optimizer server_lr server_momentum server_beta2 server_epsilon step_limit \
                 dp_clip dp_noise dp_epsilon dp_delta factors verify_writes veil";
    let unset = unset.split(' ').map(|key| (key, Value::Null));
    values.into_iter().chain(unset).map(|(key, value)| (key.into(), value)).collect()
}

/// Completes the `config.toml` of a run folder. A sweep's has only what was given, and stays so.
pub fn config(config: &mut toml::Table) {
    if config.contains_key("sweep") {
        return;
    }
    for (key, value) in unwritten().into_iter().chain([("bound".into(), Value::Null)]) {
        config.entry(key).or_insert(toml::Value::try_from(value).unwrap_or(UNSET.into()));
    }
}
