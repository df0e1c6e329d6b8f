//! A learner with its settings: all that a coordinator and its users share.

use std::collections::BTreeMap;

use crate::identity::Identity;
use crate::model::{Hasher, Rows};
use crate::store::{Arithmetic, ModelPart};
use crate::{Error, Learner, Settings, User};

pub(crate) struct Job<L: ?Sized> {
    pub(crate) learner: Box<L>,
    pub(crate) description: BTreeMap<String, String>,
    pub(crate) settings: Settings,
    pub(crate) arithmetic: Arithmetic,
}

impl<L: Learner + ?Sized> Job<L> {
    pub(crate) fn new(learner: Box<L>, settings: &Settings) -> Result<Self, Error> {
        settings.check(learner.users())?;
        Ok(Self {
            description: learner.description(),
            learner,
            settings: settings.clone(),
            arithmetic: Arithmetic::of(settings)?,
        })
    }

    /// Checks that fixed point can hold the `first` model.
    pub(crate) fn check_bound(&self, first: &Rows) -> Result<(), Error> {
        let Arithmetic::Fixed(fixed) = &self.arithmetic else { return Ok(()) };
        let (anatomy, bound) = (self.learner.anatomy(), fixed.bound());
        for slot in anatomy.slots().iter().filter(|slot| !slot.is_frozen()) {
            let values = anatomy.gather(slot, &crate::model::Held::ALL, first);
            if let Some(&value) = values.iter().find(|value| value.abs() > bound) {
                return Err(Error::BeyondBound { path: slot.path.clone(), value, bound });
            }
        }
        Ok(())
    }

    /// The submodels, then the shared part if there is one.
    pub(crate) fn parts(&self) -> Vec<ModelPart> {
        let anatomy = self.learner.anatomy();
        let shapes = anatomy.shapes().into_iter().zip([anatomy.visits(), 1]);
        shapes.map(|(shape, visits)| ModelPart { shape, visits }).collect()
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
        let (wanted, anatomy) = (self.learner.user(user, round), self.learner.anatomy());
        // The cohort's counts must add up without wrapping in the tally.
        let most_samples = i32::MAX as usize / 2 / self.settings.cohort;
        let problem = if wanted.submodels.last().is_some_and(|&last| last >= anatomy.submodels()) {
            format!(
                "asks for a submodel index out of range: they run from 0 to {}",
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
