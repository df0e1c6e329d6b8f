//! Spare answers, and the openings of sketches.

use pruw_field::{F11, Field, M31, Pad};
use pruw_plan::{Code, DatabaseSet, Layout, Scheme};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Seeded, bytes, store};
use crate::algebra::SKETCH_LEN;
use crate::algebra::codec::Codec;
use crate::algebra::opening::Opening;
use crate::algebra::read::Reading;
use crate::algebra::sketch::Sketching;
use crate::algebra::write::Writing;

const NOBODY: DatabaseSet = DatabaseSet::EMPTY;

fn checked(k: usize, r: usize, t: usize, rows: usize) -> Layout {
    let mut code = Code::new(k, r, t, t);
    code.scheme = Scheme::Relay;
    code.checked = true;
    Layout::single(code, rows, (0..r).collect(), r, 0)
}

/// Every error of any T databases is tried against every submodel.
#[test]
fn a_user_notices_every_lie_whichever_row_it_reads() {
    const SUBMODELS: usize = 3;
    let noise = &mut Seeded(StdRng::seed_from_u64(1));
    for (r, t) in [(4, 1), (7, 2)] {
        let codec = Codec::<F11>::new(&checked(1, r, t, 1), SUBMODELS).unwrap();
        let model = [0, 3, -5];
        let shards = store(&codec, std::iter::repeat_n(2 * SUBMODELS, r), &model, noise);
        for (submodel, liars) in (0..SUBMODELS).flat_map(|submodel| {
            DatabaseSet::from_iter(0..r).subsets(t).into_iter().map(move |liars| (submodel, liars))
        }) {
            for errors in 0..11u64.pow(t as u32) {
                let queries = codec.queries(submodel, noise);
                let mut answers: Vec<_> = (0..r)
                    .map(|n| {
                        codec.answer(n, shards[n].bytes(), &[queries[n].bytes()], NOBODY).remove(0)
                    })
                    .collect();
                for (place, liar) in liars.iter().enumerate() {
                    let word = &mut answers[liar].words_mut()[0];
                    *word = F11::add(*word, F11::reduce(errors / 11u64.pow(place as u32)));
                }
                let read = codec.decode(&bytes(&answers), NOBODY).map(|(values, _)| values);
                assert_eq!(read, (errors == 0).then(|| vec![model[submodel]]));
            }
        }
    }
}

/// The sketch of one team's `changes`, which every opening must give alike. No share may be bare.
fn sketch(changes: &[Vec<i32>], rng: &mut StdRng) -> Vec<i32> {
    const DATABASES: usize = 8;
    let codec = Codec::<M31>::new(&checked(2, DATABASES, 1, changes[0].len() / 2), 2).unwrap();
    let seed = rng.random();
    let noise = &mut Seeded(StdRng::from_rng(rng));
    let updates: Vec<_> =
        changes.iter().map(|change| codec.updates(change, NOBODY, noise)).collect();
    let all = DatabaseSet::from_iter(0..DATABASES);
    let mut sketches = Vec::new();
    for set in all.subsets(1) {
        let mut total = vec![0; SKETCH_LEN];
        for n in all.without(set).iter() {
            let terms = codec.sketch_terms(
                n,
                &[updates.iter().map(|update| update[n].bytes()).collect()],
                NOBODY,
                seed,
            );
            let open = |terms| {
                codec.open(n, terms, SKETCH_LEN, all.without(set), &mut |other| {
                    Box::new(Pad::new([(n.min(other) * DATABASES + n.max(other)) as u8; 32]))
                })
            };
            assert!(!open(&[]).contains(&0));
            M31::add_to(&mut total, &open(&terms));
        }
        sketches.push(total);
    }
    assert!(sketches.iter().all(|sketch| *sketch == sketches[0]));
    let mut signed = vec![0; SKETCH_LEN];
    M31::to_signed(&sketches[0], &mut signed);
    signed
}

fn norm(values: &[i32]) -> f64 {
    values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt()
}

#[test]
fn a_sketch_estimates_the_norm_of_a_teams_sum_and_sees_every_place() {
    const LEN: usize = 46;
    let rng = &mut StdRng::seed_from_u64(2);
    let estimate = |sketch: Vec<i32>| norm(&sketch) * (2.0 / SKETCH_LEN as f64).sqrt();
    for place in 0..LEN {
        let changes: Vec<Vec<i32>> =
            (0..3).map(|_| (0..LEN).map(|_| rng.random_range(-999..999)).collect()).collect();
        let sum: Vec<i32> =
            (0..LEN).map(|at| changes.iter().map(|change| change[at]).sum()).collect();
        assert!((0.5..2.0).contains(&(estimate(sketch(&changes, rng)) / norm(&sum))));

        let mut one = vec![0; LEN];
        one[place] = 7;
        let signs = sketch(&[one.clone()], rng);
        assert!(signs.iter().all(|sign| [-7, 0, 7].contains(sign)) && norm(&signs) > 0.0);

        let half = (M31::MODULUS / 2) as i32;
        one[place] = half;
        one[(place + 1) % LEN] = half;
        assert!(estimate(sketch(&[one], rng)) > 0.2 * f64::from(M31::MODULUS));
    }
}
