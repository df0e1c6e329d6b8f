//! The veil: fresh noise on every stored symbol, which databases add without talking to each other.
//!
//! A direct write changes the shards by a product of the query and the update, from which a reader of
//! shards could take the single updates apart. So each commit also adds, to every stored symbol, a
//! polynomial with X coefficients that no T databases know. It is noise like the rest, so reads and
//! repair do not change.
//!
//! A section's holders form *sets* of X, such that any T holders lie within one set. For each set A
//! and member j there is a key, which j and the holders outside A have. The polynomial `b[A,j]` is 1
//! at α_j and 0 at the other members, so only the key's holders need it:
//!
//! `S_n += Σ_keys stream(key) · b[A,j](α_n)`
//!
//! T databases within A lack the keys of its other members, and those span all the noise that these
//! databases cannot see in their own shards.

use std::collections::BTreeSet;

use bytemuck::cast_slice_mut;
use pruw_field::{Field, Stream};
use pruw_plan::{DatabaseSet, Section};

use super::codec::Codec;
use super::matrix::take_mut;
use super::points::{alpha, divide, product};
use super::streams::{Part, add_streams};

/// The most keys of one section that a database may have. It draws a symbol from each of them for
/// every symbol that it stores.
pub(crate) const MOST_STREAMS: usize = 256;

/// Says which key is meant. Sections that need a key of the same name share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyName {
    /// The member j, who draws the key.
    pub dealer: usize,
    /// The dealer, and the section's holders outside the set.
    pub holders: DatabaseSet,
}

/// Given a section's number and a key, the stream that all the key's holders draw alike for it.
pub(crate) type Streams<'a> = dyn Fn(usize, KeyName) -> Box<dyn Stream + 'a> + 'a;

/// The keys of a section, unless some database would need too many.
pub(crate) fn key_names(section: &Section) -> Option<Vec<KeyName>> {
    let mut names = Vec::new();
    for set in sets(section)? {
        for dealer in set.iter() {
            let mut holders = section.databases.without(set);
            holders.insert(dealer);
            names.push(KeyName { dealer, holders });
        }
    }
    let held_by = |database| names.iter().filter(|name| name.holders.contains(database)).count();
    let is_affordable = section.databases.iter().all(|database| held_by(database) <= MOST_STREAMS);
    is_affordable.then_some(names)
}

/// Cuts the holders into groups of ⌊X/T⌋, and fills each union of T groups up to X holders.
fn sets(section: &Section) -> Option<BTreeSet<DatabaseSet>> {
    let x = section.code.x;
    let t = section.code.t;
    let holders: Vec<usize> = section.databases.iter().collect();
    let groups: Vec<DatabaseSet> =
        holders.chunks((x / t).max(1)).map(|group| group.iter().copied().collect()).collect();

    // Each union so far comes with the first group that may still join it.
    let mut unions = vec![(DatabaseSet::EMPTY, 0)];
    for still_to_join in (0..t).rev() {
        let mut larger = Vec::new();
        for (union, first) in unions {
            let end = groups.len().saturating_sub(still_to_join);
            for (place, &group) in groups.iter().enumerate().take(end).skip(first) {
                larger.push((union.union(group), place + 1));
            }
        }
        // Every set gives every holder at least one key.
        if larger.len() > MOST_STREAMS {
            return None;
        }
        unions = larger;
    }

    let mut sets = BTreeSet::new();
    for (union, _) in unions {
        let filling = section.databases.without(union).iter().take(x.saturating_sub(union.len()));
        sets.insert(union.union(filling.collect()));
    }
    Some(sets)
}

/// Veiling shards, for any field.
pub trait Veiling {
    /// Adds `database`'s share of one veil to its shard of the table.
    fn veil(&self, database: usize, shard: &mut [u8], streams: &Streams);
}

impl<F: Field> Veiling for Codec<F> {
    fn veil(&self, database: usize, shard: &mut [u8], streams: &Streams) {
        let mut shard: &mut [F::Word] = cast_slice_mut(shard);
        for (index, codec) in self.sections.iter().enumerate() {
            let section = &codec.section;
            if !section.databases.contains(database) {
                continue;
            }
            let mut weights = Vec::new();
            let mut own_streams = Vec::new();
            for name in key_names(section).expect("a table that has keys can afford them") {
                if name.holders.contains(database) {
                    weights.push(weight::<F>(section, name, database));
                    own_streams.push(streams(index, name));
                }
            }
            let part = take_mut(&mut shard, section.rows * self.submodels);
            add_streams::<F>(part, Part::ONLY, &weights, &own_streams);
        }
    }
}

/// `b[A,j](α_n)`, whose roots are the section's holders that lack the key.
fn weight<F: Field>(section: &Section, name: KeyName, database: usize) -> F::Word {
    let others = section.databases.without(name.holders);
    let roots: Vec<F::Word> = others.iter().map(alpha::<F>).collect();
    divide::<F>(
        product::<F>(&roots, alpha::<F>(database)),
        product::<F>(&roots, alpha::<F>(name.dealer)),
    )
}
