//! One table of a model.

use std::collections::HashSet;
use std::ops::Range;

use pruw_plan::{ModelPart, Shape};

use super::hasher::Hasher;
use super::patterns::{group_in, matched};
use crate::PartitionError;

/// How a table's submodels are made of tensors.
#[derive(Clone, Debug)]
pub(super) enum Kind {
    /// Each module that a pattern matches is a submodel.
    Modules(Vec<String>),
    /// Each name that `{}` stands for in the patterns is a submodel.
    Groups(Vec<String>),
    /// Each block of slices is a submodel. Every pattern comes with the axis to cut.
    Slices { tensors: Vec<(String, usize)>, block: usize },
    /// All that the patterns match is one row, which every user trains.
    Shared(Vec<String>),
}

/// What a partition says of one table.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub(super) name: String,
    /// Whether the partition gave that name.
    pub(super) is_named: bool,
    pub(super) kind: Kind,
    pub(super) visits: usize,
    /// The name of each submodel, if the partition gave any.
    pub(super) names: Option<Vec<String>>,
    /// Whether rows beyond the names wait for new ones.
    pub(super) has_spare_rows: bool,
}

impl Declared {
    pub(super) fn new(name: &str, kind: Kind) -> Self {
        Self {
            name: name.into(),
            is_named: false,
            kind,
            visits: 1,
            names: None,
            has_spare_rows: false,
        }
    }
    /// The stretch of `path` that says which submodel it is in, if that is one made of modules.
    pub(super) fn key(&self, path: &str) -> Option<Range<usize>> {
        match &self.kind {
            Kind::Modules(patterns) => {
                patterns.iter().find_map(|pattern| Some(0..matched(pattern, path)?.len()))
            }
            Kind::Groups(patterns) => patterns.iter().find_map(|pattern| group_in(pattern, path)),
            Kind::Slices { .. } | Kind::Shared(_) => None,
        }
    }
}

/// Submodels of one length, which are stored, visited and averaged apart from any other table's.
pub struct Table {
    pub(super) declared: Declared,
    pub(super) submodels: usize,
    /// The values in a row that are trained, and those that are frozen. Shorter rows are padded.
    pub(super) trained_len: usize,
    pub(super) frozen_len: usize,
    /// If submodels are made of modules, this is what stands for each in a path.
    pub(super) keys: Vec<String>,
    /// The slots of each such submodel.
    pub(super) slots_of: Vec<Vec<usize>>,
}

impl Table {
    /// Its name. Unless the partition names them, tables are called `submodels` and `shared`.
    pub fn name(&self) -> &str {
        &self.declared.name
    }

    /// M: the number of its submodels.
    pub fn submodels(&self) -> usize {
        self.submodels
    }

    /// L: the parameters in its longest submodel, to which all are padded.
    pub fn submodel_len(&self) -> usize {
        self.trained_len
    }

    /// The most submodels of it that a user trains in a round.
    pub fn visits(&self) -> usize {
        self.declared.visits.min(self.submodels)
    }

    /// Whether it is the one row that every user trains.
    pub fn is_shared(&self) -> bool {
        matches!(self.declared.kind, Kind::Shared(_))
    }

    /// Whether new names may take the rows that have none.
    pub fn has_spare_rows(&self) -> bool {
        self.declared.has_spare_rows
    }

    /// The names that its rows have been given, in their order.
    pub fn names(&self) -> &[String] {
        self.declared.names.as_deref().unwrap_or_default()
    }

    /// What the partition calls `submodel`: the name that it gave, a module's path, a group's name,
    /// or else its number.
    pub fn name_of(&self, submodel: usize) -> String {
        self.given_name(submodel).map_or_else(|| submodel.to_string(), String::from)
    }

    /// The name of `submodel`, unless it has only its number.
    pub(crate) fn given_name(&self, submodel: usize) -> Option<&str> {
        match &self.declared.names {
            Some(names) => names.get(submodel).map(String::as_str),
            None => self.key_of(submodel),
        }
    }

    /// What stands for `submodel` in a path, if it is made of modules and is not the whole model.
    pub(crate) fn key_of(&self, submodel: usize) -> Option<&str> {
        let key = self.keys.get(submodel)?;
        if key.is_empty() { None } else { Some(key) }
    }

    /// Fails unless the partition gave each submodel a name of its own, or gave no names.
    pub(super) fn check_names(&self) -> Result<(), PartitionError> {
        let Some(names) = &self.declared.names else { return Ok(()) };
        let table = self.name().into();
        let submodels = self.submodels;
        if names.len() > submodels || names.len() < submodels && !self.has_spare_rows() {
            return Err(PartitionError::NameCount { table, submodels, names: names.len() });
        }
        let mut seen = HashSet::new();
        for name in names {
            if !seen.insert(name) {
                return Err(PartitionError::SameName { table, name: name.clone() });
            }
        }
        Ok(())
    }

    /// Adds the names that the partition gave, on which users and their coordinator must agree.
    pub(crate) fn hash_names(&self, hasher: &mut Hasher) {
        if self.declared.is_named {
            hasher.add(self.name(), &[], &[]);
        }
        // Names that come and grow are the card's business.
        if self.has_spare_rows() {
            return;
        }
        for (submodel, name) in self.declared.names.iter().flatten().enumerate() {
            hasher.add(name, &[submodel], &[]);
        }
    }

    /// Its size and visits, for planning.
    pub fn part(&self) -> ModelPart {
        let shape = Shape { submodels: self.submodels, len: self.trained_len };
        ModelPart { shape, visits: self.visits() }
    }

    /// The slices in one submodel, if the table is made of slices, and else 1.
    pub fn block(&self) -> usize {
        match self.declared.kind {
            Kind::Slices { block, .. } => block,
            _ => 1,
        }
    }

    pub(super) fn row_len(&self, is_frozen: bool) -> usize {
        if is_frozen { self.frozen_len } else { self.trained_len }
    }
}
