//! A plan in fractions of the model.

use num_traits::Zero;

use crate::exact::{Ratio, float, ratio};
use crate::{Code, Cost, DatabaseSet, Layout, Scheme, strips};

/// A planner's exact answer for one code.
pub(crate) struct Allocation {
    pub(crate) code: Code,
    pub(crate) fraction: Ratio,
    pub(crate) spaces: Vec<Ratio>,
}

impl Allocation {
    /// The most that one database can hold: one symbol of every row.
    pub(crate) fn width(&self) -> Ratio {
        &self.fraction / ratio(self.code.k)
    }

    /// Whether every row can go to exactly R different databases.
    pub(crate) fn is_valid(&self) -> bool {
        let width = self.width();
        self.spaces.iter().all(|space| (&Ratio::zero()..=&width).contains(&space))
            && self.spaces.iter().sum::<Ratio>() == width * ratio(self.code.r)
    }
}

/// Which code holds how much of every submodel, and where.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// Each database's capacity as a share of the model, at most 1.
    pub capacities: Vec<f64>,
    /// The codes in use.
    pub parts: Vec<Part>,
}

/// The slice of every submodel that one code holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Part {
    /// The code.
    pub code: Code,
    /// Its share of each submodel.
    pub fraction: f64,
    /// The space it takes on each database, as a share of the model.
    pub spaces: Vec<f64>,
    /// The stretches into which this part is cut, each with the databases that hold it.
    pub sections: Vec<Placement>,
}

/// One section of a [`Plan`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Placement {
    /// Its share of each submodel.
    pub fraction: f64,
    /// The R databases that hold it.
    pub databases: DatabaseSet,
}

impl Plan {
    pub(crate) fn new(capacities: &[Ratio], allocations: &[Allocation]) -> Self {
        // The solver's rounding leaves slivers that no model could fill with a row.
        const SLIVER: f64 = 1e-10;
        let part = |allocation: &Allocation| Part {
            code: allocation.code,
            fraction: float(&allocation.fraction),
            spaces: allocation.spaces.iter().map(float).collect(),
            sections: strips::sections(&allocation.spaces, &allocation.width())
                .into_iter()
                .map(|(rows, databases)| Placement {
                    fraction: float(&(rows * ratio(allocation.code.k))),
                    databases,
                })
                .filter(|placement| placement.fraction > SLIVER)
                .collect(),
        };
        Self {
            capacities: capacities.iter().map(float).collect(),
            parts: allocations.iter().map(part).collect(),
        }
    }

    /// The plan that `layout` follows, on databases of these `capacities`.
    pub fn of_layout(layout: &Layout, capacities: Vec<f64>) -> Self {
        let stored = layout.stored_len() as f64;
        let mut parts = Vec::new();
        for sections in layout.sections.chunk_by(|a, b| a.code == b.code) {
            let mut part = Part {
                code: sections[0].code,
                fraction: 0.0,
                spaces: vec![0.0; layout.databases],
                sections: Vec::new(),
            };
            for section in sections {
                let fraction = section.parameters() as f64 / stored;
                part.fraction += fraction;
                part.sections.push(Placement { fraction, databases: section.databases });
                for n in section.databases.iter() {
                    part.spaces[n] += section.rows as f64 / stored;
                }
            }
            parts.push(part);
        }
        Self { capacities, parts }
    }

    /// The predicted cost with no database absent.
    pub fn cost(&self) -> Cost {
        self.parts.iter().fold(Cost::default(), |sum, part| sum + part.code.cost() * part.fraction)
    }

    /// The predicted symbols that a round moves between the databases and the coordinator, for each
    /// parameter of the whole model: R of sums and R/K of fresh shares. The direct scheme has none.
    pub fn coordinator_cost(&self) -> f64 {
        let relayed = self.parts.iter().filter(|part| part.code.scheme == Scheme::Relay);
        relayed.fold(0.0, |sum, Part { code, fraction, .. }| {
            sum + fraction * (code.r as f64 + code.r as f64 / code.k as f64)
        })
    }

    /// The share of the model that `database` stores.
    pub fn used(&self, database: usize) -> f64 {
        self.parts.iter().filter_map(|part| part.spaces.get(database)).sum()
    }
}
