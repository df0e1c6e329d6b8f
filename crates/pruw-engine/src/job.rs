//! What a coordinator and its users must agree on: the settings, and the shape of the model.

use std::collections::BTreeMap;

use pruw_plan::{ModelPart, Scheme};
use pruw_protocol::{Manifest, TableSpec};

use crate::compat::jobs::recorded_scheme;
use crate::model::{Anatomy, Hasher, Held, Rows};
use crate::round::clipping::Clipping;
use crate::saved::identity::Identity;
use crate::settings::resolved::OptimizerChoice;
use crate::store::arithmetic::Arithmetic;
use crate::store::view::View;
use crate::wish_reader::WishReader;
use crate::wishes::Wishes;
use crate::{Error, Learner, Mode, Resolved, Settings};

pub(crate) struct Job {
    pub(crate) settings: Settings,
    pub(crate) resolved: Resolved,
    pub(crate) description: BTreeMap<String, String>,
    /// The size and visits of each of the model's tables.
    pub(crate) tables: Vec<ModelPart>,
    pub(crate) arithmetic: Arithmetic,
    /// Users clip their changes under differential privacy only.
    pub(crate) clipping: Option<Clipping>,
    wish_reader: WishReader,
}

impl Job {
    pub(crate) fn new(learner: &dyn Learner, settings: &Settings) -> Result<Self, Error> {
        settings.check(learner.users())?;
        let tables = learner.anatomy().parts();
        let arithmetic = Arithmetic::of(settings)?;
        let clipping = Clipping::of(settings, learner.users(), &tables)?;
        let resolved = Resolved::new(settings, learner.server_optimizer().is_some());
        if settings.mode == Mode::Private {
            resolved.check_scheme()?;
        }

        let mut description = learner.description();
        if resolved.optimizer == OptimizerChoice::Own
            && let Some(optimizer) = learner.server_optimizer()
        {
            description.insert("own server optimiser".into(), optimizer.name());
        }
        let mut settings = settings.clone();
        settings.schedule = settings.schedule.pinned(settings.rounds);
        settings.scheme = recorded_scheme(settings.mode, resolved.scheme);
        let wish_reader = WishReader::new(learner.anatomy(), &settings);
        Ok(Self { settings, resolved, description, tables, arithmetic, clipping, wish_reader })
    }

    /// Whether writes go through the relay scheme. Only private mode has schemes.
    pub(crate) fn relays(&self) -> bool {
        self.settings.mode == Mode::Private && self.resolved.scheme == Scheme::Relay
    }

    /// Checks that fixed point can hold the `first` model, and else names its largest weight.
    pub(crate) fn check_bound(&self, anatomy: &Anatomy, first: &Rows) -> Result<(), Error> {
        let Arithmetic::Fixed(fixed) = &self.arithmetic else { return Ok(()) };
        let bound = fixed.bound();
        let mut largest = bound;
        let mut holder = None;
        for slot in anatomy.slots().iter().filter(|slot| !slot.is_frozen()) {
            for value in anatomy.gather(slot, &Held::ALL, first) {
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
    pub(crate) fn check_manifest(&self, manifest: &Manifest) -> Result<(), Error> {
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
            if layout.sections.iter().any(|section| section.code.t != settings.collusion) {
                return Err(Error::Manifest("another collusion"));
            }
        }
        let parameters = &manifest.tables[..self.tables.len()];
        if parameters.iter().any(|table| table.layout.scheme() != self.resolved.scheme) {
            return Err(Error::Manifest("another scheme"));
        }
        Ok(())
    }

    pub(crate) fn identity(&self, learner: &dyn Learner) -> Identity {
        let anatomy = learner.anatomy();
        let mut hasher = Hasher::default();
        for slot in anatomy.slots() {
            hasher.add(&slot.path, &slot.shape, &[]);
        }
        for ModelPart { shape, visits } in &self.tables {
            hasher.add("part", &[shape.submodels, shape.len, *visits], &[]);
        }
        for table in anatomy.tables() {
            table.hash_names(&mut hasher);
        }
        hasher.add("frozen submodels", &[], &anatomy.frozen_rows.submodels);
        hasher.add("frozen shared", &[], &anatomy.frozen_rows.shared);
        Identity {
            settings: self.settings.clone(),
            users: learner.users(),
            model: hasher.finish(),
            task: self.description.clone(),
        }
    }

    /// What `user` wants in `round`, checked.
    pub(crate) fn wishes(
        &self,
        learner: &dyn Learner,
        user: usize,
        round: usize,
    ) -> Result<Wishes, Error> {
        let wishes = self.wish_reader.read(learner.user(user, round)?, learner);
        wishes.map_err(|problem| Error::User { user, problem })
    }
}
