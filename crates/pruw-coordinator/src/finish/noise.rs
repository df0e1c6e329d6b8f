//! User-level differential privacy. This file is the coordinator's side: cohorts, noise and ε.

use pruw_field::{Entropy, Noise, NoiseSource};
use pruw_model::storage::{Clipping, Values};
use pruw_model::{Error, Job, LEAST_NOISE, Learner, MOST_NOISE, Purpose, Seeds, Teams, require};
use pruw_plan::ModelPart;
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::accountant::{Accountant, calibrate};
use crate::{Memory, Privacy};

const USUAL_DELTA: f64 = 1e-5;
/// Values that draw their noise from one stream, so that threads change nothing.
const STREAM_LEN: usize = 1 << 14;

/// The noise of differential privacy, and the ε that it has spent.
pub struct Account {
    clipping: Clipping,
    clip: f64,
    /// σ: the noise in multiples of the clip.
    pub(crate) noise: f64,
    delta: f64,
    users: usize,
    cohort: usize,
    teams: Teams,
    /// A user who has had so many turns sits out, since another would spend more than `dp_epsilon`.
    most_turns: u64,
    hides_cohorts: bool,
    accountant: Accountant,
    /// This one accounts for a user's turns against those who know of them.
    known_turns: Accountant,
    /// Only a simulation draws its noise and cohorts from a seed.
    seeds: Option<Seeds>,
}

impl Account {
    /// The account of a job with differential privacy. A resume keeps its `earlier_noise`.
    pub fn of(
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
        // Against those who know the cohorts each turn counts in full, and a busy user has more than the mean.
        let hides_cohorts = job.resolved.hides_cohorts;
        let mean_turns = rounds as f64 * rate;
        let busy_turns = (mean_turns + 2.0 * (mean_turns * (1.0 - rate)).sqrt())
            .ceil()
            .min(rounds as f64) as u64;
        let calibrated = || {
            if hides_cohorts {
                calibrate(rate, rounds, budget, delta)
            } else {
                calibrate(1.0, busy_turns, budget, delta)
            }
        };
        let noise = settings.dp_noise.or(earlier_noise).or_else(calibrated);
        let Some(noise @ LEAST_NOISE..=MOST_NOISE) = noise else {
            let rule =
                format!("within reach of a noise of {MOST_NOISE} at these rounds and cohorts");
            return Err(Error::Setting { name: "dp_epsilon", rule, found: budget.to_string() });
        };

        let accountant = Accountant::new(rate, noise);
        let known_turns = Accountant::new(1.0, noise);
        let mut most_turns = u64::MAX;
        let mut spent = accountant.epsilon(rounds, delta);
        if !hides_cohorts && budget.is_finite() {
            most_turns = (1..=rounds)
                .take_while(|&turns| known_turns.epsilon(turns, delta) <= budget)
                .count() as u64;
            spent = known_turns.epsilon(mean_turns.ceil() as u64, delta);
        }
        let rule = format!(
            "few enough for `dp_epsilon`, {budget}, at the run's noise: these would spend {spent:.3}"
        );
        require(spent <= budget, "rounds", rule, rounds)?;
        if delta > per_user {
            learner.notices().warn("delta", || {
                format!("`dp_delta` is above 1/{users}, which would allow publishing some user's data whole")
            });
        }
        let seeds = is_simulated.then_some(job.seeds);
        Ok(Some(Self {
            clipping,
            clip,
            noise,
            delta,
            users,
            cohort,
            teams: job.teams,
            most_turns,
            hides_cohorts,
            accountant,
            known_turns,
            seeds,
        }))
    }

    fn key(&self, purpose: Purpose, round: usize, part: usize) -> Result<[u8; 32], Error> {
        if let Some(seeds) = self.seeds {
            return Ok(seeds.stream(purpose, round, part).random());
        }
        let mut key = [0; 32];
        Noise::new(NoiseSource::System)?.fill(&mut key);
        Ok(key)
    }

    /// A Poisson sample: each team is in it by its own chance.
    pub fn cohort(&self, round: usize, memory: &Memory) -> Result<Vec<usize>, Error> {
        let mut rng = ChaCha20Rng::from_seed(self.key(Purpose::Sampling, round, 0)?);
        let mut drawn = Vec::new();
        let may_go = |user| memory.turns.get(&user).is_none_or(|&turns| turns < self.most_turns);
        for team in 0..self.teams.count() {
            if rng.random_bool(self.cohort as f64 / self.users as f64)
                && self.teams.members(team).all(may_go)
            {
                drawn.extend(self.teams.members(team));
            }
        }
        Ok(drawn)
    }

    /// The visitors that a submodel of `part` has on average. That is public, and divides its sum.
    fn visitors(&self, part: ModelPart) -> f64 {
        ((self.cohort * part.visits) as f64 / part.shape.submodels as f64).max(1.0)
    }

    /// A norm that the noise on one submodel's mean exceeds with a chance below 10⁻⁷.
    pub(crate) fn most_noise(&self, part: ModelPart) -> f64 {
        self.noise * self.clip / self.visitors(part) * ((part.shape.len as f64).sqrt() + 6.0)
    }

    /// The `sum` of a whole table with noise on every value, over the visitors of a submodel.
    pub fn noisy_mean(
        &self,
        sum: &Values,
        part: ModelPart,
        round: usize,
        index: usize,
    ) -> Result<Vec<f32>, Error> {
        let visitors = self.visitors(part);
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

    pub(crate) fn privacy(&self, rounds: usize, memory: &Memory) -> Privacy {
        let most_turns = memory.turns.values().copied().max().unwrap_or(0);
        let epsilon_known_cohorts = self.known_turns.epsilon(most_turns, self.delta);
        let epsilon = if self.hides_cohorts {
            self.accountant.epsilon(rounds as u64, self.delta)
        } else {
            epsilon_known_cohorts
        };
        Privacy {
            epsilon,
            epsilon_known_cohorts,
            delta: self.delta,
            noise: self.noise,
            seeded: self.seeds.is_some(),
        }
    }
}
