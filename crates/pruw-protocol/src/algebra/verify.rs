//! One check that a write can change no submodel but the one that it visits.
//!
//! Without its factor `Π_j^ℓ(α_n) / Π_j^ℓ(f[j,ℓ])`, a query symbol is a Shamir share q of degree T
//! whose value at `f[j,ℓ]` is the selector's. The user stages masks, and then a challenge gives σ
//! for each update symbol and r for each digit's value. A database's tags, like its masks, are:
//!
//! | For | Tag | Over the databases it must be |
//! |---|---|---|
//! | each section that it writes | `Σ σ · U + μ` | a polynomial with y + T coefficients |
//! | each query, ℓ and phase | `Σ r · q + ρ` | of degree T, with one value at all `f[j,ℓ]` |
//! | the first section's query | `Σ_digits ((Σ r · q)² − Σ r² · q) + ζ` | of degree 2T, and zero at `f[0,0]` |
//!
//! The sums run over all submodels of the visit, each with its own σ and r. Each mask is uniform
//! among the polynomials that pass, so the tags say nothing else.

use pruw_field::{Entropy, Field};
use pruw_plan::DatabaseSet;

use super::codec::{Codec, QueryKind, words};
use super::parity::Parity;
use super::points::{Nodes, alpha, divide, evaluate, pole, poles, product_without};
use super::{Masks, take};
use crate::Symbols;

/// The (ℓ, phase) of a query's rows, in order.
fn rows_of((k, period, _): QueryKind) -> impl Iterator<Item = (usize, usize)> {
    (0..k).flat_map(move |l| (0..period).map(move |phase| (l, phase)))
}

/// What one tag is, over its `databases`.
struct Slot<F: Field> {
    databases: DatabaseSet,
    coefficients: usize,
    /// For ρ and ζ, the pole at which its value is bound, and whether to zero.
    bound: Option<(F::Word, bool)>,
}

impl<F: Field> Codec<F> {
    /// All tags of a write that goes without the `absent`, in the order in which they travel.
    fn slots(&self, absent: DatabaseSet) -> Vec<Slot<F>> {
        let mut slots = Vec::new();
        for codec in &self.sections {
            let coefficients = codec.section.write_group(absent) + codec.section.code.t;
            slots.push(Slot { databases: codec.writers(absent), coefficients, bound: None });
        }
        let writers = self.layout.writers(absent);
        let having =
            |kind| writers.iter().filter(|&n| self.query_kinds[n].contains(&kind)).collect();
        for kind @ (k, _, t) in self.all_kinds() {
            let databases = having(kind);
            slots.extend(rows_of(kind).map(|(l, phase)| Slot {
                databases,
                coefficients: t + 1,
                bound: Some((pole::<F>(k, phase, l), false)),
            }));
        }
        let first @ (k, _, t) = self.sections[0].query_kind();
        slots.push(Slot {
            databases: having(first),
            coefficients: 2 * t + 1,
            bound: Some((pole::<F>(k, 0, 0), true)),
        });
        slots
    }

    pub(super) fn draw_masks(&self, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols> {
        let slots = self.slots(absent);
        let free = |slot: &Slot<F>| slot.coefficients - usize::from(slot.bound.is_some());
        let drawn = Masks::<F>::draw(1 + slots.iter().map(free).sum::<usize>(), noise);
        let (common, mut rest) = (drawn.0[0], &drawn.0[1..]);
        let mut masks = vec![Vec::new(); self.layout.databases];
        for slot in &slots {
            let polynomial = take(&mut rest, free(slot));
            for n in slot.databases.iter() {
                let value = evaluate::<F>(polynomial, alpha::<F>(n));
                masks[n].push(slot.bound.map_or(value, |(pole, is_zero)| {
                    let vanishing = F::mul(F::sub(pole, alpha::<F>(n)), value);
                    if is_zero { vanishing } else { F::add(common, vanishing) }
                }));
            }
        }
        masks.iter().map(|masks| Symbols::from(bytemuck::cast_slice(masks))).collect()
    }

    /// The tags of `writes`, each the queries, updates and masks of a visit to `count` submodels.
    pub(super) fn make_tags(
        &self,
        database: usize,
        absent: DatabaseSet,
        count: usize,
        challenge: &mut dyn Entropy,
        writes: &[[&[u8]; 3]],
    ) -> Vec<Symbols> {
        let width: usize = self.radices.iter().sum();
        let r = Masks::<F>::draw(count * width, challenge);
        let squares: Vec<F::Word> = r.0.iter().map(|&r| F::mul(r, r)).collect();
        // Every database draws for every section, so that they stay in step.
        let mut sigmas = Vec::new();
        for codec in &self.sections {
            let len = codec.section.rows.div_ceil(codec.section.write_group(absent))
                * codec.section.code.k;
            let sigma = Masks::<F>::draw(count * len, challenge);
            sigmas.extend(codec.writers(absent).contains(database).then_some(sigma));
        }
        let (mut unscale, mut first_row) = (Vec::new(), None);
        for &kind in &self.query_kinds[database] {
            if kind == self.sections[0].query_kind() {
                first_row = Some(unscale.len());
            }
            for (l, phase) in rows_of(kind) {
                let poles = poles::<F>(kind.0, phase);
                let [above, below] =
                    [poles[l], alpha::<F>(database)].map(|at| product_without::<F>(&poles, l, at));
                unscale.push(divide::<F>(above, below));
            }
        }

        let of_write = |write: &[&[u8]; 3]| {
            let [mut queries, mut updates, masks] = write.map(words::<F>);
            let mut tags = masks.to_vec();
            for piece in 0..count {
                let (query, at) =
                    (take(&mut queries, unscale.len() * width), piece * width..(piece + 1) * width);
                let mut sums = Vec::with_capacity(tags.len());
                for sigma in &sigmas {
                    let len = sigma.0.len() / count;
                    sums.push(F::dot(&sigma.0[piece * len..][..len], take(&mut updates, len)));
                }
                for (row, &unscale) in query.chunks(width).zip(&unscale) {
                    sums.push(F::mul(unscale, F::dot(&r.0[at.clone()], row)));
                }
                sums.extend(first_row.map(|row| {
                    self.one_hot_test(
                        &query[row * width..][..width],
                        unscale[row],
                        &r.0[at.clone()],
                        &squares[at],
                    )
                }));
                for (tag, sum) in tags.iter_mut().zip(sums) {
                    *tag = F::add(*tag, sum);
                }
            }
            Symbols::from(bytemuck::cast_slice(&tags))
        };
        writes.iter().map(of_write).collect()
    }

    /// A share of `Σ_digits ((Σ r · s)² − Σ r² · s)`, which is zero for all r only if each digit's
    /// selector s is zero or has a single one.
    fn one_hot_test(
        &self,
        mut row: &[F::Word],
        unscale: F::Word,
        mut r: &[F::Word],
        squares: &[F::Word],
    ) -> F::Word {
        let mut sum = F::sub(F::Word::default(), F::mul(unscale, F::dot(squares, row)));
        for &radix in &self.radices {
            let linear = F::mul(unscale, F::dot(take(&mut r, radix), take(&mut row, radix)));
            sum = F::add(sum, F::mul(linear, linear));
        }
        sum
    }

    /// For each write, given as every database's tags: whether those of all but the `ignored` pass.
    pub(super) fn check_tags(
        &self,
        absent: DatabaseSet,
        ignored: DatabaseSet,
        writes: &[Vec<&[u8]>],
    ) -> Vec<bool> {
        let with_tests = |slot: Slot<F>| {
            let heard = slot.databases.without(ignored);
            let at_pole =
                slot.bound.map(|(pole, _)| Nodes::<F>::of_databases(heard.iter()).basis(pole));
            (Parity::<F>::new(heard, &[], slot.coefficients), at_pole, slot)
        };
        let slots: Vec<_> = self.slots(absent).into_iter().map(with_tests).collect();
        let passes = |tags: &Vec<&[u8]>| {
            let mut tags: Vec<&[F::Word]> = tags.iter().map(|tags| words::<F>(tags)).collect();
            let mut common = None;
            slots.iter().all(|(parity, at_pole, slot)| {
                let next = slot.databases.iter().map(|n| (n, take(&mut tags[n], 1)[0]));
                let symbols: Vec<F::Word> =
                    next.filter(|(n, _)| !ignored.contains(*n)).map(|(_, tag)| tag).collect();
                let is_bound = |((_, is_zero), basis): ((_, bool), &Vec<F::Word>)| {
                    let value = F::dot(basis, &symbols);
                    value == if is_zero { F::Word::default() } else { *common.get_or_insert(value) }
                };
                parity.holds(&symbols) && slot.bound.zip(at_pole.as_ref()).is_none_or(is_bound)
            })
        };
        writes.iter().map(passes).collect()
    }
}
