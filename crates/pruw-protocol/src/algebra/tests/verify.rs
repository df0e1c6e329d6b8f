//! All tags, together with what any T databases received, do not depend on the index or the update.
//!
//! For given noise in the query and the update, that view is affine in the masks' noise, and so
//! uniform on a coset. The former noise is enumerated, and the cosets' distributions are compared.

use std::collections::HashMap;

use pruw_field::{Challenge, F7, F11, Field};
use pruw_plan::{Code, DatabaseSet, Layout};

use super::privacy::{Tape, coalitions};
use crate::Symbols;
use crate::algebra::any_field::Algebra;
use crate::algebra::codec::Codec;
use crate::algebra::verify::MaskedShare;

struct Scene {
    layout: Layout,
    submodels: usize,
    absent: DatabaseSet,
    /// Controls use more than one challenge, and leave a symbol of the masks' noise at zero.
    challenges: u64,
    missing_mask: Option<usize>,
}

/// Each database's messages, then all tags, and the noise that was used before and for the masks.
type Views = (Vec<Vec<u16>>, Vec<u16>, [usize; 2]);

/// A basis of the span of `columns`, each vector with the place of its leading one.
pub(super) fn basis<F: Field<Word = u16>>(
    columns: impl Iterator<Item = Vec<u16>>,
) -> Vec<(usize, Vec<u16>)> {
    let mut basis = Vec::new();
    for column in columns {
        let column = reduced::<F>(column, &basis);
        if let Some(pivot) = column.iter().position(|&value| value != 0) {
            let inverse = F::inverse(column[pivot]).unwrap();
            basis.push((pivot, column.iter().map(|&value| F::mul(value, inverse)).collect()));
        }
    }
    basis
}

impl Scene {
    fn new(t: usize, factors: usize, group: usize, submodels: usize) -> Self {
        let r = (2 * factors + 1) * t + 2 * group - 1;
        let code = Code::new(1, r, group + (factors + 1) * t - 1, t);
        let layout = Layout::single(code, 1, (0..r).collect(), r, group - 1).with_factors(factors);
        Self { layout, submodels, absent: (1..group).collect(), challenges: 1, missing_mask: None }
    }

    fn play(
        &self,
        algebra: &dyn Algebra,
        secret: usize,
        noise: &[u16],
        mask_noise: &[u16],
    ) -> Views {
        let mut tape = Tape { symbols: noise, at: 0 };
        let mut mask_tape = Tape { symbols: mask_noise, at: 0 };
        let queries = algebra.queries(secret * (self.submodels - 1), &mut tape);
        let updates = algebra.updates(&[3 * secret as i32], self.absent, &mut tape);
        let masks = algebra.masks(self.absent, &mut mask_tape);
        let mut received = Vec::new();
        let mut tags = Vec::new();
        for n in 0..self.layout.databases {
            let messages = [&queries[n], &updates[n], &masks[n]];
            received.push(messages.map(Symbols::words::<u16>).concat());
            for stream in (0..self.challenges).filter(|_| !self.absent.contains(n)) {
                let own = algebra.tags(
                    n,
                    self.absent,
                    1,
                    &mut Challenge::new([9; 32], stream),
                    &[MaskedShare {
                        query: queries[n].bytes(),
                        update: updates[n].bytes(),
                        masks: masks[n].bytes(),
                    }],
                );
                tags.extend(own[0].words::<u16>());
            }
        }
        (received, tags, [tape.at, mask_tape.at])
    }

    /// Whether every coalition of T, with all tags, sees two sets of secrets alike.
    fn is_private<F: Field<Word = u16>>(&self) -> bool {
        let codec = Codec::<F>::new(&self.layout, self.submodels).unwrap();
        let coalitions = coalitions(self.layout.databases, self.layout.sections[0].code.t);
        let seen = |(received, tags, _): &Views, coalition: DatabaseSet| -> Vec<u16> {
            coalition.iter().flat_map(|n| &received[n]).chain(tags).copied().collect()
        };
        let [len, masks] = self.play(&codec, 0, &[], &[]).2;
        let span = |secret, noise: &[u16], coalition| {
            let quiet = seen(&self.play(&codec, secret, noise, &[]), coalition);
            basis::<F>((0..masks).filter(|&mask| Some(mask) != self.missing_mask).map(|mask| {
                let unit: Vec<u16> = (0..=mask).map(|at| u16::from(at == mask)).collect();
                let loud = seen(&self.play(&codec, secret, noise, &unit), coalition);
                loud.iter().zip(&quiet).map(|(&a, &b)| F::sub(a, b)).collect()
            }))
        };
        let spans: Vec<_> = coalitions.iter().map(|&coalition| span(0, &[], coalition)).collect();
        assert_eq!(
            spans[0],
            span(1, &[2, 5, 3, 1, 4, 6], coalitions[0]),
            "masks add alike to any view"
        );

        let mut balance: HashMap<(usize, Vec<u16>), i64> = HashMap::new();
        for index in 0..F::MODULUS.pow(len as u32) {
            let noise: Vec<u16> =
                (0..len as u32).map(|i| (index / F::MODULUS.pow(i) % F::MODULUS) as u16).collect();
            for (secret, weight) in [(0, 1), (1, -1)] {
                let views = self.play(&codec, secret, &noise, &[]);
                for (at, (&coalition, span)) in coalitions.iter().zip(&spans).enumerate() {
                    *balance
                        .entry((at, reduced::<F>(seen(&views, coalition), span)))
                        .or_default() += weight;
                }
            }
        }
        balance.values().all(|&difference| difference == 0)
    }
}

/// The one member of `vector`'s coset that is zero at every pivot of `basis`.
pub(super) fn reduced<F: Field<Word = u16>>(
    mut vector: Vec<u16>,
    basis: &[(usize, Vec<u16>)],
) -> Vec<u16> {
    for (pivot, column) in basis {
        let factor = vector[*pivot];
        for (value, &entry) in vector.iter_mut().zip(column) {
            *value = F::sub(*value, F::mul(factor, entry));
        }
    }
    vector
}

#[test]
fn tags_reveal_nothing() {
    assert!(Scene::new(1, 1, 1, 2).is_private::<F7>());
    assert!(Scene::new(1, 1, 1, 3).is_private::<F7>());
    assert!(Scene::new(1, 2, 1, 2).is_private::<F11>(), "two factors");
    assert!(Scene::new(1, 1, 2, 1).is_private::<F11>(), "two phases and an absence");
    assert!(Scene::new(2, 1, 1, 1).is_private::<F11>(), "T = 2");
}

#[test]
fn control_a_missing_mask_is_caught() {
    // The noise is ρ's value at the poles, two symbols of μ, one more of ρ, and two of ζ.
    for mask in 0..6 {
        assert!(
            !Scene { missing_mask: Some(mask), ..Scene::new(1, 1, 1, 2) }.is_private::<F11>(),
            "{mask}"
        );
    }
}

#[test]
fn control_a_mask_for_two_challenges_is_caught() {
    assert!(!Scene { challenges: 2, ..Scene::new(1, 1, 1, 2) }.is_private::<F11>());
}
