//! A training part and a test part.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use sha2::{Digest, Sha256};

use crate::samples::Pixels;
use crate::{ColumnRole, Convention, DataError, Samples};

/// One in this many samples of each class is held out when the data has no test part.
const HOLD_OUT_ONE_IN: usize = 5;

/// A training part, a test part and their classes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dataset {
    /// What users train on.
    pub train: Samples,
    /// What accuracy is measured on. It is empty if the files have none.
    pub test: Samples,
    /// The name of each class: numbers in numeric order, then texts, sorted. Texts are in lower
    /// case unless their case tells classes apart.
    pub classes: Vec<String>,
    /// What the reader decided, such as which column holds the label.
    pub notes: Vec<String>,
    /// What is probably a mistake in the data.
    pub warnings: Vec<String>,
    /// What each column of the training table was read as.
    pub columns: Vec<ColumnRole>,
    /// How other data must be read to go with this.
    pub convention: Convention,
    /// What the numbered classes of a well-known set stand for.
    pub(crate) titles: &'static [&'static str],
}

impl Dataset {
    /// What to call `class` in a report: its name, or for Fashion-MNIST what that stands for.
    pub fn class_title(&self, class: usize) -> Option<&str> {
        let name = self.classes.get(class)?;
        Some(
            name.parse()
                .ok()
                .and_then(|number: usize| self.titles.get(number).copied())
                .unwrap_or(name),
        )
    }

    /// The number of training samples in each class.
    pub fn class_counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.classes.len()];
        for &label in &self.train.labels {
            counts[label] += 1;
        }
        counts
    }

    /// A hash of both parts' values, labels and users, whatever files they came from.
    pub fn sha256(&self) -> String {
        let mut hasher = Sha256::new();
        for Samples { shape, pixels, labels, owners } in [&self.train, &self.test] {
            let sizes = [shape.features(), labels.len()];
            for &number in sizes.iter().chain(labels).chain(owners.iter().flatten()) {
                hasher.update((number as u64).to_le_bytes());
            }
            match pixels {
                Pixels::Bytes(bytes) => {
                    hasher.update(bytes.as_slice().expect("rows are contiguous"))
                }
                Pixels::Floats(floats) => {
                    for value in floats {
                        hasher.update(value.to_le_bytes());
                    }
                }
            }
        }
        hex::encode(hasher.finalize())
    }

    /// If there is no test part, holds out a fifth of every class, chosen by `seed`.
    pub fn with_test_part(mut self, seed: u64) -> Result<Self, DataError> {
        if !self.test.is_empty() {
            return Ok(self);
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut train = Vec::new();
        let mut test = Vec::new();
        for mut class in self.train.by_class() {
            class.shuffle(&mut rng);
            let held = (class.len() / HOLD_OUT_ONE_IN).max(usize::from(class.len() > 1));
            test.extend(class.drain(..held));
            train.extend(class);
        }
        if test.is_empty() {
            return Err(DataError::Split(
                "the data has no test part, and no class has two samples".into(),
            ));
        }
        train.sort_unstable();
        test.sort_unstable();
        self.notes.push(format!(
            "no test part: holding out {} samples, a fifth of each class",
            test.len()
        ));
        self.test = self.train.select(&test);
        self.train = self.train.select(&train);
        Ok(self)
    }

    /// Renumbers the labels to follow `classes`, which must name every class here.
    pub fn with_classes(mut self, classes: &[String]) -> Result<Self, DataError> {
        let position = |name: &String| {
            let unknown =
                || DataError::Split(format!("class `{name}` is not among {}", classes.join(", ")));
            classes.iter().position(|known| known == name).ok_or_else(unknown)
        };
        let renumbered: Vec<usize> = self.classes.iter().map(position).collect::<Result<_, _>>()?;
        for label in self.train.labels.iter_mut().chain(&mut self.test.labels) {
            *label = renumbered[*label];
        }
        self.classes = classes.into();
        Ok(self)
    }
}
