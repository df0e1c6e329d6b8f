//! Storage planning: from the databases' capacities to codes, sections and predicted cost.
//!
//! A [`Plan`] says in fractions which code holds how much of every submodel, and where. A
//! [`Layout`] is a plan in whole rows for one submodel length.
//!
//! ```
//! use pruw_plan::{Planner, Storage};
//!
//! let mut storage = Storage::new("0.7x8".parse()?);
//! storage.planner = Planner::Paper;
//! assert!((storage.plan()?.cost().total() - 6.16).abs() < 1e-9);
//! # Ok::<(), pruw_plan::PlanError>(())
//! ```

mod buckets;
mod bytes;
mod capacity;
mod code;
mod counters;
mod databases;
mod design;
mod error;
mod exact;
mod factors;
mod fit;
mod gateway_bytes;
mod layout;
mod optimal;
mod paper;
mod plan;
mod planner;
mod prices;
mod rounding;
mod route;
mod scheme;
mod shortcuts;
mod storage;
mod strips;

pub use buckets::{Bucketing, Buckets};
pub use bytes::{ModelPart, RoundBytes};
pub use capacity::Capacities;
pub use code::{Code, Cost, QueryKind, losses_survived};
#[doc(hidden)]
pub use counters::MAX_SCRATCH_SYMBOLS;
pub use databases::{DatabaseSet, MAX_DATABASES};
pub use design::TableDesign;
pub use error::PlanError;
pub use factors::radices;
pub use gateway_bytes::GatewayBytes;
pub use layout::{Layout, Section, checks_of_a_write};
pub use plan::{Part, Placement, Plan};
pub use planner::Planner;
pub use route::{Route, affords_seeds, seed_sets};
pub use scheme::Scheme;
pub use shortcuts::Shortcuts;
pub use storage::{Shape, Storage};
