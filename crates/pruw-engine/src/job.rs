//! A learner with its settings: all that a coordinator and its users share.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pruw_field::FieldId;
use pruw_plan::Scheme;
use pruw_protocol::{Manifest, TableSpec};

use crate::finish::optimizer::BuiltIn;
use crate::model::{Hasher, Held, Rows};
use crate::round::batch::PhaseReport;
use crate::round::clipping::Clipping;
use crate::saved::identity::Identity;
use crate::store::{Arithmetic, ModelPart};
use crate::{
    Error, Incidents, Learner, LocalRound, Mode, ServerOptimizer, Settings, User, require,
};

pub(crate) struct Job<L: ?Sized> {
    pub(crate) learner: Box<L>,
    pub(crate) description: BTreeMap<String, String>,
    pub(crate) settings: Settings,
    pub(crate) arithmetic: Arithmetic,
    pub(crate) clipping: Option<Clipping>,
    built_in: Option<BuiltIn>,
}

impl<L: Learner + ?Sized> Job<L> {
    pub(crate) fn new(learner: Box<L>, settings: &Settings) -> Result<Self, Error> {
        settings.check(learner.users())?;
        let mut settings = settings.clone();
        settings.schedule = settings.schedule.pinned(settings.rounds);
        let (description, arithmetic) = (learner.description(), Arithmetic::of(&settings)?);
        let clipping = Clipping::of(&settings, learner.users(), &learner.anatomy().parts())?;
        let built_in = BuiltIn::of(&settings);
        let mut job = Self { learner, description, settings, arithmetic, clipping, built_in };
        if let Some(name) = job.own_optimizer().map(ServerOptimizer::name) {
            job.description.insert("own server optimiser".into(), name);
        }
        job.settings.scheme = job.scheme()?;
        Ok(job)
    }

    /// The scheme in the one form that identities have: relay, or else unset.
    fn scheme(&self) -> Result<Option<Scheme>, Error> {
        let asked = self.settings.scheme;
        if self.settings.mode != Mode::Private {
            return Ok(None);
        }
        let rule = "relay for a server optimiser, a step limit or differential privacy";
        require(
            !self.needs_step() || asked != Some(Scheme::Direct),
            "scheme",
            rule,
            Scheme::Direct,
        )?;
        Ok((self.needs_step() || asked == Some(Scheme::Relay)).then_some(Scheme::Relay))
    }

    pub(crate) fn needs_step(&self) -> bool {
        self.settings.needs_step() || self.own_optimizer().is_some()
    }

    pub(crate) fn own_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        self.learner.server_optimizer().filter(|_| self.settings.server_optimizer.is_none())
    }

    /// None is plain averaging.
    pub(crate) fn optimizer(&self) -> Option<&dyn ServerOptimizer> {
        self.own_optimizer().or(self.built_in.as_ref().map(|optimizer| optimizer as _))
    }

    /// Checks that fixed point can hold the `first` model, and else names its largest weight.
    pub(crate) fn check_bound(&self, first: &Rows) -> Result<(), Error> {
        let Arithmetic::Fixed(fixed) = &self.arithmetic else { return Ok(()) };
        let (anatomy, bound) = (self.learner.anatomy(), fixed.bound());
        let (mut largest, mut holder) = (bound, None);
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

    /// Has the learner train a user. A panic becomes an error that names the user and the round.
    pub(crate) fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        let trained = catch_unwind(AssertUnwindSafe(|| self.learner.train(local_round, rows)));
        trained.unwrap_or_else(|panic| {
            let text = message_of(&*panic);
            let problem = format!("panicked while training in round {}: {text}", local_round.round);
            Err(Error::User { user: local_round.user, problem })
        })
    }

    /// Warns of what went wrong for the users of `round`, the first time that it happens.
    pub(crate) fn warn_of(&self, round: usize, report: &PhaseReport) {
        let (notices, trained) = (self.learner.notices(), report.trained);
        let Incidents { diverged_users: diverged, clamped_values: clamped, .. } = report.incidents;
        if 2 * diverged > trained {
            notices.warn("diverged", || format!(
                "in round {round}, the training of {diverged} of {trained} users ended in NaN or \
                 infinity: lower the learning rate or set `clip`"
            ));
        }
        if report.incidents.dropped_steps > 0 {
            notices.warn("step limit", || format!(
                "in round {round}, the change to {} submodel(s) was beyond `step_limit`, and was dropped",
                report.incidents.dropped_steps
            ));
        }
        if let Arithmetic::Fixed(fixed) = &self.arithmetic
            && clamped > 0
        {
            notices.warn("clamped", || {
                format!(
                    "in round {round}, {clamped} trained values were clamped to ±{}: raise `bound`",
                    fixed.bound()
                )
            });
        }
    }

    pub(crate) fn parts(&self) -> Vec<ModelPart> {
        self.learner.anatomy().parts()
    }

    /// Fails unless `manifest` hides as much as the settings promise. It comes from a database,
    /// which would learn the submodel from queries made for a lower T or fewer submodels.
    pub(crate) fn check_manifest(&self, manifest: &Manifest) -> Result<(), Error> {
        let (settings, parts) = (&self.settings, self.parts());
        let models =
            parts.iter().map(|part| (settings.field, part.shape.submodels, part.shape.len, false));
        let tallies = parts.iter().map(|part| (FieldId::M31, part.shape.submodels, 1, true));
        let found = manifest
            .tables
            .iter()
            .map(|table| (table.field, table.submodels, table.layout.len, table.scratch));
        if !found.eq(models.chain(tallies)) {
            return Err(Error::Manifest("other tables"));
        }
        for TableSpec { layout, .. } in &manifest.tables {
            if (layout.databases, layout.dropouts, layout.liars())
                != (settings.capacities.databases(), settings.dropouts, settings.liars)
            {
                return Err(Error::Manifest("other databases, dropouts or liars"));
            }
            if layout.sections.iter().any(|section| section.code.t != settings.collusion) {
                return Err(Error::Manifest("another collusion"));
            }
        }
        if manifest.tables[0].layout.scheme() != settings.storage().scheme {
            return Err(Error::Manifest("another scheme"));
        }
        Ok(())
    }

    pub(crate) fn identity(&self) -> Identity {
        let (anatomy, mut hasher) = (self.learner.anatomy(), Hasher::default());
        for slot in anatomy.slots() {
            hasher.add(&slot.path, &slot.shape, &[]);
        }
        for ModelPart { shape, visits } in self.parts() {
            hasher.add("part", &[shape.submodels, shape.len, visits], &[]);
        }
        hasher.add("frozen submodels", &[], &anatomy.frozen_rows.submodels);
        hasher.add("frozen shared", &[], &anatomy.frozen_rows.shared);
        Identity {
            settings: self.settings.clone(),
            users: self.learner.users(),
            model: hasher.finish(),
            task: self.description.clone(),
        }
    }

    /// What `user` wants, checked.
    pub(crate) fn user(&self, user: usize, round: usize) -> Result<User, Error> {
        let (wanted, anatomy) = (self.learner.user(user, round)?, self.learner.anatomy());
        // The cohort's counts must add up without wrapping in the tally.
        let most_samples = i32::MAX as usize / 2 / self.settings.cohort;
        let problem = if wanted.submodels.last().is_some_and(|&last| last >= anatomy.submodels()) {
            format!(
                "asks for a submodel index out of range: they run from 0 to {}, since the partition makes {anatomy}",
                anatomy.submodels() - 1
            )
        } else if wanted.submodels.len() > anatomy.visits() {
            format!(
                "needs more submodels than the {} visits that the partition allows",
                anatomy.visits()
            )
        } else if wanted.samples > most_samples {
            format!(
                "has more than {most_samples} samples, the most that the tally holds at this cohort size"
            )
        } else {
            return Ok(wanted);
        };
        Err(Error::User { user, problem })
    }
}

pub(crate) fn message_of(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
