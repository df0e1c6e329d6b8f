//! Which table, and which row of it, each tensor of a whole model belongs to.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::patterns::{GROUP, listed, matched};
use super::table::{Declared, Kind, Table};
use crate::PartitionError;

const MAX_VISITS: usize = 1024;
const PATHS_SHOWN: usize = 20;

/// What training does to a tensor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// It follows its gradient.
    Learned,
    /// It is updated without gradients, like BatchNorm's running mean, and averaged like the rest.
    Statistic,
    /// It never changes, so it never travels.
    Frozen,
}

/// One tensor of a whole model.
pub struct Entry {
    /// Field names and list positions, joined with dots.
    pub path: String,
    /// The length of each of the tensor's axes.
    pub shape: Vec<usize>,
    /// Its first values, with the last axis fastest.
    pub values: Vec<f32>,
    /// What training does to it.
    pub usage: Use,
    /// Tensors that are one tied parameter have the same id.
    pub id: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    pub(super) table: usize,
    pub(super) place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Place {
    /// The whole tensor is in this one row.
    Row(usize),
    /// Every row has a block of its slices.
    Sliced { axis: usize },
}

/// Numbers submodels' keys as they first go by.
#[derive(Default)]
pub(super) struct Keys<'a> {
    pub(super) numbers: HashMap<&'a str, usize>,
    pub(super) in_order: Vec<&'a str>,
}

impl<'a> Keys<'a> {
    /// The number of the submodel of modules that holds `path` in this `table`, if any does.
    pub(super) fn number(&mut self, table: &Declared, path: &'a str) -> Option<usize> {
        let key = &path[table.key(path)?];
        Some(*self.numbers.entry(key).or_insert_with(|| {
            self.in_order.push(key);
            self.in_order.len() - 1
        }))
    }
}

/// A pattern, with the table to which it gives the tensors that it matches.
struct Claim<'a> {
    pattern: &'a str,
    table: usize,
    /// The axis to cut, if the table is made of slices.
    axis: Option<usize>,
}

/// What has been found of one table so far.
#[derive(Default)]
struct Found<'a> {
    keys: Keys<'a>,
    /// Its first sliced tensor, with the number of slices that all others must have too.
    first_sliced: Option<(&'a str, usize)>,
}

/// The owner of each of the `entries`, and the `declared` tables with their numbers of submodels. The
/// last of those must be the shared one.
pub(super) fn assign(
    declared: Vec<Declared>,
    entries: &[Entry],
) -> Result<(Vec<Owner>, Vec<Table>), PartitionError> {
    let claims = claims(&declared)?;
    check_all_match(&claims, entries)?;
    let mut found: Vec<Found> = declared.iter().map(|_| Found::default()).collect();
    let mut owners = Vec::new();
    for entry in entries {
        let owner = match claim_of(entry, &claims, &declared)? {
            Some(&Claim { table, axis: Some(axis), .. }) => {
                found[table].add_sliced(entry, axis)?;
                Owner { table, place: Place::Sliced { axis } }
            }
            Some(&Claim { table, axis: None, .. }) => {
                let row = found[table].keys.number(&declared[table], &entry.path);
                Owner { table, place: Place::Row(row.unwrap_or(0)) }
            }
            None => Owner { table: declared.len() - 1, place: Place::Row(0) },
        };
        owners.push(owner);
    }
    check_untied(entries, &owners)?;
    let tables = declared.into_iter().zip(found).map(|(table, found)| found.into_table(table));
    Ok((owners, tables.collect()))
}

fn claims(declared: &[Declared]) -> Result<Vec<Claim<'_>>, PartitionError> {
    let mut claims = Vec::new();
    for (table, Declared { name, is_named, kind, visits, .. }) in declared.iter().enumerate() {
        if !(1..=MAX_VISITS).contains(visits) {
            let whose = if *is_named { format!("the table `{name}`'s ") } else { String::new() };
            return Err(PartitionError::Visits { whose, found: *visits, most: MAX_VISITS });
        }
        match kind {
            Kind::Modules(patterns) | Kind::Groups(patterns) | Kind::Shared(patterns) => {
                claims.extend(patterns.iter().map(|pattern| Claim { pattern, table, axis: None }));
            }
            Kind::Slices { block: 0, .. } => return Err(PartitionError::EmptyBlock),
            Kind::Slices { tensors, .. } => {
                for (pattern, axis) in tensors {
                    claims.push(Claim { pattern, table, axis: Some(*axis) });
                }
            }
        }
    }
    for claim in &claims {
        check_marks(claim.pattern, matches!(declared[claim.table].kind, Kind::Groups(_)))?;
    }
    Ok(claims)
}

fn check_marks(pattern: &str, is_group: bool) -> Result<(), PartitionError> {
    let marks = pattern.matches(GROUP).count();
    let is_mixed = pattern.split('.').any(|name| name.contains(GROUP) && name.contains('*'));
    if is_group && (marks != 1 || is_mixed) {
        return Err(PartitionError::NoGroupMark(pattern.into()));
    }
    if !is_group && marks > 0 {
        return Err(PartitionError::StrayGroupMark(pattern.into()));
    }
    Ok(())
}

fn check_all_match(claims: &[Claim], entries: &[Entry]) -> Result<(), PartitionError> {
    let paths: Vec<&str> = entries.iter().map(|entry| &entry.path[..]).collect();
    for Claim { pattern, .. } in claims {
        if paths.iter().all(|path| matched(pattern, path).is_none()) {
            let paths = listed(&paths, PATHS_SHOWN);
            return Err(PartitionError::NoMatch { pattern: pattern.to_string(), paths });
        }
    }
    Ok(())
}

/// The one claim to `entry`. Only a frozen tensor may have none.
fn claim_of<'a>(
    entry: &Entry,
    claims: &'a [Claim<'a>],
    declared: &[Declared],
) -> Result<Option<&'a Claim<'a>>, PartitionError> {
    let path = &entry.path;
    let mut matching = claims.iter().filter(|claim| matched(claim.pattern, path).is_some());
    let Some(first) = matching.next() else {
        if entry.usage == Use::Frozen {
            return Ok(None);
        }
        return Err(PartitionError::Unassigned(path.clone()));
    };
    // The shared table's claims come last, and may overlap each other.
    let is_shared = first.table == declared.len() - 1;
    let Some(second) = matching.next() else { return Ok(Some(first)) };
    if is_shared {
        return Ok(Some(first));
    }
    let mut tables = String::new();
    if declared[first.table].is_named && first.table != second.table {
        let first_table = &declared[first.table].name;
        let second_table = &declared[second.table].name;
        tables =
            format!(", which cannot be in both the tables `{first_table}` and `{second_table}`");
    }
    let [first, second] = [first, second].map(|claim| claim.pattern.into());
    Err(PartitionError::Overlap { first, second, path: path.clone(), tables })
}

fn check_untied(entries: &[Entry], owners: &[Owner]) -> Result<(), PartitionError> {
    let mut last_with_id = HashMap::new();
    for (Entry { path, id, .. }, owner) in entries.iter().zip(owners) {
        let Some((other, other_owner)) = last_with_id.insert(id, (path, owner)) else { continue };
        // Child modules that were cloned from one only start alike, and part ways at once.
        let are_clones = owner.table == other_owner.table
            && matches!((owner.place, other_owner.place), (Place::Row(a), Place::Row(b)) if a != b);
        if !are_clones {
            return Err(PartitionError::Tied(other.clone(), path.clone()));
        }
    }
    Ok(())
}

impl<'a> Found<'a> {
    fn add_sliced(&mut self, entry: &'a Entry, axis: usize) -> Result<(), PartitionError> {
        let Entry { path, shape, .. } = entry;
        let count = shape.get(axis).copied().unwrap_or(0);
        if count == 0 {
            return Err(PartitionError::NoAxis { path: path.clone(), shape: shape.clone(), axis });
        }
        let (first, expected) = *self.first_sliced.get_or_insert((path, count));
        if count != expected {
            let [first, path] = [first, path].map(String::from);
            return Err(PartitionError::UnevenSlices { first, expected, path, found: count });
        }
        Ok(())
    }

    /// The table, as yet with rows of no length.
    fn into_table(self, declared: Declared) -> Table {
        let keys: Vec<String> = self.keys.in_order.into_iter().map(String::from).collect();
        let submodels = match (&declared.kind, self.first_sliced) {
            (Kind::Slices { block, .. }, Some((_, count))) => count.div_ceil(*block),
            (Kind::Shared(_), _) => 1,
            _ => keys.len(),
        };
        let slots_of = vec![Vec::new(); keys.len()];
        Table { declared, submodels, trained_len: 0, frozen_len: 0, keys, slots_of }
    }
}
