//! The ratings as a file has them, and their way to one clean rating for each user and item.

use super::cells::{LEAST_TIME, is_missing};
use super::ids::Ids;
use super::options::{Feedback, RatingReadOptions};
use super::unrated::{histogram, markers};
use crate::read::flaw::Flaw;
use crate::read::log::Log;
use crate::read::table::number;
use crate::{Rating, Ratings};

/// This is ten times the ratings of Netflix's prize data. Only a full matrix could hold more.
const MAX_ENTRIES: usize = 1 << 30;

/// One rating, by the keys of its user and its item.
#[derive(Clone, Copy)]
struct Entry {
    user: u32,
    item: u32,
    value: f32,
}

#[derive(Default)]
pub(super) struct Entries {
    pub(super) users: Ids,
    pub(super) items: Ids,
    entries: Vec<Entry>,
    /// So many ratings were empty or NaN.
    pub(super) missing: usize,
}

/// Ratings, with the id of each user and item.
pub(super) struct Named {
    pub(super) ratings: Ratings,
    pub(super) user_names: Vec<String>,
    pub(super) item_names: Vec<String>,
}

/// The number in a `cell`, unless it is missing.
pub(super) fn value_in(cell: &str) -> Result<Option<f32>, Flaw> {
    match number(cell) {
        Some(value) if value.abs() >= LEAST_TIME => Err(Flaw::NoRating(value)),
        // Adding zero turns −0 into 0.
        Some(value) => Ok(Some(value as f32 + 0.0)),
        None if is_missing(cell) => Ok(None),
        None if cell.eq_ignore_ascii_case("true") => Ok(Some(1.0)),
        None if cell.eq_ignore_ascii_case("false") => Ok(Some(0.0)),
        None => Err(Flaw::Word(cell.into())),
    }
}

impl Entries {
    pub(super) fn push(&mut self, user: u32, item: u32, value: f32) -> Result<(), Flaw> {
        if self.entries.len() == MAX_ENTRIES {
            return Err(Flaw::TooMany(MAX_ENTRIES, "ratings"));
        }
        self.entries.push(Entry { user, item, value });
        Ok(())
    }

    /// Leaves out what stands for "not rated". A matrix that `needs_marker` has no empty cell.
    pub(super) fn drop_unrated(
        &mut self,
        options: &RatingReadOptions,
        needs_marker: bool,
        log: &mut Log,
    ) {
        let histogram = histogram(self.entries.iter().map(|entry| entry.value));
        let unrated = match (&options.unrated, options.feedback) {
            (Some(given), _) => given.clone(),
            (None, Feedback::Explicit) => markers(&histogram, needs_marker, log),
            // A count of 99 is ordinary, except among the ratings of a matrix.
            (None, Feedback::Implicit) => {
                let mut unrated = vec![0.0];
                if needs_marker && histogram.iter().all(|(value, _)| *value != 0.0) {
                    unrated.extend(markers(&histogram, true, &mut Log::default()));
                }
                unrated
            }
        };
        let total = self.entries.len();
        for (value, count) in histogram.into_iter().filter(|(value, _)| unrated.contains(value)) {
            let share = 100.0 * count as f64 / total as f64;
            let way_back =
                if options.unrated.is_none() { "; --unrated none keeps them" } else { "" };
            log.note(format!(
                "{count} values of {value} ({share:.0}%) are left out as \"not rated\"{way_back}"
            ));
        }
        self.entries.retain(|entry| !unrated.contains(&entry.value));
    }

    /// Leaves one entry for each user and item, since a repeat could land in the test part too.
    pub(super) fn merge_repeats(&mut self, feedback: Feedback, log: &mut Log) {
        let total = self.entries.len();
        // Going user by user needs only a list of the items, which stays in the cache.
        let mut by_user: Vec<usize> = (0..total).collect();
        by_user.sort_by_key(|&place| self.entries[place].user);
        let mut first_place_of_item: Vec<Option<usize>> = vec![None; self.items.count()];
        let mut is_repeat = vec![false; total];
        for place in by_user {
            let Entry { user, item, value } = self.entries[place];
            let first = &mut first_place_of_item[item as usize];
            let Some(earlier) = first.filter(|&earlier| self.entries[earlier].user == user) else {
                *first = Some(place);
                continue;
            };
            is_repeat[place] = true;
            match feedback {
                Feedback::Explicit => self.entries[earlier].value = value,
                Feedback::Implicit => self.entries[earlier].value += value,
            }
        }
        let mut marks = is_repeat.into_iter();
        self.entries.retain(|_| marks.next() == Some(false));
        let repeats = total - self.entries.len();
        if repeats > 0 {
            let outcome = match feedback {
                Feedback::Explicit => "only the last rating of each pair counts",
                Feedback::Implicit => "each pair's counts are added up",
            };
            log.note(format!("{repeats} rows repeat a pair of user and item: {outcome}"));
        }
    }

    /// Numbers the users and items that have a rating.
    pub(super) fn into_named(self, log: &mut Log) -> Named {
        let users = self.users.numbering(self.entries.iter().map(|entry| entry.user));
        let items = self.items.numbering(self.entries.iter().map(|entry| entry.item));
        users.warn_of_damage("users", log);
        items.warn_of_damage("items", log);
        let mut ratings = Vec::with_capacity(self.entries.len());
        for Entry { user, item, value } in self.entries {
            let user = users.number_of_key[user as usize];
            let item = items.number_of_key[item as usize];
            ratings.push(Rating { user, item, value });
        }
        Named {
            ratings: Ratings { users: users.names.len(), items: items.names.len(), ratings },
            user_names: users.names,
            item_names: items.names,
        }
    }
}
