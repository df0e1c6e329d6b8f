//! How a model is stored in private mode, and what a user's round is predicted to move.

use pruw_field::{FieldId, Noise, NoiseSource};
use pruw_plan::{DatabaseSet, Plan, RoundBytes, Scheme, Storage};
use pruw_protocol::{Catalog, Id, Manifest, Shares, TableSpec};

use super::{Contents, ModelPart, Values, mean_cost, plain};
use crate::{Error, Mode, Settings};

/// The plans for a model's parts, and the tables that follow from them.
#[derive(Clone)]
pub struct Design {
    plans: Vec<Plan>,
    /// Each part's parameters, and then each part's tally.
    pub(crate) tables: Vec<TableSpec>,
    pub(super) parts: Vec<ModelPart>,
    pub(super) noise: NoiseSource,
    has_tally: bool,
    verifies: bool,
    /// In the relay scheme, the bytes of a user's round in the direct one, if that has a plan.
    direct_bytes: Option<usize>,
}

impl Design {
    /// `parts` are the submodels, and then any shared part.
    pub fn new(settings: &Settings, parts: &[ModelPart]) -> Result<Self, Error> {
        let mut storage = settings.storage();
        let mut design = Self::on(&storage, settings, parts)?;
        if design.scheme() == Scheme::Relay {
            storage.scheme = Scheme::Direct;
            design.direct_bytes = Self::on(&storage, settings, parts)
                .ok()
                .map(|direct| direct.private_bytes().total());
        }
        Ok(design)
    }

    fn on(storage: &Storage, settings: &Settings, parts: &[ModelPart]) -> Result<Self, Error> {
        let (mut plans, mut tables, mut tallies) = (Vec::new(), Vec::new(), Vec::new());
        let designs = storage.design(parts, settings.field.symbol_bytes())?;
        for (design, part) in designs.into_iter().zip(parts) {
            plans.push(design.plan);
            tables.push(TableSpec::new(settings.field, part.shape.submodels, design.layout));
            // Sample counts need the wide field, whichever holds the model.
            tallies.push(TableSpec::scratch(FieldId::M31, part.shape.submodels, design.tally));
        }
        tables.extend(tallies);
        Ok(Self {
            plans,
            tables,
            parts: parts.into(),
            noise: settings.noise,
            has_tally: settings.has_tally(),
            direct_bytes: None,
            verifies: settings.verify_writes != Some(false),
        })
    }

    /// The plan of the submodels.
    pub fn plan(&self) -> &Plan {
        &self.plans[0]
    }

    /// The tables that hold parameters.
    pub fn model_tables(&self) -> &[TableSpec] {
        &self.tables[..self.parts.len()]
    }

    /// The predicted bytes of one user in one private round.
    pub fn private_bytes(&self) -> RoundBytes {
        let (models, tallies) = self.tables.split_at(self.parts.len());
        let visits = models.iter().zip(&self.parts).map(|(table, &part)| {
            RoundBytes::of_visits(&table.layout, part, table.field.symbol_bytes())
        });
        let counts = tallies
            .iter()
            .zip(&self.parts)
            .map(|(table, &part)| RoundBytes::of_tally(&table.layout, part));
        let written = if self.has_tally { &self.tables } else { models };
        let masks = written
            .iter()
            .map(|table| RoundBytes::of_masks(&table.layout, table.field.symbol_bytes()));
        visits.chain(counts.filter(|_| self.has_tally)).chain(masks.filter(|_| self.verifies)).sum()
    }

    /// The same in `plain` and in `whole` mode, for a user who needs all its visits.
    pub fn bytes_in_the_clear(&self) -> [usize; 2] {
        [Mode::Plain, Mode::Whole]
            .map(|mode| plain::predicted_bytes(&self.parts, mode, self.has_tally))
    }

    /// How writes reach storage.
    pub fn scheme(&self) -> Scheme {
        self.tables[0].layout.scheme()
    }

    /// The predicted bytes of a round's sums and fresh shares, which the direct scheme has none of.
    pub fn relay_bytes(&self) -> usize {
        let of_table = |table: &TableSpec| -> usize {
            (0..table.layout.databases).map(|n| table.sums_bytes(n) + table.shard_bytes(n)).sum()
        };
        if self.scheme() == Scheme::Relay {
            self.model_tables().iter().map(of_table).sum()
        } else {
            0
        }
    }

    /// The predicted cohort from which users' bytes and those together are fewer than in the direct
    /// scheme. There is none if that has no plan, or costs users no more.
    pub fn break_even_cohort(&self) -> Option<usize> {
        let saving = self.direct_bytes?.checked_sub(self.private_bytes().total())?;
        Some(self.relay_bytes().checked_div(saving)? + 1)
    }

    /// Takes the tables of a stored model, which an earlier planner may have laid out otherwise.
    pub(super) fn adopt(&mut self, manifest: &Manifest) {
        for ((plan, own), stored) in self.plans.iter_mut().zip(&self.tables).zip(&manifest.tables) {
            if own != stored {
                *plan = Plan::of_layout(&stored.layout, plan.capacities.clone());
            }
        }
        self.tables.clone_from(&manifest.tables);
    }

    pub(super) fn predicted_cost(&self, absent: DatabaseSet) -> f64 {
        mean_cost(&self.parts, |part| {
            let cost = |absent| self.tables[part].layout.cost(absent).total();
            self.plans[part].cost().total() * (cost(absent) / cost(DatabaseSet::EMPTY))
        })
    }

    /// Shares out a first model.
    pub(crate) fn share(&self, values: Vec<Values>, job: String) -> Result<Contents, Error> {
        let instance = Id::random(&mut Noise::new(self.noise).map_err(pruw_protocol::Error::from)?);
        let manifest = Manifest::new(instance, self.tables.clone(), job);
        let values: Vec<Vec<i32>> = values.into_iter().map(Values::into_fixed).collect();
        let buffers = Shares::of(&Catalog::new(manifest.clone())?, &values, self.noise)?;
        Ok(Contents { manifest: Some(manifest), buffers })
    }
}
