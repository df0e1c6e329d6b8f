//! Ratings of items by users.

use sha2::{Digest, Sha256};

/// One user's rating of one item. Both are numbered from 0, in the order of their names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rating {
    /// The user.
    pub user: usize,
    /// The item.
    pub item: usize,
    /// The rating.
    pub value: f32,
}

/// All ratings in a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Ratings {
    /// The number of users.
    pub users: usize,
    /// The number of items.
    pub items: usize,
    /// The ratings, in the file's order.
    pub ratings: Vec<Rating>,
}

impl Ratings {
    /// A hash of all ratings.
    pub fn sha256(&self) -> String {
        let mut hasher = Sha256::new();
        for &Rating { user, item, value } in &self.ratings {
            hasher.update(
                [user as u64, item as u64, value.to_bits().into()]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            );
        }
        hex::encode(hasher.finalize())
    }
}
