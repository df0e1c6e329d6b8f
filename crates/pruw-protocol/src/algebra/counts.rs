//! Counting each submodel's writers in the relay scheme, without a tally.
//!
//! Beside its update, a write has a bit for each of its queries: whether that change counts. A bit is a
//! Shamir share b of degree T at `f[0,0]`, on the first section's writers. Its product with the query's
//! first row is summed like a table of one value, and never stored. Each check has two tags for the bits:
//!
//! | Tag | Over the databases it must be |
//! |---|---|
//! | `Σ r · b + ρ` | of degree T |
//! | `Σ r · (b² − b) + ζ` | of degree 2T, and zero at `f[0,0]` |
//!
//! The second alone would pass shares of 1, 0, 0, …, which ruin every count. A database's part of a write
//! is its shares of the bits, and then ρ and ζ for each check.

use bytemuck::{cast_slice, cast_slice_mut};
use pruw_field::{Entropy, Field};
use pruw_plan::{DatabaseSet, Section};

use super::codec::Codec;
use super::masks::Masks;
use super::matrix::words;
use super::points::{alpha, evaluate, pole, poles, product_without};
use super::relay::Pads;
use super::section::{SectionCodec, WriteShare};
use super::verify::{Constraint, Slot, draw_masks, test_tags};
use super::write::Products;
use crate::Symbols;

/// Counting writers, for any field.
pub trait Counting {
    /// Each database's shares of the `bits`, with masks for so many `checks`.
    fn share_bits(
        &self,
        bits: &[i32],
        checks: usize,
        absent: DatabaseSet,
        noise: &mut dyn Entropy,
    ) -> Vec<Symbols>;

    /// A database's two tags for its `shares` of a write's bits, with the `masks` of one check.
    fn bit_tags(&self, shares: &[u8], masks: &[u8], challenge: &mut dyn Entropy) -> Symbols;

    /// Whether each write passes, given every database's two tags for it.
    fn bit_tags_pass(&self, absent: DatabaseSet, writes: &[Vec<&[u8]>]) -> Vec<bool>;

    /// Adds `database`'s share of the counts. In the place of an update, each of the `writes` has one bit.
    fn count(
        &self,
        database: usize,
        counts: &mut [u8],
        writes: &[WriteShare<u8>],
        absent: DatabaseSet,
    );

    /// Adds pads to its `counts` that cancel among the `senders`.
    fn pad_counts(&self, database: usize, counts: &mut [u8], senders: DatabaseSet, pads: &mut Pads);

    /// The counts that the senders' `parts` add up to. A database that counts nothing has an empty one.
    fn total_counts(&self, parts: &[&[u8]]) -> Vec<i32>;
}

impl<F: Field> Codec<F> {
    pub(super) fn bit_slots(&self, absent: DatabaseSet) -> Vec<Slot<F>> {
        let first = &self.sections[0];
        let databases = first.writers(absent);
        let t = first.section.code.t;
        let at = pole::<F>(first.section.code.k, 0, 0);
        vec![
            Slot { databases, coefficients: t + 1, constraint: Constraint::Free },
            Slot { databases, coefficients: 2 * t + 1, constraint: Constraint::ZeroAt(at) },
        ]
    }
}

impl<F: Field> Counting for Codec<F> {
    fn share_bits(
        &self,
        bits: &[i32],
        checks: usize,
        absent: DatabaseSet,
        noise: &mut dyn Entropy,
    ) -> Vec<Symbols> {
        let first = &self.sections[0];
        let t = first.section.code.t;
        let at = pole::<F>(first.section.code.k, 0, 0);
        let mut values = vec![F::Word::default(); bits.len()];
        F::from_signed(bits, &mut values);
        let drawn = Masks::<F>::draw(bits.len() * t, noise);
        let mut shares = vec![Vec::new(); self.layout.databases];
        for n in first.writers(absent).iter() {
            for (&bit, polynomial) in values.iter().zip(drawn.0.chunks(t)) {
                let mask =
                    F::mul(F::sub(at, alpha::<F>(n)), evaluate::<F>(polynomial, alpha::<F>(n)));
                shares[n].push(F::add(bit, mask));
            }
        }
        for _ in 0..checks {
            let masks = draw_masks(&self.bit_slots(absent), self.layout.databases, noise);
            for (shares, masks) in shares.iter_mut().zip(masks) {
                shares.extend(masks);
            }
        }
        shares.iter().map(|shares| Symbols::from(cast_slice(shares))).collect()
    }

    fn bit_tags(&self, shares: &[u8], masks: &[u8], challenge: &mut dyn Entropy) -> Symbols {
        let bits = words::<F>(shares);
        let masks = words::<F>(masks);
        let r = Masks::<F>::draw(bits.len(), challenge);
        let defects: Vec<F::Word> = bits.iter().map(|&bit| F::sub(F::mul(bit, bit), bit)).collect();
        let tags = [F::add(F::dot(&r.0, bits), masks[0]), F::add(F::dot(&r.0, &defects), masks[1])];
        Symbols::from(cast_slice(&tags))
    }

    fn bit_tags_pass(&self, absent: DatabaseSet, writes: &[Vec<&[u8]>]) -> Vec<bool> {
        test_tags(self.bit_slots(absent), DatabaseSet::EMPTY, writes)
    }

    fn count(
        &self,
        database: usize,
        counts: &mut [u8],
        writes: &[WriteShare<u8>],
        absent: DatabaseSet,
    ) {
        let first = &self.sections[0];
        let counter =
            SectionCodec::<F>::new(Section { rows: 1, ..first.section.clone() }, first.submodels);
        // An update has this factor, and a bit has none.
        let poles = poles::<F>(first.section.code.k, 0);
        let mut scales = counter.sum_scales(database, absent);
        scales[0][0] = F::mul(scales[0][0], product_without::<F>(&poles, 0, poles[0]));

        let mut shares = Vec::new();
        for write in writes {
            shares.push(WriteShare {
                query: self.query_of(database, first, write.query),
                update: words::<F>(write.update),
            });
        }
        let products = Products::new(&counter, database, absent, &scales, self.threads_per_pass());
        self.add_products(&products, 0..1, cast_slice_mut(counts), &shares);
    }

    fn pad_counts(
        &self,
        database: usize,
        counts: &mut [u8],
        senders: DatabaseSet,
        pads: &mut Pads,
    ) {
        let first = &self.sections[0];
        let holders = first.section.databases.intersection(senders);
        // No section has this number, so these pads are the counts' own.
        let number = self.sections.len();
        first.pad(database, cast_slice_mut(counts), holders, &mut |other| pads(number, other));
    }

    fn total_counts(&self, parts: &[&[u8]]) -> Vec<i32> {
        let mut total = vec![F::Word::default(); self.submodels];
        for part in parts.iter().filter(|part| !part.is_empty()) {
            F::add_to(&mut total, words::<F>(part));
        }
        let mut counts = vec![0; self.submodels];
        F::to_signed(&total, &mut counts);
        counts
    }
}
