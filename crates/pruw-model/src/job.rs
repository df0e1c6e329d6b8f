//! What a coordinator and its users must agree on: the settings, and the shape of the model.

use std::collections::BTreeMap;

use pruw_plan::{ModelPart, Scheme};
use pruw_protocol::Rules;
use pruw_protocol::wire::{hash_of, id_of};
use pruw_protocol::{Id, Phase};
use pruw_protocol::{Manifest, TableSpec};

use crate::identity::Identity;
use crate::storage::arithmetic::Arithmetic;
use crate::storage::changes::MOST_SKETCH;
use crate::storage::view::View;
use crate::storage::{Changes, Clipping, totals};
use crate::tables::{Held, Rows, Schema};
use crate::user::wishes::Wishes;
use crate::wish_reader::WishReader;
use crate::{Breach, Policy, Seeds, Teams};
use crate::{Error, Learner, OptimizerChoice, Resolved, Settings, UserMeasures, require};

/// An evaluating user may read so many times the submodels that it trains.
const MOST_READS: usize = 1024;
/// A message names a table in one byte, and each has its tally.
const MOST_TABLES_WITH_TOTALS: usize = 127;

/// The settings of a run, checked against its model.
pub struct Job {
    /// The settings as they are stored and sent.
    pub settings: Settings,
    /// What follows from them.
    pub resolved: Resolved,
    /// Whatever else defines the task.
    pub description: BTreeMap<String, String>,
    /// The size and visits of each of the model's tables.
    pub tables: Vec<ModelPart>,
    /// How weights are stored.
    pub arithmetic: Arithmetic,
    /// Users clip their changes under differential privacy only.
    pub clipping: Option<Clipping>,
    /// Users write their whole changes if rows are held back. This says how, for each table.
    pub changes: Option<Vec<Changes>>,
    /// The teams in which users are drawn. Of devices, they only say how large a team and a step can be.
    pub teams: Teams,
    /// This party's own draws. On a guarded cluster they are replaced by its secret's.
    pub seeds: Seeds,
    /// It is empty unless users evaluate.
    pub user_measures: UserMeasures,

    pub(crate) wish_reader: WishReader,
}

impl Job {
    /// Checks the `settings` against the `learner`.
    pub fn new(learner: &dyn Learner, settings: &Settings) -> Result<Self, Error> {
        settings.check(learner.users())?;
        let settings = &settings.for_users(learner.users());
        let Settings { cohort, team_size, .. } = *settings;
        // The last team of devices that a step takes may reach beyond the cohort, by less than its size.
        let users = if settings.has_fleet() {
            cohort / team_size * team_size + team_size - 1
        } else {
            learner.users()
        };
        let teams = Teams::new(users, team_size);
        let tables = learner.schema().parts();
        let arithmetic = Arithmetic::of(settings)?;
        let clipping = Clipping::of(settings, learner.users(), &tables)?;
        let resolved = Resolved::new(settings, learner.server_optimizer().is_some());
        if settings.mode.is_private() {
            resolved.check_scheme()?;
        }

        let mut description = learner.description();
        if resolved.optimizer == OptimizerChoice::Own
            && let Some(optimizer) = learner.server_optimizer()
        {
            description.insert("own server optimiser".into(), optimizer.name());
        }
        // The model's hash leaves such names out, and only a run with devices keeps track of them itself.
        for table in learner
            .schema()
            .tables()
            .iter()
            .filter(|table| table.has_spare_rows() && !settings.devices)
        {
            description
                .insert(format!("names of {}", table.name()), hex::encode(hash_of(&table.names())));
        }
        let mut settings = settings.clone();
        settings.schedule = settings.schedule.pinned(settings.rounds);
        settings.scheme = settings.mode.is_private().then_some(resolved.scheme);
        let wish_reader = WishReader::new(learner.schema(), &settings);
        let user_measures = if settings.evaluate_users > 0 {
            learner.user_measures()
        } else {
            UserMeasures::default()
        };
        let changes = resolved.holds_rows.then(|| {
            tables.iter().map(|&table| Changes::new(&arithmetic, &settings, teams, table)).collect()
        });
        let job = Self {
            changes: changes.transpose()?,
            teams,
            seeds: Seeds::of_simulation(settings.seed, settings.guarded),
            settings,
            resolved,
            description,
            tables,
            arithmetic,
            clipping,
            user_measures,

            wish_reader,
        };
        job.check_totals()?;
        Ok(job)
    }

    fn check_totals(&self) -> Result<(), Error> {
        let tables = self.tables.len();
        let has_room = !self.settings.has_totals() || tables <= MOST_TABLES_WITH_TOTALS;
        let rule = format!("at most {MOST_TABLES_WITH_TOTALS} if users measure");
        require(has_room, "the number of tables", rule, tables)?;
        if self.settings.evaluate_users == 0 {
            return Ok(());
        }
        for (evaluated, trained) in self.evaluated_tables().iter().zip(&self.tables) {
            let most = MOST_READS * trained.visits;
            let rule = format!("at most {most}, or {MOST_READS} times the visits of training");
            let name = "the submodels that a user reads to evaluate";
            require(evaluated.visits <= most, name, rule, evaluated.visits)?;
        }
        totals::check(&self.user_measures)
    }

    /// The model's tables, each with the most submodels that a user reads of it to evaluate.
    pub fn evaluated_tables(&self) -> Vec<ModelPart> {
        self.tables
            .iter()
            .map(|&ModelPart { shape, visits }| ModelPart {
                shape,
                visits: visits.max(self.user_measures.visits).min(shape.submodels),
            })
            .collect()
    }

    /// What the sketch of an honest team's change to `table` never reaches, in the units in which it is written.
    pub fn most_team_norm(&self, table: usize) -> f64 {
        let team = self.teams.most_for(self.settings.team_size) as f64;
        let honest = match (&self.changes, &self.clipping) {
            (Some(changes), _) => changes[table].most_sketch(),
            (_, Some(clipping)) => 2.0 * team * clipping.norm_in_units(),
            _ => f64::INFINITY,
        };
        match self.arithmetic {
            Arithmetic::Fixed(_) => {
                honest.min(MOST_SKETCH * f64::from(self.settings.field.modulus()))
            }
            _ => honest,
        }
    }

    /// What stands for all that users are told for one `phase` of a `round`. Databases sum only writes that
    /// agree in it. They could guess a seed from its hash, so that is left out.
    pub fn terms(&self, phase: Phase, round: usize) -> Id {
        let settings = serde_json::to_string(&Settings { seed: 0, ..self.settings.clone() })
            .expect("settings serialise");
        id_of(&hash_of(&(settings, &self.description, phase, round)))
    }

    /// What the databases of a guarded cluster must hold the coordinator to.
    pub fn rules(&self) -> Rules {
        Rules {
            users: (!self.settings.devices).then(|| self.teams.users()),
            team_size: self.settings.team_size,
            min_writers: self.settings.min_writers,
        }
    }

    /// Whether writes go through the relay scheme. Only private mode has schemes.
    pub fn relays(&self) -> bool {
        self.settings.mode.is_private() && self.resolved.scheme == Scheme::Relay
    }

    /// Checks that fixed point can hold the `first` model, and else names its largest weight.
    pub fn check_bound(&self, schema: &Schema, first: &Rows) -> Result<(), Error> {
        let Arithmetic::Fixed(fixed) = &self.arithmetic else { return Ok(()) };
        let bound = fixed.bound();
        let mut largest = bound;
        let mut holder = None;
        for slot in schema.slots().iter().filter(|slot| !slot.is_frozen()) {
            for value in schema.gather(slot, &Held::ALL, first) {
                if value.abs() > largest.abs() {
                    largest = value;
                    holder = Some(slot);
                }
            }
        }
        match holder {
            Some(slot) => {
                Err(Error::BeyondBound { path: slot.path.clone(), value: largest, bound })
            }
            None => Ok(()),
        }
    }

    /// Fails unless `manifest` hides as much as the settings promise. It comes from a database,
    /// which would learn the submodel from queries made for a lower T or fewer submodels.
    pub fn check_manifest(&self, manifest: &Manifest) -> Result<(), Error> {
        let settings = &self.settings;
        if !View::are_for(settings, &self.tables, &manifest.tables) {
            return Err(Error::Manifest("other tables"));
        }
        for TableSpec { layout, .. } in &manifest.tables {
            if layout.databases != settings.capacities.databases()
                || layout.dropouts != settings.dropouts
                || layout.liars() != settings.liars
            {
                return Err(Error::Manifest("other databases, dropouts or liars"));
            }
            // A model that was stored for the gateway has answers to spare in any case.
            if settings.has_checks() && layout.checked_without().is_none() {
                return Err(Error::Manifest("other checks"));
            }
            if layout.sections.iter().any(|section| section.code.t != settings.collusion) {
                return Err(Error::Manifest("another collusion"));
            }
        }
        // A resume may have asked for more writers than the databases insist on.
        let own = self.rules();
        if manifest.rules.is_some_and(|rules| {
            rules != Rules { min_writers: rules.min_writers.min(own.min_writers), ..own }
        }) {
            return Err(Error::Manifest("other teams"));
        }
        let parameters = &manifest.tables[..self.tables.len()];
        if parameters.iter().any(|table| table.layout.scheme() != self.resolved.scheme) {
            return Err(Error::Manifest("another scheme"));
        }
        let is_countable = |(table, spec): (&ModelPart, &TableSpec)| {
            table.shape.submodels == 1 || spec.can_count()
        };
        if self.resolved.holds_rows && !self.tables.iter().zip(parameters).all(is_countable) {
            return Err(Error::StoredBeforePolicy(Breach::Uncountable));
        }
        Ok(())
    }

    /// Fails unless a guarded cluster with this `policy` allows it.
    pub fn check_policy(&self, policy: Policy, learner: &dyn Learner) -> Result<(), Breach> {
        let has_choice = self.tables.iter().any(|table| table.shape.submodels > 1);
        policy.check(&self.settings, learner.users(), has_choice)
    }

    /// What a resume must keep, and workers are sent.
    pub fn identity(&self, learner: &dyn Learner) -> Identity {
        Identity {
            settings: self.settings.clone(),
            users: learner.users(),
            model: learner.schema().fingerprint(),
            task: self.description.clone(),
            tensors: None,
        }
    }

    /// What `user` wants in `round`, checked.
    pub fn wishes(
        &self,
        learner: &dyn Learner,
        user: usize,
        round: usize,
    ) -> Result<Wishes, Error> {
        let wanted = match self.seeds.secret_of(round, user) {
            Some(secret) => learner.user_with_secret(user, round, secret)?,
            None => learner.user(user, round)?,
        };
        let wishes = self.wish_reader.read(wanted, learner.schema(), Some(learner), 0);
        wishes.map_err(|problem| Error::User { user, problem })
    }

    /// What `user` needs in order to evaluate after `round`, checked.
    pub fn evaluation_wishes(
        &self,
        learner: &dyn Learner,
        user: usize,
        round: usize,
    ) -> Result<Wishes, Error> {
        let wanted = learner.evaluating_user(user, round)?;
        let wishes = self.wish_reader.read(
            wanted,
            learner.schema(),
            Some(learner),
            self.user_measures.visits,
        );
        wishes.map_err(|problem| Error::User { user, problem })
    }
}
