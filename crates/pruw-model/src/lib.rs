//! What users and their coordinator agree on: a model as `tables` of submodels, the [`Settings`] of a run,
//! and the [`Learner`] that trains rows of numbers. It does no I/O.

mod card;
mod carry_over;
mod device_card;
mod error;
mod export;
mod form;
mod identity;
mod job;
mod learner;
mod metrics;
mod names;
mod note;
mod notices;
mod optimizer;
mod panics;
mod record;
mod report;
mod row_names;
#[doc(hidden)]
pub mod seeds;
mod settings;
#[doc(hidden)]
pub mod storage;
pub mod tables;
mod user;
mod wish_reader;

pub use card::ModelCard;
pub use device_card::{Charter, DeviceCard};
pub use error::card::CardError;
pub use error::partition::PartitionError;
pub use error::run::{Error, require};
pub use error::user::UserError;
pub use export::{Tensor, Tensors, sort_metadata, to_safetensors};
pub use form::{Precision, SavedForm, SavedTensor};
pub use identity::Identity;
pub use job::Job;
pub use learner::{Learner, NewLearner};
pub use metrics::Metrics;
pub use names::{SubmodelNames, submodel_name};
pub use note::round_in_note;
pub use notices::Notices;
pub use optimizer::{ServerOptimizer, ServerStep};
pub use panics::{Mistake, message_of};
pub use record::{Bytes, Incidents};
pub use report::{FleetReport, PhaseReport};
pub use row_names::RowNames;
pub use seeds::Purpose;
pub use settings::definition::{Definition, UNSET};
pub use settings::given::Settings;
pub use settings::mode::Mode;
pub use settings::ranges::{LEAST_NOISE, MOST_NOISE};
pub use settings::resolved::{OptimizerChoice, Resolved, verification};
pub use settings::rule::ServerRule;
pub use settings::schedule::Schedule;
pub use settings::weighting::Weighting;
pub use storage::totals;
pub use user::local_round::{Learned, LocalRound};
pub use user::measures::{Federated, UserMeasures, UserSums};
pub use user::request::{Submodel, User};
pub use user::states::{State, UserStates};
pub use user::wishes::{TableWish, Wishes};
pub use wish_reader::WishReader;

pub use error::breach::Breach;
pub use pruw_protocol::Teams;
pub use seeds::Seeds;
pub use settings::guard::Policy;
pub use user::written::Written;

pub use user::states::own_part;

pub use optimizer::ReleasedRow;
