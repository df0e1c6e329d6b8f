//! What users measure, what one of them found, and what all found together.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// What a task's users measure. It is public, and the same for all of them.
///
/// ```
/// use pruw_model::{UserMeasures, UserSums};
///
/// let measures = UserMeasures::default().mean("accuracy").root_mean("rmse");
/// // This user got 7 of its 10 samples right, with squared errors that add up to 2.5.
/// let sums = UserSums::new(10).with("accuracy", 7.0).with("rmse", 2.5);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserMeasures {
    pub(crate) all: Vec<UserMeasure>,
    pub(crate) visits: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct UserMeasure {
    pub(crate) name: String,
    pub(crate) takes_root: bool,
}

impl UserMeasures {
    /// Adds a measure that is the total of users' sums, divided by the total of their counts.
    pub fn mean(mut self, name: &str) -> Self {
        self.all.push(UserMeasure { name: name.into(), takes_root: false });
        self
    }

    /// Adds a measure that is the square root of such a mean.
    pub fn root_mean(mut self, name: &str) -> Self {
        self.all.push(UserMeasure { name: name.into(), takes_root: true });
        self
    }

    /// Lets a user read up to so many submodels of each table, if that is more than it trains. In
    /// private mode every user pays for them all.
    pub fn visits(self, visits: usize) -> Self {
        Self { visits, ..self }
    }

    #[doc(hidden)]
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|measure| &measure.name[..])
    }
}

/// What one user measured. It leaves the user only in shares, and `Debug` does not show it.
#[derive(Clone, Default)]
pub struct UserSums {
    pub(crate) samples: usize,
    pub(crate) sums: BTreeMap<String, Sum>,
}

#[derive(Clone, Copy)]
pub(crate) struct Sum {
    pub(crate) sum: f64,
    pub(crate) count: usize,
}

impl UserSums {
    /// The sums of a user who has measured so many `samples`.
    pub fn new(samples: usize) -> Self {
        Self { samples, sums: BTreeMap::new() }
    }

    /// Adds the `sum` of a measure over all its samples.
    pub fn with(self, name: &str, sum: f64) -> Self {
        let samples = self.samples;
        self.with_count(name, sum, samples)
    }

    /// Adds a `sum` over another `count` of things, such as 1 for a measure that each user has once.
    pub fn with_count(mut self, name: &str, sum: f64, count: usize) -> Self {
        self.sums.insert(name.into(), Sum { sum, count });
        self
    }
}

impl fmt::Debug for UserSums {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("UserSums(..)")
    }
}

/// What users measured together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Federated {
    /// The users whose sums count.
    pub users: u64,
    /// The samples that they measured.
    pub samples: u64,
    /// The users on workers who were asked, and whose sums did not come.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub dropped_users: u64,
    /// Each measure by its name. One that nobody counted anything for is left out.
    #[serde(flatten)]
    pub measures: BTreeMap<String, f64>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Federated {
    /// Whether so many users are missing that it cannot be compared with other evaluations.
    pub fn is_partial(&self) -> bool {
        5 * self.dropped_users > self.users + self.dropped_users
    }
}
