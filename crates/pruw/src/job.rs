//! A task with its settings and its model's anatomy: all that a coordinator and its users share.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use burn::prelude::Device;
use pruw_plan::Shape;
use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::local::Samples;
use crate::model::{self, Anatomy, Hasher, Loading, NamedTensor, Rows};
use crate::seeds::{self, Purpose};
use crate::store::{Numbers, Part};
use crate::{Error, Held, Local, Metrics, Settings, Task, User, Weights};

/// Settings that change neither the model nor its storage, and so may change on a resume.
const FREE_SETTINGS: [&str; 4] = ["rounds", "eval_every", "noise", "outage_rate"];

/// Takes burn's one global generator and seeds it.
fn seeded_generator(seed: u64) -> MutexGuard<'static, ()> {
    static GENERATOR: Mutex<()> = Mutex::new(());
    let guard = GENERATOR.lock().unwrap_or_else(PoisonError::into_inner);
    Device::flex().seed(seed);
    guard
}

/// What makes two runs the same run. Checkpoints store it, and workers are sent it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) settings: Settings,
    pub(crate) users: usize,
    /// A hash of the tensors' paths and shapes, the partition's sizes and the frozen values.
    pub(crate) model: String,
    pub(crate) task: BTreeMap<String, String>,
}

impl Identity {
    /// Everything that a resume must keep, by name.
    pub(crate) fn fixed_facts(&self) -> BTreeMap<String, String> {
        let settings = serde_json::to_value(&self.settings).unwrap_or_default();
        let settings = settings.as_object().into_iter().flatten();
        (settings.filter(|(name, _)| !FREE_SETTINGS.contains(&&name[..])))
            .map(|(name, value)| (name.clone(), value.to_string()))
            .chain(self.task.clone().into_iter().filter(|(name, _)| !name.ends_with("_path")))
            .chain([
                ("users".into(), self.users.to_string()),
                ("~model".into(), self.model.clone()),
            ])
            .collect()
    }

    pub(crate) fn check_resumes(&self, earlier: &Self) -> Result<(), Error> {
        let (now, before) = (self.fixed_facts(), earlier.fixed_facts());
        let Some(name) =
            before.keys().chain(now.keys()).find(|&name| now.get(name) != before.get(name))
        else {
            return Ok(());
        };
        let shown =
            |facts: &BTreeMap<String, String>| facts.get(name).cloned().unwrap_or("unset".into());
        Err(Error::Resume(match &name[..] {
            "~model" => "the model's shapes, partition or frozen weights have changed".into(),
            _ => format!("`{name}` was {} and is now {}", shown(&before), shown(&now)),
        }))
    }
}

pub(crate) struct Job<'a, T> {
    pub(crate) task: &'a T,
    pub(crate) settings: Settings,
    pub(crate) anatomy: Anatomy,
    pub(crate) numbers: Numbers,
    frozen: Rows,
}

impl<'a, T: Task> Job<'a, T> {
    /// The job, and the rows of its first model.
    pub(crate) fn new(task: &'a T, settings: &Settings) -> Result<(Self, Rows), Error> {
        settings.check(task.users())?;
        let generator = seeded_generator(settings.seed);
        let whole = task.model(&Held::ALL, &Device::flex().autodiff());
        let tensors = model::tensors(&whole);
        drop(generator);

        let anatomy = Anatomy::new(task.partition(), whole)?;
        let numbers = Numbers::of(settings)?;
        let mut trained = Rows::zeroed(anatomy.trained, anatomy.submodels);
        let mut frozen = Rows::zeroed(anatomy.frozen, anatomy.submodels);
        for (slot, tensor) in anatomy.slots.iter().zip(tensors) {
            let values =
                task.initial_weights().map_or(Ok(&tensor.values[..]), |w| given(w, &tensor))?;
            if values.iter().any(|value| !value.is_finite()) {
                return Err(Error::Weights(format!("`{}` starts with NaN or infinity", slot.path)));
            }
            if let (Numbers::Fixed(fixed), false) = (&numbers, slot.is_frozen())
                && let Some(&value) = values.iter().find(|value| value.abs() > fixed.bound())
            {
                return Err(Error::BeyondBound {
                    path: slot.path.clone(),
                    value,
                    bound: fixed.bound(),
                });
            }
            let rows = if slot.is_frozen() { &mut frozen } else { &mut trained };
            anatomy.scatter(slot, &Held::ALL, values, rows);
        }
        Ok((Self { task, settings: settings.clone(), anatomy, numbers, frozen }, trained))
    }

    /// The submodels, then the shared part if there is one.
    pub(crate) fn parts(&self) -> Vec<Part> {
        let (anatomy, lengths) = (&self.anatomy, self.anatomy.trained);
        let part = |submodels, len, visits| Part { shape: Shape { submodels, len }, visits };
        let parts = [
            part(anatomy.submodels, lengths.submodel, anatomy.visits()),
            part(1, lengths.shared, 1),
        ];
        parts.into_iter().filter(|part| part.shape.len > 0).collect()
    }

    pub(crate) fn identity(&self) -> Identity {
        let mut hasher = Hasher::default();
        self.anatomy.slots.iter().for_each(|slot| hasher.add(&slot.path, &slot.shape, &[]));
        for Part { shape, visits } in self.parts() {
            hasher.add("part", &[shape.submodels, shape.len, visits], &[]);
        }
        hasher.add("frozen submodels", &[], &self.frozen.submodels);
        hasher.add("frozen shared", &[], &self.frozen.shared);
        let (settings, task) = (self.settings.clone(), self.task.description());
        Identity { settings, users: self.task.users(), model: hasher.finish(), task }
    }

    /// What `user` wants, checked.
    pub(crate) fn user(&self, user: usize, round: usize) -> Result<User, Error> {
        let (wanted, anatomy) = (self.task.user(user, round), &self.anatomy);
        // The cohort's counts must add up without wrapping in the tally.
        let most_samples = i32::MAX as usize / 2 / self.settings.cohort;
        let problem = if wanted.submodels.last().is_some_and(|&last| last >= anatomy.submodels) {
            format!(
                "asks for a submodel index out of range: they run from 0 to {}",
                anatomy.submodels - 1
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

    /// Trains `user`'s submodels from the `rows` that it read, in place.
    pub(crate) fn train(
        &self,
        user: usize,
        round: usize,
        wanted: &User,
        rows: &mut Rows,
    ) -> Result<(), Error> {
        let is_random = self.anatomy.has_random_layers || self.task.draws_random_numbers();
        let seed = || seeds::stream(self.settings.seed, Purpose::Layers, round, user).random();
        let _generator = is_random.then(|| seeded_generator(seed()));

        let (held, device) = (self.anatomy.held(&wanted.submodels), Device::flex().autodiff());
        let model = self.build(&held, rows, &device, false)?;
        let samples = Samples(wanted.samples);
        let local = Local { user, round, held: &held, device, settings: &self.settings, samples };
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

    pub(crate) fn evaluate(&self, rows: Rows) -> Result<Metrics, Error> {
        let model = self.build(&Held::ALL, &rows, &Device::flex(), false)?;
        drop(rows);
        Ok(self.task.evaluate(&model, &Device::flex()))
    }

    /// The whole model, fit to be saved or trained further.
    pub(crate) fn model(&self, rows: &Rows) -> Result<T::Model, Error> {
        // Its initialisers run, and must not take numbers from a user in another run.
        let _generator = seeded_generator(self.settings.seed);
        self.build(&Held::ALL, rows, &Device::flex(), true)
    }

    pub(crate) fn weights(&self, rows: &Rows) -> Weights {
        let tensors = self.anatomy.slots.iter().map(|slot| NamedTensor {
            path: slot.path.clone(),
            shape: slot.shape.clone(),
            values: self.anatomy.gather(slot, &Held::ALL, rows, &self.frozen),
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
                values: self.anatomy.gather(slot, held, rows, &self.frozen),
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
