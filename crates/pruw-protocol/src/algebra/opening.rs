//! Opening a few numbers once without each set of databases, so that one opening has no liar in it.
//!
//! Each number is a sum of polynomials' values at their poles. A database has its own value of each,
//! weighted for interpolation through all writers. Going without database a multiplies that weight by
//! `(α_a − α_n) / (α_a − f)`. Fresh pads hide all but each opening's total.

use pruw_field::{Entropy, Field, Word};
use pruw_plan::DatabaseSet;

use super::codec::Codec;
use super::masks::Masks;
use super::points::{alpha, divide};
use super::relay::neighbours;

/// One database's values of some polynomials that have the same writers and the same pole.
pub struct Term {
    pub(super) writers: DatabaseSet,
    pub(super) pole: u32,
    /// There is one for each of the opened numbers.
    pub(super) values: Vec<u32>,
}

impl Term {
    pub(super) fn new<F: Field>(
        writers: DatabaseSet,
        pole: F::Word,
        values: impl Iterator<Item = F::Word>,
    ) -> Self {
        Self { writers, pole: pole.into(), values: values.map(Into::into).collect() }
    }
}

/// Opening numbers, for any field.
pub trait Opening {
    /// `database`'s share of `len` numbers, among these `openers` alone. Given another of them, `pad_with` is
    /// the noise that the two draw alike.
    fn open<'a>(
        &self,
        database: usize,
        terms: &[Term],
        len: usize,
        openers: DatabaseSet,
        pad_with: &mut dyn FnMut(usize) -> Box<dyn Entropy + 'a>,
    ) -> Vec<u32>;
}

/// What turns `database`'s weight at a `pole` into that for interpolation without the `skipped`.
pub(super) fn reweighting<F: Field>(
    database: usize,
    pole: F::Word,
    skipped: DatabaseSet,
) -> F::Word {
    let mut above = F::reduce(1);
    let mut below = F::reduce(1);
    for other in skipped.iter().map(alpha::<F>) {
        above = F::mul(above, F::sub(other, alpha::<F>(database)));
        below = F::mul(below, F::sub(other, pole));
    }
    divide::<F>(above, below)
}

impl<F: Field> Opening for Codec<F> {
    fn open<'a>(
        &self,
        database: usize,
        terms: &[Term],
        len: usize,
        openers: DatabaseSet,
        pad_with: &mut dyn FnMut(usize) -> Box<dyn Entropy + 'a>,
    ) -> Vec<u32> {
        let mut share = vec![F::Word::default(); len];
        for term in terms {
            let factor = reweighting::<F>(
                database,
                Word::truncate(term.pole),
                term.writers.without(openers),
            );
            for (sum, &value) in share.iter_mut().zip(&term.values) {
                *sum = F::add(*sum, F::mul(factor, Word::truncate(value)));
            }
        }
        for other in neighbours(database, openers, self.layout.sections[0].code.t).iter() {
            let pads = Masks::<F>::draw(len, &mut *pad_with(other));
            for (sum, &pad) in share.iter_mut().zip(&pads.0) {
                *sum = if database < other { F::add(*sum, pad) } else { F::sub(*sum, pad) };
            }
        }
        share.into_iter().map(Into::into).collect()
    }
}
