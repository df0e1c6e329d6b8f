//! Summing writes apart from storage, for the relay scheme.
//!
//! As a function of α_n, `U[G(j),ℓ] · Q[ℓ,j,m] / Π_j^ℓ(α_n)` is a polynomial with as many
//! coefficients as the write has databases, and its value at `f[j,ℓ]` is the change to `W[m,j,ℓ]`.
//! Each database weights its value by its Lagrange weight there, so that the coordinator has only
//! to add. A section's sums are `[ℓ][m][row]`.
//!
//! Bare, those values would give the whole polynomial, and with it the span of the single updates.
//! So neighbours draw a pad, which one adds and the other subtracts.

use bytemuck::cast_slice_mut;
use pruw_field::{Entropy, Field, sample};
use pruw_plan::DatabaseSet;

use super::codec::Codec;
use super::masks::Masks;
use super::matrix::{Matrix, add_scaled, multiply_add, take, take_mut, words};
use super::points::{Nodes, alpha, divide, product_without};
use super::section::{SectionCodec, WriteShare};
use super::write::Products;

/// Given a section and another database, the noise that the two databases draw alike for it.
pub(crate) type Pads<'a> = dyn FnMut(usize, usize) -> Box<dyn Entropy + 'a> + 'a;

/// Summing writes apart from storage, for any field.
pub trait Relaying {
    /// Adds `database`'s share of the sum of all `writes` to its `sums`.
    fn sum(&self, database: usize, sums: &mut [u8], writes: &[WriteShare<u8>], absent: DatabaseSet);

    /// Adds pads to its `sums` that cancel among the `senders`.
    fn pad(&self, database: usize, sums: &mut [u8], senders: DatabaseSet, pads: &mut Pads);

    /// The whole table that the `senders`' sums add up to.
    fn total(&self, sums: &[&[u8]], senders: DatabaseSet) -> Vec<i32>;
}

/// Pads are drawn in pieces that stay in the cache.
const PAD_WORDS: usize = 4096;

/// The `senders` within ⌈(T + 1)/2⌉ places of `database` on their ring. That graph stays connected
/// without any T of them, so T databases can unpad nothing but the sum of all the others.
pub(super) fn neighbours(database: usize, senders: DatabaseSet, collusion: usize) -> DatabaseSet {
    let reach = collusion / 2 + 1;
    let own = senders.iter().take_while(|&n| n < database).count();
    let is_near = |&(place, n): &(usize, usize)| {
        let apart = own.abs_diff(place);
        n != database && apart.min(senders.len() - apart) <= reach
    };
    senders.iter().enumerate().filter(is_near).map(|(_, n)| n).collect()
}

impl<F: Field> SectionCodec<F> {
    /// Adds to `database`'s `sums` the pad that it shares with each neighbour among the `holders`.
    pub(super) fn pad<'a>(
        &self,
        database: usize,
        sums: &mut [F::Word],
        holders: DatabaseSet,
        pad_with: &mut dyn FnMut(usize) -> Box<dyn Entropy + 'a>,
    ) {
        let mut drawn = Masks::<F>(vec![F::Word::default(); PAD_WORDS]);
        for other in neighbours(database, holders, self.section.code.t).iter() {
            let sign = F::reduce(if database < other { 1 } else { F::MODULUS - 1 }.into());
            let mut pad = pad_with(other);
            for piece in sums.chunks_mut(PAD_WORDS) {
                let drawn = &mut drawn.0[..piece.len()];
                sample::<F>(&mut *pad, drawn);
                add_scaled::<F>(piece, sign, drawn);
            }
        }
    }

    /// `λ_n(f[j,ℓ]) / Π_j^ℓ(α_n)` for each phase and ℓ.
    pub(super) fn sum_scales(&self, database: usize, absent: DatabaseSet) -> Matrix<F> {
        let writers = self.writers(absent);
        let nodes = Nodes::<F>::of_databases(writers.iter());
        let place = writers.iter().take_while(|&n| n < database).count();
        self.by_phase(|poles| {
            let scale = |(l, &pole)| {
                let below = product_without::<F>(poles, l, alpha::<F>(database));
                divide::<F>(nodes.basis(pole)[place], below)
            };
            poles.iter().enumerate().map(scale).collect()
        })
    }
}

impl<F: Field> Codec<F> {
    fn sums_len(&self, codec: &SectionCodec<F>) -> usize {
        codec.section.parameters() * self.submodels
    }
}

impl<F: Field> Relaying for Codec<F> {
    fn sum(
        &self,
        database: usize,
        sums: &mut [u8],
        writes: &[WriteShare<u8>],
        absent: DatabaseSet,
    ) {
        let mut sums: &mut [F::Word] = cast_slice_mut(sums);
        for (codec, writes) in self.writes_by_section(database, writes, absent) {
            let part = take_mut(&mut sums, self.sums_len(codec));
            let scales = codec.sum_scales(database, absent);
            let products = Products::new(codec, database, absent, &scales, self.threads_per_pass());
            // All families go into the table's own rows. Sums by bucket would split a row's writers.
            for (l, plane) in part.chunks_mut(codec.section.rows * self.submodels).enumerate() {
                self.add_products(&products, l..l + 1, plane, &writes);
            }
        }
    }

    fn pad(&self, database: usize, sums: &mut [u8], senders: DatabaseSet, pads: &mut Pads) {
        let mut sums: &mut [F::Word] = cast_slice_mut(sums);
        for (index, codec) in self.sections.iter().enumerate() {
            let holders = codec.section.databases.intersection(senders);
            if !holders.contains(database) {
                continue;
            }
            let part = take_mut(&mut sums, self.sums_len(codec));
            codec.pad(database, part, holders, &mut |other| pads(index, other));
        }
    }

    fn total(&self, sums: &[&[u8]], senders: DatabaseSet) -> Vec<i32> {
        let mut rest: Vec<&[F::Word]> = sums.iter().map(|sums| words::<F>(sums)).collect();
        let len = self.layout.len;
        let mut start = 0;
        let mut table = vec![0; self.submodels * len];
        for codec in &self.sections {
            let rows = codec.section.rows;
            let holders = codec.section.databases.intersection(senders);
            let mut total = vec![F::Word::default(); self.sums_len(codec)];
            let parts = holders.iter().map(|n| take(&mut rest[n], self.sums_len(codec)));
            multiply_add::<F>(&[vec![F::reduce(1); holders.len()]], parts, [&mut total[..]]);
            for plane in total.chunks(rows * self.submodels) {
                for (submodel, sums) in table.chunks_mut(len).zip(plane.chunks(rows)) {
                    F::to_signed(sums, &mut submodel[start.min(len)..]);
                }
                start += rows;
            }
        }
        table
    }
}
