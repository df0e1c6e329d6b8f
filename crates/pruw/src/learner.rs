//! A burn task as the engine's learner.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use burn::prelude::Device;
use ndarray::Array3;
use pruw_engine::model::{Anatomy, Entry, Rows};
use pruw_engine::{Draft, Learner, Lesson};

use crate::model::{self, Loading, NamedTensor};
use crate::{Error, Held, Local, Metrics, Task, User, Weights};

/// Takes burn's one global generator and seeds it.
fn seeded_generator(seed: u64) -> MutexGuard<'static, ()> {
    static GENERATOR: Mutex<()> = Mutex::new(());
    let guard = GENERATOR.lock().unwrap_or_else(PoisonError::into_inner);
    Device::flex().seed(seed);
    guard
}

pub(crate) struct BurnLearner<R> {
    task: R,
    weights_sha256: Option<String>,
    anatomy: Anatomy,
    seed: u64,
    has_random_layers: bool,
}

impl<T: Task, R: Deref<Target = T> + Sync> BurnLearner<R> {
    /// `weights` override the task's own.
    pub(crate) fn draft(
        task: R,
        seed: u64,
        weights: Option<&Weights>,
    ) -> Result<Draft<Self>, Error> {
        let generator = seeded_generator(seed);
        let whole = task.model(&Held::ALL, &Device::flex().autodiff());
        let tensors = model::tensors(&whole);
        drop(generator);

        let (survey, mut entries) = (model::survey(&whole), Vec::new());
        for ((mut tensor, usage), entry) in
            tensors.into_iter().zip(model::uses(whole)).zip(survey.entries)
        {
            if let Some(weights) = weights.or(task.initial_weights()) {
                tensor.values = given(weights, &tensor)?.into();
            }
            let NamedTensor { path, shape, values } = tensor;
            entries.push(Entry { path, shape, values, usage, id: entry.id.val() });
        }
        let (anatomy, first) = Anatomy::new(task.partition(), entries)?;
        let has_random_layers = survey.has_random_layers;
        let weights_sha256 = weights.map(Weights::sha256);
        Ok(Draft {
            learner: Box::new(Self { task, weights_sha256, anatomy, seed, has_random_layers }),
            first,
        })
    }

    pub(crate) fn has_untrained_tensors(&self) -> bool {
        self.anatomy.slots().iter().any(|slot| slot.is_frozen())
    }

    /// The whole model, fit to be saved or trained further.
    pub(crate) fn model(&self, rows: &Rows) -> Result<T::Model, Error> {
        // Its initialisers run, and must not take numbers from a user in another run.
        let _generator = seeded_generator(self.seed);
        self.build(&Held::ALL, rows, &Device::flex(), true)
    }

    pub(crate) fn weights(&self, rows: &Rows) -> Weights {
        let tensors = self.anatomy.slots().iter().map(|slot| NamedTensor {
            path: slot.path.clone(),
            shape: slot.shape.clone(),
            values: self.anatomy.gather(slot, &Held::ALL, rows),
        });
        Weights::new(tensors.collect())
    }

    fn build(
        &self,
        held: &Held,
        rows: &Rows,
        device: &Device,
        keeps_params: bool,
    ) -> Result<T::Model, Error> {
        let model = self.task.model(held, device);
        let entries = model::survey(&model).entries;
        let slots = self.anatomy.slots_of(entries.iter().map(|entry| &entry.path[..]), held)?;
        let loading = |(slot, shape): (Option<_>, &Vec<usize>)| match slot {
            Some(slot) => Loading {
                shape: self.anatomy.shape(slot, held),
                values: self.anatomy.gather(slot, held, rows),
                learned: slot.is_learned(),
            },
            // A submodel that the user built but did not read.
            None => Loading {
                shape: shape.clone(),
                values: vec![0.0; shape.iter().product()],
                learned: false,
            },
        };
        let loadings = slots.into_iter().zip(entries.iter().map(|entry| &entry.shape)).map(loading);
        Ok(model::load(model, loadings, device, keeps_params))
    }
}

impl<T: Task, R: Deref<Target = T> + Sync> Learner for BurnLearner<R> {
    fn anatomy(&self) -> &Anatomy {
        &self.anatomy
    }

    fn users(&self) -> usize {
        self.task.users()
    }

    fn user(&self, user: usize, round: usize) -> User {
        self.task.user(user, round)
    }

    fn train(&self, lesson: &Lesson, rows: &mut Rows) -> Result<(), Error> {
        let is_random = self.has_random_layers || self.task.draws_random_numbers();
        let _generator = is_random.then(|| seeded_generator(lesson.seed()));

        let (held, device) = (self.anatomy.held(lesson.submodels()), Device::flex().autodiff());
        let model = self.build(&held, rows, &device, false)?;
        let local = Local {
            user: lesson.user,
            round: lesson.round,
            held: &held,
            device,
            settings: lesson.settings,
            lesson,
        };
        let tensors = model::tensors(&self.task.train(model, &local));

        let slots = self.anatomy.slots_of(tensors.iter().map(|tensor| &tensor.path[..]), &held)?;
        for (slot, tensor) in slots.into_iter().zip(&tensors) {
            let Some(slot) = slot.filter(|slot| !slot.is_frozen()) else { continue };
            if tensor.shape != self.anatomy.shape(slot, &held) {
                return Err(Error::Partition(format!(
                    "training changed the shape of `{}`",
                    tensor.path
                )));
            }
            self.anatomy.scatter(slot, &held, &tensor.values, rows);
        }
        Ok(())
    }

    fn evaluate(&self, rows: Rows) -> Result<Metrics, Error> {
        let model = self.build(&Held::ALL, &rows, &Device::flex(), false)?;
        drop(rows);
        Ok(self.task.evaluate(&model, &Device::flex()))
    }

    fn sha256(&self, rows: &Rows) -> String {
        self.weights(rows).sha256()
    }

    fn export(&self, rows: &Rows, path: &Path) -> Result<(), Error> {
        self.weights(rows).save(path)
    }

    fn description(&self) -> BTreeMap<String, String> {
        let mut description = self.task.description();
        description.extend(self.weights_sha256.clone().map(|hash| ("weights_sha256".into(), hash)));
        description
    }

    fn submodel_name(&self, submodel: usize) -> String {
        self.task.submodel_name(submodel).unwrap_or_else(|| submodel.to_string())
    }

    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        self.task.audit_image(user, round).filter(|image| !image.is_empty())
    }
}

/// The given values for `tensor`.
fn given<'a>(weights: &'a Weights, tensor: &NamedTensor) -> Result<&'a [f32], Error> {
    let NamedTensor { path, shape, .. } = tensor;
    match weights.get(path) {
        Some((found, values)) if found == shape => Ok(values),
        Some((found, _)) => {
            Err(Error::Weights(format!("`{path}` has shape {found:?}, not {shape:?}")))
        }
        None => {
            let some: Vec<&str> = weights.paths().take(8).collect();
            Err(Error::Weights(format!(
                "they lack `{path}`; their paths include {}",
                some.join(", ")
            )))
        }
    }
}
