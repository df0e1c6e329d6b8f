//! Seeded shares: one symbol for each value, which every database expands into its usual share.
//!
//! Each set A of T databases has a seed, which all other databases get. It gives a stream `r_A`. With
//! `Z_A(a) = Π_{t∈A} (α_t − a)`:
//!
//! ```text
//! the sender hides v     c = v − Σ_A r_A
//! database n takes       v_n(f) = c + Σ_{A∌n} r_A · Z_A(α_n) / Z_A(f)
//! ```
//!
//! That is a share of v at the pole f, of degree T. Any T databases lack one seed, whose stream is a one-time
//! pad. The values of several submodels are interleaved, as `[section][ℓ][row][submodel]`, so that short
//! rows make long vectors too.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use pruw_field::{Field, Stream};
use pruw_plan::{DatabaseSet, Section, seed_sets};

use super::codec::Codec;
use super::masks::Masks;
use super::matrix::{Matrix, multiply_add, take, take_mut, transpose, transposed, words};
use super::points::{alpha, divide, evaluate, pole, poles, product, product_without};
use super::read::select;
use super::section::SectionCodec;
use super::streams::{Part, add_streams, draw, subtract_streams};
use super::verify::{Constraint, Slot, rows_of};
use super::write::Writing;
use crate::Symbols;

/// A stream for each set of T databases whose seed a party has, in the order of [`seed_sets`]. They serve
/// one call only.
pub type SetStreams = [Box<dyn Stream>];

/// Seeded shares, for any field. A database is given the `hidden` values of its own sections, end to end.
pub trait Seeding {
    /// Hides each digit's one-hot vector, for each of the `picks`.
    fn hide_queries(&self, picks: &[usize], streams: &SetStreams) -> Symbols;
    /// `database`'s usual queries. One hidden query serves all phases and kinds.
    fn expand_queries(&self, database: usize, hidden: &[u8], streams: &SetStreams) -> Symbols;
    /// Hides the `values` of some submodels, which are end to end.
    fn hide_values(&self, values: &[i32], streams: &SetStreams) -> Symbols;
    /// `database`'s usual updates for the hidden changes.
    fn expand_updates(
        &self,
        database: usize,
        hidden: Symbols,
        absent: DatabaseSet,
        streams: &SetStreams,
    ) -> Symbols;
    /// Fills `database`'s zeroed `shard` with its share of a whole hidden table. Those of the `absent` are zero.
    fn expand_shard(
        &self,
        database: usize,
        hidden: Symbols,
        shard: &mut [u8],
        absent: DatabaseSet,
        streams: &SetStreams,
    );
    /// Hides a write's `bits`.
    fn hide_bits(&self, bits: &[i32], streams: &SetStreams) -> Symbols;
    /// `database`'s shares of the hidden bits.
    fn expand_bits(&self, database: usize, hidden: &[u8], streams: &SetStreams) -> Symbols;
    /// `database`'s masks for one check of a write.
    fn seeded_masks(&self, database: usize, absent: DatabaseSet, streams: &SetStreams) -> Symbols;
    /// Its masks for one check of that write's bits.
    fn seeded_bit_masks(
        &self,
        database: usize,
        absent: DatabaseSet,
        streams: &SetStreams,
    ) -> Symbols;
}

/// A range of rows or groups, once those of so many submodels are interleaved.
pub(super) fn widened(range: &Range<usize>, count: usize) -> Range<usize> {
    range.start * count..range.end * count
}

/// `Z_A(at)`.
fn vanishing_on<F: Field>(set: DatabaseSet, at: F::Word) -> F::Word {
    product::<F>(&Vec::from_iter(set.iter().map(alpha::<F>)), at)
}

impl<F: Field> Codec<F> {
    /// Each pole's number in the section of this `number`, with the place of its values among those of so many
    /// submodels, and its part of a stream.
    fn spans(&self, number: usize, count: usize) -> Vec<(usize, Range<usize>, Part)> {
        let SectionCodec { section, phases, .. } = &self.sections[number];
        let before: usize = self.layout.sections[..number].iter().map(Section::parameters).sum();
        let mut spans = Vec::new();
        for l in 0..section.code.k {
            let first = l * section.rows;
            for (phase, rows) in phases.iter().enumerate().take(section.rows) {
                let pole = phase * section.code.k + l;
                let span = widened(&(first + rows.start..first + rows.end), count);
                let part = Part::of(number, pole).at(before * count + span.start);
                spans.push((pole, span, part));
            }
        }
        spans
    }

    pub(super) fn seed_sets(&self) -> Vec<DatabaseSet> {
        seed_sets(self.layout.databases, self.layout.sections[0].code.t)
    }

    /// `Z_A(α_n) / Z_A(f)`, by the pole's number and then by the sets that `database` is outside of.
    pub(super) fn set_weights(&self, database: usize) -> &Matrix<F> {
        self.set_weights[database].get_or_init(|| {
            let mut sets = self.seed_sets();
            sets.retain(|set| !set.contains(database));
            let codes = self.layout.sections.iter().map(|section| section.code);
            let poles = codes.map(|code| code.k * code.period()).max().unwrap_or(0);
            let mut weights = Vec::new();
            for number in 0..poles {
                let weight = |&set| {
                    let above = vanishing_on::<F>(set, alpha::<F>(database));
                    divide::<F>(above, vanishing_on::<F>(set, pole::<F>(1, number, 0)))
                };
                weights.push(sets.iter().map(weight).collect());
            }
            weights
        })
    }

    /// Turns the `hidden` values of `database`'s sections into its shares `v_n`, and gives the number of
    /// their submodels.
    fn share_in_place(&self, database: usize, hidden: &mut Symbols, streams: &SetStreams) -> usize {
        let mut rest: &mut [F::Word] = hidden.words_mut();
        let count = rest.len() / self.layout.parameters_on(database).max(1);
        for (number, codec) in self.numbered_sections_on(database) {
            let values = take_mut(&mut rest, codec.section.parameters() * count);
            for (pole, span, part) in self.spans(number, count) {
                let weights = &self.set_weights(database)[pole];
                add_streams::<F>(&mut values[span], part, weights, streams);
            }
        }
        count
    }

    /// A mask is `Σ_A Z_A · z_A`, where each set's stream gives the polynomial `z_A`. To the databases in A,
    /// that one term is uniform among all masks that pass and that agree with their own.
    fn masks_from(&self, slots: &[Slot<F>], database: usize, streams: &SetStreams) -> Symbols {
        let t = self.layout.sections[0].code.t;
        let at = alpha::<F>(database);
        let own_coefficients = |slot: &Slot<F>| slot.free_coefficients().saturating_sub(t);
        let len = 1 + slots.iter().map(own_coefficients).sum::<usize>();
        let mut masks = vec![F::Word::default(); slots.len()];
        let sets = self.seed_sets().into_iter().filter(|set| !set.contains(database));
        for (place, (set, stream)) in sets.zip(streams).enumerate() {
            let drawn = Masks::<F>::draw(len, &mut *stream.piece(0));
            let common = drawn.0[0];
            let mut rest = &drawn.0[1..];
            let vanishing = vanishing_on::<F>(set, at);
            for (mask, slot) in masks.iter_mut().zip(slots) {
                let value =
                    F::mul(vanishing, evaluate::<F>(take(&mut rest, own_coefficients(slot)), at));
                let term = match slot.constraint {
                    Constraint::Free => value,
                    Constraint::ZeroAt(pole) => F::mul(F::sub(pole, at), value),
                    Constraint::CommonAt(pole) => {
                        let number = (F::MODULUS - 1 - pole.into()) as usize;
                        F::mul(common, self.set_weights(database)[number][place])
                    }
                };
                *mask = F::add(*mask, term);
            }
        }
        let mut slots = slots.iter();
        masks.retain(|_| slots.next().is_some_and(|slot| slot.databases.contains(database)));
        Symbols::from(cast_slice(&masks))
    }
}

impl<F: Field> Seeding for Codec<F> {
    fn hide_queries(&self, picks: &[usize], streams: &SetStreams) -> Symbols {
        let width: usize = self.radices.iter().sum();
        let mut hidden = Symbols::zeroed(picks.len() * width * size_of::<F::Word>());
        for (selector, &pick) in hidden.words_mut().chunks_mut(width.max(1)).zip(picks) {
            select::<F>(&self.radices, pick, selector);
        }
        subtract_streams::<F>(hidden.words_mut(), Part::ONLY, streams);
        hidden
    }

    fn expand_queries(&self, database: usize, hidden: &[u8], streams: &SetStreams) -> Symbols {
        let width: usize = self.radices.iter().sum();
        // Every row of a query is `Π_j^ℓ(α_n) / Π_j^ℓ(f[j,ℓ]) · v_n(f[j,ℓ])`.
        let mut matrix = Vec::new();
        for kind in &self.query_kinds[database] {
            for (l, phase) in rows_of(*kind) {
                let poles = poles::<F>(kind.k, phase);
                let [above, below] =
                    [alpha::<F>(database), poles[l]].map(|at| product_without::<F>(&poles, l, at));
                let scale = divide::<F>(above, below);
                let weights = &self.set_weights(database)[phase * kind.k + l];
                let of_streams = weights.iter().map(|&weight| F::mul(scale, weight));
                matrix.push(Vec::from_iter(of_streams.chain([scale])));
            }
        }
        let hidden = words::<F>(hidden);
        let mut queries = Symbols::zeroed(matrix.len() * size_of_val(hidden));
        if hidden.is_empty() || matrix.is_empty() {
            return queries;
        }
        let drawn: Vec<Masks<F>> =
            streams.iter().map(|stream| draw::<F>(&**stream, Part::ONLY, hidden.len())).collect();
        let mut rows = vec![F::Word::default(); matrix.len() * hidden.len()];
        let inputs = drawn.iter().map(|stream| &stream.0[..]).chain([hidden]);
        multiply_add::<F>(&matrix, inputs, rows.chunks_mut(hidden.len()));
        for (pick, query) in queries.words_mut().chunks_mut(matrix.len() * width).enumerate() {
            for (to, row) in query.chunks_mut(width).zip(rows.chunks(hidden.len())) {
                to.copy_from_slice(&row[pick * width..][..width]);
            }
        }
        queries
    }

    fn hide_values(&self, values: &[i32], streams: &SetStreams) -> Symbols {
        let count = values.len() / self.layout.len;
        let stored_len = self.layout.stored_len();
        let mut padded = Symbols::zeroed(count * stored_len * size_of::<F::Word>());
        for (values, words) in
            values.chunks(self.layout.len).zip(padded.words_mut().chunks_mut(stored_len))
        {
            F::from_signed(values, words);
        }
        let mut hidden = transposed::<F>(padded, count);
        let mut rest: &mut [F::Word] = hidden.words_mut();
        for (number, codec) in self.sections.iter().enumerate() {
            let values = take_mut(&mut rest, codec.section.parameters() * count);
            for (_, span, part) in self.spans(number, count) {
                subtract_streams::<F>(&mut values[span], part, streams);
            }
        }
        hidden
    }

    fn expand_updates(
        &self,
        database: usize,
        mut hidden: Symbols,
        absent: DatabaseSet,
        streams: &SetStreams,
    ) -> Symbols {
        let count = self.share_in_place(database, &mut hidden, streams);
        let len = self.update_bytes(database, absent) / size_of::<F::Word>();
        let mut updates = Symbols::zeroed(count * self.update_bytes(database, absent));
        let mut outputs: &mut [F::Word] = updates.words_mut();
        let mut shares: &[F::Word] = hidden.words();
        let updaters = self.updaters(absent);
        for (number, codec) in self.numbered_sections_on(database) {
            let shares = take(&mut shares, codec.section.parameters() * count);
            let Some(place) = codec.writers(absent).iter().position(|n| n == database) else {
                continue;
            };
            let updater = &updaters[number];
            for (l, shares) in shares.chunks(codec.section.rows * count).enumerate() {
                let output = take_mut(&mut outputs, updater.groups.count * count);
                for (run, matrices) in updater.groups.runs.iter().zip(&updater.by_run) {
                    // The streams take the place of the noise, whose weights follow these.
                    let weights = &matrices[l][place][..run.members.len()];
                    let inputs: Vec<_> = run
                        .members
                        .iter()
                        .map(|member| &shares[widened(&run.rows(member), count)])
                        .collect();
                    F::multiply_add(
                        &[weights],
                        &inputs,
                        &mut [&mut output[widened(&run.groups, count)]],
                    );
                }
            }
        }
        transposed::<F>(updates, len)
    }

    fn expand_shard(
        &self,
        database: usize,
        mut hidden: Symbols,
        shard: &mut [u8],
        absent: DatabaseSet,
        streams: &SetStreams,
    ) {
        if shard.is_empty() {
            return;
        }
        let count = self.share_in_place(database, &mut hidden, streams);
        let mut shard: &mut [F::Word] = cast_slice_mut(shard);
        let mut shares: &[F::Word] = hidden.words();
        for codec in self.held_by(database) {
            let section = &codec.section;
            let shares = take(&mut shares, section.parameters() * count);
            let place = section.databases.iter().take_while(|&n| n < database).count();
            let mut stored = vec![F::Word::default(); section.rows * count];
            for (matrix, rows) in codec.sharer(absent).iter().zip(&codec.phases) {
                let span = widened(rows, count);
                let inputs: Vec<_> =
                    shares.chunks(stored.len()).map(|plane| &plane[span.clone()]).collect();
                F::multiply_add(
                    &[&matrix[place][..section.code.k]],
                    &inputs,
                    &mut [&mut stored[span]],
                );
            }
            transpose(&stored, section.rows, take_mut(&mut shard, stored.len()));
        }
    }

    fn hide_bits(&self, bits: &[i32], streams: &SetStreams) -> Symbols {
        let mut hidden = Symbols::zeroed(bits.len() * size_of::<F::Word>());
        F::from_signed(bits, hidden.words_mut());
        subtract_streams::<F>(hidden.words_mut(), Part::ONLY, streams);
        hidden
    }

    fn expand_bits(&self, database: usize, hidden: &[u8], streams: &SetStreams) -> Symbols {
        let mut shares = Symbols::from(hidden);
        add_streams::<F>(shares.words_mut(), Part::ONLY, &self.set_weights(database)[0], streams);
        shares
    }

    fn seeded_masks(&self, database: usize, absent: DatabaseSet, streams: &SetStreams) -> Symbols {
        self.masks_from(&self.slots(absent), database, streams)
    }

    fn seeded_bit_masks(
        &self,
        database: usize,
        absent: DatabaseSet,
        streams: &SetStreams,
    ) -> Symbols {
        self.masks_from(&self.bit_slots(absent), database, streams)
    }
}
