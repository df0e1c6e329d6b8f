//! Which users each certificate may run.
//!
//! On a guarded cluster no two certificates share a user. Otherwise one could take all of a victim's
//! teammates, and write zeros for them.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::{Cluster, Error, Party, certificates, user_range};

/// The users of each certificate, by its fingerprint in lower case.
pub(crate) type Ranges = BTreeMap<String, Range<usize>>;

impl Cluster {
    /// The range of each certificate that may write, in a run of so many `users`. On a guarded cluster, those
    /// without one in the file share the users before the first range evenly, in the order of its list.
    pub(crate) fn ranges(&self, users: usize) -> Result<Ranges, Error> {
        let file = &self.file;
        let mut ranges = Ranges::new();
        let mut unranged = Vec::new();
        for fingerprint in file.user_certificates.iter().filter(|listed| !self.is_read_only(listed))
        {
            match file
                .user_ranges
                .iter()
                .find(|(listed, _)| listed.eq_ignore_ascii_case(fingerprint))
            {
                Some((_, range)) => {
                    ranges.insert(
                        fingerprint.to_lowercase(),
                        user_range(range).map_err(|problem| self.invalid(problem))?,
                    );
                }
                None => unranged.push(fingerprint.to_lowercase()),
            }
        }
        let free = ranges.values().map(|range| range.start).fold(users, usize::min);
        let start = |place: usize| place * free / unranged.len();
        for (place, fingerprint) in unranged.iter().enumerate() {
            let range =
                if file.experiment { 0..usize::MAX } else { start(place)..start(place + 1) };
            ranges.insert(fingerprint.clone(), range);
        }

        let mut sorted: Vec<&Range<usize>> =
            ranges.values().filter(|range| !range.is_empty()).collect();
        sorted.sort_by_key(|range| range.start);
        match sorted.windows(2).find(|pair| pair[1].start < pair[0].end) {
            Some(pair) if !file.experiment => Err(self.invalid(format!(
                "two certificates may run user {}: make their user_ranges disjoint",
                pair[1].start
            ))),
            _ => Ok(ranges),
        }
    }

    /// The users that user certificate `number` may run, of so many `users`.
    pub fn users_of(&self, number: usize, users: usize) -> Result<Range<usize>, Error> {
        let fingerprint = certificates::fingerprint_of(self, Party::User(number))?;
        Ok(self.ranges(users)?.remove(&fingerprint).unwrap_or_default())
    }

    /// The numbers of the listed user certificates that may write, and whose keys are here.
    pub fn own_writers(&self) -> Vec<usize> {
        let mut numbers = Vec::new();
        for party in self.parties() {
            let may_write = || {
                certificates::fingerprint_of(self, party).is_ok_and(|own| !self.is_read_only(&own))
            };
            if let Party::User(number) = party
                && self.key_file(party, "key").exists()
                && may_write()
            {
                numbers.push(number);
            }
        }
        numbers
    }
}
