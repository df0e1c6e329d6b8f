//! How a model is stored in private mode, and what a user's round is predicted to move.

use pruw_field::{FieldId, Noise};
use pruw_model::storage::{Digits, TableId, Values, View};
use pruw_model::{Breach, Error, Resolved, Settings, totals, verification};
use pruw_plan::{DatabaseSet, ModelPart, Plan, RoundBytes, Scheme, Shortcuts};
use pruw_plan::{GatewayBytes, Route, affords_seeds};
use pruw_protocol::Rules;
use pruw_protocol::{Catalog, Id, Manifest, Shares, TableSpec, Veil, Verification};

use super::interface::mean_cost;
use crate::Contents;

pub(super) const VEIL_TOO_DEAR: &str = "at this collusion it would take over 256 random symbols for each stored one, or over 65,536 keys";

/// The plan for each of a model's tables, and the layouts that follow from them.
#[derive(Clone)]
#[allow(missing_docs, reason = "the other names say what they hold")]
pub struct Design {
    plans: Vec<Plan>,
    /// Each table's parameters, then each table's tally, and then any totals.
    specs: Vec<TableSpec>,
    pub tables: Vec<ModelPart>,
    pub settings: Settings,
    pub(super) veil: Veil,
    pub has_tally: bool,
    /// On a guarded cluster, the databases are given these with the model.
    pub rules: Option<Rules>,
    holds_rows: bool,
    verification: Verification,
    /// In the relay scheme, the bytes of a user's round in the direct one, if that has a plan.
    direct_bytes: Option<usize>,
}

impl Design {
    /// Plans a model that consists of these `tables`.
    pub fn new(settings: &Settings, tables: &[ModelPart]) -> Result<Self, Error> {
        Self::resolved(settings, &Resolved::new(settings, false), tables)
    }

    /// Plans like [`Design::new`], for settings that have been `resolved` for their task.
    pub fn resolved(
        settings: &Settings,
        resolved: &Resolved,
        tables: &[ModelPart],
    ) -> Result<Self, Error> {
        let mut design = Self::in_one_scheme(settings, resolved, tables)?;
        if resolved.scheme == Scheme::Relay {
            let has_tally = resolved.has_tally || (resolved.holds_rows && settings.cohort > 1);
            let direct =
                Resolved { scheme: Scheme::Direct, has_tally, holds_rows: false, ..*resolved };
            if let Ok(direct) = Self::in_one_scheme(settings, &direct, tables) {
                design.direct_bytes = Some(direct.private_bytes().total());
            }
        }
        Ok(design)
    }

    fn in_one_scheme(
        settings: &Settings,
        resolved: &Resolved,
        tables: &[ModelPart],
    ) -> Result<Self, Error> {
        let storage = resolved.storage(settings);
        let symbol_bytes = settings.field.symbol_bytes();
        let mut shortcuts = Shortcuts::default();
        shortcuts.counts_writers = resolved.holds_rows;
        shortcuts.buckets = settings.buckets;
        shortcuts.counter_len =
            resolved.has_tally.then(|| Digits::new(settings.field, settings).count);
        let designs = storage.design_with(tables, symbol_bytes, shortcuts)?;
        let mut plans = Vec::new();
        let mut specs = Vec::new();
        let mut tallies = Vec::new();
        for (design, table) in designs.into_iter().zip(tables) {
            plans.push(design.plan);
            // The planner may have made one row of the whole table.
            let rows = table.shape.submodels * table.shape.len / design.layout.len;
            specs.push(TableSpec::new(settings.field, rows, design.layout));
            // Sample counts take the wide field, unless the model's queries are to serve them.
            let field = if design.tally.shares_queries { settings.field } else { FieldId::M31 };
            tallies.push(TableSpec::scratch(field, rows, design.tally));
        }
        if settings.has_totals() {
            // All that a commit starts from zero is written in one scheme.
            let scheme = tallies[0].layout.scheme();
            let layout = storage.totals_layout(&plans[0], totals::TABLE.shape.len, scheme);
            tallies.push(TableSpec::scratch(FieldId::M31, 1, layout));
        }
        specs.extend(tallies);
        Ok(Self {
            plans,
            specs,
            tables: tables.into(),
            settings: settings.clone(),
            veil: resolved.veil,
            has_tally: resolved.has_tally,
            rules: None,
            holds_rows: resolved.holds_rows,
            direct_bytes: None,
            verification: verification(settings, None),
        })
    }

    /// The plan of each table.
    pub fn plans(&self) -> &[Plan] {
        &self.plans
    }

    /// The plan of the first table.
    pub fn plan(&self) -> &Plan {
        &self.plans[0]
    }

    /// The tables that hold parameters.
    pub fn model_tables(&self) -> &[TableSpec] {
        &self.specs[..self.tables.len()]
    }

    pub(super) fn views(&self) -> Vec<View> {
        View::of_all(&self.settings, &self.tables, &self.specs)
    }

    /// The model's tables, with the rows that travel for each user.
    pub fn travelling(&self) -> Vec<ModelPart> {
        self.views()[..self.tables.len()].iter().map(|view| view.travelling()).collect()
    }

    /// The tables that a round writes to.
    fn written_tables(&self) -> &[TableSpec] {
        if self.has_tally { &self.specs } else { self.model_tables() }
    }

    /// Whether any write is added to the shards as it is, which takes the veil.
    pub fn has_direct_writes(&self) -> bool {
        let totals = self.specs.get(TableId::Totals.index(self.tables.len()));
        self.written_tables().iter().chain(totals).any(|spec| !spec.relays())
    }

    /// Fails if it has direct writes, and their veil would be too dear.
    pub fn check_affords_veil(&self) -> Result<(), Breach> {
        let catalog = Catalog::new(Manifest::new(Id::default(), self.specs.clone(), String::new()));
        if self.has_direct_writes() && catalog.is_ok_and(|catalog| !catalog.affords_veil()) {
            return Err(Breach::NoVeil(VEIL_TOO_DEAR));
        }
        Ok(())
    }

    /// The predicted products that `database` computes to answer and apply one user's round.
    pub fn products_on(&self, database: usize) -> f64 {
        let tables = self.written_tables().iter().zip(self.views()).take(2 * self.tables.len());
        tables.map(|(spec, view)| spec.layout.products_on(database, view.stored())).sum()
    }

    /// The predicted bytes of one user in one private round.
    pub fn private_bytes(&self) -> RoundBytes {
        (0..self.tables.len()).map(|table| self.private_bytes_of(table)).sum()
    }

    /// The part of [`Design::private_bytes`] that goes to table number `index` and to its tally.
    pub fn private_bytes_of(&self, index: usize) -> RoundBytes {
        if self.settings.route() == Route::Direct {
            return self.shares_of(index);
        }
        let mut gateway =
            GatewayBytes::of(&Vec::from_iter(self.specs.iter().map(|spec| &spec.layout)));
        gateway.has_rules = self.rules.is_some();
        let table = self.views()[index].stored();
        let parameters = &self.specs[index];
        let tally = &self.specs[TableId::Tally(index).index(self.tables.len())];
        let symbol_bytes = parameters.field.symbol_bytes();
        let mut bytes = vec![gateway.of_visits(&parameters.layout, table, symbol_bytes)];
        bytes.extend((index == 0).then(|| gateway.of_seeds()));
        bytes.extend(self.has_tally.then(|| gateway.of_tally(&tally.layout, table, symbol_bytes)));
        bytes.extend(
            (self.holds_rows && parameters.can_count())
                .then(|| gateway.of_bits(&parameters.layout, table, symbol_bytes)),
        );
        bytes.into_iter().sum()
    }

    /// The shares that databases hold and make for one user in one round. The direct route moves just those.
    pub fn share_bytes(&self) -> RoundBytes {
        (0..self.tables.len()).map(|table| self.shares_of(table)).sum()
    }

    fn shares_of(&self, index: usize) -> RoundBytes {
        let table = self.views()[index].stored();
        let parameters = &self.specs[index];
        let tally = &self.specs[TableId::Tally(index).index(self.tables.len())];
        let mut bytes =
            vec![RoundBytes::of_visits(&parameters.layout, table, parameters.field.symbol_bytes())];
        let mut written = vec![parameters];
        if self.has_tally {
            bytes.push(RoundBytes::of_any_tally(&tally.layout, table, tally.field.symbol_bytes()));
            written.push(tally);
        }
        if self.holds_rows && parameters.can_count() {
            let checks =
                if self.verification == Verification::On { parameters.checks() } else { 0 };
            bytes.push(RoundBytes::of_bits(
                &parameters.layout,
                table,
                parameters.field.symbol_bytes(),
                checks,
            ));
        }
        if self.verification == Verification::On {
            for spec in written {
                bytes.push(RoundBytes::of_masks(&spec.layout, spec.field.symbol_bytes()));
            }
        }
        bytes.into_iter().sum()
    }

    /// How writes reach storage.
    pub fn scheme(&self) -> Scheme {
        self.specs[0].layout.scheme()
    }

    /// The predicted bytes of a round's sums and fresh shares, which the direct scheme has none of.
    pub fn relay_bytes(&self) -> usize {
        // Seeded shares have a symbol for each parameter, as sums do.
        let is_seeded = self.rules.is_some()
            && affords_seeds(self.settings.capacities.databases(), self.settings.collusion);
        let of_table = |table: &TableSpec| -> usize {
            (0..table.layout.databases)
                .map(|n| {
                    table.sums_bytes(n)
                        + if is_seeded { table.sums_bytes(n) } else { table.shard_bytes(n) }
                })
                .sum()
        };
        let relays = |table: &&TableSpec| table.layout.scheme() == Scheme::Relay;
        self.written_tables().iter().filter(relays).map(of_table).sum()
    }

    /// The predicted cohort from which users' bytes and those together are fewer than in the direct
    /// scheme. There is none if that has no plan, or costs users no more.
    pub fn break_even_cohort(&self) -> Option<usize> {
        let saving = self.direct_bytes?.checked_sub(self.private_bytes().total())?;
        Some(self.relay_bytes().checked_div(saving)? + 1)
    }

    /// Takes the tables of a stored model, which an earlier planner may have laid out otherwise.
    pub(super) fn adopt(&mut self, manifest: &Manifest) {
        for ((plan, own), stored) in self.plans.iter_mut().zip(&self.specs).zip(&manifest.tables) {
            if own != stored {
                *plan = Plan::of_layout(&stored.layout, plan.capacities.clone());
            }
        }
        self.specs.clone_from(&manifest.tables);
    }

    pub(super) fn predicted_cost(&self, absent: DatabaseSet) -> f64 {
        if self.settings.route() == Route::Gateway {
            // A user moves one symbol each way, whatever the code and the absences.
            return 2.0;
        }
        mean_cost(&self.travelling(), |table| {
            let cost = |absent| self.specs[table].layout.cost(absent).total();
            self.plans[table].cost().total() * (cost(absent) / cost(DatabaseSet::EMPTY))
        })
    }

    /// Shares out a first model.
    pub fn share(&self, values: Vec<Values>, job: String) -> Result<Contents, Error> {
        let noise = self.settings.noise;
        let instance = Id::random(&mut Noise::new(noise)?);
        let mut manifest = Manifest::new(instance, self.specs.clone(), job);
        manifest.rules = self.rules;
        let values: Vec<Vec<i32>> = values.into_iter().map(Values::into_fixed).collect();
        let buffers = Shares::of(&Catalog::new(manifest.clone())?, &values, noise)?;
        Ok(Contents { manifest: Some(manifest), buffers })
    }
}
