//! The tables that a store has for a model.

/// What a visit goes to. The number is that of one of the model's tables.
#[derive(Clone, Copy, PartialEq)]
pub enum TableId {
    Parameters(usize),
    /// The table's counters, one for each submodel. Each commit starts them from zero.
    Tally(usize),
    /// The one row of what users measure, which starts from zero likewise.
    Totals,
}

impl TableId {
    /// The model's table that it is about, if any.
    pub fn table(self) -> Option<usize> {
        match self {
            Self::Parameters(table) | Self::Tally(table) => Some(table),
            Self::Totals => None,
        }
    }

    /// Its place in a store for so many `tables`. All parameters come first, then all tallies, and
    /// then any totals.
    pub fn index(self, tables: usize) -> usize {
        match self {
            Self::Parameters(table) => table,
            Self::Tally(table) => tables + table,
            Self::Totals => 2 * tables,
        }
    }
}
