//! The attack of a reader who knows the cohorts, on the tallies of many rounds.
//!
//! Each round gives one linear equation for each submodel, in the users' unknown weights. The attack
//! solves them by non-negative least squares, and names the submodel in which a user weighs most. The
//! tallies are added up from what the task's users ask for, since every reader gets just those.

use std::collections::{BTreeMap, BTreeSet};

use pruw_coordinator::cohort;
use pruw_model::{Error, Job, Learner, Settings};
use rayon::prelude::*;
use serde::Serialize;

const ITERATIONS: usize = 1000;
/// The attack tries only so many of the most popular submodels, and stops after so many users' turns.
const MOST_SUBMODELS: usize = 64;
const MOST_TURNS: usize = 50_000;

/// How many users' submodels the attack named.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Named {
    /// The users in each team. With 1 they are drawn singly, which is the control.
    pub team_size: usize,
    /// The rounds whose tallies it had.
    pub rounds: usize,
    /// The share of the users who took part for whom it named a submodel that they had visited.
    pub rate: f64,
    /// That share for naming the most popular submodel for everyone.
    pub by_popularity: f64,
    /// That share for one who knows what each team visits, and not which member does.
    pub within_team: f64,
}

/// Attacks a run with these `settings`. Where it has no tally, the attacker is the coordinator, which
/// counts each submodel's writers. It is given the cohorts even where they are secret.
pub fn attack_tallies(learner: &dyn Learner, settings: &Settings) -> Result<Named, Error> {
    let job = Job::new(learner, settings)?;
    Ok(History::of(learner, &job)?.attack(&job))
}

/// What happened in the first table. The users who took part are numbered afresh.
#[derive(Default)]
struct History {
    cohorts: Vec<Vec<usize>>,
    /// Each submodel's tally in each round.
    tallies: BTreeMap<usize, Vec<f64>>,
    /// The submodels that each user ever visited. The attack is only marked against these.
    visited: Vec<BTreeSet<usize>>,
    teams: Vec<usize>,
}

impl History {
    fn of(learner: &dyn Learner, job: &Job) -> Result<Self, Error> {
        let settings = &job.settings;
        let rounds = settings.rounds.min(MOST_TURNS / settings.cohort).max(1);
        let mut history = Self::default();
        let mut numbers = BTreeMap::new();
        for round in 1..=rounds {
            let mut members = Vec::new();
            for user in cohort(job, round) {
                let number = *numbers.entry(user).or_insert(history.visited.len());
                history.visited.resize(numbers.len(), BTreeSet::new());
                history.teams.resize(numbers.len(), job.teams.of(user));
                members.push(number);
                let wish = job.wishes(learner, user, round)?.tables.swap_remove(0);
                for (row, weight) in wish.rows.into_iter().zip(wish.weights) {
                    let tallies = history.tallies.entry(row).or_insert_with(|| vec![0.0; rounds]);
                    tallies[round - 1] += weight as f64;
                    history.visited[number].insert(row);
                }
            }
            history.cohorts.push(members);
        }
        Ok(history)
    }

    fn attack(&self, job: &Job) -> Named {
        let total = |submodel: &usize| self.tallies[submodel].iter().sum::<f64>();
        let mut popular: Vec<usize> = self.tallies.keys().copied().collect();
        popular.sort_by_cached_key(|submodel| std::cmp::Reverse(total(submodel) as u64));
        popular.truncate(MOST_SUBMODELS);
        let weights: Vec<Vec<f64>> =
            popular.par_iter().map(|submodel| self.solve(&self.tallies[submodel])).collect();

        let mut right = 0;
        let mut right_by_popularity = 0;
        for (user, visited) in self.visited.iter().enumerate() {
            let heaviest =
                (0..popular.len()).max_by(|&a, &b| weights[a][user].total_cmp(&weights[b][user]));
            right += usize::from(heaviest.is_some_and(|place| visited.contains(&popular[place])));
            right_by_popularity +=
                usize::from(popular.first().is_some_and(|first| visited.contains(first)));
        }
        let users = self.visited.len() as f64;
        Named {
            team_size: job.settings.team_size,
            within_team: best_within_teams(self.teams.iter().copied().zip(&self.visited)),
            rounds: self.cohorts.len(),
            rate: right as f64 / users,
            by_popularity: right_by_popularity as f64 / users,
        }
    }

    /// The users' weights that best explain one submodel's `tallies`, by projected gradient descent
    /// with Nesterov's momentum.
    fn solve(&self, tallies: &[f64]) -> Vec<f64> {
        let users = self.visited.len();
        // A user's turns times the cohort's size bound the curvature along its weight.
        let mut curvatures = vec![0.0; users];
        for members in &self.cohorts {
            for &user in members {
                curvatures[user] += members.len() as f64;
            }
        }
        let mut weights = vec![0.0; users];
        let mut ahead = weights.clone();
        for iteration in 0..ITERATIONS {
            let mut slopes = vec![0.0; users];
            for (members, tally) in self.cohorts.iter().zip(tallies) {
                let excess = members.iter().map(|&user| ahead[user]).sum::<f64>() - tally;
                for &user in members {
                    slopes[user] += excess;
                }
            }
            let momentum = iteration as f64 / (iteration as f64 + 3.0);
            for user in 0..users {
                let next = f64::max(ahead[user] - slopes[user] / curvatures[user], 0.0);
                ahead[user] = next + momentum * (next - weights[user]);
                weights[user] = next;
            }
        }
        weights
    }
}

/// The share of users who are named rightly by the best single guess for each team. Each of the `users`
/// is its team with the submodels that it visits.
pub fn best_within_teams<'a>(users: impl Iterator<Item = (usize, &'a BTreeSet<usize>)>) -> f64 {
    let mut visitors: BTreeMap<usize, BTreeMap<usize, usize>> = BTreeMap::new();
    let mut all = 0;
    for (team, visited) in users {
        all += 1;
        for &submodel in visited {
            *visitors.entry(team).or_default().entry(submodel).or_default() += 1;
        }
    }
    visitors.values().filter_map(|counts| counts.values().max()).sum::<usize>() as f64
        / all.max(1) as f64
}
