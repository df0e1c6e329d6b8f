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
use pruw_plan::{DatabaseSet, QueryKind};

use super::codec::Codec;
use super::masks::Masks;
use super::matrix::{take, words};
use super::parity::Parity;
use super::points::{Nodes, alpha, divide, evaluate, pole, poles, product_without};
use crate::Symbols;

/// One database's share of a write that is to be verified, with the masks of one check.
pub struct MaskedShare<'a> {
    pub query: &'a [u8],
    pub update: &'a [u8],
    pub masks: &'a [u8],
}

/// One check of a write, for any field.
pub trait Verifying {
    /// Each database's masks, which the user draws.
    fn masks(&self, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;

    /// A database's tags for `writes`, each of which visits `count` submodels.
    fn tags(
        &self,
        database: usize,
        absent: DatabaseSet,
        count: usize,
        challenge: &mut dyn Entropy,
        writes: &[MaskedShare],
    ) -> Vec<Symbols>;

    /// Whether each write passes, given every database's tags for it. Those of the `ignored` do not count.
    fn tags_pass(
        &self,
        absent: DatabaseSet,
        ignored: DatabaseSet,
        writes: &[Vec<&[u8]>],
    ) -> Vec<bool>;
}

/// The (ℓ, phase) of a query's rows, in order.
pub(super) fn rows_of(kind: QueryKind) -> impl Iterator<Item = (usize, usize)> {
    (0..kind.k).flat_map(move |l| (0..kind.period).map(move |phase| (l, phase)))
}

/// One tag. Over its `databases`, it must be a polynomial with so many `coefficients`.
pub(super) struct Slot<F: Field> {
    pub(super) databases: DatabaseSet,
    pub(super) coefficients: usize,
    pub(super) constraint: Constraint<F::Word>,
}

/// What else a tag's polynomial must satisfy.
#[derive(Clone, Copy)]
pub(super) enum Constraint<W> {
    /// Nothing else, as for μ.
    Free,
    /// At this pole it has the same value as all other such tags have at theirs, as for ρ.
    CommonAt(W),
    /// At this pole it is zero, as for ζ.
    ZeroAt(W),
}

impl<F: Field> Slot<F> {
    fn pole(&self) -> Option<F::Word> {
        match self.constraint {
            Constraint::Free => None,
            Constraint::CommonAt(pole) | Constraint::ZeroAt(pole) => Some(pole),
        }
    }

    /// The coefficients of its mask that the constraint leaves to chance.
    pub(super) fn free_coefficients(&self) -> usize {
        self.coefficients - usize::from(self.pole().is_some())
    }
}

/// The coordinator's test of one tag, by the databases that it hears.
struct SlotTest<F: Field> {
    slot: Slot<F>,
    parity: Parity<F>,
    /// The weights that give the polynomial's value at the slot's pole, if it has one.
    at_pole: Vec<F::Word>,
}

impl<F: Field> SlotTest<F> {
    fn new(slot: Slot<F>, ignored: DatabaseSet) -> Self {
        let heard = slot.databases.without(ignored);
        let at_pole = match slot.pole() {
            Some(pole) => Nodes::<F>::of_databases(heard.iter()).basis(pole),
            None => Vec::new(),
        };
        Self { parity: Parity::new(heard, &[], slot.coefficients), at_pole, slot }
    }

    /// The first tag that must have the `common` value sets it.
    fn passes(&self, tags: &[F::Word], common: &mut Option<F::Word>) -> bool {
        if !self.parity.holds(tags) {
            return false;
        }
        match self.slot.constraint {
            Constraint::Free => true,
            Constraint::ZeroAt(_) => F::dot(&self.at_pole, tags) == F::Word::default(),
            Constraint::CommonAt(_) => {
                let value = F::dot(&self.at_pole, tags);
                value == *common.get_or_insert(value)
            }
        }
    }
}

impl<F: Field> Codec<F> {
    /// All tags of a write that goes without the `absent`, in the order in which they travel.
    pub(super) fn slots(&self, absent: DatabaseSet) -> Vec<Slot<F>> {
        let mut slots = Vec::new();
        for codec in &self.sections {
            let coefficients = codec.section.write_group(absent) + codec.section.code.t;
            slots.push(Slot {
                databases: codec.writers(absent),
                coefficients,
                constraint: Constraint::Free,
            });
        }
        if self.radices.is_empty() {
            return slots;
        }
        let writers = self.layout.writers(absent);
        let having =
            |kind| writers.iter().filter(|&n| self.query_kinds[n].contains(&kind)).collect();
        for kind @ QueryKind { k, t, .. } in self.all_kinds() {
            let databases = having(kind);
            slots.extend(rows_of(kind).map(|(l, phase)| Slot {
                databases,
                coefficients: t + 1,
                constraint: Constraint::CommonAt(pole::<F>(k, phase, l)),
            }));
        }
        let first @ QueryKind { k, t, .. } = self.sections[0].query_kind();
        slots.push(Slot {
            databases: having(first),
            coefficients: 2 * t + 1,
            constraint: Constraint::ZeroAt(pole::<F>(k, 0, 0)),
        });
        slots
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
}

impl<F: Field> Verifying for Codec<F> {
    fn masks(&self, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols> {
        let masks = draw_masks(&self.slots(absent), self.layout.databases, noise);
        masks.iter().map(|masks| Symbols::from(bytemuck::cast_slice(masks))).collect()
    }

    fn tags(
        &self,
        database: usize,
        absent: DatabaseSet,
        count: usize,
        challenge: &mut dyn Entropy,
        writes: &[MaskedShare],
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
            if codec.writers(absent).contains(database) {
                sigmas.push(sigma);
            }
        }
        let mut unscale = Vec::new();
        let mut first_row = None;
        for &kind in &self.query_kinds[database] {
            if kind == self.sections[0].query_kind() {
                first_row = Some(unscale.len());
            }
            for (l, phase) in rows_of(kind) {
                let poles = poles::<F>(kind.k, phase);
                let [above, below] =
                    [poles[l], alpha::<F>(database)].map(|at| product_without::<F>(&poles, l, at));
                unscale.push(divide::<F>(above, below));
            }
        }

        let of_write = |write: &MaskedShare| {
            let mut queries = words::<F>(write.query);
            let mut updates = words::<F>(write.update);
            let mut tags = words::<F>(write.masks).to_vec();
            for piece in 0..count {
                let query = take(&mut queries, unscale.len() * width);
                let at = piece * width..(piece + 1) * width;
                let mut sums = Vec::with_capacity(tags.len());
                for sigma in &sigmas {
                    let len = sigma.0.len() / count;
                    sums.push(F::dot(&sigma.0[piece * len..][..len], take(&mut updates, len)));
                }
                for (row, &unscale) in query.chunks(width.max(1)).zip(&unscale) {
                    sums.push(F::mul(unscale, F::dot(&r.0[at.clone()], row)));
                }
                if let Some(row) = first_row {
                    let selector = &query[row * width..][..width];
                    sums.push(self.one_hot_test(
                        selector,
                        unscale[row],
                        &r.0[at.clone()],
                        &squares[at],
                    ));
                }
                for (tag, sum) in tags.iter_mut().zip(sums) {
                    *tag = F::add(*tag, sum);
                }
            }
            Symbols::from(bytemuck::cast_slice(&tags))
        };
        writes.iter().map(of_write).collect()
    }

    fn tags_pass(
        &self,
        absent: DatabaseSet,
        ignored: DatabaseSet,
        writes: &[Vec<&[u8]>],
    ) -> Vec<bool> {
        test_tags(self.slots(absent), ignored, writes)
    }
}

/// Each of so many `databases`' masks for these `slots`.
pub(super) fn draw_masks<F: Field>(
    slots: &[Slot<F>],
    databases: usize,
    noise: &mut dyn Entropy,
) -> Vec<Vec<F::Word>> {
    let free: usize = slots.iter().map(Slot::free_coefficients).sum();
    let drawn = Masks::<F>::draw(1 + free, noise);
    let common = drawn.0[0];
    let mut rest = &drawn.0[1..];
    let mut masks = vec![Vec::new(); databases];
    for slot in slots {
        let polynomial = take(&mut rest, slot.free_coefficients());
        for n in slot.databases.iter() {
            let value = evaluate::<F>(polynomial, alpha::<F>(n));
            let vanishing_at = |pole| F::mul(F::sub(pole, alpha::<F>(n)), value);
            masks[n].push(match slot.constraint {
                Constraint::Free => value,
                Constraint::ZeroAt(pole) => vanishing_at(pole),
                Constraint::CommonAt(pole) => F::add(common, vanishing_at(pole)),
            });
        }
    }
    masks
}

/// Whether each write's tags fit the `slots`, without those of the `ignored`.
pub(super) fn test_tags<F: Field>(
    slots: Vec<Slot<F>>,
    ignored: DatabaseSet,
    writes: &[Vec<&[u8]>],
) -> Vec<bool> {
    let tests: Vec<SlotTest<F>> =
        slots.into_iter().map(|slot| SlotTest::new(slot, ignored)).collect();
    let passes = |tags: &Vec<&[u8]>| {
        let mut unread: Vec<&[F::Word]> = tags.iter().map(|tags| words::<F>(tags)).collect();
        let mut common = None;
        for test in &tests {
            let mut heard = Vec::new();
            for database in test.slot.databases.iter() {
                let tag = take(&mut unread[database], 1)[0];
                if !ignored.contains(database) {
                    heard.push(tag);
                }
            }
            if !test.passes(&heard, &mut common) {
                return false;
            }
        }
        true
    };
    writes.iter().map(passes).collect()
}
