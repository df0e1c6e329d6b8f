//! What a Python task and the engine tell each other, apart from tensors.

use std::collections::BTreeMap;

use pruw_model::tables::{Held, Partition};
use pruw_model::{
    Learner, LocalRound, Metrics, Submodel, SubmodelNames, User, UserMeasures, UserSums,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// This mirrors `Partition` in `task.py`.
#[derive(FromPyObject)]
pub struct Declared {
    kind: String,
    patterns: Vec<String>,
    axes: Vec<usize>,
    block: usize,
    shared: Vec<String>,
    visits: usize,
    names: Option<Vec<String>>,
    spare_rows: bool,
    parts: Vec<(String, Declared)>,
}

impl Declared {
    pub fn partition(&self) -> Partition {
        let mut partition = if self.kind == "tables" {
            Partition::tables(self.parts.iter().map(|(name, part)| (&name[..], part.partition())))
        } else {
            self.one_table()
        };
        for pattern in &self.shared {
            partition = partition.shared(pattern);
        }
        partition
    }

    fn one_table(&self) -> Partition {
        let patterns: Vec<&str> = self.patterns.iter().map(String::as_str).collect();
        let table = match &self.kind[..] {
            "modules" => Partition::modules(&patterns),
            "groups" => Partition::groups(&patterns),
            _ => {
                let tensors = Vec::from_iter(patterns.into_iter().zip(self.axes.clone()));
                Partition::slices(&tensors, self.block)
            }
        };
        let mut table = table.visits(self.visits);
        if let Some(names) = &self.names {
            table = table.names(names);
        }
        if self.spare_rows { table.spare_rows() } else { table }
    }
}

#[derive(FromPyObject)]
pub enum NumberOrName {
    Number(usize),
    Name(String),
}

impl From<NumberOrName> for Submodel {
    fn from(submodel: NumberOrName) -> Self {
        match submodel {
            NumberOrName::Number(number) => number.into(),
            NumberOrName::Name(name) => name.into(),
        }
    }
}

/// This mirrors `Wanted` in `_wanted.py`.
#[derive(FromPyObject)]
pub struct Wanted {
    samples: usize,
    requests: Vec<TableRequest>,
}

#[derive(FromPyObject)]
struct TableRequest {
    table: Option<String>,
    submodels: Vec<NumberOrName>,
    weights: Option<Vec<usize>>,
}

impl From<Wanted> for User {
    fn from(Wanted { samples, requests }: Wanted) -> Self {
        let mut user = Self::with_samples(samples);
        // A request without a table's name is always the only one.
        for TableRequest { table, submodels, weights } in requests {
            user = match (table, weights) {
                (None, None) => Self::named(submodels, samples),
                (None, Some(weights)) => {
                    Self::weighted(submodels.into_iter().zip(weights), samples)
                }
                (Some(table), None) => user.visit(&table, submodels),
                (Some(table), Some(weights)) => {
                    user.visit_weighted(&table, submodels.into_iter().zip(weights))
                }
            };
        }
        user
    }
}

/// This becomes a dict with the fields of `Turn` in `local.py`.
#[derive(IntoPyObject)]
pub struct Turn {
    user: usize,
    round: usize,
    tables: Vec<HeldRows>,
    seed: u64,
    secret: Option<[u8; 32]>,
    learning_rate: f64,
    /// Each has the bytes of 64-bit indices, which Python takes much faster than a list.
    batches: Vec<Vec<u8>>,
    state: Option<Vec<u8>>,
}

/// This becomes a dict with the fields of `HeldRows` in `local.py`.
#[derive(IntoPyObject)]
pub struct HeldRows {
    table: String,
    submodels: Vec<usize>,
    block: usize,
    numbers: BTreeMap<String, usize>,
}

impl HeldRows {
    pub fn of_each_table(held: &Held) -> Vec<Self> {
        let of_table =
            |(table, submodels, block, numbers)| Self { table, submodels, block, numbers };
        held.tables().into_iter().map(of_table).collect()
    }
}

impl Turn {
    pub fn of(local_round: &LocalRound) -> Self {
        let bytes_of = |batch: Vec<usize>| {
            batch.into_iter().flat_map(|index| (index as i64).to_ne_bytes()).collect()
        };
        Self {
            user: local_round.user,
            round: local_round.round,
            tables: HeldRows::of_each_table(local_round.held()),
            seed: local_round.seed(),
            secret: local_round.secret(),
            learning_rate: local_round.settings.learning_rate_in(local_round.round),
            batches: local_round.batches().map(bytes_of).collect(),
            state: local_round.state(),
        }
    }
}

/// This mirrors `DeclaredMeasures` in `_measured.py`.
#[derive(FromPyObject)]
pub struct DeclaredMeasures {
    means: Vec<String>,
    root_means: Vec<String>,
    visits: usize,
}

impl DeclaredMeasures {
    pub fn measures(&self) -> UserMeasures {
        let mut measures = UserMeasures::default().visits(self.visits);
        for name in &self.means {
            measures = measures.mean(name);
        }
        for name in &self.root_means {
            measures = measures.root_mean(name);
        }
        measures
    }
}

/// This mirrors `Summed` in `_measured.py`.
#[derive(FromPyObject)]
pub struct Summed {
    samples: usize,
    sums: Vec<(String, f64, usize)>,
}

impl From<Summed> for UserSums {
    fn from(summed: Summed) -> Self {
        let mut sums = Self::new(summed.samples);
        for (name, sum, count) in summed.sums {
            sums = sums.with_count(&name, sum, count);
        }
        sums
    }
}

/// This mirrors `Measured` in `_measured.py`.
#[derive(FromPyObject)]
pub struct Measured {
    overall: BTreeMap<String, f64>,
    by_submodel: BTreeMap<String, Vec<(NumberOrName, f64)>>,
}

impl Measured {
    pub fn into_metrics(mut self, learner: &dyn Learner) -> PyResult<Metrics> {
        let mut metrics =
            self.overall.remove("accuracy").map(Metrics::accuracy).unwrap_or_default();
        for (name, value) in self.overall {
            metrics = metrics.with(&name, value);
        }
        if self.by_submodel.is_empty() {
            return Ok(metrics);
        }
        let names = SubmodelNames::of(learner, 0);
        for (measure, pairs) in self.by_submodel {
            let values =
                in_order(pairs, &names, learner.schema().submodels()).map_err(|problem| {
                    PyValueError::new_err(format!("the measure `{measure}` {problem}"))
                })?;
            metrics = match &measure[..] {
                "submodel_accuracy" => metrics.with_submodels(values),
                _ => metrics.with_each(&measure, values),
            };
        }
        Ok(metrics)
    }
}

/// A value for each of so many `submodels`. Those that were not measured get NaN.
fn in_order(
    pairs: Vec<(NumberOrName, f64)>,
    names: &SubmodelNames,
    submodels: usize,
) -> anyhow::Result<Vec<f64>> {
    let mut values = vec![f64::NAN; submodels];
    for (submodel, value) in pairs {
        let number = match submodel {
            NumberOrName::Number(number) => number,
            NumberOrName::Name(name) => names.number(&name)?,
        };
        anyhow::ensure!(
            number < submodels,
            "has a value for the submodel {number}, but the first table has {submodels}"
        );
        values[number] = value;
    }
    Ok(values)
}
