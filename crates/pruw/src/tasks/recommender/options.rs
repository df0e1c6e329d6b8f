//! How a recommender is made.

use pruw_datasets::Feedback;
use pruw_model::{Error, require};

const MAX_PARAMETERS: usize = 1 << 28;
const MAX_VISITS: usize = 1024;
/// Ranking by clicks takes the square of the dimension.
const MAX_CLICK_DIMENSION: usize = 512;

/// How a [`Recommender`](super::Recommender) is made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RecommenderOptions {
    /// Whether the values are ratings, which is the default, or counts of clicks and the like.
    pub feedback: Feedback,
    /// The values in an item's row, its bias among them; 16 by default.
    pub dimension: usize,
    /// The items that a user visits in a round; 64 by default. Up to three quarters are its own, or
    /// half with implicit feedback. The rest are drawn at random.
    pub visits: usize,
    /// The penalty on the squares of traits, for each explicit rating; 0.05 by default.
    pub decay: f32,
    /// How far a user moves its taste to the one that fits its explicit ratings best; 1 by default. A user who
    /// visits only a share of its ratings moves by that share of this.
    pub user_rate: f32,
    /// Decides the visits, and which fifth of the ratings is held out.
    pub seed: u64,
    /// The least and the greatest rating. With them, ratings are standardised by these alone, as devices must.
    pub range: Option<[f32; 2]>,
}

impl Default for RecommenderOptions {
    fn default() -> Self {
        Self {
            feedback: Feedback::Explicit,
            dimension: 16,
            visits: 64,
            decay: 0.05,
            user_rate: 1.0,
            seed: 1,
            range: None,
        }
    }
}

impl RecommenderOptions {
    /// Fails unless they suit a table of so many `items`.
    pub fn check(&self, items: usize) -> Result<(), Error> {
        let Self { dimension, visits, decay, user_rate, .. } = *self;
        let is_implicit = self.feedback == Feedback::Implicit;
        let most = (MAX_PARAMETERS / items.max(1)).min(if is_implicit {
            MAX_CLICK_DIMENSION
        } else {
            usize::MAX
        });
        let rule = format!("from 1 to {most} for {items} items");
        require((1..=most).contains(&dimension), "dimension", rule, dimension)?;
        // Clicks need room for two that go together, and for an item that the user did not choose.
        let least = if is_implicit { 3 } else { 1 };
        let rule = format!("from {least} to {MAX_VISITS}");
        require((least..=MAX_VISITS).contains(&visits), "visits", rule, visits)?;
        require((0.0..=1.0).contains(&decay), "decay", "from 0 to 1", decay)?;
        if let Some([least, most]) = self.range {
            require(
                least < most && (most - least).is_finite(),
                "rating_range",
                "two numbers, the lower first",
                format!("{least},{most}"),
            )?;
        }
        let is_in_range = user_rate > 0.0 && user_rate <= 1.0;
        require(is_in_range, "user_rate", "above 0 and at most 1", user_rate)
    }
}
