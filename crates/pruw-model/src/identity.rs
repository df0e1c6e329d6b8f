//! What a resume must keep.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::tables::Outline;
use crate::{Definition, Learner, Settings, Tensors};

/// Facts under such names follow from others, and are only for workers.
const FREE_PREFIX: &str = "pruw.";

/// Every reader fetches the manifest, so it must stay small.
const MOST_TENSORS_IN_MANIFEST: usize = 1024;

/// Whether the fact of this `name` says nothing of one machine's files or processors.
pub(crate) fn is_portable(name: &str) -> bool {
    !name.ends_with("_path") && !name.starts_with(FREE_PREFIX)
}

/// What makes two runs the same run. Checkpoints store it, and workers are sent it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Identity {
    pub settings: Settings,
    pub users: usize,
    /// A hash of the tensors' paths and shapes, the partition's sizes and the frozen values.
    pub model: String,
    pub task: BTreeMap<String, String>,
    /// With these, its model can be exported without its task.
    pub tensors: Option<Tensors>,
}

impl Identity {
    /// Adds the tensors of the `learner`, which must be this run's.
    pub fn with_tensors(self, learner: &dyn Learner) -> Self {
        Self {
            tensors: Some(Tensors {
                outline: Outline::of(learner.schema(), |_| None),
                saved: learner.saved_form(),
            }),
            ..self
        }
    }

    /// Everything that a resume must keep, by name.
    pub fn fixed_facts(&self) -> BTreeMap<String, String> {
        let settings = serde_json::to_value(&self.settings).unwrap_or_default();
        let settings = settings.as_object().into_iter().flatten();
        (settings.filter(|(name, _)| !Definition::of(name).is_some_and(|setting| setting.is_free)))
            .map(|(name, value)| (name.clone(), value.to_string()))
            .chain(self.portable_facts())
            .chain([
                ("users".into(), self.users.to_string()),
                ("~model".into(), self.model.clone()),
            ])
            .collect()
    }

    /// The task's facts that hold on any machine.
    pub(crate) fn portable_facts(&self) -> BTreeMap<String, String> {
        let mut facts = self.task.clone();
        facts.retain(|name, _| is_portable(name));
        facts
    }

    /// What a cluster's manifest keeps of it.
    pub fn lasting(&self) -> Self {
        let mut lasting = self.clone();
        // Each commit says what holds now.
        lasting.settings.verify_writes = None;
        lasting.settings.veil = None;
        lasting.tensors.take_if(|tensors| tensors.outline.tensors.len() > MOST_TENSORS_IN_MANIFEST);
        lasting.task.retain(|name, _| !name.starts_with(FREE_PREFIX));
        lasting
    }

    /// The first thing that a resume must keep and that is not as it was `earlier`.
    pub fn change_since(&self, earlier: &Self) -> Option<String> {
        let mut now = self.fixed_facts();
        let mut before = earlier.fixed_facts();
        if self.settings.guarded && !earlier.settings.guarded {
            for facts in [&mut now, &mut before] {
                facts.retain(|name, _| {
                    !Definition::of(name).is_some_and(|setting| setting.is_defence)
                });
            }
        }
        let is_adjustable =
            |name: &str| Definition::of(name).is_some_and(|setting| setting.is_adjustable);
        let why_fixed = |name: &str| self.settings.why_fixed(name, &earlier.settings);
        let mut changed =
            before.keys().chain(now.keys()).filter(|&name| now.get(name) != before.get(name));
        let name = changed.find(|name| !is_adjustable(name) || why_fixed(name).is_some())?;
        let reason = why_fixed(name).map(|reason| format!(", but {reason}")).unwrap_or_default();
        let shown =
            |facts: &BTreeMap<String, String>| facts.get(name).cloned().unwrap_or("unset".into());
        Some(match &name[..] {
            "~model" => "the model's shapes, partition or frozen weights have changed".into(),
            _ => format!("`{name}` was {} and is now {}{reason}", shown(&before), shown(&now)),
        })
    }
}
