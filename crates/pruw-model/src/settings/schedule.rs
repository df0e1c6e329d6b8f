//! How the learning rate changes from round to round.

use std::f64::consts::PI;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, require};

const FORMS: &str =
    "constant, step:ROUNDS:FACTOR with a factor above 0 and up to 1, cosine or cosine:ROUNDS";

/// How the learning rate falls after any warm-up.
///
/// The text forms are `constant`, `step:ROUNDS:FACTOR`, `cosine` and `cosine:ROUNDS`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Schedule {
    /// It stays.
    #[default]
    Constant,
    /// It is multiplied by `factor` after every so many rounds.
    Step {
        /// Rounds between steps.
        every: usize,
        /// The factor is above 0 and at most 1.
        factor: f64,
    },
    /// It follows half a cosine, and would reach zero just after this round, by default the last.
    /// A run cannot be resumed beyond it.
    Cosine(Option<usize>),
}

impl Schedule {
    /// Fixes this schedule for a run of `rounds`, so that it no longer depends on their number.
    pub fn pinned(self, rounds: usize) -> Self {
        if self == Self::Cosine(None) { Self::Cosine(Some(rounds)) } else { self }
    }

    pub(crate) fn check(self, rounds: usize) -> Result<(), Error> {
        match self {
            Self::Step { every, factor } => {
                require(every > 0 && factor > 0.0 && factor <= 1.0, "schedule", FORMS, self)
            }
            Self::Cosine(Some(end)) => require(
                rounds <= end,
                "rounds",
                format!(
                    "at most {end}, where the schedule `{self}` ends, unless `schedule` is given anew"
                ),
                rounds,
            ),
            _ => Ok(()),
        }
    }

    /// The share of the full rate in `round`, of a run of `rounds` that first warms up.
    pub(crate) fn share(self, round: usize, rounds: usize, warmup: usize) -> f64 {
        if round <= warmup {
            return round as f64 / (warmup + 1) as f64;
        }
        let done = round - warmup - 1;
        match self {
            Self::Constant => 1.0,
            Self::Step { every, factor } => factor.powf((done / every.max(1)) as f64),
            Self::Cosine(end) => {
                let span = end.unwrap_or(rounds).saturating_sub(warmup).max(1);
                0.5 + 0.5 * (PI * (done as f64 / span as f64).min(1.0)).cos()
            }
        }
    }
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let lower = text.to_ascii_lowercase();
        let schedule = match lower.split(':').map(str::trim).collect::<Vec<_>>()[..] {
            ["constant"] => Some(Self::Constant),
            ["cosine"] => Some(Self::Cosine(None)),
            ["cosine", end] => end.parse().ok().map(|end| Self::Cosine(Some(end))),
            ["step", every, factor] => {
                let numbers = every.parse().ok().zip(number_in(factor));
                numbers.map(|(every, factor)| Self::Step { every, factor })
            }
            _ => None,
        };
        schedule.ok_or(Error::Setting { name: "schedule", rule: FORMS.into(), found: text.into() })
    }
}

/// A browser reads only what a card has, and the standard parser would add 12 kB to its module.
fn number_in(text: &str) -> Option<f64> {
    if cfg!(target_arch = "wasm32") { serde_json::from_str(text).ok() } else { text.parse().ok() }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Constant => write!(f, "constant"),
            Self::Step { every, factor } => write!(f, "step:{every}:{factor}"),
            Self::Cosine(None) => write!(f, "cosine"),
            Self::Cosine(Some(end)) => write!(f, "cosine:{end}"),
        }
    }
}

impl TryFrom<String> for Schedule {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Schedule> for String {
    fn from(schedule: Schedule) -> Self {
        schedule.to_string()
    }
}
