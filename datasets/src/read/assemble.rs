//! From parts as they were read to a [`Dataset`].

use std::path::Path;

use ndarray::{ArrayView, Dimension};
use num_traits::ToPrimitive;

use super::log::{Log, listed};
use super::part::{MAX_VALUES, RawPart, Values};
use super::reader::Reader;
use super::scale::{Scaling, Unscalable};
use super::spread::UNIT;
use super::{LabelCase, Names, ReadOptions, array};
use crate::{Convention, DataError, Dataset, ImageShape, Samples, titles};

const MAX_CLASSES: usize = 10_000;
/// A convention travels to workers, and so names no more columns than this.
const MOST_NAMED_FEATURES: usize = 20_000;
const ARRAYS: &str = "the arrays";

/// Images and their labels in memory, for [`Dataset::from_arrays`].
pub struct Arrays(RawPart, Log);

impl Arrays {
    /// The first axis of `images` runs over samples. The others are features, or rows and columns,
    /// with any channels before or after them.
    pub fn new<A: ToPrimitive, D: Dimension>(
        images: ArrayView<A, D>,
        labels: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self, DataError> {
        let mut values = Values::default();
        let mut log = Log::default();
        if images.is_empty() || images.len() > MAX_VALUES {
            return Err(in_arrays(format!("they need 1 to {MAX_VALUES} values")));
        }
        for value in &images {
            values.push(value.to_f64().unwrap_or(f64::NAN)).map_err(in_arrays)?;
        }
        let part = array::images(images.shape(), values, &mut log).map_err(in_arrays)?;
        Ok(Self(part.with_labels(names(labels)?.into()).map_err(in_arrays)?, log))
    }

    /// Names each sample's user, for a natural split.
    pub fn with_users(
        self,
        users: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self, DataError> {
        Ok(Self(self.0.with_users(names(users)?).map_err(in_arrays)?, self.1))
    }
}

fn in_arrays(problem: impl ToString) -> DataError {
    DataError::content(Path::new(ARRAYS), problem)
}

fn names(all: impl IntoIterator<Item = impl ToString>) -> Result<Names, DataError> {
    let mut names = Names::default();
    for name in all {
        names.push(&name.to_string()).ok_or_else(|| in_arrays("a name is empty"))?;
    }
    Ok(names)
}

impl Dataset {
    /// A data set from arrays, scaled and numbered as if they came from a file.
    ///
    /// ```
    /// use ndarray::Array3;
    /// use pruw_datasets::{Arrays, Dataset, ReadOptions};
    ///
    /// let images = Array3::from_elem((3, 8, 8), 255u8);
    /// let train = Arrays::new(images.view(), ["cat", "dog", "cat"])?;
    /// let data = Dataset::from_arrays(train, None, &ReadOptions::default())?;
    /// assert_eq!(data.train.labels(), [0, 1, 0]);
    /// assert_eq!(data.train.array(&[2])[[0, 7, 7, 0]], 1.0);
    /// # Ok::<(), pruw_datasets::DataError>(())
    /// ```
    pub fn from_arrays(
        train: Arrays,
        test: Option<Arrays>,
        options: &ReadOptions,
    ) -> Result<Self, DataError> {
        let reader = Reader { log: train.1, ..Reader::new(Path::new(ARRAYS), options) };
        reader.assemble(train.0, test.map(|test| test.0))
    }
}

impl Reader<'_> {
    pub(crate) fn assemble(
        mut self,
        mut train: RawPart,
        mut test: Option<RawPart>,
    ) -> Result<Dataset, DataError> {
        self.check(&train, test.as_ref())?;
        let scaling = self.scaling(&mut train, test.as_mut())?;
        self.log.note(scaling.describe());
        self.assemble_scaled(train, test, scaling)
    }

    pub(super) fn assemble_scaled(
        mut self,
        train: RawPart,
        test: Option<RawPart>,
        scaling: Scaling,
    ) -> Result<Dataset, DataError> {
        let stated_shape = train.has_shape().then_some([
            train.shape.height,
            train.shape.width,
            train.shape.channels,
        ]);
        let count = train.count();
        let features = train.shape.features();
        let is_table = scaling.is_by_column() && self.options.scale.is_none() && !train.has_shape();
        let shape = if is_table { ImageShape::row(features) } else { train.shape };
        let mut labels = train.labels;
        let mut test_values = Values::default();
        if let Some(test) = test {
            labels.append(test.labels);
            test_values = test.values;
        }
        let keeps_case = self.keeps_case(&labels);
        let (classes, mut labels) =
            if keeps_case { labels } else { labels.in_lower_case() }.sorted();
        if classes.len() > MAX_CLASSES {
            return Err(self.problem(format!(
                "it has {} different labels; the limit is {MAX_CLASSES}",
                classes.len()
            )));
        }

        let pixels = |values| {
            scaling
                .apply(values, features)
                .ok_or_else(|| self.problem("a scaled value is too large for 32 bits"))
        };
        let test = Samples {
            shape,
            pixels: pixels(test_values)?,
            labels: labels.split_off(count),
            owners: None,
        };
        let owners = train.users.map(|users| users.sorted().1);
        let train = Samples { shape, pixels: pixels(train.values)?, labels, owners };
        let names = self.template.as_ref().and_then(|template| template.feature_names());
        let mut data = Dataset {
            titles: if classes.len() == 10 { titles::titles_for(&train.labels) } else { &[] },
            train,
            test,
            classes,
            notes: self.log.notes,
            warnings: self.log.warnings,
            columns: self.template.map(|template| template.columns).unwrap_or_default(),
            convention: Convention {
                scaling,
                keeps_case,
                features: names.filter(|names| names.len() <= MOST_NAMED_FEATURES),
                shape: stated_shape,
            },
        };
        remark_on_classes(&mut data);
        Ok(data)
    }

    fn check(&mut self, train: &RawPart, test: Option<&RawPart>) -> Result<(), DataError> {
        if train.count() == 0 {
            return Err(self.problem("it has no images"));
        }
        if let Some(test) = test {
            test.check_alike(train, "training")
                .map_err(|problem| self.problem(format!("test {problem}")))?;
        }
        if let Some([height, width, channels]) =
            self.options.like.as_ref().and_then(|like| like.shape)
        {
            let expected = ImageShape { height, width, channels };
            if train.has_shape() && train.shape != expected {
                return Err(self.problem(format!(
                    "its images are {}, but those that it must go with {expected}",
                    train.shape
                )));
            }
        }
        if let Some(column) = &self.options.user_column
            && train.users.is_none()
        {
            self.log
                .warn(format!("--user-column {column} has no effect: this data names no users"));
        }
        if self.template.is_none() && !self.options.ignored_columns.is_empty() {
            self.log.warn("--ignore-columns has no effect: this data is not a table");
        }
        Ok(())
    }

    fn scaling(
        &mut self,
        train: &mut RawPart,
        mut test: Option<&mut RawPart>,
    ) -> Result<Scaling, DataError> {
        if let (Some(like), None) = (&self.options.like, self.options.scale) {
            let scaling =
                like.scaling.for_other(&train.values, train.shape.features(), &mut self.log);
            return scaling.map_err(|problem| self.problem(problem));
        }
        let end = match Scaling::decide(train, test.as_deref(), self.options.scale, &mut self.log) {
            Ok(scaling) => return Ok(scaling),
            Err(Unscalable::Problem(problem)) => return Err(self.problem(problem)),
            Err(Unscalable::Strays(end)) => end,
        };
        for (name, part) in [("training", Some(train)), ("test", test.take())] {
            let Some(part) = part else { continue };
            if let Some(error) = part.first_stray.take()
                && end == 255.0
            {
                return Err(error);
            }
            let features = part.shape.features();
            let usual = if end == 1.0 { UNIT } else { 0.0..=end };
            if let Some((at, value)) =
                part.values.floats().iter().enumerate().find(|(_, value)| !usual.contains(value))
            {
                return Err(self.problem(format!(
                    "{name} sample {} has the value {value}, where nearly all run from 0 to {end}; if it is right, pass --scale",
                    at / features
                )));
            }
        }
        Err(self.problem("its values have no one scale: pass --scale"))
    }

    /// Whether labels that differ only in case stay apart.
    fn keeps_case(&mut self, labels: &Names) -> bool {
        let spellings = listed(labels.spellings().iter().map(|set| set.join(" and ")));
        let keeps_case = match (self.options.label_case, &self.options.like) {
            (Some(case), _) => case == LabelCase::Keep,
            (None, Some(like)) => like.keeps_case,
            (None, None) => !spellings.is_empty() && labels.are_single_letters(),
        };
        if spellings.is_empty() {
            return keeps_case;
        }
        let what_happens = if keeps_case {
            "these are separate classes, unless you pass --label-case merge"
        } else {
            "these spellings are merged, unless you pass --label-case keep"
        };
        self.log.note(format!("{what_happens}: {spellings}"));
        keeps_case
    }

    fn problem(&self, problem: impl ToString) -> DataError {
        DataError::content(self.path, problem)
    }
}

fn remark_on_classes(data: &mut Dataset) {
    let counts = data.class_counts();
    let having = |samples: usize| {
        listed(
            data.classes
                .iter()
                .zip(&counts)
                .filter(|(_, count)| **count == samples)
                .map(|(name, _)| name),
        )
    };
    let untrained = having(0);
    let lonely = having(1);
    if !untrained.is_empty() {
        data.warnings.push(format!(
            "test class {untrained} has no training sample: do both parts number their labels alike?"
        ));
    }
    if !lonely.is_empty() {
        data.notes.push(format!("a class with a single sample may be misspelt: {lonely}"));
    }
}
