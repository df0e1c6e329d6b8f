//! The `classes` and `domains` tasks.

use std::collections::BTreeMap;

use burn::prelude::{Device, Int, Tensor};
use ndarray::Array3;
use pruw_datasets::{Dataset, Samples, Split};
use pruw_model::tables::{Held, Partition};
use pruw_model::{Error, Metrics, User, require};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

use super::batches::{labels, rows};
use super::image_options::{ImageOptions, Network, Recipe};
use super::models::{Autoencoder, CODE_SIZE, Cnn, HIDDEN_SIZE, ImageModel, LEAST_SIDE, Mlp};
use super::rotation::Rotation;
use crate::{Local, Task, UserMeasures, UserSums, Weights, fast};

const MAX_PARAMETERS: usize = 1 << 28;
const EVALUATION_BATCH: usize = 250;
/// Keeps the choice of a class apart from the engine's draws from the same seed.
const CHOICE_STREAM: u64 = 7;
/// This is drawn only from a secret.
const ANGLE_STREAM: u64 = 9;

/// A [`Recipe`] on a data set.
pub struct ImageTask {
    data: Dataset,
    options: ImageOptions,
    submodels: usize,
    split: Split,
    hands: Vec<Vec<usize>>,
    rotations: Vec<Rotation>,
}

impl ImageTask {
    /// Deals `data` out to the users.
    pub fn new(data: Dataset, options: &ImageOptions) -> Result<Self, Error> {
        let shape = data.train.shape();
        let classes = data.classes.len();
        let (submodels, usual_split, width) = match options.recipe {
            Recipe::Classes => (classes, Split::ByClass, CODE_SIZE),
            Recipe::Domains => (options.submodels.unwrap_or(4), Split::Iid, HIDDEN_SIZE),
        };
        let mut features = shape.features();
        if options.network == Network::Cnn {
            require(
                options.recipe == Recipe::Domains,
                "task",
                "domains for the model cnn",
                options.recipe,
            )?;
            features = Cnn::features(shape);
            let rule = format!("at least {LEAST_SIDE} × {LEAST_SIDE} for the model cnn");
            let found = format!("{} × {}", shape.height, shape.width);
            require(features > 0, "the images", rule, found)?;
        }
        let asked = options.submodels.unwrap_or(submodels);
        let most = MAX_PARAMETERS / width / features;
        require(
            asked == submodels,
            "submodels",
            format!("{classes} for task classes, one per class"),
            asked,
        )?;
        require(
            (1..=most).contains(&submodels),
            "submodels",
            format!("from 1 to {most} at this image size"),
            submodels,
        )?;
        require(classes > 1, "the number of classes", "at least 2", classes)?;
        let angles = if options.recipe == Recipe::Domains { submodels } else { 0 };
        require(
            angles < 2 || shape.height > 1,
            "submodels",
            "1 for data that is not square images",
            angles,
        )?;
        require(options.users > 0, "users", "at least 1", options.users)?;

        let split = options.split.unwrap_or(usual_split);
        let hands = options.deal(split, &data.train)?;
        let rotations = (0..angles).map(|step| Rotation::new(shape, step, angles)).collect();
        Ok(Self { data, options: options.clone(), submodels, split, hands, rotations })
    }

    /// The number of submodels, and the least that one's parameters can number. It builds no model.
    pub fn least_size(&self) -> (usize, usize) {
        let shape = self.data.train.shape();
        let len = match (self.options.recipe, self.options.network) {
            (Recipe::Classes, _) => 2 * CODE_SIZE * shape.features(),
            (Recipe::Domains, Network::Mlp) => HIDDEN_SIZE * shape.features(),
            (Recipe::Domains, Network::Cnn) => HIDDEN_SIZE * Cnn::features(shape),
        };
        (self.submodels, len)
    }

    /// The data.
    pub fn data(&self) -> &Dataset {
        &self.data
    }

    /// The recipe.
    pub fn recipe(&self) -> Recipe {
        self.options.recipe
    }

    /// What each submodel stands for: a class or an angle.
    pub fn submodel_names(&self) -> Vec<String> {
        (0..self.submodels).filter_map(|submodel| self.submodel_name(submodel)).collect()
    }

    /// A user's submodel in `round`, and the samples that it trains on. A user with several
    /// classes picks one each round, as likely as its share of the user's samples.
    fn choice(&self, user: usize, round: usize) -> (usize, Vec<usize>) {
        let hand = self.place_of(user).map_or(&[][..], |place| &self.hands[place]);
        if self.options.recipe == Recipe::Domains {
            return (self.angle_of(user), hand.into());
        }
        let labels = self.data.train.labels();
        let mut rng = self.options.stream(CHOICE_STREAM, round, user);
        let class = hand.choose(&mut rng).map_or(user % self.submodels, |&sample| labels[sample]);
        (class, hand.iter().copied().filter(|&sample| labels[sample] == class).collect())
    }

    /// Where `user` is among those who hold data.
    fn place_of(&self, user: usize) -> Option<usize> {
        let first = self.options.holders.as_ref().map_or(0, |holders| holders.start);
        user.checked_sub(first).filter(|&place| place < self.hands.len())
    }

    fn angle_of(&self, user: usize) -> usize {
        match self.options.secret {
            Some(_) => self.options.stream(ANGLE_STREAM, 0, user).random_range(0..self.submodels),
            None => user % self.submodels,
        }
    }

    /// The test images that `user` holds. In `domains` each goes to a user of the angle at which the
    /// coordinator tests it, so that both find the same accuracy.
    fn held_out(&self, user: usize) -> Vec<usize> {
        let Some(place) = self.place_of(user) else { return Vec::new() };
        let mut stride = self.hands.len();
        if self.options.recipe == Recipe::Domains && self.options.secret.is_none() {
            stride = (stride - place % self.submodels).next_multiple_of(self.submodels);
        }
        (place..self.data.test.len()).step_by(stride).collect()
    }

    /// How many of these test images the network at `position` gets right, as users of `submodel` see them.
    fn count_right(
        &self,
        model: &ImageModel,
        indices: &[usize],
        [submodel, position]: [usize; 2],
        device: &Device,
    ) -> usize {
        let test = &self.data.test;
        let images = self.images(test, indices, submodel, device);
        let predicted = self.predict(model, images, position).into_data();
        let pairs = predicted.iter::<i64>().zip(indices);
        pairs.filter(|&(class, &at)| class as usize == test.labels()[at]).count()
    }

    /// The images as users of `submodel` see them.
    fn images(
        &self,
        samples: &Samples,
        indices: &[usize],
        submodel: usize,
        device: &Device,
    ) -> Tensor<2> {
        let images = samples.images(indices);
        let images = match self.rotations.get(submodel) {
            Some(rotation) => rotation.apply(images),
            None => images,
        };
        rows(images, indices.len(), device)
    }

    fn predict(&self, model: &ImageModel, images: Tensor<2>, position: usize) -> Tensor<2, Int> {
        match self.options.recipe {
            Recipe::Classes => {
                let errors =
                    model.classes.iter().map(|coder| coder.errors(images.clone()).sum_dim(1));
                Tensor::cat(errors.collect(), 1).argmin(1)
            }
            Recipe::Domains => self.logits(model, images, position).argmax(1),
        }
    }

    /// The logits that the network at `position` in `model` gives these images.
    fn logits(&self, model: &ImageModel, images: Tensor<2>, position: usize) -> Tensor<2> {
        match self.options.network {
            Network::Mlp => model.domains[position].logits(images),
            Network::Cnn => model.cnns[position].logits(images, self.data.train.shape()),
        }
    }
}

impl Task for ImageTask {
    type Model = ImageModel;

    fn partition(&self) -> Partition {
        match self.options.network {
            Network::Mlp => Partition::modules(&[&format!("{}.*", self.options.recipe)]),
            Network::Cnn => Partition::modules(&["cnns.*"]),
        }
    }

    fn model(&self, held: &Held, device: &Device) -> ImageModel {
        let shape = self.data.train.shape();
        let classes = self.data.classes.len();
        let held = held.among(self.submodels);
        let mut model = ImageModel { classes: Vec::new(), domains: Vec::new(), cnns: Vec::new() };
        match (self.options.recipe, self.options.network) {
            (Recipe::Classes, _) => {
                model.classes.extend(held.map(|_| Autoencoder::new(shape.features(), device)))
            }
            (_, Network::Mlp) => {
                model.domains.extend(held.map(|_| Mlp::new(shape.features(), classes, device)))
            }
            (_, Network::Cnn) => model.cnns.extend(held.map(|_| Cnn::new(shape, classes, device))),
        }
        model
    }

    fn users(&self) -> usize {
        self.options.users
    }

    fn user(&self, user: usize, round: usize) -> User {
        let (submodel, samples) = self.choice(user, round);
        User::new([submodel], samples.len())
    }

    fn train(&self, model: ImageModel, local: &Local) -> ImageModel {
        let (submodel, own) = self.choice(local.user, local.round);
        let train = &self.data.train;
        let device = &local.device;
        local.fit(model, |model, batch| {
            let indices: Vec<usize> = batch.iter().map(|&at| own[at]).collect();
            let images = self.images(train, &indices, submodel, device);
            match self.options.recipe {
                Recipe::Classes => model.classes[0].errors(images).sum() / batch.len() as f32,
                Recipe::Domains => fast::cross_entropy(
                    self.logits(model, images, 0),
                    labels(train, &indices, device),
                ),
            }
        })
    }

    /// In `domains`, test image i is turned to angle i mod M and given to that submodel.
    fn evaluate(&self, model: &ImageModel, device: &Device) -> Metrics {
        let test = &self.data.test;
        let mut groups = vec![Vec::new(); self.submodels];
        for (index, &label) in test.labels().iter().enumerate() {
            groups[if self.options.recipe == Recipe::Classes {
                label
            } else {
                index % self.submodels
            }]
            .push(index);
        }
        let correct = |(submodel, group): (usize, &Vec<usize>)| {
            let in_batch = |indices| self.count_right(model, indices, [submodel; 2], device);
            group.par_chunks(EVALUATION_BATCH).map(in_batch).sum::<usize>() as f64
        };
        let correct: Vec<f64> = groups.par_iter().enumerate().map(correct).collect();
        Metrics::accuracy(correct.iter().sum::<f64>() / test.len() as f64).with_submodels(
            correct.iter().zip(&groups).map(|(correct, group)| correct / group.len() as f64),
        )
    }

    fn submodel_name(&self, submodel: usize) -> Option<String> {
        match self.options.recipe {
            Recipe::Classes => self.data.class_title(submodel).map(String::from),
            Recipe::Domains => {
                Some(format!("{}°", (3600 * submodel / self.submodels) as f64 / 10.0))
            }
        }
    }

    /// An autoencoder's mean image starts at zero and is the first thing in a submodel, so a first
    /// update to it resembles the mean of the user's images.
    fn audit_image(&self, user: usize, round: usize) -> Option<Array3<f32>> {
        let samples = self.choice(user, round).1;
        let shape = self.data.train.shape();
        if self.options.recipe != Recipe::Classes || samples.is_empty() {
            return None;
        }
        let mut mean = vec![0.0; shape.features()];
        for (at, value) in self.data.train.images(&samples).into_iter().enumerate() {
            mean[at % shape.features()] += value / samples.len() as f32;
        }
        Array3::from_shape_vec([shape.height, shape.width, shape.channels], mean).ok()
    }

    fn initial_weights(&self) -> Option<&Weights> {
        self.options.initial_weights.as_ref()
    }

    /// In `classes`, telling an image's class takes every class's autoencoder.
    fn user_measures(&self) -> UserMeasures {
        let visits = if self.options.recipe == Recipe::Classes { self.submodels } else { 1 };
        UserMeasures::default().mean("accuracy").visits(visits)
    }

    fn evaluating_user(&self, user: usize, _: usize) -> User {
        let samples = self.held_out(user).len();
        match self.options.recipe {
            Recipe::Classes => User::new(0..self.submodels, samples),
            Recipe::Domains => User::new([self.angle_of(user)], samples),
        }
    }

    fn evaluate_user(&self, model: &ImageModel, local: &Local) -> UserSums {
        let own = self.held_out(local.user);
        let angle = self.angle_of(local.user);
        let in_batch = |indices| self.count_right(model, indices, [angle, 0], &local.device);
        let right: usize = own.chunks(EVALUATION_BATCH).map(in_batch).sum();
        UserSums::new(own.len()).with("accuracy", right as f64)
    }

    fn description(&self) -> BTreeMap<String, String> {
        let facts = [
            ("task", self.options.recipe.to_string()),
            ("submodels", self.submodels.to_string()),
            ("split", self.split.to_string()),
            ("classes", serde_json::Value::from(self.data.classes.clone()).to_string()),
        ];
        facts
            .into_iter()
            .map(|(name, value)| (name.into(), value))
            .chain(self.options.description.clone())
            .collect()
    }
}
