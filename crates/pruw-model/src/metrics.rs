//! What an evaluation finds.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::Federated;

/// What an evaluation found. JSON has no NaN or infinity, so such values are left out, and their
/// measures are named in `not_finite`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Metrics {
    /// From 0 to 1, if the task has one.
    pub accuracy: Option<f64>,
    /// Each submodel's accuracy, if the task measures it.
    pub submodel_accuracy: Vec<Option<f64>>,
    /// The task's own measures, by name.
    pub other: BTreeMap<String, f64>,
    /// The task's own measures of each submodel of the first table, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub submodel_other: BTreeMap<String, Vec<Option<f64>>>,
    /// The names in `other` that measure something to compare the model with, and not the model.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub baselines: BTreeSet<String>,
    /// What users measured on their own data, with `evaluate_users`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub federated: Option<Federated>,
    /// Whether users keep states that the coordinator lacked for its own measures, since workers have them.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub without_states: bool,
    /// The measures of the whole model that came out as NaN or infinity.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub not_finite: BTreeSet<String>,
}

fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

impl Metrics {
    /// An accuracy alone.
    pub fn accuracy(accuracy: f64) -> Self {
        let mut metrics = Self { accuracy: finite(accuracy), ..Self::default() };
        if !accuracy.is_finite() {
            metrics.not_finite.insert("accuracy".into());
        }
        metrics
    }

    /// Adds each submodel's accuracy.
    pub fn with_submodels(self, accuracies: impl IntoIterator<Item = f64>) -> Self {
        Self { submodel_accuracy: accuracies.into_iter().map(finite).collect(), ..self }
    }

    /// Adds a measure of the task's own.
    pub fn with(mut self, name: &str, value: f64) -> Self {
        if value.is_finite() {
            self.other.insert(name.into(), value);
        } else {
            self.not_finite.insert(name.into());
        }
        self
    }

    /// Adds a measure of something to compare the model with, such as always guessing the mean.
    /// Reports show it as a baseline, and not as something that training reached.
    pub fn with_baseline(mut self, name: &str, value: f64) -> Self {
        self.baselines.insert(name.into());
        self.with(name, value)
    }

    /// Adds a measure of the task's own for each submodel of the first table, in their order.
    pub fn with_each(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.submodel_other.insert(name.into(), values.into_iter().map(finite).collect());
        self
    }
}
