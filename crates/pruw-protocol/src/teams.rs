//! Teams keep a reader from taking sums apart.
//!
//! Each sum is one equation for whoever knows its users, and enough of them give every user away. Users
//! who are only ever summed together cannot be told apart, however long the run.

use std::ops::Range;

/// All users, cut into runs of consecutive ones, so that most teams lie within one worker. Some teams
/// are larger than the others, so that nothing has to divide.
#[derive(Clone, Copy)]
pub struct Teams {
    users: usize,
    size: usize,
}

impl Teams {
    /// Teams of at least this `size`, which must be from 1 to the number of `users`.
    pub fn new(users: usize, size: usize) -> Self {
        Self { users, size }
    }

    /// The number of users.
    pub fn users(self) -> usize {
        self.users
    }

    /// The number of teams.
    pub fn count(self) -> usize {
        self.users / self.size
    }

    /// The users of `team`.
    pub fn members(self, team: usize) -> Range<usize> {
        let start = |team: usize| (team as u64 * self.users as u64 / self.count() as u64) as usize;
        start(team)..start(team + 1)
    }

    /// The team of `user`.
    pub fn of(self, user: usize) -> usize {
        (((user as u64 + 1) * self.count() as u64 - 1) / self.users as u64) as usize
    }

    /// The teams that are drawn when so many `users` are wanted.
    pub fn drawn_for(self, users: usize) -> usize {
        users / self.size
    }

    /// The most users that those teams can have.
    pub fn most_for(self, users: usize) -> usize {
        self.drawn_for(users) * self.size + self.users % self.size
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_user_is_in_one_team_and_no_team_is_too_small() {
        for users in 1..60 {
            for size in 1..=users {
                let teams = Teams::new(users, size);
                let mut all = Vec::new();
                for team in 0..teams.count() {
                    assert!((size..=teams.most_for(size)).contains(&teams.members(team).len()));
                    assert!(teams.members(team).all(|user| teams.of(user) == team));
                    all.extend(teams.members(team));
                }
                assert!(all.into_iter().eq(0..users));
            }
        }
    }
}
