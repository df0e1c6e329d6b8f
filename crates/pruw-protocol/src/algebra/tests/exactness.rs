//! Random codes, absences and long runs of visits, against a plain array.

use pruw_field::{Field, M31, P16};
use pruw_plan::{Code, DatabaseSet, Layout};
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};

use super::{Seeded, bytes, store};
use crate::Symbols;
use crate::algebra::codec::Codec;
use crate::algebra::read::Reading;
use crate::algebra::repair::Repairing;
use crate::algebra::section::WriteShare;
use crate::algebra::store::Storing;
use crate::algebra::write::Writing;

/// Changes one symbol in each of `count` buffers, often at one place, and says in which.
fn spoil<F: Field>(buffers: &mut [Symbols], count: usize, rng: &mut StdRng) -> DatabaseSet {
    let chosen = (0..buffers.len()).filter(|&n| !buffers[n].bytes().is_empty()).sample(rng, count);
    for &n in &chosen {
        let words = buffers[n].words_mut::<F::Word>();
        let at = if rng.random() { 0 } else { rng.random_range(0..words.len()) };
        words[at] = F::add(words[at], F::reduce(rng.random_range(1..F::MODULUS).into()));
    }
    chosen.into_iter().collect()
}

fn run<F: Field>(seed: u64, submodels: usize, rows: usize, factors: usize, steps: usize) {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut noise = Seeded(StdRng::seed_from_u64(!seed));
    let k = rng.random_range(1..4);
    let t = rng.random_range(1..4);
    let read_group: usize = rng.random_range(1..6);
    let write_group: usize = rng.random_range(1..6);
    let skips_one = write_group > 1 && rng.random_bool(0.3);
    let liars = seed as usize / 5 % 3;
    let r = k + (2 * factors + 1) * t + read_group + write_group - 2 + 2 * liars;
    let mut code = Code::new(k, r, write_group + (factors + 1) * t - 1, t);
    code.skips_one = skips_one;
    let dropouts = read_group.min(write_group - usize::from(skips_one)) - 1;
    let n = r + rng.random_range(0..3);
    let layout =
        Layout::single(code, rows, (0..n).sample(&mut rng, r).into_iter().collect(), n, dropouts)
            .with_factors(factors)
            .with_liars(liars);
    layout.validate().unwrap();
    let codec = Codec::<F>::new(&layout, submodels).unwrap();

    let len = layout.len;
    let half = i64::from(F::MODULUS / 2);
    let values = |rng: &mut StdRng, count: usize| -> Vec<i32> {
        (0..count).map(|_| rng.random_range(-half..=half) as i32).collect()
    };
    let absences = |rng: &mut StdRng| -> DatabaseSet {
        let count = rng.random_range(0..=dropouts);
        (0..n).sample(rng, count).into_iter().collect()
    };
    let mut model = values(&mut rng, submodels * len);
    let shard_bytes = (0..n).map(|d| layout.rows_on(d) * submodels * size_of::<F::Word>());
    let mut shards = store(&codec, shard_bytes, &model, &mut noise);

    for _ in 0..steps {
        let thetas: Vec<usize> =
            (0..rng.random_range(1..6)).map(|_| rng.random_range(0..submodels)).collect();
        let queries: Vec<_> =
            thetas.iter().map(|&theta| codec.queries(theta, &mut noise)).collect();
        let silent = absences(&mut rng);
        let answer = |d: usize| match silent.contains(d) {
            true => vec![Symbols::default(); thetas.len()],
            false => {
                let mine: Vec<&[u8]> = queries.iter().map(|q| q[d].bytes()).collect();
                codec.answer(d, shards[d].bytes(), &mine, silent)
            }
        };
        let answers: Vec<_> = (0..n).map(answer).collect();
        for (v, &theta) in thetas.iter().enumerate() {
            let mut mine: Vec<Symbols> = answers.iter().map(|all| all[v].clone()).collect();
            let wrong = spoil::<F>(&mut mine, rng.random_range(0..=liars), &mut rng);
            assert_eq!(
                codec.decode(&bytes(&mine), silent),
                Some((model[theta * len..][..len].into(), wrong)),
                "seed {seed}"
            );
        }

        let skipped = absences(&mut rng);
        let mut updates = Vec::new();
        for &theta in &thetas {
            let delta = values(&mut rng, len);
            updates.push(codec.updates(&delta, skipped, &mut noise));
            for (value, delta) in model[theta * len..].iter_mut().zip(delta) {
                let sum = i64::from(*value) + i64::from(delta);
                *value = ((sum + half).rem_euclid(F::MODULUS.into()) - half) as i32;
            }
        }
        for (d, shard) in shards.iter_mut().enumerate().filter(|(d, _)| !skipped.contains(*d)) {
            let writes: Vec<_> = queries
                .iter()
                .zip(&updates)
                .map(|(q, u)| WriteShare { query: q[d].bytes(), update: u[d].bytes() })
                .collect();
            codec.apply(d, shard.bytes_mut(), &writes, skipped);
        }
    }

    assert_eq!(codec.recover(&bytes(&shards), absences(&mut rng)), model, "seed {seed}");
    let lost = layout.sections[0].databases.iter().choose(&mut rng).unwrap();
    let mut rebuilt = Symbols::zeroed(shards[lost].bytes().len());
    codec.rebuild(lost, rebuilt.bytes_mut(), &bytes(&shards), [lost].into_iter().collect());
    assert_eq!(rebuilt, shards[lost]);
    let wrong = spoil::<F>(&mut shards, liars, &mut rng);
    let found =
        |shards: &[Symbols], most| codec.wrong_shards(&bytes(shards), DatabaseSet::EMPTY, most);
    assert_eq!(found(&shards, liars), Some(wrong), "seed {seed}");
    spoil::<F>(&mut shards, 1, &mut rng);
    assert_eq!(found(&shards, 0), None);
}

#[test]
fn random_codes_agree_with_a_plain_array() {
    for seed in 0..200 {
        let submodels = 1 + seed as usize % 7;
        let rows = 1 + seed as usize % 53;
        run::<M31>(seed, submodels, rows, 1, 25);
        run::<P16>(seed, submodels, rows, 1, 25);
    }
}

#[test]
fn shards_large_enough_for_threads_agree_too() {
    run::<M31>(1, 40, 110_003, 1, 1);
    run::<M31>(2, 40, 110_003, 2, 1);
    run::<M31>(3, 100_003, 45, 3, 1);
}

#[test]
fn factored_queries_agree_for_any_number_of_submodels() {
    // Primes, powers, their neighbours, and fewer than 2^d.
    let counts = [1, 2, 3, 5, 7, 8, 9, 15, 16, 17, 26, 27, 28, 97, 1009];
    for seed in 0..240 {
        let submodels = counts[seed / 4 % counts.len()];
        let factors = 2 + seed % 4;
        run::<M31>(seed as u64, submodels, 1 + seed % 37, factors, 4);
        run::<P16>(seed as u64, submodels, 1 + seed % 7, factors, 4);
    }
}
