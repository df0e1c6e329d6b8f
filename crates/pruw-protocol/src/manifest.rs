//! The public description of a stored model.

use pruw_field::FieldId;
use pruw_plan::{DatabaseSet, Layout, checks_of_a_write};
use serde::{Deserialize, Serialize};

use crate::Id;
use crate::hash::hash_of;
use crate::hash::id_of;
use crate::table_kind::TableKind;

/// One table of submodels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableSpec {
    /// The field of its symbols.
    pub field: FieldId,
    /// M: the number of submodels.
    pub submodels: usize,
    /// Where each parameter lives.
    pub layout: Layout,
    /// Whether each commit starts it from zero, so that it holds only the last step's writes.
    pub scratch: bool,
}

impl TableSpec {
    /// A table that keeps its content.
    pub fn new(field: FieldId, submodels: usize, layout: Layout) -> Self {
        Self { field, submodels, layout, scratch: false }
    }

    /// A table that each commit starts from zero.
    pub fn scratch(field: FieldId, submodels: usize, layout: Layout) -> Self {
        Self { scratch: true, ..Self::new(field, submodels, layout) }
    }

    /// Whether it keeps its content.
    pub fn kind(&self) -> TableKind {
        if self.scratch { TableKind::Scratch } else { TableKind::Lasting }
    }

    /// Whether its writes are summed apart from storage.
    pub fn relays(&self) -> bool {
        self.layout.scheme() == pruw_plan::Scheme::Relay
    }

    /// Whether this is a tally that shares the queries of the `other` table, which have its shape at
    /// each of its databases.
    pub fn is_served_by(&self, other: &Self) -> bool {
        let shape =
            |spec: &Self| (spec.field, spec.submodels, spec.layout.factors(), spec.layout.buckets);
        let has_same_kinds = |database| {
            let own = self.layout.query_kinds_on(database);
            own.is_empty() || own == other.layout.query_kinds_on(database)
        };
        self.layout.shares_queries
            && shape(self) == shape(other)
            && (0..self.layout.databases).all(has_same_kinds)
    }

    /// The size of `database`'s sums in the relay scheme.
    pub fn sums_bytes(&self, database: usize) -> usize {
        self.layout.parameters_on(database) * self.submodels * self.field.symbol_bytes()
    }

    /// Whether its writes can have bits. A table of one row needs none, since every writer writes that.
    pub fn can_count(&self) -> bool {
        let code = self.layout.sections[0].code;
        self.relays() && self.submodels > 1 && code.r > 2 * code.t + self.layout.dropouts
    }

    /// The size of `database`'s counts of writers.
    pub fn counts_bytes(&self, database: usize) -> usize {
        let is_counter = self.can_count() && self.layout.sections[0].databases.contains(database);
        usize::from(is_counter) * self.submodels * self.field.symbol_bytes()
    }

    /// How often a verified write is checked.
    pub fn checks(&self) -> usize {
        checks_of_a_write(self.field.symbol_bytes())
    }

    /// The size of a verified write's masks at `database`, and of its tags.
    pub fn mask_bytes(&self, database: usize, absent: DatabaseSet) -> usize {
        self.checks() * self.layout.masks_on(database, absent) * self.field.symbol_bytes()
    }

    /// The size of `database`'s shard.
    pub fn shard_bytes(&self, database: usize) -> usize {
        self.layout.rows_on(database) * self.submodels * self.field.symbol_bytes()
    }
}

/// What all parties know about a stored model. Nothing in it is secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    /// The name of the model in requests and cards. It stays when the manifest's encoding changes.
    pub id: Id,
    /// Tells this sharing of the model from any other.
    pub instance: Id,
    /// The tables.
    pub tables: Vec<TableSpec>,
    /// The application's name for the job. Databases can read it.
    pub job: String,
    /// On a guarded cluster, the databases hold the coordinator to these.
    #[serde(default)]
    pub rules: Option<Rules>,
}

/// Whose writes may be summed together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rules {
    /// The number of users.
    /// Devices have none, since they come and go, and their teams are recorded one by one.
    pub users: Option<usize>,
    /// The least size of a team.
    pub team_size: usize,
    /// The least number of users in a sum.
    pub min_writers: usize,
}

impl Manifest {
    /// A manifest. `instance` must be fresh whenever the model is shared anew.
    pub fn new(instance: Id, tables: Vec<TableSpec>, job: String) -> Self {
        Self { id: digest_of(&(instance, &tables, &job)), instance, tables, job, rules: None }
    }

    /// A hash of all of it, on which its databases must agree.
    pub fn digest(&self) -> Id {
        digest_of(self)
    }
}

fn digest_of(value: &impl Serialize) -> Id {
    id_of(&hash_of(value))
}
