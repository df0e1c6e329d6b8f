//! Calling a task's builder so that every copy of the model gets the same random constants.
//!
//! Parameters are overwritten in each copy, but burn shows nobody a plain `Tensor` field. If the
//! builder draws random numbers, it therefore always gets the same ones: the generator is seeded
//! before it runs, and again for each submodel that it lists, whichever others the copy has.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use burn::prelude::{Device, Module};
use pruw_engine::Notices;
use pruw_engine::model::{Watcher, watched};

use super::{generator, walk};
use crate::{Error, Held, Task};

/// An odd number that spreads submodels over the seeds.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// What one copy's builder and its training asked of their [`Held`].
#[derive(Default)]
pub(crate) struct Watch {
    /// While set, the generator is ours.
    reseeds: AtomicBool,
    is_built: AtomicBool,
    listed_total: OnceLock<usize>,
    has_looked_up: AtomicBool,
}

impl Watch {
    /// What the builder gave to [`Held::among`].
    pub(crate) fn listed_total(&self) -> Option<usize> {
        self.listed_total.get().copied()
    }

    /// Whether anything asked which submodel is where.
    pub(crate) fn has_looked_up(&self) -> bool {
        self.has_looked_up.load(Relaxed)
    }
}

impl Watcher for Watch {
    fn list_begins(&self, total: usize) -> u64 {
        if self.is_built.load(Relaxed) {
            self.locates();
        } else {
            self.listed_total.get_or_init(|| total);
        }
        if self.reseeds.load(Relaxed) { generator::draw() } else { 0 }
    }

    fn list_steps(&self, list: u64, submodel: Option<usize>) {
        if self.reseeds.load(Relaxed) {
            let step = submodel.map_or(0, |submodel| submodel as u64 + 1);
            generator::reseed(list ^ step.wrapping_mul(SPREAD));
        }
    }

    fn locates(&self) {
        self.has_looked_up.store(true, Relaxed);
    }
}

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
    /// For a builder that draws: where the whole model leaves the generator, and its plain fields.
    whole_end: Option<u64>,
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
                return Err(Error::Partition(format!(
                    "`{field}` is a plain tensor, and the builder draws other random numbers for a \
                     user than for the whole model: make it a frozen `Param`, or build each \
                     submodel as `held.among(..)` yields it"
                )));
            }
        }
        Ok(built)
    }

    fn call<T: Task>(&self, task: &T, held: Held, device: &Device) -> Built<T::Model> {
        let watch = Arc::new(Watch { reseeds: self.draws.into(), ..Watch::default() });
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
    let (mut above, mut fields) = (Vec::<&str>::new(), Vec::new());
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
