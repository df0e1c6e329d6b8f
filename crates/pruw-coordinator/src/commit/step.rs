//! The stages of a step: staged, then screened, then committed.
//!
//! Only the coordinator makes these types, and each call consumes the one before. So writes cannot be
//! committed before they are screened, nor screened twice.

use pruw_protocol::{Receipt, Turn};

use crate::Rejection;

/// A step in which users stage their writes. [`Coordinator::screen_step`] ends that.
///
/// [`Coordinator::screen_step`]: crate::Coordinator::screen_step
#[derive(Debug)]
pub struct StagedStep {
    pub(super) turn: Turn,
}

impl StagedStep {
    /// What users need in order to read and stage.
    pub fn turn(&self) -> Turn {
        self.turn
    }
}

/// The writes of a step that may be committed or summed.
#[derive(Debug)]
#[must_use = "nothing is stored until it is committed"]
pub struct ScreenedStep {
    pub(super) step: u64,
    /// The receipts of each user, by its place. Those of a user who is left out are empty.
    pub(super) passed: Vec<Vec<Receipt>>,
    /// The tables that the writes may change directly.
    pub(super) tables: Vec<usize>,
    pub(super) rejections: Vec<Rejection>,
    pub(super) incomplete: Vec<usize>,
}

impl ScreenedStep {
    /// Leaves out the user at this `place` too, such as one whose teammate has been left out.
    pub fn leave_out(&mut self, place: usize) {
        if let Some(receipts) = self.passed.get_mut(place) {
            receipts.clear();
        }
    }
    /// The users who are left out because a write of theirs failed verification, in order.
    pub fn rejections(&self) -> &[Rejection] {
        &self.rejections
    }

    /// The places of the users who are left out because a database lacks a write of theirs, in order.
    /// With verification, they are among the rejections instead.
    pub fn incomplete(&self) -> &[usize] {
        &self.incomplete
    }
}
