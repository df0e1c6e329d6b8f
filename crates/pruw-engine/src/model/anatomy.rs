//! A partition applied to a model: where each tensor lies in the rows.

use std::collections::HashMap;
use std::fmt;

use pruw_plan::{ModelPart, Shape};

use super::owners::{Owner, Owners, listed};
use super::partition::{Kind, matched};
use super::{Entry, Held, Partition, Rows, Use};
use crate::Error;

const MODULES_SHOWN: usize = 3;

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

    /// Whether a copy with these ascending `submodels` has read it.
    pub fn is_among(&self, submodels: &[usize]) -> bool {
        !matches!(self.owner, Owner::Module(m) if submodels.binary_search(&m).is_err())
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
    pub(super) partition: Partition,
    slots: Vec<Slot>,
    pub(super) submodels: usize,
    pub(crate) trained: Lengths,
    pub(crate) frozen: Lengths,
    pub(crate) frozen_rows: Rows,
    /// For submodels made of modules: what stands for each in a path, and its slots.
    pub(super) keys: Vec<String>,
    pub(super) of_module: Vec<Vec<usize>>,
    by_path: HashMap<String, usize>,
}

impl Anatomy {
    /// Applies `partition` to a whole model, and gives the model's first rows too.
    pub fn new(partition: Partition, entries: Vec<Entry>) -> Result<(Self, Rows), Error> {
        let Owners { owners, submodels, keys } =
            Owners::of(&partition, &entries).map_err(Error::Partition)?;
        let mut anatomy = Self {
            partition,
            slots: Vec::new(),
            submodels,
            trained: Lengths::default(),
            frozen: Lengths::default(),
            frozen_rows: Rows::default(),
            of_module: vec![Vec::new(); keys.len()],
            keys,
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
            if let Owner::Module(m) = owner {
                anatomy.of_module[m].push(index);
            }
            anatomy.by_path.insert(path.clone(), index);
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

    /// The submodels, then the shared part if there is one.
    pub fn parts(&self) -> Vec<ModelPart> {
        let parts = [
            ModelPart {
                shape: Shape { submodels: self.submodels, len: self.trained.submodel },
                visits: self.visits(),
            },
            ModelPart { shape: Shape { submodels: 1, len: self.trained.shared }, visits: 1 },
        ];
        parts.into_iter().filter(|part| part.shape.len > 0).collect()
    }

    /// The most submodels that a user trains in a round.
    pub fn visits(&self) -> usize {
        self.partition.visits.min(self.submodels)
    }

    pub(super) fn block(&self) -> usize {
        match self.partition.kind {
            Kind::Slices { block, .. } => block,
            Kind::Modules(_) | Kind::Groups(_) => 1,
        }
    }

    /// What a copy with these `submodels` holds. They must ascend.
    pub fn held(&self, submodels: &[usize]) -> Held {
        Held { only: Some(submodels.into()), block: self.block(), watcher: None }
    }

    /// The slot at `path` in the whole model.
    pub fn slot(&self, path: &str) -> Option<&Slot> {
        self.by_path.get(path).map(|&index| &self.slots[index])
    }

    /// What the partition calls `submodel`: a module's path, a group's name, or its number.
    pub fn name(&self, submodel: usize) -> String {
        let key = self.keys.get(submodel).filter(|key| !key.is_empty());
        key.cloned().unwrap_or_else(|| submodel.to_string())
    }

    /// What makes up the first submodel.
    fn first_submodel(&self) -> String {
        let (Kind::Modules(patterns) | Kind::Groups(patterns)) = &self.partition.kind else {
            let sliced = self.slots.iter().filter(|slot| slot.owner != Owner::Shared);
            let paths: Vec<&str> = sliced.map(|slot| &slot.path[..]).collect();
            return format!("a block of {} in {}", self.block(), listed(&paths, MODULES_SHOWN));
        };
        let mut modules = Vec::new();
        for &index in &self.of_module[0] {
            modules.extend(
                patterns.iter().find_map(|pattern| matched(pattern, &self.slots[index].path)),
            );
        }
        modules.dedup();
        if modules == [""] { "the whole model".into() } else { listed(&modules, MODULES_SHOWN) }
    }
}

/// What the partition came to, as in "4 submodels of 650 parameters (the first is `heads.0`)".
impl fmt::Display for Anatomy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Lengths { submodel, shared } = self.trained;
        let plural = if self.submodels == 1 { "" } else { "s" };
        write!(
            f,
            "{} submodel{plural} of {submodel} parameters (the first is {})",
            self.submodels,
            self.first_submodel()
        )?;
        let frozen = self.slots.iter().filter(|slot| slot.is_frozen());
        let frozen = frozen.map(|slot| slot.shape.iter().product::<usize>()).sum();
        for (count, what) in [(shared, "shared"), (frozen, "frozen")] {
            if count > 0 {
                write!(f, ", {count} {what}")?;
            }
        }
        Ok(())
    }
}
