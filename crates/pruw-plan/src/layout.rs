//! A plan in whole rows.

use serde::{Deserialize, Serialize};

use crate::code::has_few_sets;
use crate::{
    Buckets, Code, Cost, DatabaseSet, MAX_DATABASES, PlanError, QueryKind, Scheme, radices,
};

/// Rows of every submodel that R databases hold under one code.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Section {
    /// The code. Its factors, liars and scheme are the same throughout a layout.
    pub code: Code,
    /// J: the section has `rows · K` parameters of each submodel.
    pub rows: usize,
    /// The databases that hold it.
    pub databases: DatabaseSet,
}

impl Section {
    /// Parameters of each submodel in this section.
    pub fn parameters(&self) -> usize {
        self.rows * self.code.k
    }

    /// The holders that a write leaves out when `absent` are away.
    pub fn left_out(&self, absent: DatabaseSet) -> DatabaseSet {
        let always = if self.code.skips_one { self.databases.iter().last() } else { None };
        always.into_iter().chain(self.databases.intersection(absent).iter()).collect()
    }

    /// Rows per read group when `absent` are away.
    pub fn read_group(&self, absent: DatabaseSet) -> usize {
        self.code.read_group().saturating_sub(self.databases.intersection(absent).len())
    }

    /// Rows per write group when `absent` are away.
    pub fn write_group(&self, absent: DatabaseSet) -> usize {
        self.code.write_group().saturating_sub(self.left_out(absent).len())
    }
}

/// Where each parameter of a submodel lives: the sections cover it in order, and zeros fill up
/// the last row.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// L: parameters per submodel.
    pub len: usize,
    /// The length of which capacities are shares: the least that covers the sections and keeps
    /// every database within its share. Padding beyond the sections is neither stored nor sent.
    pub padded_len: usize,
    /// N: the number of databases, including any that hold nothing.
    pub databases: usize,
    /// D: databases that may be absent at once.
    pub dropouts: usize,
    /// The sections.
    pub sections: Vec<Section>,
    /// With these, every visit is to all buckets, and each query picks a place in one.
    pub buckets: Option<Buckets>,
    /// Whether this is a tally that the queries of its table serve.
    pub shares_queries: bool,
}

/// How often a verified write is checked. A cheat passes each check with a chance of about 2/p, so
/// a small field takes more.
pub fn checks_of_a_write(symbol_bytes: usize) -> usize {
    8 / symbol_bytes.clamp(1, 4)
}

impl Layout {
    /// One section of `rows` on `holders`, out of `databases` in all.
    pub fn single(
        code: Code,
        rows: usize,
        holders: DatabaseSet,
        databases: usize,
        dropouts: usize,
    ) -> Self {
        let len = rows * code.k;
        let sections = vec![Section { code, rows, databases: holders }];
        Self {
            len,
            padded_len: len,
            databases,
            dropouts,
            sections,
            buckets: None,
            shares_queries: false,
        }
    }

    /// Gives the layout queries of so many `factors`, for which its codes must have room.
    pub fn with_factors(mut self, factors: usize) -> Self {
        for section in &mut self.sections {
            section.code.factors = factors;
        }
        self
    }

    /// Gives the layout reads that correct so many `liars`, for which its codes must have room.
    pub fn with_liars(mut self, liars: usize) -> Self {
        for section in &mut self.sections {
            section.code.liars = liars;
        }
        self
    }

    /// Puts the layout in another `scheme`, for which its codes must be made.
    pub fn with_scheme(mut self, scheme: Scheme) -> Self {
        for section in &mut self.sections {
            section.code.scheme = scheme;
        }
        self
    }

    /// Has the layout be visited by `buckets`.
    pub fn with_buckets(self, buckets: Buckets) -> Self {
        Self { buckets: Some(buckets), ..self }
    }

    /// What one query picks among, in a table of so many `submodels`.
    pub fn places(&self, submodels: usize) -> usize {
        self.buckets.map_or(submodels, |buckets| buckets.places(submodels))
    }

    /// The queries that it takes to visit so many submodels.
    pub fn queries_of(&self, visits: usize) -> usize {
        self.buckets.map_or(visits, Buckets::count)
    }

    /// How writes reach storage.
    pub fn scheme(&self) -> Scheme {
        self.sections.first().map_or(Scheme::Direct, |section| section.code.scheme)
    }

    /// B: wrong answers that a read corrects.
    pub fn liars(&self) -> usize {
        self.sections.first().map_or(0, |section| section.code.liars)
    }

    /// If it is checked, the size of the sets of databases that a check goes without in turn.
    pub fn checked_without(&self) -> Option<usize> {
        self.sections
            .first()
            .filter(|section| section.code.checked)
            .map(|section| section.code.spare_answers())
    }

    /// d: the factors of its queries.
    pub fn factors(&self) -> usize {
        self.sections.first().map_or(1, |section| section.code.factors)
    }

    /// Checks a layout from outside, so that the protocol can rely on it.
    pub fn validate(&self) -> Result<(), PlanError> {
        let require = |holds: bool, what| if holds { Ok(()) } else { Err(PlanError::Layout(what)) };
        require(self.databases <= MAX_DATABASES, "it has too many databases")?;
        require(self.dropouts <= self.databases, "it allows more absences than it has databases")?;
        let has_width = |buckets: Buckets| buckets == Buckets::of_width(buckets.width());
        require(self.buckets.is_none_or(has_width), "its buckets are impossible")?;
        require(self.sections.len() <= MAX_DATABASES.pow(2), "it has too many sections")?;
        for Section { code, rows, databases } in &self.sections {
            let Code { factors, liars, scheme, .. } = code;
            let in_range = |value: &usize| (1..=self.databases).contains(value);
            require(
                [code.k, code.r, code.x, code.t, *factors.max(&1), *liars.max(&1)]
                    .iter()
                    .all(in_range),
                "a code is impossible",
            )?;
            require(
                (*factors, *liars, *scheme) == (self.factors(), self.liars(), self.scheme()),
                "its sections are unlike",
            )?;
            require(
                code.checked.then(|| code.spare_answers()) == self.checked_without(),
                "its sections are unlike",
            )?;
            require(
                !code.checked || has_few_sets(self.databases, code.spare_answers()),
                "its checks are too many",
            )?;
            require((1..=1 << 40).contains(&(*rows as u64)), "a section is empty or too long")?;
            require(
                databases.len() == code.r && databases.iter().all(|n| n < self.databases),
                "a section is not on R databases",
            )?;
            require(
                code.read_group() > self.dropouts
                    && code.write_group() > self.dropouts + usize::from(code.skips_one),
                "a code's groups are too small",
            )?;
            require(
                *scheme == Scheme::Direct || (code.x >= code.t + self.dropouts && !code.skips_one),
                "a relay code has too little noise, or skips a database",
            )?;
        }
        require((1..=self.stored_len()).contains(&self.len), "the sections miss some parameters")
    }

    /// Parameters per submodel that the sections hold, with the zeros in their last rows.
    pub fn stored_len(&self) -> usize {
        self.sections.iter().map(Section::parameters).sum()
    }

    /// The padding as a share of the submodel.
    pub fn padding(&self) -> f64 {
        self.padded_len as f64 / self.len as f64 - 1.0
    }

    /// Symbols per submodel on `database`.
    pub fn rows_on(&self, database: usize) -> usize {
        self.sections_on(database).map(|section| section.rows).sum()
    }

    /// Parameters per submodel of which `database` holds a share.
    pub fn parameters_on(&self, database: usize) -> usize {
        self.sections_on(database).map(Section::parameters).sum()
    }

    /// The kind of each query that `database` needs, in the order in which they travel.
    pub fn query_kinds_on(&self, database: usize) -> Vec<QueryKind> {
        let sections = self.sections_on(database).filter(|section| section.code.factors > 0);
        let mut kinds: Vec<_> = sections.map(|section| section.code.query_kind()).collect();
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }

    /// The predicted query symbols of one visit to a table of `submodels`, over all databases.
    pub fn query_symbols(&self, submodels: usize) -> usize {
        let queries = (0..self.databases).flat_map(|database| self.query_kinds_on(database));
        let width = self.query_width(submodels);
        queries.map(|kind| kind.rows() * width).sum()
    }

    /// The symbols in one row of such a query, which has one for each value of each digit.
    pub fn query_width(&self, submodels: usize) -> usize {
        radices(self.places(submodels), self.factors()).iter().sum()
    }

    /// The databases that hold any of it.
    pub fn holders(&self) -> DatabaseSet {
        self.sections.iter().fold(DatabaseSet::EMPTY, |all, section| all.union(section.databases))
    }

    /// The databases that a write goes to while `absent` are away.
    pub fn writers(&self, absent: DatabaseSet) -> DatabaseSet {
        self.sections.iter().flat_map(|s| s.databases.without(s.left_out(absent)).iter()).collect()
    }

    /// The masks that one check of a write needs at `database`: one for each section that it
    /// writes there, one for each (ℓ, phase) of each query, and one if it has the first section's.
    pub fn masks_on(&self, database: usize, absent: DatabaseSet) -> usize {
        let written =
            self.sections_on(database).filter(|s| !s.left_out(absent).contains(database)).count();
        if written == 0 {
            return 0;
        }
        let kinds = self.query_kinds_on(database);
        let rows: usize = kinds.iter().map(QueryKind::rows).sum();
        written + rows + usize::from(kinds.contains(&self.sections[0].code.query_kind()))
    }

    /// The predicted cost while `absent` are away: the codes' formulas, weighted by their shares.
    /// Measured cost is a little higher, by padding and short groups.
    pub fn cost(&self, absent: DatabaseSet) -> Cost {
        let stored = self.stored_len() as f64;
        self.sections.iter().fold(Cost::default(), |sum, section| {
            let silent = section.databases.intersection(absent).len();
            let cost = section.code.cost_without(silent, section.left_out(absent).len());
            sum + cost * (section.parameters() as f64 / stored)
        })
    }

    /// The predicted symbols that one visit downloads and uploads, padding included.
    pub fn visit_symbols(&self) -> usize {
        self.download_symbols() + self.upload_symbols()
    }

    pub(crate) fn download_symbols(&self) -> usize {
        let mut symbols = 0;
        for section in &self.sections {
            let groups = section.rows.div_ceil(section.read_group(DatabaseSet::EMPTY));
            symbols += groups * section.code.r * section.code.k;
        }
        symbols
    }

    fn upload_symbols(&self) -> usize {
        let mut symbols = 0;
        for section in &self.sections {
            let groups = section.rows.div_ceil(section.write_group(DatabaseSet::EMPTY));
            let writers = section.code.r - section.left_out(DatabaseSet::EMPTY).len();
            symbols += groups * writers * section.code.k;
        }
        symbols
    }

    fn sections_on(&self, database: usize) -> impl Iterator<Item = &Section> {
        self.sections.iter().filter(move |section| section.databases.contains(database))
    }
}
