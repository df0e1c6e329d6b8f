//! Why a partition does not fit a model.

/// Why a partition does not fit a model.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum PartitionError {
    #[error("the table `{0}` is itself made of tables")]
    NestedTables(String),
    #[error("each table has its own `{0}`, not all together")]
    ForOneTable(&'static str),
    #[error("a model has from 1 to {most} tables, not {found}")]
    TableCount { found: usize, most: usize },
    #[error("a table's name must not be empty")]
    EmptyTableName,
    #[error("`shared` is the name of the part that every user trains")]
    ReservedTableName,
    #[error("two tables are called `{0}`")]
    SameTableName(String),
    #[error("{whose}visits must be from 1 to {most}, not {found}")]
    Visits { whose: String, found: usize, most: usize },
    #[error("a block needs at least one slice")]
    EmptyBlock,
    #[error("`{0}` needs one `{{}}`, in a name without `*`, to say what a group is")]
    NoGroupMark(String),
    #[error("`{0}` has `{{}}`, which only `Partition::groups` takes")]
    StrayGroupMark(String),
    #[error("`{pattern}` matches nothing; the paths are {paths}")]
    NoMatch { pattern: String, paths: String },
    #[error("`{0}` is in no submodel: make it shared, or freeze it")]
    Unassigned(String),
    #[error("`{first}` and `{second}` overlap in `{path}`{tables}")]
    Overlap { first: String, second: String, path: String, tables: String },
    #[error("`{0}` and `{1}` are one tied parameter: keep it in one field")]
    Tied(String, String),
    #[error("`{path}` of shape {shape:?} has no axis {axis} to slice")]
    NoAxis { path: String, shape: Vec<usize>, axis: usize },
    #[error(
        "`{first}` has {expected} slices, but `{path}` has {found}: make them two tables, with `Partition::tables`"
    )]
    UnevenSlices { first: String, expected: usize, path: String, found: usize },
    #[error("the table `{table}` has {submodels} submodels, but {names} names")]
    NameCount { table: String, submodels: usize, names: usize },
    #[error("two submodels of the table `{table}` are called `{name}`")]
    SameName { table: String, name: String },
    #[error("its submodels{in_table} have no parameter to train")]
    NothingToTrain { in_table: String },
    #[error("{0}")]
    UsersCopy(String),
}
