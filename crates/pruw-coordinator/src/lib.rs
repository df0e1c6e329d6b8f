//! The party that sets a model up, draws users, screens their writes and commits them.
//!
//! `commit` gets the databases to agree on each step. `round` is the training loop above that, which
//! reaches the databases through a `store`, and leaves the end of each round to `finish`. It does no I/O
//! but through the traits that it is given.

mod commit;
mod disk;
mod finish;
mod fleet;
mod held;
mod ledger;
mod record;
mod round;
mod store;
mod turns;

pub use commit::maintenance::{Survey, Verdict, repair, verify};
pub use commit::party::Coordinator;
pub use commit::rejection::Rejection;
pub use commit::relay::Sums;
pub use commit::step::{Demands, ScratchReaders, ScreenedStep, StagedStep};
pub use disk::{Disk, Memory};
pub use finish::ending::{Ending, Finish, Ready};
pub use finish::noise::Account;
pub use fleet::desk::{Desk, DeskMemory};
pub use fleet::gathering::{Goal, Waiting};
pub use ledger::{Ledger, Progress, RoundRecord};
pub use record::{Absence, Best, CoordinatorBytes, Cost, Privacy, Round, Summary, TableSummary};
pub use round::draw::cohort;
pub use round::garbage::GarbageFilter;
pub use round::play::Played;
pub use round::screening::allowed_visits;
pub use round::training_loop::TrainingLoop;
pub use round::users::Users;
pub use store::design::Design;
pub use store::interface::{Contents, Passed, Screened, Staged, Store, mean_cost};
pub use store::private::PrivateStore;
pub use store::retry::Halt;
pub use turns::Turns;
