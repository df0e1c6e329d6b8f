//! What a user wants in a round, as its task says it.

use std::collections::BTreeSet;
use std::fmt;

/// A submodel, by its number or by its name. `Debug` does not show which.
///
/// It is made with `into` from a `usize` or a string. The name may be one that
/// [`Partition::names`](crate::tables::Partition::names) or the task gives, a group's name, a module's
/// path such as `heads.git`, or just the `git` at the end of that path.
#[derive(Clone)]
#[non_exhaustive]
pub enum Submodel {
    /// Submodels are numbered from 0 in each table.
    Number(usize),
    /// Names are compared exactly.
    Name(String),
}

impl From<usize> for Submodel {
    fn from(number: usize) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Submodel {
    fn from(name: &str) -> Self {
        Self::Name(name.into())
    }
}

impl From<&String> for Submodel {
    fn from(name: &String) -> Self {
        Self::Name(name.clone())
    }
}

impl From<String> for Submodel {
    fn from(name: String) -> Self {
        Self::Name(name)
    }
}

impl fmt::Debug for Submodel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Submodel(..)")
    }
}

/// One user's part in a round. It stays with the user, and `Debug` does not show it.
///
/// ```
/// use pruw_model::User;
///
/// let by_number = User::new([5, 2], 40);
/// let by_name = User::named(["git"], 40);
/// // Of this user's three samples, two touch item 17 and one touches item 4.
/// let in_two_tables =
///     User::with_samples(3).visit_weighted("items", [(17, 2), (4, 1)]).visit("years", ["1999"]);
/// ```
#[derive(Clone)]
pub struct User {
    pub(crate) samples: usize,
    pub(crate) requests: Vec<TableRequest>,
}

/// The submodels that a user asks for in one table.
#[derive(Clone)]
pub(crate) struct TableRequest {
    /// A model with one table of submodels needs no name here.
    pub(crate) table: Option<String>,
    pub(crate) rows: Vec<RowRequest>,
}

#[derive(Clone)]
pub(crate) struct RowRequest {
    pub(crate) submodel: Submodel,
    /// Without a weight of its own, the row has the user's number of samples.
    pub(crate) weight: Option<usize>,
    /// Whether its change comes from something else than the user's own data.
    pub(crate) lacks_data: bool,
}

impl User {
    /// A user who trains `submodels` on this many `samples`, which are its weight in the average.
    /// Without samples or submodels it writes zero.
    ///
    /// **The submodels are sorted,** and repeats count once. After `User::new([5, 2], n)` the
    /// user's model holds submodel 2 first: ask `held.position(5)` where 5 is.
    pub fn new(submodels: impl IntoIterator<Item = usize>, samples: usize) -> Self {
        Self::named(submodels, samples)
    }

    /// Like [`User::new`], for submodels that are given by [name](Submodel).
    pub fn named(submodels: impl IntoIterator<Item = impl Into<Submodel>>, samples: usize) -> Self {
        Self::with_samples(samples).with_request(None, without_weights(submodels))
    }

    /// Like [`User::new`], with the user's weight in the average of each submodel, such as the number
    /// of its samples that touch it. The weights of repeats add up. A submodel of weight 0 is only read.
    pub fn weighted(
        submodels: impl IntoIterator<Item = (impl Into<Submodel>, usize)>,
        samples: usize,
    ) -> Self {
        Self::with_samples(samples).with_request(None, with_weights(submodels))
    }

    /// A user with this many `samples`, who goes on to say which tables it [visits](User::visit).
    pub fn with_samples(samples: usize) -> Self {
        Self { samples, requests: Vec::new() }
    }

    /// Adds these `submodels` of `table` to what the user trains. In private mode it makes all visits
    /// to every table, so no database learns that it left one out.
    pub fn visit(
        self,
        table: &str,
        submodels: impl IntoIterator<Item = impl Into<Submodel>>,
    ) -> Self {
        self.with_request(Some(table), without_weights(submodels))
    }

    /// Like [`User::visit`], with a weight for each submodel as in [`User::weighted`].
    pub fn visit_weighted(
        self,
        table: &str,
        submodels: impl IntoIterator<Item = (impl Into<Submodel>, usize)>,
    ) -> Self {
        self.with_request(Some(table), with_weights(submodels))
    }

    /// Marks some of the submodels that were added last as having no data of the user's own behind their
    /// change, as with decay on random rows. Others can predict such a change, so where rows are held back
    /// it is neither written nor counted.
    pub fn without_data_in(mut self, submodels: impl IntoIterator<Item = usize>) -> Self {
        let marked: BTreeSet<usize> = submodels.into_iter().collect();
        for row in self.requests.last_mut().into_iter().flat_map(|request| &mut request.rows) {
            row.lacks_data |=
                matches!(row.submodel, Submodel::Number(number) if marked.contains(&number));
        }
        self
    }

    fn with_request(mut self, table: Option<&str>, rows: Vec<RowRequest>) -> Self {
        self.requests.push(TableRequest { table: table.map(String::from), rows });
        self
    }
}

fn without_weights(submodels: impl IntoIterator<Item = impl Into<Submodel>>) -> Vec<RowRequest> {
    let mut rows = Vec::new();
    for submodel in submodels {
        rows.push(RowRequest { submodel: submodel.into(), weight: None, lacks_data: false });
    }
    rows
}

fn with_weights(
    submodels: impl IntoIterator<Item = (impl Into<Submodel>, usize)>,
) -> Vec<RowRequest> {
    let mut rows = Vec::new();
    for (submodel, weight) in submodels {
        rows.push(RowRequest {
            submodel: submodel.into(),
            weight: Some(weight),
            lacks_data: false,
        });
    }
    rows
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("User(..)")
    }
}
