//! Each user's ratings, for training and for testing, in the units in which the model works.

use std::borrow::Cow;

use pruw_datasets::{Feedback, Rating, RatingGenerator, Ratings};
use pruw_model::{Error, require};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;

use super::options::RecommenderOptions;

const USUAL_RANGE: [f32; 2] = [1.0, 5.0];

/// An explicit rating's value is in standard deviations from the mean. An implicit one's is its
/// weight among the user's, which is 1 on average. Each user's ratings ascend by item.
pub(crate) struct Split {
    pub(super) items: usize,
    pub(super) train: Vec<Vec<Rating>>,
    pub(super) test: Vec<Vec<Rating>>,
    pub(super) scale: Scale,
    /// It draws the ratings of any users beyond those in `train`.
    pub(super) generator: Option<RatingGenerator>,
}

/// The scale of the training ratings.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    feedback: Feedback,
    mean: f32,
    spread: f32,
    least: f32,
    most: f32,
}

impl Split {
    /// Unless it is told which ratings are `held_out`, it draws a fifth.
    pub(super) fn new(
        data: Ratings,
        held_out: Option<&[bool]>,
        &RecommenderOptions { feedback, seed, range, .. }: &RecommenderOptions,
    ) -> Result<Self, Error> {
        let Ratings { users, items, ratings: mut all } = data;
        let is_known = |rating: &Rating| {
            rating.user < users && rating.item < items && rating.value.is_finite()
        };
        let rule = "finite, by the users and of the items counted";
        require(all.iter().all(is_known), "ratings", rule, "others")?;
        let marks = held_out.unwrap_or_default().iter();
        let mut tested: Vec<_> = all
            .iter()
            .zip(marks)
            .filter(|(_, is_held_out)| **is_held_out)
            .map(|(rating, _)| (rating.user, rating.item))
            .collect();
        tested.sort_unstable();
        // Sorting keeps the order of the file's rows out of the split.
        all.sort_by_key(|rating| (rating.user, rating.item));
        let count = all.len();
        all.dedup_by_key(|rating| (rating.user, rating.item));
        let repeats = format!("{} repeats", count - all.len());
        require(all.len() == count, "ratings", "one for each user and item", repeats)?;

        let (train, test) = if let Some(marks) = held_out {
            require(marks.len() == count, "held_out", "a mark for each rating", marks.len())?;
            require(
                (1..count).contains(&tested.len()),
                "the held-out ratings",
                "some, but not all",
                tested.len(),
            )?;
            all.sort_by_cached_key(|rating| {
                tested.binary_search(&(rating.user, rating.item)).is_ok()
            });
            all.split_at(count - tested.len())
        } else {
            require(count >= 5, "the number of ratings", "at least 5, to hold a fifth out", count)?;
            all.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
            all.split_at(count - count / 5)
        };
        let scale = range.map_or_else(
            || Scale::of(train, feedback),
            |range| Scale::of_range(range, &all, feedback),
        )?;
        let by_user = |ratings: &[Rating]| {
            let mut by_user = vec![Vec::new(); users];
            for rating in ratings {
                by_user[rating.user].push(*rating);
            }
            for own in &mut by_user {
                own.sort_by_key(|rating| rating.item);
                scale.apply(own);
            }
            by_user
        };
        Ok(Self { items, train: by_user(train), test: by_user(test), scale, generator: None })
    }

    /// One device's own ratings of so many `items`, as user 0.
    pub(super) fn of_device(
        items: usize,
        [mut train, mut test]: [Vec<Rating>; 2],
        options: &RecommenderOptions,
    ) -> Result<Self, Error> {
        let scale = Scale::of_range(
            options.range.unwrap_or(USUAL_RANGE),
            &[&train[..], &test].concat(),
            options.feedback,
        )?;
        for own in [&mut train, &mut test] {
            own.sort_by_key(|rating| rating.item);
            scale.apply(own);
        }
        Ok(Self { items, train: vec![train], test: vec![test], scale, generator: None })
    }

    /// A user's training ratings.
    pub(super) fn ratings_of(&self, user: usize) -> Cow<'_, [Rating]> {
        let Some(generator) = self.generator.as_ref().filter(|_| user >= self.train.len()) else {
            return self.train[user][..].into();
        };
        let mut ratings = generator.further_user(user);
        if self.scale.feedback == Feedback::Implicit {
            ratings = RatingGenerator::clicks(ratings);
        }
        self.scale.apply(&mut ratings);
        ratings.into()
    }
}

impl Scale {
    /// Nobody may know the mean of devices' ratings, so the middle of their range stands in for it.
    fn of_range(
        [least, most]: [f32; 2],
        ratings: &[Rating],
        feedback: Feedback,
    ) -> Result<Self, Error> {
        let fits = |value: f32| {
            if feedback == Feedback::Explicit {
                (least..=most).contains(&value)
            } else {
                value.is_finite()
            }
        };
        if let Some(beyond) = ratings.iter().find(|rating| !fits(rating.value)) {
            require(
                false,
                "a rating",
                format!("from {least} to {most}, which is the run's `rating_range`"),
                beyond.value,
            )?;
        }
        Ok(Self { feedback, mean: (least + most) / 2.0, spread: (most - least) / 4.0, least, most })
    }

    fn of(ratings: &[Rating], feedback: Feedback) -> Result<Self, Error> {
        let values = || ratings.iter().map(|rating| rating.value);
        let count = ratings.len() as f64;
        let mean = values().map(f64::from).sum::<f64>() / count;
        let variance = values().map(|value| (f64::from(value) - mean).powi(2)).sum::<f64>() / count;
        let least = values().fold(f32::INFINITY, f32::min);
        let most = values().fold(f32::NEG_INFINITY, f32::max);
        let rule = "of two or more different values, unless the feedback is implicit";
        let has_spread = least < most || feedback == Feedback::Implicit;
        require(has_spread, "ratings", rule, format!("all {least}"))?;
        Ok(Self { feedback, mean: mean as f32, spread: variance.sqrt() as f32, least, most })
    }

    /// Brings one user's `ratings` into the model's units.
    fn apply(self, ratings: &mut [Rating]) {
        if self.feedback == Feedback::Explicit {
            for rating in ratings {
                rating.value = self.standardised(rating.value);
            }
            return;
        }
        // A song that was played a thousand times says more than one played once, but not that much.
        let weight = |rating: &Rating| 1.0 + rating.value.max(1.0).ln();
        let mean = ratings.iter().map(weight).sum::<f32>() / ratings.len() as f32;
        for rating in ratings {
            rating.value = weight(rating) / mean;
        }
    }

    fn standardised(self, value: f32) -> f32 {
        (value - self.mean) / self.spread
    }

    /// The squared error of a `guess` at a `rating`, in the file's own units.
    pub(super) fn squared_error(self, guess: f32, rating: &Rating) -> f64 {
        let guess = guess.clamp(self.standardised(self.least), self.standardised(self.most));
        f64::from((guess - rating.value) * self.spread).powi(2)
    }

    /// The root of the mean squared error of `guess` on these `ratings`.
    pub(super) fn rmse<'a>(
        self,
        ratings: impl IntoIterator<Item = &'a Rating>,
        guess: impl Fn(&Rating) -> f32,
    ) -> f64 {
        let mut sum = 0.0;
        let mut count = 0.0;
        for rating in ratings {
            sum += self.squared_error(guess(rating), rating);
            count += 1.0;
        }
        f64::sqrt(sum / count)
    }
}
