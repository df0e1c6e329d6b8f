//! The ratings as a file has them, and what is left out of them.

use super::ids::{Ids, NO_ID};
use super::options::{Feedback, RatingReadOptions};
use super::unrated::{histogram, markers};
use crate::read::bytes::MAX_ROWS;
use crate::read::flaw::Flaw;
use crate::read::log::Log;
use crate::{Rating, Ratings};

/// Ratings by the keys of their users and items, with a list for each of their parts.
#[derive(Default)]
pub(super) struct Entries {
    pub(super) users: Ids,
    pub(super) items: Ids,
    pub(super) user_keys: Vec<u32>,
    pub(super) item_keys: Vec<u32>,
    /// A missing one is NaN.
    pub(super) values: Vec<f32>,
    /// It is empty unless they are known and needed.
    pub(super) times: Vec<f64>,
    /// So many cells of a matrix had no rating.
    pub(super) empty_cells: usize,
    /// The values that were left out of explicit ratings, or that were named.
    pub(super) unrated: Option<Vec<f32>>,
}

/// Ratings, with the id of each user and item.
pub(super) struct Named {
    pub(super) ratings: Ratings,
    pub(super) user_names: Vec<String>,
    pub(super) item_names: Vec<String>,
}

/// Adds to a list that grows with a file's rows.
#[inline]
pub(super) fn push_row<T>(list: &mut Vec<T>, value: T) -> Result<(), Flaw> {
    if list.len() == MAX_ROWS {
        return Err(Flaw::TooMany(MAX_ROWS, "ratings"));
    }
    list.try_reserve(1).map_err(|_| Flaw::NoMemory)?;
    list.push(value);
    Ok(())
}

impl Entries {
    pub(super) fn push(&mut self, user: u32, item: u32, value: f32) -> Result<(), Flaw> {
        push_row(&mut self.user_keys, user)?;
        push_row(&mut self.item_keys, item)?;
        push_row(&mut self.values, value)
    }

    /// Removes the entries whose places are `unwanted`, and says how many they were.
    pub(super) fn remove(&mut self, unwanted: impl Fn(&Self, usize) -> bool) -> usize {
        let total = self.values.len();
        let first = (0..total).position(|place| unwanted(self, place)).unwrap_or(total);
        let mut kept = first;
        for place in first..total {
            if unwanted(self, place) {
                continue;
            }
            self.user_keys[kept] = self.user_keys[place];
            self.item_keys[kept] = self.item_keys[place];
            self.values[kept] = self.values[place];
            if let Some(&time) = self.times.get(place) {
                self.times[kept] = time;
            }
            kept += 1;
        }
        self.user_keys.truncate(kept);
        self.item_keys.truncate(kept);
        self.values.truncate(kept);
        self.times.truncate(kept);
        total - kept
    }

    /// Whether the entry at `place` is later than the one at an `earlier` place. Equal times go by place.
    pub(super) fn is_later(&self, place: usize, earlier: usize) -> bool {
        self.times.is_empty() || self.times[place] >= self.times[earlier]
    }

    /// Leaves out the rows without a rating, a user or an item.
    pub(super) fn drop_incomplete(&mut self, log: &mut Log) {
        for (count, cause) in [
            (self.remove(|all, place| all.values[place].is_nan()), "their rating is empty or NaN"),
            (
                self.remove(|all, place| all.user_keys[place] == NO_ID),
                "their user is NA, null or the like",
            ),
            (
                self.remove(|all, place| all.item_keys[place] == NO_ID),
                "their item is NA, null or the like",
            ),
        ] {
            if count > 0 {
                log.note(format!("{count} rows are skipped, since {cause}"));
            }
        }
    }

    /// Leaves out what stands for "not rated". A matrix that `needs_marker` has no empty cell.
    pub(super) fn drop_unrated(
        &mut self,
        options: &RatingReadOptions,
        needs_marker: bool,
        log: &mut Log,
    ) {
        let histogram = histogram(self.values.iter().copied());
        let is_explicit = options.feedback == Feedback::Explicit;
        let mut unrated = match &options.unrated {
            Some(given) => given.clone(),
            None if is_explicit => markers(&histogram, needs_marker, log),
            // A count of 99 is ordinary, except among the ratings of a matrix.
            None if needs_marker && histogram.iter().all(|(value, _)| *value != 0.0) => {
                let found = markers(&histogram, true, &mut Log::default());
                if found.is_empty() && options.layout.is_none() {
                    log.doubt("as a matrix, it would have every user click every item: say what a row holds with --layout");
                }
                found
            }
            None => Vec::new(),
        };
        self.unrated = if is_explicit { Some(unrated.clone()) } else { options.unrated.clone() };
        if has_only_clicks(options) {
            unrated.push(0.0);
        }
        let total = self.values.len();
        for (value, count) in histogram.into_iter().filter(|(value, _)| unrated.contains(value)) {
            let share = 100.0 * count as f64 / total as f64;
            let way_back =
                if options.unrated.is_none() { "; --unrated none keeps them" } else { "" };
            log.note(format!(
                "{count} values of {value} ({share:.0}%) are left out as \"not rated\"{way_back}"
            ));
            self.remove(|all, place| all.values[place] == value);
        }
    }

    /// Leaves dislikes and returned purchases out of clicks.
    pub(super) fn drop_dislikes(&mut self, options: &RatingReadOptions, log: &mut Log) {
        if has_only_clicks(options)
            && let count @ 1.. = self.remove(|all, place| all.values[place] <= 0.0)
        {
            log.note(format!("{count} dislikes or returns are no clicks, and are left out; --unrated none keeps them"));
        }
    }

    /// Numbers the users and items that have a rating.
    pub(super) fn into_named(self, log: &mut Log) -> Result<Named, Flaw> {
        let users = self.users.numbering(&self.user_keys, "users", log);
        let items = self.items.numbering(&self.item_keys, "items", log);
        let mut ratings = Vec::new();
        ratings.try_reserve_exact(self.values.len()).map_err(|_| Flaw::NoMemory)?;
        for ((user, item), value) in self.user_keys.into_iter().zip(self.item_keys).zip(self.values)
        {
            let user = users.number_of_key[user as usize] as usize;
            let item = items.number_of_key[item as usize] as usize;
            ratings.push(Rating { user, item, value });
        }
        Ok(Named {
            ratings: Ratings { users: users.names.len(), items: items.names.len(), ratings },
            user_names: users.names,
            item_names: items.names,
        })
    }
}

/// Whether only values above zero count.
fn has_only_clicks(options: &RatingReadOptions) -> bool {
    options.feedback == Feedback::Implicit && options.unrated != Some(Vec::new())
}
