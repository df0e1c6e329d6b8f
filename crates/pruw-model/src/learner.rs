//! All that the engine knows of a model.

use std::collections::BTreeMap;
use std::io;
use std::io::Write;

use ndarray::Array3;

use crate::ReleasedRow;
use crate::tables::{Rows, Schema};
use crate::{
    Error, LocalRound, Metrics, Notices, SavedForm, ServerOptimizer, User, UserMeasures,
    UserStates, UserSums,
};

/// A model as rows of numbers, and the users who train them.
pub trait Learner: Sync + AsLearner {
    /// Where the model's tensors lie in the rows.
    fn schema(&self) -> &Schema;

    /// Where warnings about the run go.
    fn notices(&self) -> &Notices;

    /// The number of users.
    fn users(&self) -> usize;

    /// What `user` wants to train in `round`. The same arguments must give the same answer.
    fn user(&self, user: usize, round: usize) -> Result<User, Error>;

    /// What a guarded run asks instead. A choice at random must follow the user's `secret` for this round.
    fn user_with_secret(
        &self,
        user: usize,
        round: usize,
        _secret: [u8; 32],
    ) -> Result<User, Error> {
        self.user(user, round)
    }

    /// Adds to the change of a row that was held back what does not come from users' data, such as decay.
    fn decay(&self, _row: ReleasedRow) {}

    /// Trains the `rows` that a user read, in place.
    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error>;

    /// Is called before a simulation makes its shards. Processes that are forked later would keep a copy of those.
    #[doc(hidden)]
    fn start_processes(&self) -> Result<(), Error> {
        Ok(())
    }

    /// Whether it trains in code that a turn cannot call, such as a page's. The turn then [hands over](Self::hand_over)
    /// the rows and pauses, and `train` only brings what has become of them.
    fn trains_elsewhere(&self) -> bool {
        false
    }

    /// Takes the rows that a user read, if it trains elsewhere.
    fn hand_over(&self, _local_round: &LocalRound, _rows: &Rows) {}

    /// Measures the whole model after `round`. Only simulated users' `states` are known.
    fn evaluate(&self, round: usize, rows: Rows, states: &UserStates) -> Result<Metrics, Error>;

    /// What users measure on their own held-out data, if anything.
    fn user_measures(&self) -> UserMeasures {
        UserMeasures::default()
    }

    /// The submodels that `user` needs in order to measure after `round`, and its held-out samples.
    fn evaluating_user(&self, user: usize, round: usize) -> Result<User, Error> {
        self.user(user, round)
    }

    /// Measures the `rows` that a user read.
    fn evaluate_user(&self, local_round: &LocalRound, rows: &Rows) -> Result<UserSums, Error> {
        let _ = (local_round, rows);
        Ok(UserSums::default())
    }

    /// How [`export`](Self::export) names and lays out tensors, for readers of a few of them.
    fn saved_form(&self) -> SavedForm {
        SavedForm::default()
    }

    /// The paths of the untrained tensors that may follow from the seed. The card has the values of the frozen ones.
    fn drawn_tensors(&self) -> Result<Vec<String>, Error> {
        Ok(Vec::new())
    }

    /// Names that the `table` with spare rows should have by now. Those that it has already are skipped.
    fn new_names(&self, _table: &str) -> Result<Vec<String>, Error> {
        Ok(Vec::new())
    }

    /// A hash of the whole model.
    fn sha256(&self, rows: &Rows) -> String;

    /// Writes the whole model as a safetensors file.
    fn export(&self, rows: &Rows, file: &mut dyn Write) -> io::Result<()>;

    /// Whatever else defines the task. A resume checks that it is unchanged, except for names that
    /// end in `_path`. Workers are told it; databases are not.
    fn description(&self) -> BTreeMap<String, String>;

    /// A step of its own for the end of each round, unless the settings name another.
    fn server_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        None
    }

    /// What `submodel` stands for, in reports.
    fn submodel_name(&self, submodel: usize) -> String {
        self.schema().name(submodel)
    }

    /// A picture of a user's data that the start of its update may resemble, by row, column and
    /// channel. An audit shows them side by side.
    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        let _ = (user, round);
        None
    }
}

/// Every learner has this without asking. It lets the training loop be compiled once, for all of them.
#[doc(hidden)]
pub trait AsLearner {
    fn as_learner(&self) -> &dyn Learner;
}

impl<L: Learner> AsLearner for L {
    fn as_learner(&self) -> &dyn Learner {
        self
    }
}

/// What a run starts from.
pub struct NewLearner<L: ?Sized> {
    /// A learner that no run has used.
    pub learner: Box<L>,
    /// The model that the run starts from.
    pub first: Rows,
}
