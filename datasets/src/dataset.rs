//! Labelled images in memory.

use std::fmt;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use sha2::{Digest, Sha256};

use crate::DataError;

/// One in this many samples of each class is held out when the data has no test part.
const HOLD_OUT_ONE_IN: usize = 5;

/// An image's size. Pixels run along rows, with a pixel's channels side by side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ImageShape {
    /// Rows.
    pub height: usize,
    /// Columns.
    pub width: usize,
    /// Values per pixel.
    pub channels: usize,
}

impl ImageShape {
    /// Values per image.
    pub fn features(&self) -> usize {
        self.height * self.width * self.channels
    }

    /// A grey square if `features` make one, and else a single row.
    pub(crate) fn guess(features: usize) -> Self {
        let height =
            Some(features.isqrt()).filter(|side| side * side == features).unwrap_or(1).max(1);
        Self { height, width: features / height, channels: 1 }
    }
}

/// Bytes stand for 0 to 1 in steps of 1/255. They are used whenever they lose nothing.
#[derive(Clone, PartialEq)]
pub(crate) enum Pixels {
    Bytes(Vec<u8>),
    Floats(Vec<f32>),
}

/// Images with their classes. `Debug` shows only their number and shape.
#[derive(Clone, PartialEq)]
pub struct Samples {
    pub(crate) shape: ImageShape,
    pub(crate) pixels: Pixels,
    pub(crate) labels: Vec<usize>,
    /// Each sample's user, if the file says.
    pub(crate) owners: Option<Vec<usize>>,
}

impl Samples {
    /// The number of images.
    pub fn len(&self) -> usize {
        self.labels.len()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.labels.is_empty()
    }

    /// The shape of each image.
    pub fn shape(&self) -> ImageShape {
        self.shape
    }

    /// Each image's class, as an index into [`Dataset::classes`].
    pub fn labels(&self) -> &[usize] {
        &self.labels
    }

    /// The number of users that the file names, if it has a user column.
    pub fn users(&self) -> Option<usize> {
        self.owners.as_ref().map(|owners| owners.iter().max().map_or(0, |last| last + 1))
    }

    /// The images at `indices`, end to end, with values from 0 to 1.
    ///
    /// # Panics
    /// If an index is out of range.
    pub fn images(&self, indices: &[usize]) -> Vec<f32> {
        let features = self.shape.features();
        let mut values = Vec::with_capacity(indices.len() * features);
        for at in indices.iter().map(|index| index * features..(index + 1) * features) {
            match &self.pixels {
                Pixels::Bytes(bytes) => {
                    values.extend(bytes[at].iter().map(|&b| f32::from(b) / 255.0))
                }
                Pixels::Floats(floats) => values.extend(&floats[at]),
            }
        }
        values
    }

    /// The indices of each class's samples.
    pub(crate) fn by_class(&self) -> Vec<Vec<usize>> {
        let mut classes = vec![Vec::new(); self.labels.iter().max().map_or(0, |last| last + 1)];
        self.labels.iter().enumerate().for_each(|(index, &label)| classes[label].push(index));
        classes
    }

    pub(crate) fn select(&self, indices: &[usize]) -> Self {
        fn rows<T: Copy>(values: &[T], width: usize, indices: &[usize]) -> Vec<T> {
            indices.iter().flat_map(|index| &values[index * width..][..width]).copied().collect()
        }
        let pixels = match &self.pixels {
            Pixels::Bytes(bytes) => Pixels::Bytes(rows(bytes, self.shape.features(), indices)),
            Pixels::Floats(floats) => Pixels::Floats(rows(floats, self.shape.features(), indices)),
        };
        let owners = self.owners.as_ref().map(|owners| rows(owners, 1, indices));
        Self { shape: self.shape, pixels, labels: rows(&self.labels, 1, indices), owners }
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Samples({} of {:?})", self.len(), self.shape)
    }
}

/// A training part, a test part and their classes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dataset {
    /// What users train on.
    pub train: Samples,
    /// What accuracy is measured on. It is empty if the files have none.
    pub test: Samples,
    /// The name of each class: numbers in numeric order, or texts in lower case and sorted.
    pub classes: Vec<String>,
    /// What the reader decided, such as which column holds the label.
    pub notes: Vec<String>,
}

impl Dataset {
    /// The number of training samples in each class.
    pub fn class_counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.classes.len()];
        self.train.labels.iter().for_each(|&label| counts[label] += 1);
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
                Pixels::Bytes(bytes) => hasher.update(bytes),
                Pixels::Floats(floats) => {
                    floats.iter().for_each(|v| hasher.update(v.to_le_bytes()))
                }
            }
        }
        format!("{:x}", hasher.finalize())
    }

    /// If there is no test part, holds out a fifth of every class, chosen by `seed`.
    pub fn with_test_part(mut self, seed: u64) -> Result<Self, DataError> {
        if !self.test.is_empty() {
            return Ok(self);
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (mut train, mut test) = (Vec::new(), Vec::new());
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
        (self.train, self.test) = (self.train.select(&train), self.train.select(&test));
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
