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

mod capacity;
mod code;
mod compat;
mod databases;
mod design;
mod error;
mod factors;
mod layout;
mod optimal;
mod paper;
mod plan;
mod scheme;
mod storage;
mod strips;

pub use capacity::Capacities;
pub use code::{Code, Cost, losses_survived};
pub use databases::{DatabaseSet, MAX_DATABASES};
pub use design::{ModelPart, RoundBytes, TableDesign};
pub use error::PlanError;
pub use factors::{FactoredCode, radices};
pub use layout::{Layout, Section, checks_of_a_write};
pub use plan::{Part, Placement, Plan};
pub use scheme::Scheme;
pub use storage::{Planner, Shape, Storage};

/// An exact fraction.
type Ratio = num_rational::BigRational;

fn ratio(whole: usize) -> Ratio {
    Ratio::from_integer(whole.into())
}

fn float(exact: &Ratio) -> f64 {
    num_traits::ToPrimitive::to_f64(exact).unwrap_or(f64::NAN)
}
