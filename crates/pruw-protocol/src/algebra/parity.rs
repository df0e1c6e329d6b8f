//! Whether databases' symbols lie on one curve, and whose do not.
//!
//! Answers, shards and tags are all, as functions of α_n, some poles plus a polynomial. With the
//! poles cleared that is a Reed–Solomon codeword, so its syndromes are zero. Where they are not,
//! Berlekamp–Massey finds the wrong databases.

use pruw_field::Field;
use pruw_plan::DatabaseSet;

use super::matrix::{Matrix, multiply_add};
use super::points::{Nodes, alpha, divide, evaluate, powers, product};

pub(super) struct Parity<F: Field> {
    databases: DatabaseSet,
    /// One row for each symbol beyond those that determine the curve.
    checks: Matrix<F>,
}

impl<F: Field> Parity<F> {
    /// For curves with these `poles` and a polynomial of so many `coefficients`.
    pub(super) fn new(databases: DatabaseSet, poles: &[F::Word], coefficients: usize) -> Self {
        let mut checks =
            vec![Vec::new(); databases.len().saturating_sub(poles.len() + coefficients)];
        for (n, weight) in databases.iter().zip(Nodes::<F>::of_databases(databases.iter()).weights)
        {
            let first = F::mul(weight, product::<F>(poles, alpha::<F>(n)));
            for (row, entry) in checks.iter_mut().zip(powers::<F>(first, alpha::<F>(n))) {
                row.push(entry);
            }
        }
        Self { databases, checks }
    }

    /// Whether one symbol from each database is on such a curve.
    pub(super) fn holds(&self, symbols: &[F::Word]) -> bool {
        self.checks.iter().all(|row| F::dot(row, symbols) == F::Word::default())
    }

    /// Given a row from each database: those that are off at the first place where any is. It is
    /// `None` if there are too many to tell.
    pub(super) fn wrong<'a>(
        &self,
        rows: impl Iterator<Item = &'a [F::Word]>,
    ) -> Option<DatabaseSet> {
        let rows: Vec<_> = rows.collect();
        let zero = F::Word::default();
        let len = rows.first().map_or(0, |row| row.len());
        if len == 0 || self.checks.is_empty() {
            return Some(DatabaseSet::EMPTY);
        }
        let mut syndromes = vec![zero; self.checks.len() * len];
        multiply_add::<F>(&self.checks, rows, syndromes.chunks_mut(len));
        let Some(at) = syndromes.iter().position(|&syndrome| syndrome != zero) else {
            return Some(DatabaseSet::EMPTY);
        };
        let mut locator =
            locator::<F>(&syndromes.chunks(len).map(|row| row[at % len]).collect::<Vec<_>>());
        locator.reverse();
        let wrong: DatabaseSet = self
            .databases
            .iter()
            .filter(|&n| evaluate::<F>(&locator, alpha::<F>(n)) == zero)
            .collect();
        (wrong.len() + 1 == locator.len() && 2 * wrong.len() <= self.checks.len()).then_some(wrong)
    }
}

/// The shortest recurrence that gives the `syndromes`: `Π (1 − α_n x)` over the wrong databases.
fn locator<F: Field>(syndromes: &[F::Word]) -> Vec<F::Word> {
    let zero = F::Word::default();
    let one = F::reduce(1);
    let mut best = vec![one];
    let mut earlier = vec![one];
    let mut earlier_miss = one;
    let mut shift = 1;
    for at in 0..syndromes.len() {
        let recent: Vec<F::Word> = syndromes[..=at].iter().rev().copied().collect();
        let miss = F::dot(&best, &recent);
        if miss != zero {
            let scale = divide::<F>(miss, earlier_miss);
            let mut mended = best.clone();
            let grows = 2 * (best.len() - 1) <= at;
            if grows {
                mended.resize(at + 3 - best.len(), zero);
            }
            for (term, &old) in mended.iter_mut().skip(shift).zip(&earlier) {
                *term = F::sub(*term, F::mul(scale, old));
            }
            let before = std::mem::replace(&mut best, mended);
            if grows {
                earlier = before;
                earlier_miss = miss;
                shift = 0;
            }
        }
        shift += 1;
    }
    best
}

/// The databases without which `wrong` finds no more, if they are at `most` so many. It is told
/// whom to leave out.
pub(super) fn all_wrong(
    most: usize,
    wrong: impl Fn(DatabaseSet) -> Option<DatabaseSet>,
) -> Option<DatabaseSet> {
    let mut all = DatabaseSet::EMPTY;
    while all.len() <= most {
        match wrong(all)? {
            more if more.is_empty() => return Some(all),
            more => all = all.union(more),
        }
    }
    None
}

/// The first of the `findings` that is not "nobody".
pub(super) fn first_wrong(
    mut findings: impl Iterator<Item = Option<DatabaseSet>>,
) -> Option<DatabaseSet> {
    let nobody = Some(DatabaseSet::EMPTY);
    findings.find(|found| *found != nobody).unwrap_or(nobody)
}
