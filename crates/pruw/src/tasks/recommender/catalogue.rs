//! The items of a recommender for devices, which has their names and no ratings but a device's own.

use std::collections::{BTreeMap, HashMap};

use pruw_datasets::Rating;
use pruw_protocol::wire::hash_of;

/// One rating in so many is held out.
const HELD_OUT_SHARE: u8 = 5;

pub(super) struct Catalogue {
    /// The table's rows, with the spare ones.
    pub(super) rows: usize,
    pub(super) new_names: Box<dyn Fn() -> Vec<String> + Send + Sync>,
}

/// The `ratings` of items that have one of these `names`, to train on and to hold out. Of repeats the last counts.
///
/// With a `secret` it holds out up to `most`. That goes by name, so that a rating stays on its side as others come.
pub(super) fn split_own<'a>(
    names: &[String],
    ratings: impl IntoIterator<Item = (&'a str, f32)>,
    secret: Option<[u8; 32]>,
    most: usize,
) -> [Vec<Rating>; 2] {
    let rows: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let known: BTreeMap<usize, f32> =
        ratings.into_iter().filter_map(|(name, value)| Some((*rows.get(name)?, value))).collect();
    let mut train = Vec::new();
    let mut test = Vec::new();
    for (item, value) in known {
        let is_held_out = secret.is_some_and(|secret| {
            hash_of(&(secret, &names[item]))[0].is_multiple_of(HELD_OUT_SHARE)
        });
        let side = if is_held_out && test.len() < most { &mut test } else { &mut train };
        side.push(Rating { user: 0, item, value });
    }
    [train, test]
}
