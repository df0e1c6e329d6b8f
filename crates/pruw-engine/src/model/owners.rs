//! Which submodel each tensor of a whole model belongs to.

use std::collections::HashMap;

use super::Partition;
use super::partition::{GROUP, Kind, matched};

const MAX_VISITS: usize = 1024;
const PATHS_SHOWN: usize = 20;

/// What training does to a tensor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// It follows its gradient.
    Learned,
    /// Updated without gradients, like BatchNorm's running mean. It is averaged like the rest.
    Statistic,
    /// Nothing, so it never travels.
    Frozen,
}

/// One tensor of a whole model.
pub struct Entry {
    /// Field names and list positions, joined with dots.
    pub path: String,
    /// Its shape.
    pub shape: Vec<usize>,
    /// Its first values, with the last axis fastest.
    pub values: Vec<f32>,
    /// What training does to it.
    pub usage: Use,
    /// Equal for tensors that are one tied parameter.
    pub id: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    Shared,
    Module(usize),
    Sliced { axis: usize },
}

pub(super) struct Owners {
    /// For each tensor.
    pub(super) owners: Vec<Owner>,
    pub(super) submodels: usize,
    /// What stands for each submodel in a path, if they are made of modules.
    pub(super) keys: Vec<String>,
}

/// Numbers submodels' keys as they first go by.
#[derive(Default)]
pub(super) struct Keys<'a> {
    pub(super) numbers: HashMap<&'a str, usize>,
    pub(super) in_order: Vec<&'a str>,
}

impl<'a> Keys<'a> {
    /// The number of the submodel of modules that holds `path`.
    pub(super) fn number(&mut self, partition: &Partition, path: &'a str) -> Option<usize> {
        let key = &path[partition.key(path)?];
        Some(*self.numbers.entry(key).or_insert_with(|| {
            self.in_order.push(key);
            self.in_order.len() - 1
        }))
    }
}

/// The first few `names`, for a message.
pub(super) fn listed(names: &[&str], shown: usize) -> String {
    let first = names[..names.len().min(shown)].join(", ");
    match names.len().saturating_sub(shown) {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// Each pattern with what it makes of the tensors that it matches: submodels first, then shared.
fn claims(partition: &Partition) -> Result<Vec<(&String, Owner)>, String> {
    let mut claims: Vec<(&String, Owner)> = match &partition.kind {
        Kind::Modules(patterns) | Kind::Groups(patterns) => {
            patterns.iter().map(|pattern| (pattern, Owner::Module(0))).collect()
        }
        Kind::Slices { block: 0, .. } => return Err("a block needs at least one slice".into()),
        Kind::Slices { tensors, .. } => {
            tensors.iter().map(|(p, axis)| (p, Owner::Sliced { axis: *axis })).collect()
        }
    };
    claims.extend(partition.shared.iter().map(|pattern| (pattern, Owner::Shared)));
    for (pattern, owner) in &claims {
        let is_group = matches!(partition.kind, Kind::Groups(_)) && *owner != Owner::Shared;
        let marks = pattern.matches(GROUP).count();
        let is_mixed = pattern.split('.').any(|name| name.contains(GROUP) && name.contains('*'));
        if is_group && (marks != 1 || is_mixed) {
            return Err(format!(
                "`{pattern}` needs one `{GROUP}`, in a name without `*`, to say what a group is"
            ));
        }
        if !is_group && marks > 0 {
            return Err(format!("`{pattern}` has `{GROUP}`, which only `Partition::groups` takes"));
        }
    }
    Ok(claims)
}

impl Owners {
    pub(super) fn of(partition: &Partition, entries: &[Entry]) -> Result<Self, String> {
        if !(1..=MAX_VISITS).contains(&partition.visits) {
            return Err(format!("visits must be from 1 to {MAX_VISITS}, not {}", partition.visits));
        }
        let claims = claims(partition)?;
        let is_idle =
            |pattern: &str| entries.iter().all(|entry| matched(pattern, &entry.path).is_none());
        if let Some((pattern, _)) = claims.iter().find(|(pattern, _)| is_idle(pattern)) {
            let paths: Vec<&str> = entries.iter().map(|entry| &entry.path[..]).collect();
            return Err(format!(
                "`{pattern}` matches nothing; the paths are {}",
                listed(&paths, PATHS_SHOWN)
            ));
        }

        let (mut owners, mut keys, mut slices) = (Vec::new(), Keys::default(), None);
        let mut first_with_id = HashMap::new();
        for Entry { path, shape, id, usage, .. } in entries {
            let mine: Vec<_> =
                claims.iter().filter(|(pattern, _)| matched(pattern, path).is_some()).collect();
            let owner = match mine[..] {
                [] if *usage == Use::Frozen => Owner::Shared,
                [] => {
                    return Err(format!(
                        "`{path}` is in no submodel: make it shared, or freeze it"
                    ));
                }
                [(_, Owner::Module(_))] => Owner::Module(keys.number(partition, path).unwrap_or(0)),
                [(_, owner)] => *owner,
                // Submodels come first among the claims, so all of these are shared.
                [(_, Owner::Shared), ..] => Owner::Shared,
                [(first, _), (second, _), ..] => {
                    return Err(format!("`{first}` and `{second}` overlap in `{path}`"));
                }
            };
            if let Owner::Sliced { axis } = owner {
                let count = shape.get(axis).filter(|&&count| count > 0);
                let count = *count.ok_or_else(|| {
                    format!("`{path}` of shape {shape:?} has no axis {axis} to slice")
                })?;
                let (first, expected) = *slices.get_or_insert((path, count));
                if count != expected {
                    return Err(format!(
                        "`{first}` has {expected} slices, but `{path}` has {count}"
                    ));
                }
            }
            // Child modules cloned from one are only a common start, and part ways at once.
            if let Some((other, other_owner)) = first_with_id.insert(*id, (path, owner))
                && !matches!((owner, other_owner), (Owner::Module(a), Owner::Module(b)) if a != b)
            {
                return Err(format!(
                    "`{other}` and `{path}` are one tied parameter: keep it in one field"
                ));
            }
            owners.push(owner);
        }
        let submodels = match (&partition.kind, slices) {
            (Kind::Slices { block, .. }, Some((_, count))) => count.div_ceil(*block),
            _ => keys.in_order.len(),
        };
        Ok(Self { owners, submodels, keys: keys.in_order.into_iter().map(String::from).collect() })
    }
}
