//! A run's identity, as checkpoints and manifests held it up to version 0.1.1.

use pruw_model::Identity;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::settings::unwritten;

/// Brings the JSON of a stored [`Identity`] up to date.
pub fn identity(identity: &mut Value) {
    if let Some(settings) = identity.get_mut("settings").and_then(Value::as_object_mut) {
        // Only private mode has a scheme.
        if settings.get("mode") != Some(&json!("private")) {
            settings.entry("scheme").or_insert(Value::Null);
        }
        for (key, value) in unwritten() {
            settings.entry(key).or_insert(value);
        }
    }
    let Some(task) = identity.get_mut("task").and_then(Value::as_object_mut) else { return };
    // It marked the runs that follow the rules which now hold for all.
    task.remove("python_rules");
    if let Some(tensors) = of_first_recommender(task) {
        identity["tensors"] = tensors;
    }
}

/// The tensors of version 0.1.1's task on ratings, whose training is gone.
fn of_first_recommender(task: &serde_json::Map<String, Value>) -> Option<Value> {
    if task.get("task")? != "ratings" || task.contains_key("decay") {
        return None;
    }
    let number = |key: &str| task.get(key)?.as_str()?.parse::<usize>().ok();
    let items = number("submodels")?;
    let dimension = number("dimension")?;
    let table = |name, submodels, len| json!({ "name": name, "submodels": submodels, "submodel_len": len, "visits": 1, "block": 1 });
    Some(json!({
        "tables": [table("items", items, dimension), table("shared", 1, 0)],
        "tensors": [{ "name": "items", "shape": [items, dimension], "table": 0, "sliced": { "axis": 0 }, "offset": 0 }],
        "saved": { "metadata": { "pruw_format": "2" } },
    }))
}

/// The encrypted identity in a manifest's `job`. Version 0.1.1 put a seal and a colon before it.
pub fn encrypted_job(job: &str) -> &str {
    job.rsplit(':').next().unwrap_or_default()
}

/// All that version 0.1.0 stored of a run: a hash of its facts under the coordinator's secret.
pub struct Seal([u8; 32]);

impl Seal {
    /// The seal that a manifest's `job` is, if it is nothing else.
    pub fn in_job(job: &str) -> Option<Self> {
        hex::FromHex::from_hex(job).ok().map(Self)
    }

    /// Why the run is not that of `identity`, if it is not. It was sealed under one of the `secrets`.
    pub fn mismatch(&self, identity: &Identity, secrets: &[Vec<u8>]) -> Option<&'static str> {
        let unwritten = unwritten();
        let defaults = json!(pruw_model::Settings::default());
        let mut facts = identity.fixed_facts();
        facts.retain(|key, fact| {
            let usual = unwritten.get(key).or(defaults.get(key));
            SEALED_KEYS.split(' ').any(|sealed| sealed == key)
                || usual.map(ToString::to_string).as_ref() != Some(fact)
        });
        let facts = json!(facts).to_string();
        let fits =
            |secret| Sha256::new_with_prefix(secret).chain_update(&facts).finalize()[..] == self.0;
        (!secrets.iter().any(fits))
            .then_some("version 0.1.0 did not store which: give its config.toml")
    }
}

/// The settings that every seal covers.
const SEALED_KEYS: &str = "mode cohort seed local_epochs batch_size learning_rate momentum clip proximal \
    field bound capacities planner collusion dropouts upload_weight user_dropout_rate";
