//! Marking the entries that are for testing.

use std::collections::HashSet;

use super::entries::Entries;
use crate::read::log::Log;

/// Marks the latest entry of each user who has more than one.
pub(super) fn last_of_each_user(entries: &Entries) -> Vec<bool> {
    let mut counts = vec![0; entries.users.count()];
    let mut latest = vec![0; entries.users.count()];
    for (place, &user) in entries.user_keys.iter().enumerate() {
        let user = user as usize;
        if counts[user] == 0 || entries.is_later(place, latest[user]) {
            latest[user] = place;
        }
        counts[user] += 1;
    }
    let mut held_out = vec![false; entries.values.len()];
    for (place, count) in latest.into_iter().zip(counts) {
        held_out[place] |= count > 1;
    }
    held_out
}

/// Adds the `test` entries to those for `training`, and marks them. A pair that is in both is not tested.
pub(super) fn join(training: &mut Entries, test: Entries, log: &mut Log) -> Vec<bool> {
    let users = training.users.adopt(test.users);
    let items = training.items.adopt(test.items);
    let pair_at = |place: usize| {
        (users[test.user_keys[place] as usize], items[test.item_keys[place] as usize])
    };
    let mut new_pairs: HashSet<(u32, u32)> = (0..test.values.len()).map(pair_at).collect();
    for (&user, &item) in training.user_keys.iter().zip(&training.item_keys) {
        new_pairs.remove(&(user, item));
    }
    if let known @ 1.. = test.values.len() - new_pairs.len() {
        log.note(format!(
            "{known} pairs of the test data are in the training data too, and are not tested"
        ));
    }

    let mut held_out = vec![false; training.values.len()];
    for (place, &value) in test.values.iter().enumerate() {
        let (user, item) = pair_at(place);
        if new_pairs.contains(&(user, item)) {
            training.user_keys.push(user);
            training.item_keys.push(item);
            training.values.push(value);
            held_out.push(true);
        }
    }
    held_out
}
