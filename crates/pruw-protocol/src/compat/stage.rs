//! The request by which version 0.1.0 staged a write. It has no field for masks.

use pruw_plan::DatabaseSet;
use serde::{Deserialize, Serialize};

use crate::Id;
use crate::wire::ids::ModelStep;
use crate::wire::user::Stage;

/// A [`Stage`] without masks. It is still sent in this form, which every release understands.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShortStage {
    at: ModelStep,
    visit: Id,
    write: Id,
    absent: DatabaseSet,
}

impl ShortStage {
    /// The short form of `stage`, unless it has masks.
    pub(crate) fn of(stage: &Stage) -> Option<Self> {
        let Stage { at, visit, write, absent, .. } = *stage;
        stage.masks.is_empty().then_some(Self { at, visit, write, absent })
    }
}

impl From<ShortStage> for Stage {
    fn from(ShortStage { at, visit, write, absent }: ShortStage) -> Self {
        Self { at, visit, write, absent, masks: Vec::new() }
    }
}
