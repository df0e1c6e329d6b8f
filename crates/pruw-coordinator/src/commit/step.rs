//! The stages of a step: staged, then screened, then committed.
//!
//! Only the coordinator makes these types, and each call consumes the one before. So writes cannot be
//! committed before they are screened, nor screened twice.

use std::collections::BTreeSet;

use pruw_protocol::{Id, Receipt, Turn};

use crate::Rejection;

/// A step in which users stage their writes. [`Coordinator::screen_step`] ends that.
///
/// [`Coordinator::screen_step`]: crate::Coordinator::screen_step
#[derive(Debug)]
pub struct StagedStep {
    pub(super) turn: Turn,
    pub(super) demands: Demands,
}

/// What a step asks of its writes, beyond their form.
#[derive(Clone, Debug, Default)]
pub struct Demands {
    /// Whether each write to a table that can count its writers must have bits.
    pub bits: bool,
    /// Who must have sent each user's writes, by its place. It is empty if that is not known.
    pub authors: Vec<Id>,
    /// The number of the user at each place. Where the model has rules, its writes must name that.
    pub users: Vec<usize>,
    /// Where the model has rules, every write must name these terms.
    pub terms: Option<Id>,
    /// Who may read what it commits to the scratch tables.
    pub readers: ScratchReaders,
}

/// Who may read a tally or the totals, beside the coordinator.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum ScratchReaders {
    /// Every user may, as in an experiment.
    #[default]
    Anyone,
    /// Those who wrote to it may. That takes verified writes, which name their authors.
    Writers,
    /// Nobody else may.
    Nobody,
}

impl StagedStep {
    /// Has its writes meet these `demands` too.
    pub fn demanding(self, demands: Demands) -> Self {
        Self { demands, ..self }
    }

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
    pub(super) demands: Demands,
    /// The author of each user's writes, by its place, if they were verified.
    pub(super) authors: Vec<Option<Id>>,
}

impl ScreenedStep {
    pub(super) fn scratch_readers(&self) -> Option<Vec<Id>> {
        let mut writers = BTreeSet::new();
        for (receipts, author) in self.passed.iter().zip(&self.authors) {
            writers.extend(author.filter(|_| !receipts.is_empty()));
        }
        match self.demands.readers {
            ScratchReaders::Anyone => None,
            ScratchReaders::Writers if self.authors.is_empty() => None,
            ScratchReaders::Writers => Some(writers.into_iter().collect()),
            ScratchReaders::Nobody => Some(Vec::new()),
        }
    }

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
