//! The storage at hand, and the codes that it allows.

use crate::Route;
use crate::code::spare_answers;
use crate::{Capacities, Code, Planner, Scheme};

/// The size of one table of submodels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// M: the number of submodels.
    pub submodels: usize,
    /// L: parameters per submodel.
    pub len: usize,
}

/// The databases at hand and what is asked of them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Storage {
    /// What each database may store.
    pub capacities: Capacities,
    /// How codes are chosen.
    pub planner: Planner,
    /// T: databases that may pool what they see.
    pub collusion: usize,
    /// D: databases that may be absent at once.
    pub dropouts: usize,
    /// The databases, whichever they are, that may lose their shards for good.
    pub survive: usize,
    /// The price of an uploaded symbol against a downloaded one.
    pub upload_weight: f64,
    /// d: the factors of the first table's queries. If unset, [`Storage::design`] chooses them, and
    /// all else takes one.
    pub factors: Option<usize>,
    /// B: databases whose wrong answers reads correct.
    pub liars: usize,
    /// How writes reach storage. Counters take the direct scheme, unless they share the rows' queries.
    pub scheme: Scheme,
    /// Whether answers and sums are checked. Counters then take the same scheme as the model.
    pub checked: bool,
    /// How users reach the databases. The gateway's route is always planned as `checked`.
    pub route: Route,
}

impl Storage {
    /// The optimal planner for databases that do not collude and are all present.
    pub fn new(capacities: Capacities) -> Self {
        Self {
            capacities,
            planner: Planner::Optimal,
            collusion: 1,
            dropouts: 0,
            survive: 0,
            upload_weight: 1.0,
            factors: None,
            liars: 0,
            scheme: Scheme::Direct,
            checked: false,
            route: Route::Direct,
        }
    }

    /// The direct code with this write group. Its read group is what R leaves.
    pub(crate) fn direct_code(
        &self,
        k: usize,
        r: usize,
        factors: usize,
        write_group: usize,
    ) -> Code {
        let t = self.collusion;
        let x = write_group + (factors + 1) * t - 1;
        Code { factors, liars: self.liars, checked: self.is_checked(), ..Code::new(k, r, x, t) }
    }

    /// The relay code. Its noise covers T databases while D others miss a step.
    pub(crate) fn relay_code(&self, k: usize, r: usize, factors: usize) -> Code {
        let t = self.collusion;
        let code = Code::new(k, r, t + self.dropouts, t);
        Code {
            factors,
            liars: self.liars,
            checked: self.is_checked(),
            scheme: Scheme::Relay,
            ..code
        }
    }

    /// The least R − K in the direct scheme.
    pub(crate) fn spare_databases(&self, factors: usize) -> usize {
        let degrees = factors.saturating_mul(2).saturating_add(1).saturating_mul(self.collusion);
        degrees.saturating_add(self.dropouts.saturating_mul(2)).saturating_add(self.spare_answers())
    }

    pub(crate) fn spare_answers(&self) -> usize {
        spare_answers(self.collusion, self.liars, self.is_checked())
    }

    /// A user checks the gateway by the answers that are to spare.
    pub(crate) fn is_checked(&self) -> bool {
        self.checked || self.route == Route::Gateway
    }

    /// The scheme of counters that have queries of their own.
    pub(crate) fn counter_scheme(&self) -> Scheme {
        if self.is_checked() { self.scheme } else { Scheme::Direct }
    }

    /// The least R − K of the model's codes. A relayed write leaves no query's degree in storage.
    pub(crate) fn least_spare(&self, factors: usize) -> usize {
        self.least_spare_in(self.scheme, factors)
    }

    pub(crate) fn least_spare_in(&self, scheme: Scheme, factors: usize) -> usize {
        let saved = if scheme == Scheme::Relay { factors } else { 0 };
        self.spare_databases(factors).saturating_sub(saved.saturating_mul(self.collusion))
    }
}
