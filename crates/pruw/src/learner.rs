//! A burn task as the engine's learner.

use std::collections::BTreeMap;
use std::io;
use std::io::Write;
use std::ops::Deref;

use burn::module::ParamId;
use burn::prelude::{Device, Module, TensorData};
use ndarray::Array3;
use parking_lot::Mutex;
use pruw_engine::States;
use pruw_model::ModelCard;
use pruw_model::tables::Use;
use pruw_model::tables::{Entry, Held, Located, Rows, Schema, Slot};
use pruw_model::{
    Error, Learner, LocalRound, Metrics, NewLearner, Notices, SavedForm, ServerOptimizer, User,
    UserStates,
};
use pruw_model::{ReleasedRow, RowNames};

use crate::builder::Builder;
use crate::mistakes::Unread;
use crate::model::{Convert, Loading, ModelTensor, Survey, generator};
use crate::{Local, Task, UserMeasures, UserSums, Weights, mistakes, model};

pub(crate) struct BurnLearner<R> {
    task: R,
    device: Device,
    schema: Schema,
    builder: Builder,
    /// Each slot's conversion to the form that it has in a file.
    saves: Vec<Convert>,
    /// The whole model's integer and boolean parameters, by path.
    constants: BTreeMap<String, ModelTensor>,
    /// The frozen tensors that no file has given.
    drawn: Vec<String>,
    has_random_layers: bool,
    wishes: Mutex<WishesOfRound>,
    weights_sha256: Option<String>,
    notices: Notices,
}

/// What each user has wanted in the round that was last asked for.
#[derive(Default)]
struct WishesOfRound(usize, BTreeMap<usize, User>);

impl WishesOfRound {
    fn of(&mut self, round: usize) -> &mut BTreeMap<usize, User> {
        if self.0 != round {
            *self = Self(round, BTreeMap::new());
        }
        &mut self.1
    }
}

impl<T: Task, R: Deref<Target = T> + Sync> BurnLearner<R> {
    /// `weights` are laid over the task's own.
    pub(crate) fn build(
        task: R,
        seed: u64,
        weights: Option<&Weights>,
    ) -> Result<NewLearner<Self>, Error> {
        let mut given: Vec<Weights> =
            [task.initial_weights(), weights].into_iter().flatten().cloned().collect();
        if given.iter().any(|weights| !weights.row_names.is_empty()) {
            // Only a model that has been built knows its rows' names.
            let NewLearner { learner, first } =
                BurnLearner::with_weights(&*task, seed, Vec::new())?;
            for weights in &mut given {
                *weights =
                    weights.moved_by_name(&RowNames::of(&*learner), &learner.weights(&first))?;
            }
        }
        let mut built = Self::with_weights(task, seed, given)?;
        built.learner.weights_sha256 = weights.map(Weights::sha256_of_floats);
        Ok(built)
    }

    fn with_weights(task: R, seed: u64, given: Vec<Weights>) -> Result<NewLearner<Self>, Error> {
        let notices = Notices::default();
        let (whole, mut tensors) = generator::seeded(seed, || {
            let whole = task.model(&Held::ALL, &Device::flex().autodiff());
            let tensors = model::inventory(&whole);
            (whole, tensors)
        });
        let has_random_layers = model::survey(&whole).has_random_layers;
        let uses = model::uses(whole);
        for weights in given {
            weights.fit(&mut tensors, &notices)?;
        }

        let (floats, constants): (Vec<_>, Vec<_>) =
            tensors.into_iter().partition(ModelTensor::is_float);
        let mut entries = Vec::new();
        let mut saves = Vec::new();
        let mut drawn = Vec::new();
        for (ModelTensor { path, data, id, save, is_given, .. }, usage) in
            floats.into_iter().zip(uses)
        {
            if usage == Use::Frozen && !is_given {
                drawn.push(path.clone());
            }
            let shape = data.shape().as_slice().into();
            let values = data.try_into_vec().expect("floats are f32");
            entries.push(Entry { path, shape, values, usage, id });
            saves.push(save);
        }
        let (schema, first) = Schema::new(task.partition(), entries)?;
        let learner = Self {
            builder: Builder::new(&*task, seed, &notices),
            device: task.device().without_autodiff(),
            task,
            schema,
            saves,
            constants: constants.into_iter().map(|tensor| (tensor.path.clone(), tensor)).collect(),
            drawn,
            has_random_layers,
            wishes: Mutex::default(),
            weights_sha256: None,
            notices,
        };
        Ok(NewLearner { learner: Box::new(learner), first })
    }

    /// Takes the frozen tensors that the run has drawn at random from its `card`.
    pub(crate) fn adopt_frozen(&mut self, card: &ModelCard) {
        self.schema.adopt_frozen(&card.frozen());
    }

    pub(crate) fn set_device(&mut self, device: Device) {
        self.device = device;
    }

    /// Where copies are built. Only the CPU's generator gives a builder that draws the numbers that
    /// the first model got, so its copies move to the device afterwards.
    fn building_site(&self) -> Device {
        if self.builder.draws() { Device::flex() } else { self.device.clone() }
    }

    fn moved(&self, model: T::Model, device: &Device) -> T::Model {
        if *device == self.building_site() { model } else { model.fork(device) }
    }

    /// Whether the model has tensors that users do not read from the databases.
    pub(crate) fn has_untrained_tensors(&self) -> bool {
        !self.constants.is_empty() || self.schema.slots().iter().any(Slot::is_frozen)
    }

    /// The whole model, fit to be saved or trained further.
    pub(crate) fn model(&self, rows: &Rows) -> Result<T::Model, Error> {
        let model = self.builder.build(&*self.task, Held::ALL, &Device::flex())?.model;
        // Its initialisers run, and must not take numbers from a user in another run.
        generator::seeded(self.builder.seed(), move || {
            self.load_whole(model, rows, &Device::flex(), |data, _| Loading::Values(data))
        })
    }

    pub(crate) fn weights(&self, rows: &Rows) -> Weights {
        let floats = self.schema.slots().iter().zip(&self.saves);
        let floats = floats
            .map(|(slot, save)| (slot.path.clone(), save(self.values(slot, &Held::ALL, rows))));
        let constants = self
            .constants
            .values()
            .map(|tensor| (tensor.path.clone(), (tensor.save)(tensor.data.clone())));
        Weights::new(floats.chain(constants))
    }

    /// The weights with their rows' names, for a file.
    pub(crate) fn named_weights(&self, rows: &Rows) -> Weights {
        let mut weights = self.weights(rows);
        weights.row_names = RowNames::of(self);
        weights.row_names.retain(|table| !table.may_grow);
        weights
    }

    fn values(&self, slot: &Slot, held: &Held, rows: &Rows) -> TensorData {
        TensorData::new(self.schema.gather(slot, held, rows), self.schema.shape(slot, held))
    }

    fn load_whole(
        &self,
        model: T::Model,
        rows: &Rows,
        device: &Device,
        loading: fn(TensorData, &Slot) -> Loading,
    ) -> Result<T::Model, Error> {
        let survey = model::survey(&model);
        let located = self.schema.locate(&survey.paths, &Held::ALL, None)?;
        let floats =
            located.slots.iter().map(|slot| loading(self.values(slot, &Held::ALL, rows), slot));
        Ok(model::load(model, floats, self.constants_of(&survey, &located), Some(device)))
    }

    /// A copy's constants stay as they were built, unless they were given or may be random.
    fn constants_of(
        &self,
        copy: &Survey,
        located: &Located,
    ) -> impl Iterator<Item = Option<TensorData>> {
        copy.constant_paths.iter().map(|path| {
            let tensor = self.constants.get(&located.whole_path(path))?;
            (tensor.is_given || self.builder.draws()).then(|| tensor.data.clone())
        })
    }

    /// Gives a user's copy what it read. Any other submodels in it are zero.
    fn load_copy(
        &self,
        model: T::Model,
        held: &Held,
        rows: &Rows,
        listed_total: Option<usize>,
    ) -> Result<(T::Model, Unread), Error> {
        let survey = model::survey(&model);
        let located = self.schema.locate(&survey.paths, held, listed_total)?;
        let mut unread = Unread::default();
        let floats = located.slots.iter().map(|slot| {
            if slot.is_in(held) {
                return fresh(self.values(slot, held, rows), slot);
            }
            let data = TensorData::zeros::<f32, _>(&slot.shape[..]);
            Loading::Fresh { data, id: unread.add(&slot.path), learned: slot.is_learned() }
        });
        let device = self.building_site().autodiff();
        let model = model::load(model, floats, self.constants_of(&survey, &located), Some(&device));
        Ok((model, unread))
    }

    /// A copy with these `rows` that takes no gradients, and whose layers behave as in evaluation.
    pub(crate) fn copy_for_inference(
        &self,
        held: &Held,
        rows: &Rows,
    ) -> Result<(T::Model, Held), Error> {
        let site = self.building_site().autodiff();
        let built = self.builder.build(&*self.task, held.clone(), &site)?;
        let (model, _) = self.load_copy(built.model, held, rows, built.watch.listed_total())?;
        Ok((self.moved(model.valid(), &self.device), built.held))
    }

    /// Does one user's `work`. If that may draw from burn's one generator, it has that to itself.
    fn with_own_draws<Outcome: Send>(
        &self,
        local_round: &LocalRound,
        work: impl FnOnce() -> Outcome + Send,
    ) -> Outcome {
        let device = &self.device;
        if !self.has_random_layers && !self.task.draws_random_numbers() && *device == Device::flex()
        {
            return work();
        }
        generator::seeded(local_round.seed(), || {
            device.seed(local_round.seed());
            work()
        })
    }

    fn whole_for_evaluation(&self, rows: Rows) -> Result<T::Model, Error> {
        let site = self.building_site();
        let model = self.builder.build(&*self.task, Held::ALL, &site)?.model;
        Ok(self.moved(self.load_whole(model, &rows, &site, fresh)?, &self.device))
    }

    /// Puts a `trained` copy's values into the `rows` that it was made from.
    fn store_copy(
        &self,
        trained: &T::Model,
        local_round: &LocalRound,
        rows: &mut Rows,
        unread: &Unread,
    ) -> Result<(), Error> {
        let (paths, values) = model::trained_values(trained);
        let held = local_round.held().clone();
        for (slot, data) in self.schema.locate(&paths, &held, None)?.slots.into_iter().zip(values) {
            let values = data.as_slice().expect("floats are f32");
            if !slot.is_in(local_round.held()) {
                if slot.is_learned() {
                    unread.note_values(&slot.path, values);
                }
            } else if !slot.is_frozen() {
                if data.shape().as_slice() != self.schema.shape(slot, &held) {
                    return Err(Error::users_copy(format!(
                        "training changed the shape of `{}`",
                        slot.path
                    )));
                }
                self.schema.scatter(slot, &held, values, rows);
            }
        }
        Ok(())
    }
}

fn fresh(data: TensorData, slot: &Slot) -> Loading {
    Loading::Fresh { data, id: ParamId::new(), learned: slot.is_learned() }
}

impl<R: Deref<Target: Task + Sized> + Sync> Learner for BurnLearner<R> {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        self.task.users()
    }

    fn user(&self, user: usize, round: usize) -> Result<User, Error> {
        // A round asks twice. A user who draws its rows must name the same ones both times.
        let known = self.wishes.lock().of(round).get(&user).cloned();
        let wanted = known.unwrap_or_else(|| self.task.user(user, round));
        Ok(self.wishes.lock().of(round).entry(user).or_insert(wanted).clone())
    }

    fn user_with_secret(&self, user: usize, round: usize, secret: [u8; 32]) -> Result<User, Error> {
        Ok(self.task.user_with_secret(user, round, secret))
    }

    fn decay(&self, row: ReleasedRow) {
        self.task.decay(row);
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        let site = self.building_site().autodiff();
        let device = self.device.clone().autodiff();
        let built = self.builder.build(&*self.task, local_round.held().clone(), &site)?;
        let (model, unread) =
            self.load_copy(built.model, local_round.held(), rows, built.watch.listed_total())?;
        let local = Local::new(local_round, &built.held, device.clone(), &unread, &self.notices);
        let before = (!unread.is_empty()).then(|| rows.submodels.clone());
        let train = || {
            let trained = self.task.train(self.moved(model, &device), &local);
            self.store_copy(&trained, local_round, rows, &unread)
        };
        self.with_own_draws(local_round, train)?;

        match before {
            Some(before) => {
                unread.check(local_round, before == rows.submodels, &self.schema, &self.notices)?
            }
            None => mistakes::warn_of_order(local_round, &built.watch, &self.notices),
        }
        Ok(())
    }

    fn evaluate(&self, round: usize, rows: Rows, states: &UserStates) -> Result<Metrics, Error> {
        let model = self.whole_for_evaluation(rows)?;
        Ok(self.task.evaluate_after(round, &model, States::of(states), &self.device))
    }

    fn user_measures(&self) -> UserMeasures {
        self.task.user_measures()
    }

    fn evaluating_user(&self, user: usize, round: usize) -> Result<User, Error> {
        Ok(self.task.evaluating_user(user, round))
    }

    fn evaluate_user(&self, local_round: &LocalRound, rows: &Rows) -> Result<UserSums, Error> {
        let (model, held) = self.copy_for_inference(local_round.held(), rows)?;
        let unread = Unread::default();
        let local = Local::new(local_round, &held, self.device.clone(), &unread, &self.notices);
        Ok(self.with_own_draws(local_round, move || self.task.evaluate_user(&model, &local)))
    }

    fn drawn_tensors(&self) -> Result<Vec<String>, Error> {
        let constants =
            self.constants.values().filter(|tensor| self.builder.draws() && !tensor.is_given);
        Ok(self
            .drawn
            .iter()
            .chain(self.builder.plain_fields())
            .chain(constants.map(|tensor| &tensor.path))
            .cloned()
            .collect())
    }

    fn new_names(&self, table: &str) -> Result<Vec<String>, Error> {
        Ok(self.task.new_names(table))
    }

    fn saved_form(&self) -> SavedForm {
        model::saved_form(self.schema.slots().iter().zip(&self.saves))
    }

    fn sha256(&self, rows: &Rows) -> String {
        self.weights(rows).sha256()
    }

    fn export(&self, rows: &Rows, file: &mut dyn Write) -> io::Result<()> {
        self.named_weights(rows).write(file)
    }

    fn description(&self) -> BTreeMap<String, String> {
        let mut description = self.task.description();
        description.extend(self.weights_sha256.clone().map(|hash| ("weights_sha256".into(), hash)));
        description
    }

    fn server_optimizer(&self) -> Option<&dyn ServerOptimizer> {
        self.task.server_optimizer()
    }

    fn submodel_name(&self, submodel: usize) -> String {
        self.task.submodel_name(submodel).unwrap_or_else(|| self.schema.name(submodel))
    }

    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        self.task.audit_image(user, round).filter(|image| !image.is_empty())
    }
}
