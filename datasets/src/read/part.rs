//! Samples as they were read: not yet scaled, and with labels by name.

use std::path::Path;

use ndarray::ArrayView4;

use super::Names;
use super::flaw::Flaw;
use crate::{DataError, ImageShape};

/// The training part and the test part may each have this many values.
pub(super) const MAX_VALUES: usize = 1 << 31;
pub(super) const MAX_SAMPLES: usize = 100_000_000;
/// Fewer features than this are no image.
pub(super) const SMALLEST_IMAGE: usize = 16;

/// Values end to end: bytes for as long as they lose nothing.
pub(crate) enum Values {
    Bytes(Vec<u8>),
    Floats(Vec<f32>),
}

impl Default for Values {
    fn default() -> Self {
        Self::Bytes(Vec::new())
    }
}

impl Values {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Floats(floats) => floats.len(),
        }
    }

    pub(super) fn push(&mut self, value: f64) -> Result<(), Flaw> {
        match self {
            Self::Bytes(bytes) if f64::from(value as u8) == value => bytes.push(value as u8),
            _ if !(value as f32).is_finite() => {
                return Err(Flaw::Huge(value));
            }
            _ => self.floats().push(value as f32),
        }
        Ok(())
    }

    pub(super) fn mean(&self) -> f32 {
        let sum = match self {
            Self::Bytes(bytes) => bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>() as f64,
            Self::Floats(floats) => floats.iter().map(|&value| f64::from(value)).sum(),
        };
        (sum / self.len() as f64) as f32
    }

    pub(super) fn floats(&mut self) -> &mut Vec<f32> {
        if let Self::Bytes(bytes) = self {
            *self = Self::Floats(bytes.iter().map(|&byte| byte.into()).collect());
        }
        let Self::Floats(floats) = self else { unreachable!("they were just converted") };
        floats
    }

    pub(super) fn append(&mut self, mut other: Self) {
        match (&mut *self, &mut other) {
            (Self::Bytes(mine), Self::Bytes(theirs)) => mine.append(theirs),
            _ => self.floats().append(other.floats()),
        }
    }

    pub(super) fn split_off(&mut self, at: usize) -> Self {
        match self {
            Self::Bytes(bytes) => Self::Bytes(bytes.split_off(at)),
            Self::Floats(floats) => Self::Floats(floats.split_off(at)),
        }
    }

    pub(super) fn repeat_each(&mut self, times: usize) {
        fn repeated<T: Copy>(values: &[T], times: usize) -> Vec<T> {
            values.iter().flat_map(|&value| std::iter::repeat_n(value, times)).collect()
        }
        match self {
            Self::Bytes(bytes) => *bytes = repeated(bytes, times),
            Self::Floats(floats) => *floats = repeated(floats, times),
        }
    }

    /// Takes the values as an array of `shape`, and puts its `axes` in this order.
    pub(super) fn permute(&mut self, shape: [usize; 4], axes: [usize; 4]) {
        fn permuted<T: Copy>(values: &[T], shape: [usize; 4], axes: [usize; 4]) -> Vec<T> {
            let array = ArrayView4::from_shape(shape, values).expect("the shape was checked");
            array.permuted_axes(axes).iter().copied().collect()
        }
        match self {
            Self::Bytes(bytes) => *bytes = permuted(bytes, shape, axes),
            Self::Floats(floats) => *floats = permuted(floats, shape, axes),
        }
    }
}

/// What the format says about the values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Nature {
    /// Rows of numbers, which may be pixels or a table's columns.
    Flat,
    /// Rows of numbers under headers that are not just numbered.
    Named,
    /// Rows of pixels.
    FlatPixels,
    /// Pixels with their height and width.
    Shaped,
    /// Pixels of 8 bits, with their height and width.
    Pictures,
}

pub(crate) struct Labels {
    pub(super) names: Names,
    pub(super) users: Option<Names>,
    /// Stands for the row ids beside the labels, which must be those beside the images.
    pub(super) ids: Option<u64>,
}

impl From<Names> for Labels {
    fn from(names: Names) -> Self {
        Self { names, users: None, ids: None }
    }
}

pub(crate) struct RawPart {
    pub(super) shape: ImageShape,
    pub(super) nature: Nature,
    pub(super) values: Values,
    pub(super) labels: Names,
    pub(super) users: Option<Names>,
    /// Whether a bright background is taken away without being asked.
    pub(super) may_centre: bool,
    /// The complaint about the first value outside 0 to 255, if there is a line to blame.
    pub(super) first_stray: Option<DataError>,
}

impl RawPart {
    /// Images that have no labels yet.
    pub(super) fn new(shape: ImageShape, nature: Nature, values: Values) -> Self {
        Self {
            shape,
            nature,
            values,
            labels: Names::default(),
            users: None,
            may_centre: false,
            first_stray: None,
        }
    }

    pub(super) fn count(&self) -> usize {
        self.values.len() / self.shape.features().max(1)
    }

    pub(super) fn has_shape(&self) -> bool {
        matches!(self.nature, Nature::Shaped | Nature::Pictures)
    }

    pub(crate) fn with_labels(self, labels: Labels) -> Result<Self, Flaw> {
        if labels.names.len() != self.count() {
            return Err(Flaw::Unpaired(self.count(), labels.names.len(), "labels"));
        }
        Ok(Self { labels: labels.names, users: labels.users.or(self.users), ..self })
    }

    pub(super) fn with_users(self, users: Names) -> Result<Self, Flaw> {
        if users.len() != self.count() {
            return Err(Flaw::Unpaired(self.count(), users.len(), "users' names"));
        }
        Ok(Self { users: Some(users), ..self })
    }

    /// Makes all samples those of `user`, unless the file names their users itself.
    pub(super) fn give_to(&mut self, user: &str) {
        if self.users.is_none() {
            let mut users = Names::default();
            for _ in 0..self.count() {
                users.push(user);
            }
            self.users = Some(users);
        }
    }

    pub(super) fn transpose(&mut self) {
        self.values.permute(self.shape.of(self.count()), [0, 2, 1, 3]);
    }

    /// Fails unless images of this part and of `other` can be given to one model.
    pub(super) fn check_alike(&self, other: &Self, whose: &str) -> Result<(), Flaw> {
        let found = self.shape;
        let expected = other.shape;
        if found.features() != expected.features() {
            return Err(Flaw::OtherSize(found.features(), whose.into(), expected.features()));
        }
        if self.has_shape() && other.has_shape() && found != expected {
            return Err(Flaw::OtherShape(found, whose.into(), expected));
        }
        Ok(())
    }

    /// Adds the `part` from the file at `path` to `all`.
    pub(super) fn gather(all: &mut Option<Self>, part: Self, path: &Path) -> Result<(), DataError> {
        let Some(all) = all else {
            *all = Some(part);
            return Ok(());
        };
        part.check_alike(all, "earlier files'")
            .map_err(|problem| DataError::content(path, format!("its {problem}")))?;
        if all.values.len() + part.values.len() > MAX_VALUES
            || all.count() + part.count() > MAX_SAMPLES
        {
            let problem = format!(
                "with it the data passes the limit of {MAX_VALUES} values or {MAX_SAMPLES} samples"
            );
            return Err(DataError::content(path, problem));
        }
        match (&mut all.users, part.users) {
            (Some(users), Some(more)) => users.append(more),
            (users, _) => *users = None,
        }
        all.values.append(part.values);
        all.labels.append(part.labels);
        all.first_stray = all.first_stray.take().or(part.first_stray);
        Ok(())
    }
}
