//! Attacks by a curious database on what it receives in a real run, and by insiders who can read.
//!
//! For the first, users take turns alone, as in the paper, so that each visit's true submodel is known and a
//! guess can be marked. The attacks see only the recorded messages.

#[cfg(test)]
mod guard_tests;
mod insiders;
mod recorded;
mod test_job;

use ndarray::Array3;
use pruw_coordinator::cohort;
use pruw_model::{Error, Learner, Mode, NewLearner, Settings};
use pruw_plan::Bucketing;
use pruw_sim::{Observer, PlainRequest, ShardRanks, attack_shards};
use serde::Serialize;

pub use self::insiders::{Insiders, SingledOut, Watermark};
use self::recorded::Recorded;

const PICTURES: usize = 6;

/// How often an attack guessed a user's submodel.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Guesses {
    /// The databases that pooled their messages.
    pub databases: usize,
    /// Right guesses.
    pub correct: usize,
    /// The share of the visits that were guessed rightly.
    pub rate: f64,
    /// Wilson's 95% interval for the rate.
    pub interval: [f64; 2],
}

impl Guesses {
    fn new(databases: usize, correct: usize, visits: usize) -> Self {
        const Z: f64 = 1.96;
        let n = visits as f64;
        let rate = correct as f64 / visits as f64;
        let spread = Z * (rate * (1.0 - rate) / n + Z * Z / (4.0 * n * n)).sqrt();
        let end =
            |spread: f64| ((rate + Z * Z / (2.0 * n) + spread) / (1.0 + Z * Z / n)).clamp(0.0, 1.0);
        Self { databases, correct, rate, interval: [end(-spread), end(spread)] }
    }
}

/// One user's data beside what the start of its update shows.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Picture {
    /// The name of the user's submodel.
    pub class: String,
    /// How well the plain update matches the data, from −1 to 1.
    pub plain_correlation: f64,
    /// How well the private update matches the data, from −1 to 1.
    pub private_correlation: f64,
    /// The mean of the user's images, the plain update and the private update.
    #[serde(skip)]
    pub images: [Vec<f32>; 3],
    /// The rows, columns and channels of each image.
    #[serde(skip)]
    pub shape: [usize; 3],
}

impl Picture {
    fn new(
        class: String,
        image: Array3<f32>,
        plain: impl Iterator<Item = f32>,
        private: impl Iterator<Item = f32>,
    ) -> Self {
        let images: [Vec<f32>; 3] = [
            image.iter().copied().collect(),
            plain.take(image.len()).collect(),
            private.take(image.len()).collect(),
        ];
        Self {
            class,
            plain_correlation: correlation(&images[0], &images[1]),
            private_correlation: correlation(&images[0], &images[2]),
            images,
            shape: image.dim().into(),
        }
    }
}

/// What the attacks achieved.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Audit {
    /// Visits attacked in each mode.
    pub visits: usize,
    /// The rate of guessing blindly.
    pub chance: f64,
    /// The plain server.
    pub plain: Guesses,
    /// As many private databases as may collude.
    pub private: Guesses,
    /// The control: one database more, with the same attack.
    pub pooled: Guesses,
    /// The first visits to a few submodels.
    pub pictures: Vec<Picture>,
    /// A reader's attack on shards, unless the storage has no plan for direct writes.
    pub shard_ranks: Option<ShardRanks>,
    /// Insiders' attacks on a simulation's defaults.
    pub unguarded: Insiders,
    /// The same attacks on a guarded run.
    pub guarded: Insiders,
}

/// Runs `settings.rounds` visits in plain and in private mode, and attacks them. Each run gets a learner
/// of its own from `build`. Of a user with several submodels, the first is guessed.
pub fn audit<L: Learner + ?Sized, E: From<Error>>(
    mut build: impl FnMut(Mode) -> Result<NewLearner<L>, E>,
    settings: &Settings,
) -> Result<Audit, E> {
    let mut settings = Settings { evaluate_users: 0, federated_loss: false, ..settings.clone() };
    // Poisson sampling would not give each round its one user.
    for setting in [
        &mut settings.dp_clip,
        &mut settings.dp_noise,
        &mut settings.dp_epsilon,
        &mut settings.dp_delta,
    ] {
        *setting = None;
    }
    let plain = build(Mode::Plain)?;
    settings.check(plain.learner.users())?;
    let [settings, guarded] = insiders::without_and_with_guard(&settings);
    let [unguarded, guarded] = Insiders::attack_both([&settings, &guarded], &mut build)?;
    let shard_ranks = attack_shards(&settings)?;

    let settings = Settings {
        cohort: 1,
        team_size: 1,
        min_writers: 1,
        outage_rate: 0.0,
        user_dropout_rate: 0.0,
        eval_every: settings.rounds,
        // The attack looks for one submodel's query.
        buckets: Bucketing::Off,
        ..settings
    };
    let mut plain = Recorded::new(plain, &settings, Mode::Plain)?;
    let mut private = Recorded::new(build(Mode::Private)?, &settings, Mode::Private)?;
    let table = &private.run.design().expect("a private run has a plan").model_tables()[0].clone();
    let [allowed, one_more] = [0, 1].map(|more| Observer::new(table, settings.collusion + more));

    let mut correct = [0; 3];
    let mut pictures = Vec::new();
    let mut visited = Vec::new();
    for round in 1..=settings.rounds {
        let user = cohort(plain.run.job(), round)[0];
        let submodel = plain.run.first_submodel_of(user, round)?;
        let clear = plain.step()?;
        let masked = private.step()?;
        let in_the_clear = clear
            .iter()
            .find_map(|(_, message)| message.head::<PlainRequest>().ok()?.rows().next());
        let guesses =
            [in_the_clear, allowed.guess_submodel(&masked), one_more.guess_submodel(&masked)];
        for (count, guess) in correct.iter_mut().zip(guesses) {
            *count += usize::from(guess == Some(submodel));
        }

        let learner = plain.run.learner();
        if pictures.len() < PICTURES
            && !visited.contains(&submodel)
            && let Some(image) = learner.audit_image(user, round)
        {
            visited.push(submodel);
            let update = clear.last().map_or(&[][..], |(_, message)| message.body().words::<u32>());
            let from_plain = update.iter().map(|&bits| f32::from_bits(bits));
            let symbols = allowed.update(&masked).unwrap_or_default();
            let from_private = symbols.into_iter().map(|symbol| symbol as f32);
            pictures.push(Picture::new(
                learner.submodel_name(submodel),
                image,
                from_plain,
                from_private,
            ));
        }
    }
    let visits = settings.rounds;
    let t = settings.collusion;
    Ok(Audit {
        visits,
        chance: 1.0 / table.submodels as f64,
        plain: Guesses::new(1, correct[0], visits),
        private: Guesses::new(t, correct[1], visits),
        pooled: Guesses::new(t + 1, correct[2], visits),
        pictures,
        shard_ranks,
        unguarded,
        guarded,
    })
}

/// Pearson's correlation over the common length; zero if either side is constant.
fn correlation(a: &[f32], b: &[f32]) -> f64 {
    let len = a.len().min(b.len());
    let centred = |values: &[f32]| {
        let mean = values[..len].iter().map(|&value| f64::from(value)).sum::<f64>() / len as f64;
        values[..len].iter().map(|&value| f64::from(value) - mean).collect::<Vec<_>>()
    };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let a = centred(a);
    let b = centred(b);
    let correlation = dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt();
    if correlation.is_finite() { correlation } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::toy::Scaling;
    use pruw_protocol::Message;

    #[test]
    fn the_number_order_and_sizes_of_a_databases_messages_depend_on_no_secret() {
        let settings = Settings { cohort: 4, dropouts: 1, outage_rate: 0.5, ..Settings::default() };
        let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let trace = |task: &Scaling, mode| {
            let mut recorded = Recorded::new(task.build(), &settings, mode).unwrap();
            let received = (0..4).flat_map(|_| recorded.step().unwrap());
            // The first byte after the frame's prefix and version is the kind of request.
            let shape = |(n, m): (usize, Message)| {
                (n, m.preamble()[13], m.preamble().len(), m.body().bytes().len())
            };
            received.map(shape).collect::<Vec<_>>()
        };
        one_thread.install(|| {
            let usual = Scaling::of(&[0], 10, 1.0);
            let expected = trace(&usual, Mode::Private);
            assert!(expected.len() > 500);
            for other in [
                Scaling::of(&[4], 10, 1.0),
                Scaling::of(&[1, 2, 4], 100_000, -3.0),
                Scaling::of(&[], 0, 1.0),
                Scaling::of(&[3], 1, f32::NAN),
                Scaling::of(&[3], 1, 1e30),
            ] {
                assert_eq!(trace(&other, Mode::Private), expected);
            }
            assert_ne!(
                trace(&Scaling::of(&[1, 2], 10, 1.0), Mode::Plain),
                trace(&usual, Mode::Plain)
            );
        });
    }
}
