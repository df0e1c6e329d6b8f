//! Dealing samples out to users.

use std::fmt;
use std::str::FromStr;

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::Gamma;

use crate::samples::by_class;
use crate::{DataError, Samples};

const MAX_USERS: usize = 10_000_000;

/// How samples are divided among users. Each sample goes to exactly one.
///
/// The text forms are `iid`, `dirichlet:ALPHA`, `shards:COUNT`, `class` and `natural`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Split {
    /// Samples are dealt at random, in equal numbers.
    Iid,
    /// Each class in proportions from a Dirichlet distribution with this alpha; the smaller it is,
    /// the fewer users share a class.
    Dirichlet(f64),
    /// Sorted by label and cut into shards, of which each user gets this many.
    Shards(usize),
    /// User u holds class u mod C. With fewer users than classes, they hold several.
    ByClass,
    /// Samples go to the users that the file's user column names.
    Natural,
}

impl Split {
    /// The indices of each user's samples. A user may get none.
    pub fn deal(
        self,
        samples: &Samples,
        users: usize,
        seed: u64,
    ) -> Result<Vec<Vec<usize>>, DataError> {
        self.deal_classes(samples.by_class(), samples.owners.as_deref(), users, seed)
    }

    /// The same for any samples with these `labels`, which number classes from 0. A natural split
    /// takes each label as the number of the sample's user.
    pub fn deal_labels(
        self,
        labels: &[usize],
        users: usize,
        seed: u64,
    ) -> Result<Vec<Vec<usize>>, DataError> {
        if let Some(label) = labels.iter().find(|&&label| label >= MAX_USERS) {
            return Err(DataError::Split(format!("labels must be below {MAX_USERS}, not {label}")));
        }
        self.deal_classes(by_class(labels), Some(labels), users, seed)
    }

    fn deal_classes(
        self,
        mut classes: Vec<Vec<usize>>,
        owners: Option<&[usize]>,
        users: usize,
        seed: u64,
    ) -> Result<Vec<Vec<usize>>, DataError> {
        self.check()?;
        if !(1..=MAX_USERS).contains(&users) {
            return Err(DataError::Split(format!(
                "users must be from 1 to {MAX_USERS}, not {users}"
            )));
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);

        classes.iter_mut().for_each(|class| class.shuffle(&mut rng));
        let mut hands = vec![Vec::new(); users];
        match self {
            Self::Iid => {
                let mut all = classes.concat();
                all.shuffle(&mut rng);
                hands
                    .iter_mut()
                    .zip(pieces(&all, users))
                    .for_each(|(hand, piece)| hand.extend(piece));
            }
            Self::Dirichlet(alpha) => {
                for class in &classes {
                    let mut start = 0;
                    for (hand, share) in
                        hands.iter_mut().zip(cumulative_shares(alpha, users, &mut rng)?)
                    {
                        let end = (share * class.len() as f64).round() as usize;
                        hand.extend(&class[start..end]);
                        start = end;
                    }
                }
            }
            Self::Shards(each) => {
                let sorted = classes.concat();
                let mut shards: Vec<_> =
                    pieces(&sorted, users.saturating_mul(each).min(sorted.len())).collect();
                shards.shuffle(&mut rng);
                shards
                    .into_iter()
                    .enumerate()
                    .for_each(|(at, shard)| hands[at % users].extend(shard));
            }
            Self::ByClass => {
                classes.retain(|class| !class.is_empty());
                for (c, class) in classes.iter().enumerate() {
                    let holders: Vec<usize> = (c % users..users).step_by(classes.len()).collect();
                    holders
                        .iter()
                        .zip(pieces(class, holders.len()))
                        .for_each(|(&u, p)| hands[u].extend(p));
                }
            }
            Self::Natural => {
                let Some(owners) = owners else {
                    return Err(DataError::Split(
                        "a natural split needs a user column in the data".into(),
                    ));
                };
                let named = owners.iter().max().map_or(0, |last| last + 1);
                if named > users {
                    return Err(DataError::Split(format!(
                        "the data names {named} users, not {users}"
                    )));
                }
                owners.iter().enumerate().for_each(|(index, &owner)| hands[owner].push(index));
            }
        }
        Ok(hands)
    }

    fn check(self) -> Result<Self, DataError> {
        match self {
            Self::Dirichlet(alpha) if !(1e-9..=1e9).contains(&alpha) => Err(DataError::Split(
                format!("the Dirichlet alpha must be from 1e-9 to 1e9, not {alpha}"),
            )),
            Self::Shards(0) => Err(DataError::Split("each user needs at least one shard".into())),
            _ => Ok(self),
        }
    }
}

/// `count` consecutive pieces whose lengths differ by at most one.
fn pieces(items: &[usize], count: usize) -> impl Iterator<Item = &[usize]> {
    (0..count).map(move |at| &items[at * items.len() / count..(at + 1) * items.len() / count])
}

/// The running sums of one Dirichlet draw, ending in exactly 1. It works in logarithms, from
/// Gamma(α) = Gamma(α + 1) · U^(1/α), since for small α all the draws themselves underflow to zero.
fn cumulative_shares(
    alpha: f64,
    users: usize,
    rng: &mut ChaCha8Rng,
) -> Result<Vec<f64>, DataError> {
    let gamma =
        Gamma::new(alpha + 1.0, 1.0).map_err(|error| DataError::Split(error.to_string()))?;
    let mut draw = || rng.sample(gamma).ln() + (1.0 - rng.random::<f64>()).ln() / alpha;
    let logs: Vec<f64> = (0..users).map(|_| draw()).collect();
    let largest = logs.iter().copied().fold(f64::MIN, f64::max);
    let mut total = 0.0;
    let mut add = |log: &f64| {
        total += (log - largest).exp();
        total
    };
    let sums: Vec<f64> = logs.iter().map(&mut add).collect();
    Ok(sums.iter().map(|sum| sum / total).collect())
}

impl FromStr for Split {
    type Err = DataError;

    fn from_str(text: &str) -> Result<Self, DataError> {
        let lower = text.trim().to_lowercase();
        let (name, value) =
            lower.split_once(':').map_or((&lower[..], None), |(n, v)| (n, Some(v.trim())));
        let split = match (name, value) {
            ("iid", None) => Some(Self::Iid),
            ("class", None) => Some(Self::ByClass),
            ("natural", None) => Some(Self::Natural),
            ("dirichlet", alpha) => alpha.unwrap_or("0.5").parse().ok().map(Self::Dirichlet),
            ("shards", each) => each.unwrap_or("2").parse().ok().map(Self::Shards),
            _ => None,
        };
        let choices = "iid, dirichlet:ALPHA, shards:COUNT, class or natural";
        split
            .ok_or_else(|| DataError::Split(format!("`{text}` is not a split: use {choices}")))?
            .check()
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Iid => write!(f, "iid"),
            Self::Dirichlet(alpha) => write!(f, "dirichlet:{alpha}"),
            Self::Shards(each) => write!(f, "shards:{each}"),
            Self::ByClass => write!(f, "class"),
            Self::Natural => write!(f, "natural"),
        }
    }
}
