//! A partition applied to a model: where each tensor lies in the rows.

use std::collections::HashMap;

use pruw_plan::Shape;

use super::partition::{Kind, matched};
use super::{Held, Partition, Rows};
use crate::Error;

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

/// A tensor's place in the rows.
pub struct Slot {
    /// Its path in the whole model.
    pub path: String,
    /// Its shape there.
    pub shape: Vec<usize>,
    pub(super) usage: Use,
    pub(super) owner: Owner,
    /// Where it starts in its row, among the frozen values if it is frozen.
    pub(super) offset: usize,
}

impl Slot {
    /// Whether it never changes.
    pub fn is_frozen(&self) -> bool {
        self.usage == Use::Frozen
    }

    /// Whether it follows its gradient.
    pub fn is_learned(&self) -> bool {
        self.usage == Use::Learned
    }
}

/// The length of each submodel's row, and of the shared row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lengths {
    pub(crate) submodel: usize,
    pub(crate) shared: usize,
}

/// Where each tensor of a model lies in the rows, and the values of those that are frozen.
pub struct Anatomy {
    partition: Partition,
    slots: Vec<Slot>,
    pub(super) submodels: usize,
    pub(crate) trained: Lengths,
    pub(crate) frozen: Lengths,
    pub(crate) frozen_rows: Rows,
    /// The slots of each submodel that is a module, and all other slots by path.
    of_module: Vec<Vec<usize>>,
    by_path: HashMap<String, usize>,
}

impl Anatomy {
    /// Applies `partition` to a whole model, and gives the model's first rows too.
    pub fn new(partition: Partition, entries: Vec<Entry>) -> Result<(Self, Rows), Error> {
        let (owners, submodels) = owners(&partition, &entries).map_err(Error::Partition)?;
        let mut anatomy = Self {
            partition,
            slots: Vec::new(),
            submodels,
            trained: Lengths::default(),
            frozen: Lengths::default(),
            frozen_rows: Rows::default(),
            of_module: vec![Vec::new(); submodels],
            by_path: HashMap::new(),
        };
        let mut module_ends = vec![[0; 2]; submodels];
        let mut first_values = Vec::new();
        for (Entry { path, shape, values, usage, .. }, owner) in entries.into_iter().zip(owners) {
            first_values.push(values);
            let (index, block, len) =
                (anatomy.slots.len(), anatomy.block(), shape.iter().product::<usize>());
            let lengths =
                if usage == Use::Frozen { &mut anatomy.frozen } else { &mut anatomy.trained };
            let grow = |end: &mut usize, len: usize| std::mem::replace(end, *end + len);
            let offset = match owner {
                Owner::Shared => grow(&mut lengths.shared, len),
                Owner::Sliced { axis } => {
                    grow(&mut lengths.submodel, len / shape[axis] * block.min(shape[axis]))
                }
                Owner::Module(m) => {
                    let offset = grow(&mut module_ends[m][usize::from(usage == Use::Frozen)], len);
                    lengths.submodel = lengths.submodel.max(offset + len);
                    offset
                }
            };
            match owner {
                Owner::Module(m) => anatomy.of_module[m].push(index),
                _ => drop(anatomy.by_path.insert(path.clone(), index)),
            }
            anatomy.slots.push(Slot { path, shape, usage, owner, offset });
        }
        if anatomy.trained.submodel == 0 {
            return Err(Error::Partition("its submodels have no parameter to train".into()));
        }

        let mut trained = Rows::zeroed(anatomy.trained, submodels);
        let mut frozen = Rows::zeroed(anatomy.frozen, submodels);
        for (slot, values) in anatomy.slots.iter().zip(first_values) {
            if values.iter().any(|value| !value.is_finite()) {
                return Err(Error::Weights(format!("`{}` starts with NaN or infinity", slot.path)));
            }
            let rows = if slot.is_frozen() { &mut frozen } else { &mut trained };
            anatomy.scatter(slot, &Held::ALL, &values, rows);
        }
        anatomy.frozen_rows = frozen;
        Ok((anatomy, trained))
    }

    /// All tensors, in the model's order.
    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// The number of submodels.
    pub fn submodels(&self) -> usize {
        self.submodels
    }

    /// The rows of the submodels, then that of the shared part if there is one.
    pub fn shapes(&self) -> Vec<Shape> {
        let shapes = [
            Shape { submodels: self.submodels, len: self.trained.submodel },
            Shape { submodels: 1, len: self.trained.shared },
        ];
        shapes.into_iter().filter(|shape| shape.len > 0).collect()
    }

    /// The most submodels that a user trains in a round.
    pub fn visits(&self) -> usize {
        self.partition.visits.min(self.submodels)
    }

    pub(super) fn block(&self) -> usize {
        match self.partition.kind {
            Kind::Slices { block, .. } => block,
            Kind::Modules(_) => 1,
        }
    }

    /// What a copy with these `submodels` holds. They must ascend.
    pub fn held(&self, submodels: &[usize]) -> Held {
        Held { only: Some(submodels.into()), block: self.block() }
    }

    /// The slot of each tensor in a copy of the model that holds `held`. The copy may have just
    /// those submodels, or all; then the others have no slot.
    pub fn slots_of<'a>(
        &self,
        paths: impl Iterator<Item = &'a str>,
        held: &Held,
    ) -> Result<Vec<Option<&Slot>>, Error> {
        let mut modules = Modules::default();
        let places: Vec<_> =
            paths.map(|path| (path, modules.place(&self.partition, path))).collect();
        let mut ids: Vec<usize> = held.among(self.submodels).collect();
        if modules.sizes.len() == self.submodels {
            ids = (0..self.submodels).collect();
        } else if matches!(self.partition.kind, Kind::Modules(_))
            && modules.sizes.len() != ids.len()
        {
            let (built, read) = (modules.sizes.len(), ids.len());
            let problem = format!(
                "a user's model has {built} submodels, but it read {read}: build them from `held.among(..)`"
            );
            return Err(Error::Partition(problem));
        }
        let slot = |(path, place): (&str, Option<(usize, usize)>)| {
            let index = match place {
                Some((module, _)) if held.position(ids[module]).is_none() => return Ok(None),
                Some((module, at)) => self.of_module[ids[module]].get(at),
                None => self.by_path.get(path),
            };
            let unknown = || {
                Error::Partition(format!(
                    "a user's model has `{path}`, but the whole model does not"
                ))
            };
            index.map(|&index| Some(&self.slots[index])).ok_or_else(unknown)
        };
        places.into_iter().map(slot).collect()
    }
}

/// Arithmetic the matched modules as their tensors go by.
#[derive(Default)]
struct Modules<'a> {
    arithmetic: HashMap<&'a str, usize>,
    sizes: Vec<usize>,
}

impl<'a> Modules<'a> {
    /// The number of the module that holds `path`, and the tensor's place in it.
    fn place(&mut self, partition: &Partition, path: &'a str) -> Option<(usize, usize)> {
        let Kind::Modules(patterns) = &partition.kind else { return None };
        let module = patterns.iter().find_map(|pattern| matched(pattern, path))?;
        let number = *self.arithmetic.entry(module).or_insert(self.sizes.len());
        self.sizes.resize(self.sizes.len().max(number + 1), 0);
        self.sizes[number] += 1;
        Some((number, self.sizes[number] - 1))
    }
}

/// Each tensor's owner, and the number of submodels.
fn owners(partition: &Partition, entries: &[Entry]) -> Result<(Vec<Owner>, usize), String> {
    if !(1..=MAX_VISITS).contains(&partition.visits) {
        return Err(format!("visits must be from 1 to {MAX_VISITS}, not {}", partition.visits));
    }
    let mut claims: Vec<(&String, Owner)> = match &partition.kind {
        Kind::Modules(patterns) => {
            patterns.iter().map(|pattern| (pattern, Owner::Module(0))).collect()
        }
        Kind::Slices { block: 0, .. } => return Err("a block needs at least one slice".into()),
        Kind::Slices { tensors, .. } => {
            tensors.iter().map(|(p, axis)| (p, Owner::Sliced { axis: *axis })).collect()
        }
    };
    claims.extend(partition.shared.iter().map(|pattern| (pattern, Owner::Shared)));
    let is_idle =
        |pattern: &str| entries.iter().all(|entry| matched(pattern, &entry.path).is_none());
    if let Some((pattern, _)) = claims.iter().find(|(pattern, _)| is_idle(pattern)) {
        let paths: Vec<&str> =
            entries.iter().take(PATHS_SHOWN).map(|entry| &entry.path[..]).collect();
        let more = if entries.len() > PATHS_SHOWN { ", …" } else { "" };
        return Err(format!(
            "`{pattern}` matches nothing; the paths are {}{more}",
            paths.join(", ")
        ));
    }

    let (mut owners, mut modules, mut slices) = (Vec::new(), Modules::default(), None);
    let mut first_with_id = HashMap::new();
    for Entry { path, shape, id, usage, .. } in entries {
        let mine: Vec<_> =
            claims.iter().filter(|(pattern, _)| matched(pattern, path).is_some()).collect();
        let owner = match mine[..] {
            [] if *usage == Use::Frozen => Owner::Shared,
            [] => return Err(format!("`{path}` is in no submodel: make it shared, or freeze it")),
            [(_, Owner::Module(_))] => {
                Owner::Module(modules.place(partition, path).map_or(0, |(m, _)| m))
            }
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
                return Err(format!("`{first}` has {expected} slices, but `{path}` has {count}"));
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
        _ => modules.sizes.len(),
    };
    Ok((owners, submodels))
}
