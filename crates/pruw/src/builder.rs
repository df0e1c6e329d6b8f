//! Calling a task's builder so that every copy of the model gets the same random constants.
//!
//! Parameters are overwritten in each copy, but burn shows nobody a plain `Tensor` field. If the
//! builder draws random numbers, it therefore always gets the same ones: the generator is seeded
//! before it runs, and again for each submodel that it lists, whichever others the copy has.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use burn::prelude::{Device, Module};
use pruw_model::tables::{Held, watched};
use pruw_model::{Error, Notices};

use crate::Task;
use crate::model::watch::Watch;
use crate::model::{generator, walk};

/// A new copy of the model, before its parameters are overwritten.
pub(crate) struct Built<M> {
    pub(crate) model: M,
    /// What the builder was given, and the training should be.
    pub(crate) held: Held,
    pub(crate) watch: Arc<Watch>,
    /// The generator's state after a builder that draws.
    end: Option<u64>,
}

pub(crate) struct Builder {
    seed: u64,
    draws: bool,
    /// A builder that draws random numbers leaves the generator here after the whole model.
    whole_end: Option<u64>,
    /// The whole model's fields that are not parameters, which such a builder may draw too.
    plain_fields: Vec<String>,
}

impl Builder {
    pub(crate) fn new<T: Task>(task: &T, seed: u64, notices: &Notices) -> Self {
        let device = Device::flex();
        let after_building = generator::seeded(seed, || {
            walk::initialise_constants(&task.model(&Held::ALL, &device));
            generator::draw()
        });
        let draws = after_building != generator::seeded(seed, generator::draw);
        let mut builder = Self { seed, draws, whole_end: None, plain_fields: Vec::new() };
        if draws {
            let whole = builder.call(task, Held::ALL, &device);
            builder.whole_end = whole.end;
            builder.plain_fields = plain_fields(&whole.model);
        }
        if let Some(field) = builder.plain_fields.first() {
            notices.warn("plain", || format!(
                "the model's builder draws random numbers, and `{field}` is a plain tensor, which \
                 no file of weights holds: if it is random, make it a frozen `Param`"
            ));
        }
        builder
    }

    pub(crate) fn draws(&self) -> bool {
        self.draws
    }

    pub(crate) fn seed(&self) -> u64 {
        self.seed
    }

    /// The plain tensors of a builder that draws, which may thus be random.
    pub(crate) fn plain_fields(&self) -> &[String] {
        &self.plain_fields
    }

    pub(crate) fn build<T: Task>(
        &self,
        task: &T,
        held: Held,
        device: &Device,
    ) -> Result<Built<T::Model>, Error> {
        let built = self.call(task, held, device);
        // The draws depend on what is held, and not through a list that was seeded step by step.
        if built.end != self.whole_end && !self.plain_fields.is_empty() {
            let fields = plain_fields(&built.model);
            let count = |fields: &[String], field: &String| {
                fields.iter().filter(|other| *other == field).count()
            };
            let in_submodel = fields
                .iter()
                .find(|field| count(&fields, field) != count(&self.plain_fields, field));
            if let Some(field) = in_submodel {
                return Err(Error::users_copy(format!(
                    "`{field}` is a plain tensor, and the builder draws other random numbers for a \
                     user than for the whole model: make it a frozen `Param`, or build each \
                     submodel as `held.among(..)` yields it"
                )));
            }
        }
        Ok(built)
    }

    fn call<T: Task>(&self, task: &T, held: Held, device: &Device) -> Built<T::Model> {
        let watch = Arc::new(Watch::default());
        watch.reseeds.store(self.draws, Relaxed);
        let held = watched(held, watch.clone());
        let (model, end) = if self.draws {
            generator::seeded(self.seed, || {
                let model = task.model(&held, device);
                walk::initialise_constants(&model);
                (model, Some(generator::draw()))
            })
        } else {
            (task.model(&held, device), None)
        };
        watch.reseeds.store(false, Relaxed);
        watch.is_built.store(true, Relaxed);
        Built { model, held, watch, end }
    }
}

/// The fields of each plain tensor, without list positions. Only `Debug` shows them.
fn plain_fields(module: &impl Module) -> Vec<String> {
    let text = format!("{module:#?}");
    let mut above = Vec::<&str>::new();
    let mut fields = Vec::new();
    for line in text.lines() {
        let content = line.trim_start();
        above.truncate((line.len() - content.len()) / 4);
        above.push(content);
        let is_tensor = content == "Tensor {" || content.ends_with(": Tensor {");
        if is_tensor && !above.iter().any(|line| line.ends_with("RunningState {")) {
            let names: Vec<&str> =
                above.iter().filter_map(|line| Some(line.split_once(": ")?.0)).collect();
            fields.push(names.join("."));
        }
    }
    fields
}
