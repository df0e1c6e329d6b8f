//! From files to a [`Dataset`]. Each format's reader gives a [`Part`]; all else is shared.

mod array;
mod bytes;
mod columns;
mod csv;
mod folder;
pub(crate) mod idx;
mod names;
mod npz;
pub(crate) mod table;

use std::path::Path;

pub use bytes::read_text;
pub use columns::Column;
pub(crate) use columns::USER_HEADERS;
pub(crate) use names::Names;

use crate::dataset::Pixels;
use crate::{DataError, Dataset, ImageShape, Samples};
use folder::Source;

const MAX_CLASSES: usize = 10_000;

/// What a CSV file cannot say for itself.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The column of labels; by default it is found from the header or the data.
    pub label_column: Option<Column>,
    /// The column of users; by default one with a header such as `user` or `client`.
    pub user_column: Option<Column>,
}

/// A training or test part as read: pixels from 0 to 255, not yet scaled, and labels by name.
pub(crate) struct Part {
    shape: ImageShape,
    pixels: Pixels,
    labels: Names,
    users: Option<Names>,
}

impl Dataset {
    /// Reads IDX, CSV or `.npz` data from a file or a folder, gzipped or not.
    pub fn load(path: &Path, options: &ReadOptions) -> Result<Self, DataError> {
        let mut notes = Vec::new();
        let (train, test) = folder::locate(path)?;
        let mut read = |source: &Source| {
            let (mut part, test) = match source {
                Source::Idx { images, labels } => (
                    idx::part((images, bytes::read(images)?), (labels, bytes::read(labels)?))?,
                    None,
                ),
                Source::Csv(path) => (csv::part(path, options, &mut notes)?, None),
                Source::Npz(path) => npz::parts(path)?,
            };
            if source.is_emnist()
                && part.shape.height == part.shape.width
                && part.shape.channels == 1
            {
                notes.push("EMNIST stores its images transposed: turning them upright".into());
                part.transpose();
            }
            Ok::<_, DataError>((part, test))
        };
        let (train, inner_test) = read(&train)?;
        // Competitions ship test files without labels.
        let with_hint = |error| match error {
            DataError::Content { path, problem } if matches!(test, Some(Source::Csv(_))) => {
                DataError::content(
                    &path,
                    format!("{problem} (if it has no labels, give the training file alone)"),
                )
            }
            other => other,
        };
        let test =
            test.as_ref().map(&mut read).transpose().map_err(with_hint)?.map(|(part, _)| part);
        assemble(path, train, test.or(inner_test), notes)
    }
}

pub(crate) fn assemble(
    path: &Path,
    train: Part,
    test: Option<Part>,
    mut notes: Vec<String>,
) -> Result<Dataset, DataError> {
    let Part { shape, pixels, mut labels, users } = train;
    let count = labels.len();
    if count == 0 || shape.features() == 0 {
        return Err(DataError::content(path, "it has no images"));
    }
    let mut test_pixels = Pixels::Bytes(Vec::new());
    if let Some(test) = test {
        if test.shape.features() != shape.features() {
            let (found, expected) = (test.shape.features(), shape.features());
            let problem =
                format!("test images have {found} values, but training images {expected}");
            return Err(DataError::content(path, problem));
        }
        labels.append(test.labels);
        test_pixels = test.pixels;
    }
    let (classes, mut labels) = labels.sorted();
    if classes.len() > MAX_CLASSES {
        let problem =
            format!("it has {} different labels; the limit is {MAX_CLASSES}", classes.len());
        return Err(DataError::content(path, problem));
    }

    let up_to_one = pixels.at_most_one() && test_pixels.at_most_one();
    if !up_to_one && (pixels.fractions_up_to_one() || test_pixels.fractions_up_to_one()) {
        return Err(DataError::content(
            path,
            "one part has pixels from 0 to 1 and the other up to 255",
        ));
    }
    if up_to_one {
        notes.push("pixels run from 0 to 1".into());
    }
    let test = Samples {
        shape,
        pixels: test_pixels.scaled(up_to_one),
        labels: labels.split_off(count),
        owners: None,
    };
    let owners = users.map(|users| users.sorted().1);
    let train = Samples { shape, pixels: pixels.scaled(up_to_one), labels, owners };
    let mut seen = std::collections::HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    let mut data = Dataset { train, test, classes, notes };
    let counts = data.class_counts();
    let lonely: Vec<&str> = data
        .classes
        .iter()
        .zip(counts)
        .filter(|(_, count)| *count == 1)
        .map(|(name, _)| &name[..])
        .take(5)
        .collect();
    if !lonely.is_empty() {
        data.notes
            .push(format!("a class with a single sample may be misspelt: {}", lonely.join(", ")));
    }
    Ok(data)
}

impl Part {
    fn transpose(&mut self) {
        fn flip<T>(values: &mut [T], side: usize) {
            for image in values.chunks_mut((side * side).max(1)) {
                (0..side).for_each(|y| (0..y).for_each(|x| image.swap(y * side + x, x * side + y)));
            }
        }
        match &mut self.pixels {
            Pixels::Bytes(bytes) => flip(bytes, self.shape.width),
            Pixels::Floats(floats) => flip(floats, self.shape.width),
        }
    }
}

impl Pixels {
    /// Adds a value as read, or says why it is no pixel.
    fn push(&mut self, value: f64) -> Result<(), String> {
        if !(0.0..=255.0).contains(&value) {
            return Err(format!("{value} is not a pixel value from 0 to 255 or from 0 to 1"));
        }
        match self {
            Self::Bytes(bytes) if f64::from(value as u8) == value => bytes.push(value as u8),
            Self::Bytes(bytes) => {
                *self =
                    Self::Floats(bytes.iter().map(|&b| b.into()).chain([value as f32]).collect());
            }
            Self::Floats(floats) => floats.push(value as f32),
        }
        Ok(())
    }

    fn at_most_one(&self) -> bool {
        match self {
            Self::Bytes(bytes) => bytes.iter().all(|&byte| byte <= 1),
            Self::Floats(floats) => floats.iter().all(|&value| value <= 1.0),
        }
    }

    fn fractions_up_to_one(&self) -> bool {
        matches!(self, Self::Floats(_)) && self.at_most_one()
    }

    fn scaled(self, up_to_one: bool) -> Self {
        // Four decimals put k/255 within this many 255ths of its true value.
        const PRINTING_ERROR: f32 = 0.02;
        let to_255 = if up_to_one { 255.0 } else { 1.0 };
        let is_byte =
            |value: &f32| (value * to_255 - (value * to_255).round()).abs() < PRINTING_ERROR;
        match self {
            Self::Bytes(bytes) if up_to_one => {
                Self::Bytes(bytes.into_iter().map(|b| b * 255).collect())
            }
            Self::Floats(floats) if floats.iter().all(is_byte) => {
                Self::Bytes(floats.iter().map(|value| (value * to_255).round() as u8).collect())
            }
            Self::Floats(floats) if !up_to_one => {
                Self::Floats(floats.into_iter().map(|v| v / 255.0).collect())
            }
            unchanged => unchanged,
        }
    }
}
