//! User-level differential privacy. This file is the coordinator's side: cohorts, noise and ε.

use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_plan::ModelPart;
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::accountant::{Accountant, LEAST_NOISE, MOST_NOISE, calibrate};
use crate::job::Job;
use crate::round::clipping::Clipping;
use crate::saved::memory::Memory;
use crate::seeds::Purpose;
use crate::store::arithmetic::Values;
use crate::{Error, Learner, Privacy, require, seeds};

const USUAL_DELTA: f64 = 1e-5;
/// Values that draw their noise from one stream, so that threads change nothing.
const STREAM_LEN: usize = 1 << 14;

pub(crate) struct Account {
    clipping: Clipping,
    clip: f64,
    /// σ: the noise in multiples of the clip.
    pub(crate) noise: f64,
    delta: f64,
    users: usize,
    cohort: usize,
    accountant: Accountant,
    /// Only a simulation draws its noise and cohorts from a seed.
    seed: Option<u64>,
}

impl Account {
    /// The account of a job with differential privacy. A resume keeps its `earlier_noise`.
    pub(crate) fn of(
        job: &Job,
        learner: &dyn Learner,
        earlier_noise: Option<f64>,
        is_simulated: bool,
    ) -> Result<Option<Self>, Error> {
        let settings = &job.settings;
        let users = learner.users();
        let Some((clipping, clip)) = job.clipping.zip(settings.dp_clip) else { return Ok(None) };
        let cohort = settings.cohort;
        let rounds = settings.rounds as u64;
        let per_user = (users as f64).recip();
        let rate = cohort as f64 / users as f64;
        let delta = settings.dp_delta.unwrap_or(USUAL_DELTA.min(per_user));
        let budget = settings.dp_epsilon.unwrap_or(f64::INFINITY);
        let noise =
            settings.dp_noise.or(earlier_noise).or_else(|| calibrate(rate, rounds, budget, delta));
        let Some(noise @ LEAST_NOISE..=MOST_NOISE) = noise else {
            let rule =
                format!("within reach of a noise of {MOST_NOISE} at these rounds and cohorts");
            return Err(Error::Setting { name: "dp_epsilon", rule, found: budget.to_string() });
        };

        let accountant = Accountant::new(rate, noise);
        let spent = accountant.epsilon(rounds, delta);
        let rule = format!(
            "few enough for `dp_epsilon`, {budget}, at the run's noise: these would spend {spent:.3}"
        );
        require(spent <= budget, "rounds", rule, rounds)?;
        if delta > per_user {
            learner.notices().warn("delta", || {
                format!("`dp_delta` is above 1/{users}, which would allow publishing some user's data whole")
            });
        }
        let seed = is_simulated.then_some(settings.seed);
        Ok(Some(Self { clipping, clip, noise, delta, users, cohort, accountant, seed }))
    }

    fn key(&self, purpose: Purpose, round: usize, part: usize) -> Result<[u8; 32], Error> {
        if let Some(seed) = self.seed {
            return Ok(seeds::stream(seed, purpose, round, part).random());
        }
        let mut key = [0; 32];
        Noise::new(NoiseSource::System).map_err(pruw_protocol::Error::from)?.fill(&mut key);
        Ok(key)
    }

    /// A Poisson sample: each user is in it by its own chance.
    pub(crate) fn cohort(&self, round: usize) -> Result<Vec<usize>, Error> {
        let mut rng = ChaCha20Rng::from_seed(self.key(Purpose::Sampling, round, 0)?);
        Ok((0..self.users)
            .filter(|_| rng.random_bool(self.cohort as f64 / self.users as f64))
            .collect())
    }

    /// The `sum` of a whole table with noise on every value, over a divisor that is public: the
    /// visitors that a submodel has on average.
    pub(crate) fn noisy_mean(
        &self,
        sum: &Values,
        part: ModelPart,
        round: usize,
        index: usize,
    ) -> Result<Vec<f32>, Error> {
        let visitors = ((self.cohort * part.visits) as f64 / part.shape.submodels as f64).max(1.0);
        let key = self.key(Purpose::Gaussian, round, index)?;
        let mut mean = vec![0.0; sum.len()];
        mean.par_chunks_mut(STREAM_LEN).enumerate().for_each(|(stream, means)| {
            let mut rng = ChaCha20Rng::from_seed(key);
            rng.set_stream(stream as u64);
            for (at, mean) in (stream * STREAM_LEN..).zip(means) {
                let noise = self.noise * self.clip * rng.sample::<f64, _>(StandardNormal);
                *mean = ((self.clipping.decode(sum, at) + noise) / visitors) as f32;
            }
        });
        Ok(mean)
    }

    pub(crate) fn epsilon(&self, rounds: usize) -> f64 {
        self.accountant.epsilon(rounds as u64, self.delta)
    }

    pub(crate) fn privacy(&self, rounds: usize, memory: &Memory) -> Privacy {
        let most_turns = memory.turns.values().copied().max().unwrap_or(0);
        Privacy {
            epsilon: self.epsilon(rounds),
            epsilon_known_cohorts: Accountant::new(1.0, self.noise).epsilon(most_turns, self.delta),
            delta: self.delta,
            noise: self.noise,
            seeded: self.seed.is_some(),
        }
    }
}
