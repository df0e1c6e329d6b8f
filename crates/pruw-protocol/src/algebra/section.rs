//! One section of a table, as every job sees it. No method of a section draws noise: it is passed in.
//!
//! Arrays are flat: parameters `[i][row]`, shards `[m][row]`, queries `[ℓ][phase][m]`, answers and
//! updates `[ℓ][group]`. A factored query has all digits' values in the place of m.

use std::ops::Range;
use std::sync::OnceLock;

use pruw_field::Field;
use pruw_plan::{DatabaseSet, QueryKind, Section, radices};

use super::groups;
use super::groups::{Groups, Run};
use super::matrix::Matrix;
use super::parity::Parity;
use super::points::{alpha, divide, pole, poles, product_without};

/// Products above which one database's work on a section is worth spreading over threads.
pub(super) const PARALLEL_WORK: usize = 1 << 22;

/// One database's share of a write to one submodel, as bytes or as words.
#[derive(Clone, Copy)]
pub struct WriteShare<'a, T> {
    pub query: &'a [T],
    pub update: &'a [T],
}

/// What a user needs to decode one section's answers.
pub(super) struct Decoder<F: Field> {
    pub(super) matrices: Matrices<F>,
    /// The tests for wrong answers. There are none unless the layout has answers to spare.
    pub(super) parities: Vec<Parity<F>>,
}

/// A user's matrices for one direction and one set of absences, by run and ℓ.
pub(super) struct Matrices<F: Field> {
    pub(super) groups: Groups,
    pub(super) by_run: Vec<Vec<Matrix<F>>>,
}

pub(super) struct SectionCodec<F: Field> {
    pub(super) section: Section,
    /// What a query picks among: the table's submodels, or the places of one bucket.
    pub(super) submodels: usize,
    /// The base of each digit of a submodel's number. An unfactored query has one digit.
    pub(super) radices: Vec<usize>,
    /// The length of one row of a query, which is the sum of the radices.
    width: usize,
    pub(super) phases: Vec<Range<usize>>,
    /// For each database, what takes the place of a query in a table that has none.
    public_queries: OnceLock<Vec<Vec<F::Word>>>,
}

impl<F: Field> SectionCodec<F> {
    pub(super) fn new(section: Section, submodels: usize) -> Self {
        let phases = groups::phases(section.rows, section.code.period());
        let radices = radices(submodels, section.code.factors.max(1));
        Self {
            section,
            submodels,
            width: radices.iter().sum(),
            radices,
            phases,
            public_queries: OnceLock::new(),
        }
    }

    pub(super) fn query_kind(&self) -> QueryKind {
        self.section.code.query_kind()
    }

    /// A query for the only row needs no noise: `Q_n[ℓ,j] = Π_j^ℓ(α_n) / Π_j^ℓ(f[j,ℓ])`.
    pub(super) fn public_query(&self, database: usize) -> &[F::Word] {
        let k = self.section.code.k;
        let of_database = |database| {
            let mut query = Vec::new();
            for (l, phase) in (0..k).flat_map(|l| (0..self.phases.len()).map(move |j| (l, j))) {
                let poles = poles::<F>(k, phase);
                let [above, below] =
                    [alpha::<F>(database), poles[l]].map(|at| product_without::<F>(&poles, l, at));
                query.push(divide::<F>(above, below));
            }
            query
        };
        let holders = self.section.databases;
        let all = self.public_queries.get_or_init(|| holders.iter().map(of_database).collect());
        &all[holders.iter().take_while(|&other| other < database).count()]
    }

    pub(super) fn read_groups(&self, absent: DatabaseSet) -> Groups {
        Groups::new(&self.phases, self.section.read_group(absent))
    }

    pub(super) fn write_groups(&self, absent: DatabaseSet) -> Groups {
        Groups::new(&self.phases, self.section.write_group(absent))
    }

    pub(super) fn readers(&self, absent: DatabaseSet) -> DatabaseSet {
        self.section.databases.without(absent)
    }

    pub(super) fn writers(&self, absent: DatabaseSet) -> DatabaseSet {
        self.section.databases.without(self.section.left_out(absent))
    }

    pub(super) fn query_row<'a>(
        &self,
        query: &'a [F::Word],
        l: usize,
        phase: usize,
    ) -> &'a [F::Word] {
        &query[(l * self.phases.len() + phase) * self.width..][..self.width]
    }

    pub(super) fn matrices(
        &self,
        groups: Groups,
        matrix: impl Fn(&Run, usize, Vec<F::Word>) -> Matrix<F>,
    ) -> Matrices<F> {
        let k = self.section.code.k;
        let of_run = |run: &Run| {
            let poles =
                |l| run.members.iter().map(|member| pole::<F>(k, member.phase, l)).collect();
            (0..k).map(|l| matrix(run, l, poles(l))).collect()
        };
        Matrices { by_run: groups.runs.iter().map(of_run).collect(), groups }
    }

    /// One matrix for each phase that has rows.
    pub(super) fn by_phase<T>(&self, matrix: impl Fn(&[F::Word]) -> T) -> Vec<T> {
        let phases = 0..self.phases.len().min(self.section.rows);
        phases.map(|phase| matrix(&poles::<F>(self.section.code.k, phase))).collect()
    }
}
