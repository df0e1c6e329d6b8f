//! Leaving one entry for each user and item, since a repeat could land in the test part too.

use super::entries::{Entries, push_row};
use crate::read::flaw::Flaw;
use crate::read::log::Log;

/// For each entry that repeats a pair, the place of the pair's first entry and its own.
pub(super) struct Repeats(Vec<[u32; 2]>);

impl Repeats {
    pub(super) fn in_entries(entries: &Entries) -> Result<Self, Flaw> {
        // Going user by user needs only a list of the items, which stays in the cache.
        let mut ends = vec![0; entries.users.count() + 1];
        for &user in &entries.user_keys {
            ends[user as usize + 1] += 1;
        }
        for user in 1..ends.len() {
            ends[user] += ends[user - 1];
        }
        let mut by_user = Vec::new();
        by_user.try_reserve_exact(entries.values.len()).map_err(|_| Flaw::NoMemory)?;
        by_user.resize(entries.values.len(), [0; 2]);
        for (place, (&user, &item)) in (0..).zip(entries.user_keys.iter().zip(&entries.item_keys)) {
            let end: &mut u32 = &mut ends[user as usize];
            by_user[*end as usize] = [item, place];
            *end += 1;
        }

        let mut repeats = Vec::new();
        let mut last_user_and_place = vec![[u32::MAX; 2]; entries.items.count()];
        let mut start = 0;
        for (user, end) in (0..).zip(ends) {
            for &[item, place] in &by_user[start..end as usize] {
                match &mut last_user_and_place[item as usize] {
                    [last_user, first] if *last_user == user => {
                        push_row(&mut repeats, [*first, place])?
                    }
                    other => *other = [user, place],
                }
            }
            start = end as usize;
        }
        Ok(Self(repeats))
    }

    fn places(&self) -> impl Iterator<Item = [usize; 2]> {
        self.0.iter().map(|places| places.map(|place| place as usize))
    }

    /// Whether any pair has two different values.
    pub(super) fn differ_in(&self, entries: &Entries) -> bool {
        self.places().any(|[first, place]| entries.values[first] != entries.values[place])
    }

    /// Gives each pair its latest time, and its sum unless only the `latest_counts`.
    pub(super) fn merge(
        self,
        entries: &mut Entries,
        latest_counts: bool,
        needs_order: bool,
        log: &mut Log,
    ) {
        if self.0.is_empty() {
            return;
        }
        let outcome = match (latest_counts, entries.times.is_empty()) {
            (true, true) => "only the last rating of each pair counts",
            (true, false) => "only the latest rating of each pair counts",
            (false, _) => "each pair's counts are added up",
        };
        log.note(format!("{} rows repeat a pair of user and item: {outcome}", self.0.len()));

        // A pair stays at its first place, so the rows' order must be kept in another way.
        if entries.times.is_empty() && needs_order {
            entries.times = (0..entries.values.len()).map(|place| place as f64).collect();
        }
        for [first, place] in self.places() {
            let value = std::mem::replace(&mut entries.values[place], f32::NAN);
            let is_later = entries.is_later(place, first);
            if !latest_counts {
                entries.values[first] += value;
            } else if is_later {
                entries.values[first] = value;
            }
            if is_later && let Some(&time) = entries.times.get(place) {
                entries.times[first] = time;
            }
        }
        entries.remove(|all, place| all.values[place].is_nan());
    }
}
