//! The relay scheme: its sums and steps are exact, and its messages show nothing else.

use std::collections::HashMap;

use pruw_field::{Entropy, F7, Field, M31, P16, Pad};
use pruw_plan::{Code, DatabaseSet, Layout};
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};

use super::privacy::{Tape, coalitions};
use super::{Seeded, bytes, store};
use crate::Symbols;
use crate::algebra::any_field::Algebra;
use crate::algebra::codec::Codec;
use crate::algebra::matrix::rank;
use crate::algebra::read::Reading;
use crate::algebra::relay::Relaying;
use crate::algebra::repair::Repairing;
use crate::algebra::section::WriteShare;
use crate::algebra::store::Storing;
use crate::algebra::write::Writing;

/// A code on all of its `r` databases.
fn layout(k: usize, r: usize, t: usize, dropouts: usize, rows: usize, factors: usize) -> Layout {
    let code = Code::new(k, r, t + dropouts, t);
    let layout = Layout::single(code, rows, (0..r).collect(), r, dropouts)
        .with_factors(factors)
        .with_scheme(pruw_plan::Scheme::Relay);
    layout.validate().unwrap();
    layout
}

fn run<F: Field>(seed: u64, submodels: usize, rows: usize) {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut noise = Seeded(StdRng::seed_from_u64(!seed));
    let [k, t, factors, spare] = [(); 4].map(|()| rng.random_range(1..4));
    let dropouts = rng.random_range(0..3);
    let n = k + (factors + 1) * t + 2 * dropouts + spare - 1;
    let layout = layout(k, n, t, dropouts, rows, factors);
    let codec = Codec::<F>::new(&layout, submodels).unwrap();
    let len = layout.len;
    let width = size_of::<F::Word>();
    let values = |rng: &mut StdRng, count| -> Vec<i32> {
        (0..count).map(|_| rng.random_range(-999..999)).collect()
    };
    let absences = |rng: &mut StdRng| -> DatabaseSet {
        let count = rng.random_range(0..=dropouts);
        (0..n).sample(rng, count).into_iter().collect()
    };
    let mut model = values(&mut rng, submodels * len);
    let mut shards = store(&codec, (0..n).map(|_| rows * submodels * width), &model, &mut noise);

    for _ in 0..4 {
        let absent = absences(&mut rng);
        let mut expected = vec![0; model.len()];
        let senders = (0..n).collect::<DatabaseSet>().without(absent);
        let mut sums = vec![Symbols::zeroed(model.len() * width); n];
        for _ in 0..rng.random_range(0..4) {
            let theta = rng.random_range(0..submodels);
            let delta = values(&mut rng, len);
            let queries = codec.queries(theta, &mut noise);
            let updates = codec.updates(&delta, absent, &mut noise);
            let mut answers = vec![Symbols::default(); n];
            for d in senders.iter() {
                answers[d] =
                    codec.answer(d, shards[d].bytes(), &[queries[d].bytes()], absent).remove(0);
                codec.sum(
                    d,
                    sums[d].bytes_mut(),
                    &[WriteShare { query: queries[d].bytes(), update: updates[d].bytes() }],
                    absent,
                );
            }
            assert_eq!(
                codec.decode(&bytes(&answers), absent).unwrap().0,
                model[theta * len..][..len],
                "seed {seed}"
            );
            for (sum, delta) in expected[theta * len..].iter_mut().zip(delta) {
                *sum += delta;
            }
        }
        for d in senders.iter() {
            let mut pad = |_, other: usize| -> Box<dyn Entropy> {
                Box::new(Pad::new([(d * other + d + other) as u8; 32]))
            };
            codec.pad(d, sums[d].bytes_mut(), senders, &mut pad);
        }
        assert_eq!(codec.total(&bytes(&sums), senders), expected, "seed {seed}");

        let step = values(&mut rng, model.len());
        let absent = absences(&mut rng);
        let mut fresh: Vec<Symbols> =
            shards.iter().map(|shard| Symbols::zeroed(shard.bytes().len())).collect();
        codec.store(
            &step,
            &mut fresh.iter_mut().map(Symbols::bytes_mut).collect::<Vec<_>>(),
            absent,
            &mut noise,
        );
        for d in (0..n).filter(|&d| !absent.contains(d)) {
            codec.add(shards[d].bytes_mut(), fresh[d].bytes());
        }
        for (value, step) in model.iter_mut().zip(step) {
            *value += step;
        }
    }
    assert_eq!(codec.recover(&bytes(&shards), absences(&mut rng)), model, "seed {seed}");
    assert_eq!(
        codec.wrong_shards(&bytes(&shards), DatabaseSet::EMPTY, 0),
        Some(DatabaseSet::EMPTY)
    );
}

#[test]
fn sums_and_steps_agree_with_a_plain_array() {
    for seed in 0..200 {
        let submodels = 1 + seed as usize % 19;
        let rows = 1 + seed as usize % 53;
        run::<M31>(seed, submodels, rows);
        run::<P16>(seed, submodels, rows);
    }
    run::<M31>(1, 40, 20_003);
}

/// Each user's submodel and change.
type Writes<'a> = &'a [(usize, i32)];

/// One round on two submodels, in which the `absent` take no part.
struct Scene {
    layout: Layout,
    absent: DatabaseSet,
    /// A control.
    lacks_pads: bool,
}

/// What each database was sent or drew, what the coordinator received, and the noise used.
struct Views {
    of_databases: Vec<Vec<u16>>,
    of_coordinator: Vec<u16>,
    noise_used: usize,
}

impl Scene {
    fn new(k: usize, r: usize, t: usize, dropouts: usize, rows: usize, factors: usize) -> Self {
        Self {
            layout: layout(k, r, t, dropouts, rows, factors),
            absent: (1..=dropouts).collect(),
            lacks_pads: false,
        }
    }

    fn senders(&self) -> DatabaseSet {
        (0..self.layout.databases).collect::<DatabaseSet>().without(self.absent)
    }

    /// Plays a round from the users' messages to the padded sums.
    fn sum(
        &self,
        algebra: &dyn Algebra,
        writes: Writes,
        noise: &[u16],
        pad_noise: &[u16],
    ) -> Views {
        let n = self.layout.databases;
        let size = 2 * self.layout.len;
        let mut tape = Tape { symbols: noise, at: 0 };
        let mut sums = vec![Symbols::zeroed(2 * size); n];
        let mut seen = vec![Vec::new(); n];
        for &(theta, delta) in writes {
            let queries = algebra.queries(theta, &mut tape);
            let updates = algebra.updates(&vec![delta; self.layout.len], self.absent, &mut tape);
            for d in self.senders().iter() {
                algebra.sum(
                    d,
                    sums[d].bytes_mut(),
                    &[WriteShare { query: queries[d].bytes(), update: updates[d].bytes() }],
                    self.absent,
                );
                seen[d].extend([&queries[d], &updates[d]].map(Symbols::words::<u16>).concat());
            }
        }
        for d in self.senders().iter().filter(|_| !self.lacks_pads) {
            let mut known: Vec<u16> = Vec::new();
            algebra.pad(d, sums[d].bytes_mut(), self.senders(), &mut |_, other| {
                let at = (d.min(other) * n + d.max(other)) * size;
                known.extend((at..at + size).map(|at| pad_noise.get(at).unwrap_or(&0)));
                Box::new(Tape { symbols: pad_noise, at })
            });
            seen[d].extend(known);
        }
        let of_coordinator = sums.iter().flat_map(Symbols::words::<u16>).copied().collect();
        Views { of_databases: seen, of_coordinator, noise_used: tape.at }
    }

    /// Whether the coordinator, with any `size` databases, sees both sets of writes alike.
    ///
    /// For given noise of the users, its view is affine in the pads, and so uniform on a coset. That
    /// noise is enumerated, and the cosets' distributions are compared.
    fn are_alike<F: Field<Word = u16>>(&self, both: [Writes; 2], size: usize) -> bool {
        let codec = Codec::<F>::new(&self.layout, 2).unwrap();
        let n = self.layout.databases;
        let coalitions = coalitions(n, size);
        let seen = |views: &Views, coalition: DatabaseSet| -> Vec<u16> {
            coalition
                .iter()
                .flat_map(|d| &views.of_databases[d])
                .chain(&views.of_coordinator)
                .copied()
                .collect()
        };
        let unit = |at: usize| (0..=at).map(|other| u16::from(other == at)).collect::<Vec<_>>();
        let quiet = self.sum(&codec, both[0], &[], &[]);
        let louder: Vec<Views> = (0..n * n * 2 * self.layout.len)
            .map(|at| self.sum(&codec, both[0], &[], &unit(at)))
            .collect();
        let basis_for = |&coalition: &DatabaseSet| {
            let difference = |loud| {
                seen(loud, coalition)
                    .iter()
                    .zip(seen(&quiet, coalition))
                    .map(|(&a, b)| F::sub(a, b))
                    .collect()
            };
            super::verify::basis::<F>(louder.iter().map(difference))
        };
        let bases: Vec<_> = coalitions.iter().map(basis_for).collect();
        let histograms = both.map(|writes| {
            let len = quiet.noise_used as u32;
            let mut counts = HashMap::<_, u32>::new();
            assert!(len <= 6, "there is too much noise to enumerate");
            for index in 0..F::MODULUS.pow(len) {
                let noise: Vec<u16> =
                    (0..len).map(|at| (index / F::MODULUS.pow(at) % F::MODULUS) as u16).collect();
                let views = self.sum(&codec, writes, &noise, &[]);
                for (&coalition, basis) in coalitions.iter().zip(&bases) {
                    *counts
                        .entry((
                            coalition,
                            super::verify::reduced::<F>(seen(&views, coalition), basis),
                        ))
                        .or_default() += 1;
                }
            }
            counts
        });
        histograms[0] == histograms[1]
    }

    /// Whether noise covers all that any `size` databases get: their shards, two users' messages,
    /// and a step without the absent and one with them.
    fn covers_databases(&self, size: usize) -> bool {
        let codec = Codec::<P16>::new(&self.layout, 2).unwrap();
        let n = self.layout.databases;
        let play = |noise: &[u16]| {
            let mut views = self.sum(&codec, &[(0, 3), (1, 5)], noise, &[]);
            let mut tape = Tape { symbols: noise, at: views.noise_used };
            for absent in [DatabaseSet::EMPTY, self.absent, DatabaseSet::EMPTY] {
                let mut shards = vec![Symbols::zeroed(4 * self.layout.sections[0].rows); n];
                let buffers = &mut shards.iter_mut().map(Symbols::bytes_mut).collect::<Vec<_>>();
                codec.store(&vec![7; 2 * self.layout.len], buffers, absent, &mut tape);
                for d in (0..n).filter(|&d| !absent.contains(d)) {
                    views.of_databases[d].extend(shards[d].words::<u16>());
                }
            }
            Views { noise_used: tape.at, ..views }
        };
        let quiet = play(&[]);
        let louder: Vec<Views> = (0..quiet.noise_used)
            .map(|at| play(&(0..=at).map(|other| u16::from(other == at)).collect::<Vec<_>>()))
            .collect();
        coalitions(n, size).into_iter().all(|coalition| {
            let pooled = |views: &Views| -> Vec<u16> {
                coalition.iter().flat_map(|d| views.of_databases[d].clone()).collect()
            };
            let effect = |loud| {
                pooled(loud).into_iter().zip(pooled(&quiet)).map(|(a, b)| P16::sub(a, b)).collect()
            };
            rank::<P16>(louder.iter().map(effect).collect()) == pooled(&quiet).len()
        })
    }
}

#[test]
fn noise_covers_the_whole_view_of_any_t_databases() {
    for (k, r, t, dropouts, rows, factors) in
        [(1, 4, 1, 0, 3, 1), (2, 8, 1, 1, 7, 1), (2, 9, 2, 1, 5, 1), (1, 7, 1, 1, 5, 2)]
    {
        // Pads are the databases' own, and no secret enters them.
        let scene = Scene { lacks_pads: true, ..Scene::new(k, r, t, dropouts, rows, factors) };
        assert!(scene.covers_databases(t) && !scene.covers_databases(t + 1), "R = {r}");
    }
}

/// Their sums are the same, and nothing else is.
const SAME_SUMS: [Writes; 2] = [&[(0, 2), (0, -2)], &[(1, 1), (1, -1)]];
const SAME_SUM: [Writes; 2] = [&[(0, 0)], &[(1, 0)]];

#[test]
fn the_coordinator_with_t_databases_learns_the_sums_alone() {
    assert!(Scene::new(1, 3, 1, 0, 1, 1).are_alike::<F7>(SAME_SUMS, 1));
    assert!(Scene::new(1, 4, 1, 0, 1, 1).are_alike::<F7>(SAME_SUM, 1));
    assert!(Scene::new(1, 4, 1, 0, 1, 2).are_alike::<F7>(SAME_SUM, 1));
    assert!(
        !Scene::new(1, 3, 1, 0, 1, 1).are_alike::<F7>([&[(0, 1)], &[(1, 1)]], 0),
        "other sums show"
    );
}

#[test]
fn control_sums_without_pads_are_caught() {
    let bare = |r| Scene { lacks_pads: true, ..Scene::new(1, r, 1, 0, 1, 1) };
    assert!(!bare(3).are_alike::<F7>(SAME_SUMS, 1));
    assert!(!bare(4).are_alike::<F7>(SAME_SUM, 1));
}

/// With that, T databases can unpad only the total of the others, as the test above shows for one.
#[test]
fn the_pads_of_the_others_stay_connected_without_any_t_databases() {
    for t in 1..=4 {
        for n in 2 * t + 1..=11 {
            let scene = Scene::new(1, n, t, 0, 1, 1);
            let codec = Codec::<P16>::new(&scene.layout, 1).unwrap();
            let mut neighbours = vec![DatabaseSet::EMPTY; n];
            for (d, own) in neighbours.iter_mut().enumerate() {
                codec.pad(d, Symbols::zeroed(2).bytes_mut(), scene.senders(), &mut |_, other| {
                    own.insert(other);
                    Box::new(Pad::new([0; 32]))
                });
            }
            for coalition in coalitions(n, t) {
                let others = scene.senders().without(coalition);
                let mut reached: DatabaseSet = others.iter().take(1).collect();
                for _ in 0..n {
                    reached = reached
                        .iter()
                        .fold(reached, |all, d| all.union(neighbours[d]))
                        .without(coalition);
                }
                assert_eq!(reached, others, "{n} databases without {coalition}");
            }
        }
    }
}
