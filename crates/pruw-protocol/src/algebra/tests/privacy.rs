//! What colluding databases see does not depend on the secrets: shown exactly, in toy fields,
//! with the production sampler, codec and kernel.
//!
//! The view is an affine function of the noise. Where the noise is short, all of it is enumerated
//! and the distributions are compared. Elsewhere the map's rank equals the view's length, which
//! makes the view uniform whatever the secrets are.

use std::collections::HashMap;

use pruw_field::{Entropy, F7, F11, Field, P16};
use pruw_plan::{Code, DatabaseSet, Layout, Shape, Storage};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::store;
use crate::Symbols;
use crate::algebra::any_field::Algebra;
use crate::algebra::codec::Codec;
use crate::algebra::matrix::rank;
use crate::algebra::section::WriteShare;

/// Plays given symbols as noise, then zeros, and counts them.
pub(crate) struct Tape<'a> {
    pub(crate) symbols: &'a [u16],
    pub(crate) at: usize,
}

impl Entropy for Tape<'_> {
    fn fill(&mut self, bytes: &mut [u8]) {
        for word in bytes.chunks_mut(2) {
            word.copy_from_slice(&self.symbols.get(self.at).unwrap_or(&0).to_le_bytes());
            self.at += 1;
        }
    }
}

#[derive(Clone)]
struct Scene {
    layout: Layout,
    submodels: usize,
    /// Whether the view includes storage: at first, and after every write.
    with_storage: bool,
    /// For each visit, the absences of each try of its write. The last try is applied.
    visits: Vec<Vec<DatabaseSet>>,
    /// A control: every update takes the same noise.
    reuses_update_noise: bool,
    /// Another: a query's noise repeats after so many symbols, and so from factor to factor.
    query_noise_period: Option<usize>,
}

struct Secrets {
    model: Vec<i32>,
    visits: Vec<(usize, Vec<i32>)>,
}

/// What each database received, and its storage after each write.
struct Views {
    received: Vec<Vec<u16>>,
    stored: Vec<Vec<u16>>,
    noise_used: usize,
}

impl Scene {
    fn new(layout: Layout, submodels: usize, visits: usize) -> Self {
        let visits = vec![vec![DatabaseSet::EMPTY]; visits];
        Self {
            layout,
            submodels,
            with_storage: true,
            visits,
            reuses_update_noise: false,
            query_noise_period: None,
        }
    }

    fn of_code(
        k: usize,
        r: usize,
        t: usize,
        write_group: usize,
        rows: usize,
        visits: usize,
    ) -> Self {
        let code = Code::new(k, r, write_group + 2 * t - 1, t);
        let dropouts = code.read_group().min(write_group) - 1;
        Self::new(Layout::single(code, rows, (0..r).collect(), r, dropouts), 2, visits)
    }

    /// Keeps the groups, but gives queries so many `factors` among so many `submodels`.
    fn factored(mut self, factors: usize, submodels: usize) -> Self {
        let mut code = self.layout.sections[0].code;
        let rows = self.layout.sections[0].rows;
        code.x += (factors - 1) * code.t;
        code.r += 2 * (factors - 1) * code.t;
        self.layout =
            Layout::single(code, rows, (0..code.r).collect(), code.r, self.layout.dropouts)
                .with_factors(factors);
        Self { submodels, ..self }
    }

    fn messages_only(self) -> Self {
        Self { with_storage: false, ..self }
    }

    /// Secrets that differ from those of `variant + 1` in the model, every θ and every Δ.
    fn secrets(&self, variant: usize) -> Secrets {
        let values = |len: usize, salt: usize| {
            (0..len).map(|i| ((i * salt + 2 * variant) % 5) as i32).collect()
        };
        let visit =
            |v: usize| ((variant + v) % self.submodels, values(self.layout.len, v * variant + 1));
        Secrets {
            model: values(self.submodels * self.layout.len, 3),
            visits: (0..self.visits.len()).map(visit).collect(),
        }
    }

    fn play(&self, algebra: &dyn Algebra, secrets: &Secrets, noise: &[u16]) -> Views {
        let mut tape = Tape { symbols: noise, at: 0 };
        let databases = self.layout.databases;
        let mut received = vec![vec![]; databases];
        let mut stored = vec![vec![]; databases];
        let see = |views: &mut [Vec<u16>], buffers: &[Symbols]| {
            views
                .iter_mut()
                .zip(buffers)
                .for_each(|(view, buffer)| view.extend(buffer.words::<u16>()));
        };
        let mut shards = Vec::new();
        if self.with_storage {
            let sizes = (0..databases).map(|n| 2 * self.layout.rows_on(n) * self.submodels);
            shards = store(algebra, sizes, &secrets.model, &mut tape);
            see(&mut received, &shards);
        }
        let mut first_update = None;
        for (tries, (theta, delta)) in self.visits.iter().zip(&secrets.visits) {
            let queries = match self.query_noise_period {
                None => algebra.queries(*theta, &mut tape),
                Some(period) => {
                    let repeated: Vec<u16> =
                        (0..64).map(|i| *noise.get(tape.at + i % period).unwrap_or(&0)).collect();
                    tape.at += period;
                    algebra.queries(*theta, &mut Tape { symbols: &repeated, at: 0 })
                }
            };
            see(&mut received, &queries);
            for (attempt, &absent) in tries.iter().enumerate() {
                let updates = match first_update.filter(|_| self.reuses_update_noise) {
                    Some(at) => algebra.updates(delta, absent, &mut Tape { symbols: noise, at }),
                    None => {
                        first_update = Some(tape.at);
                        algebra.updates(delta, absent, &mut tape)
                    }
                };
                see(&mut received, &updates);
                for (n, shard) in
                    shards.iter_mut().enumerate().filter(|_| attempt + 1 == tries.len())
                {
                    algebra.apply(
                        n,
                        shard.bytes_mut(),
                        &[WriteShare { query: queries[n].bytes(), update: updates[n].bytes() }],
                        absent,
                    );
                }
            }
            see(&mut stored, &shards);
        }
        Views { received, stored, noise_used: tape.at }
    }

    /// For every coalition of `size`: whether its view is distributed alike under two sets of
    /// secrets, when each noise symbol takes every value from `least` up.
    fn alike_by_enumeration<F: Field<Word = u16>>(&self, size: usize, least: u16) -> Vec<bool> {
        let codec = Codec::<F>::new(&self.layout, self.submodels).unwrap();
        let secrets = [self.secrets(0), self.secrets(1)];
        let len = self.play(&codec, &secrets[0], &[]).noise_used;
        let base = F::MODULUS - u32::from(least);
        let coalitions = coalitions(self.layout.databases, size);
        let histograms = |secrets: &Secrets| {
            let mut counts = vec![HashMap::<u128, u32>::new(); coalitions.len()];
            for index in 0..base.pow(len as u32) {
                let noise: Vec<u16> =
                    (0..len as u32).map(|i| (index / base.pow(i) % base) as u16 + least).collect();
                let views = self.play(&codec, secrets, &noise);
                for (coalition, counts) in coalitions.iter().zip(&mut counts) {
                    let seen = coalition
                        .iter()
                        .flat_map(|n| views.received[n].iter().chain(&views.stored[n]));
                    let key = seen
                        .fold(0u128, |key, &s| key.strict_mul(F::MODULUS.into()) + u128::from(s));
                    *counts.entry(key).or_default() += 1;
                }
            }
            counts
        };
        let both: Vec<_> = secrets.par_iter().map(histograms).collect();
        both[0].iter().zip(&both[1]).map(|(a, b)| a == b).collect()
    }

    /// For every coalition of `size`: whether the noise covers all that it receives. Its later
    /// storage is a function of that, computed by the databases themselves.
    fn uniform_by_rank<F: Field<Word = u16>>(&self, size: usize) -> Vec<bool> {
        let codec = Codec::<F>::new(&self.layout, self.submodels).unwrap();
        let secrets = [self.secrets(0), self.secrets(1)];
        let quiet = self.play(&codec, &secrets[0], &[]);
        let effect = |secrets: &Secrets, noise: &[u16]| -> Vec<Vec<u16>> {
            let with = self.play(&codec, secrets, noise);
            let without = self.play(&codec, secrets, &[]);
            let minus = |(a, b): (&Vec<u16>, &Vec<u16>)| {
                a.iter().zip(b).map(|(&a, &b)| F::sub(a, b)).collect()
            };
            with.received.iter().zip(&without.received).map(minus).collect()
        };
        let unit = |i: usize| (0..=i).map(|j| u16::from(i == j)).collect::<Vec<_>>();
        let columns: Vec<_> =
            (0..quiet.noise_used).map(|i| effect(&secrets[0], &unit(i))).collect();

        // The map is affine, with the same linear part for other secrets.
        let mut rng = StdRng::seed_from_u64(5);
        let noise: Vec<u16> =
            columns.iter().map(|_| rng.random_range(0..F::MODULUS as u16)).collect();
        for (n, seen) in effect(&secrets[1], &noise).into_iter().enumerate() {
            let mut expected = vec![0; seen.len()];
            let inputs: Vec<&[u16]> = columns.iter().map(|column| &column[n][..]).collect();
            F::multiply_add(&[&noise], &inputs, &mut [&mut expected]);
            assert_eq!(seen, expected);
        }

        let covered = |coalition: DatabaseSet| {
            let pooled = |views: &Vec<Vec<u16>>| {
                coalition.iter().flat_map(|n| views[n].clone()).collect::<Vec<_>>()
            };
            rank::<F>(columns.iter().map(pooled).collect()) == pooled(&quiet.received).len()
        };
        coalitions(self.layout.databases, size).into_iter().map(covered).collect()
    }
}

pub(super) fn coalitions(databases: usize, size: usize) -> Vec<DatabaseSet> {
    let masks = (0u32..1 << databases).filter(|mask| mask.count_ones() as usize == size);
    masks.map(|mask| (0..databases).filter(|n| mask >> n & 1 == 1).collect()).collect()
}

fn all(results: Vec<bool>) -> bool {
    !results.is_empty() && results.into_iter().all(|holds| holds)
}

fn none(results: Vec<bool>) -> bool {
    all(results.into_iter().map(|holds| !holds).collect())
}

fn set(databases: &[usize]) -> DatabaseSet {
    databases.iter().copied().collect()
}

#[test]
fn storage_query_and_update_together_reveal_nothing() {
    assert!(all(Scene::of_code(1, 4, 1, 1, 1, 1).alike_by_enumeration::<F7>(1, 0)));
}

#[test]
fn two_visits_and_several_groups_reveal_nothing() {
    assert!(all(Scene::of_code(1, 4, 1, 1, 1, 2).messages_only().alike_by_enumeration::<F7>(1, 0)));
    assert!(all(Scene::of_code(1, 4, 1, 1, 3, 1).messages_only().alike_by_enumeration::<F7>(1, 0)));
    let shared_part = Scene { submodels: 1, ..Scene::of_code(1, 4, 1, 1, 2, 2) };
    assert!(all(shared_part.messages_only().alike_by_enumeration::<F7>(1, 0)));
}

#[test]
fn folded_parameters_and_two_colluders_reveal_nothing() {
    let folded = Scene { submodels: 1, ..Scene::of_code(2, 5, 1, 1, 1, 1) };
    assert!(all(folded.messages_only().alike_by_enumeration::<F11>(1, 0)));
    let pairs = Scene { submodels: 1, ..Scene::of_code(1, 7, 2, 1, 1, 1) };
    assert!(all(pairs.messages_only().alike_by_enumeration::<F11>(2, 0)));
}

#[test]
fn two_and_three_factors_reveal_nothing() {
    let scene = |factors, submodels| {
        Scene::of_code(1, 4, 1, 1, 1, 1).factored(factors, submodels).messages_only()
    };
    assert!(all(scene(2, 4).alike_by_enumeration::<F11>(1, 0)));
    assert!(all(scene(3, 2).alike_by_enumeration::<F11>(1, 0)));
}

/// Scenes with storage, two visits and several groups, each with its T.
fn full_scenes() -> Vec<(&'static str, Scene, usize)> {
    let planned = |capacities: &str, collusion, dropouts| {
        let mut storage = Storage::new(capacities.parse().unwrap());
        (storage.collusion, storage.dropouts) = (collusion, dropouts);
        let (plan, mut layouts) = storage.layouts(&[Shape { submodels: 2, len: 120 }], 2).unwrap();
        (layouts.remove(0), storage.counter_layout(&plan))
    };
    let retried = |scene: Scene| {
        let visits = vec![vec![set(&[]), set(&[]), set(&[1])], vec![set(&[3])]];
        Scene { visits, ..scene }
    };
    let mut paper_even = Scene::of_code(3, 11, 1, 4, 7, 2);
    paper_even.layout.sections[0].code.skips_one = true;
    let (sections, _) = planned("1x3,0.8x3", 1, 0);
    let held = |n| sections.sections.iter().filter(|section| section.databases.contains(n)).count();
    assert!((0..8).any(|n| held(n) > sections.query_kinds_on(n).len()), "{sections:?}");
    vec![
        ("smallest code", Scene::of_code(1, 4, 1, 1, 3, 2), 1),
        ("K = 2, short last groups", Scene::of_code(2, 7, 1, 2, 5, 2), 1),
        ("unequal groups", Scene::of_code(1, 7, 1, 3, 7, 2), 1),
        ("T = 2", Scene::of_code(2, 10, 2, 2, 5, 2), 2),
        ("the paper's null shaper", paper_even, 1),
        ("null-shaped and retried", retried(Scene::of_code(2, 7, 1, 2, 5, 2)), 1),
        ("null-shaped and retried, T = 2", retried(Scene::of_code(1, 9, 2, 2, 5, 2)), 2),
        ("queries shared by sections", Scene::new(sections, 2, 2), 1),
        ("two factors", Scene::of_code(2, 7, 1, 2, 3, 2).factored(2, 7), 1),
        ("three factors", Scene::of_code(1, 4, 1, 1, 2, 2).factored(3, 11), 1),
        ("three factors of few submodels", Scene::of_code(1, 4, 1, 1, 2, 2).factored(3, 3), 1),
        (
            "two factors, retried, T = 2",
            retried(Scene::of_code(1, 9, 2, 2, 3, 2).factored(2, 5)),
            2,
        ),
        (
            "a tally of three factors",
            Scene::of_code(1, 4, 1, 1, 1, 3).factored(3, 27).messages_only(),
            1,
        ),
        ("tally", Scene::new(planned("0.7x8", 1, 0).1, 5, 3).messages_only(), 1),
        ("tally, T = 2", retried(Scene::new(planned("1x9", 2, 1).1, 5, 2)).messages_only(), 2),
    ]
}

#[test]
fn noise_covers_the_whole_view_of_any_t_databases() {
    for (name, scene, t) in full_scenes() {
        assert!(all(scene.uniform_by_rank::<P16>(t)), "{name}");
    }
    assert!(all(Scene::of_code(1, 4, 1, 1, 3, 2).uniform_by_rank::<F7>(1)));
    assert!(all(Scene::of_code(2, 5, 1, 1, 3, 2).uniform_by_rank::<F11>(1)));
    assert!(all(Scene::of_code(1, 7, 2, 1, 3, 2).uniform_by_rank::<F11>(2)));
}

#[test]
fn control_one_database_more_is_caught() {
    assert!(none(
        Scene::of_code(1, 4, 1, 1, 1, 1).messages_only().alike_by_enumeration::<F7>(2, 0)
    ));
    for (name, scene, t) in full_scenes() {
        assert!(!all(scene.uniform_by_rank::<P16>(t + 1)), "{name}");
    }
}

#[test]
fn control_reused_update_noise_is_caught() {
    let careless = Scene { reuses_update_noise: true, ..Scene::of_code(1, 4, 1, 1, 2, 2) };
    assert!(none(careless.uniform_by_rank::<F7>(1)));
    let one_submodel = Scene { submodels: 1, ..careless.messages_only() };
    assert!(none(one_submodel.alike_by_enumeration::<F7>(1, 0)));
}

#[test]
fn control_noise_reused_between_factors_is_caught() {
    for factors in [2, 3] {
        let scene =
            Scene::of_code(1, 4, 1, 1, 1, 1).factored(factors, 1 << factors).messages_only();
        let careless = Scene { query_noise_period: Some(2), ..scene };
        assert!(none(careless.uniform_by_rank::<F11>(1)));
        assert!(none(careless.alike_by_enumeration::<F11>(1, 0)));
    }
}

#[test]
fn control_a_sampler_that_skips_zero_is_caught() {
    assert!(none(
        Scene::of_code(1, 4, 1, 1, 1, 1).messages_only().alike_by_enumeration::<F7>(1, 1)
    ));
}
