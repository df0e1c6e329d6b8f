//! From what a device has read to a burn module.

use pruw_model::{Error, Learner, Settings};

use crate::learner::BurnLearner;
use crate::{Card, Reading, Task};

/// Makes ready modules of a task from what a [`Reader`](crate::Reader) has fetched.
///
/// The task supplies what never travels: the model's code and its frozen tensors. It needs no data.
/// Making a loader builds the whole model once, so keep it for many reads.
pub struct Loader<'a, T: Task>(BurnLearner<&'a T>);

impl<'a, T: Task> Loader<'a, T> {
    /// Fails unless the `task` has the shapes and the frozen weights of the `card`'s model.
    pub fn new(task: &'a T, card: &Card) -> Result<Self, Error> {
        Self::with_seed(task, card, Settings::default().seed)
    }

    /// Does what [`Loader::new`] does, for a card that lacks the frozen tensors which were drawn from the run's `seed`.
    pub fn with_seed(task: &'a T, card: &Card, seed: u64) -> Result<Self, Error> {
        let mut learner = *BurnLearner::build(task, seed, None)?.learner;
        learner.adopt_frozen(card);
        card.check_fits(learner.schema())?;
        Ok(Self(learner))
    }

    /// The model as a user of these submodels has it, ready for inference. `reading.held()` says where
    /// each submodel or slice is in it.
    pub fn module(&self, reading: &Reading) -> Result<T::Model, Error> {
        reading.card().check_fits(self.0.schema())?;
        Ok(self.0.copy_for_inference(reading.held(), reading.rows())?.0)
    }
}
