//! From files to a [`Dataset`].
//!
//! `layout` decides from their names which files to read, each format's reader gives a
//! [`RawPart`], and `assemble` numbers the labels and scales the values of all parts alike.

mod arff;
mod array;
mod assemble;
mod bytes;
mod cifar;
mod columns;
mod compat;
mod csv;
mod format;
mod guess;
mod headers;
pub(crate) mod idx;
mod layout;
mod leaf;
mod matching;
mod names;
mod npy;
mod npz;
mod options;
mod part;
mod pictures;
mod scale;
mod source;
mod spread;
pub(crate) mod table;
mod words;

use std::path::Path;

use array::Array;
pub use assemble::{Arrays, Convention};
pub use bytes::read_text;
pub use columns::{ColumnRole, Role};
use format::Format;
pub(crate) use headers::USER_HEADERS;
use layout::{Layout, Unit};
pub(crate) use names::Names;
pub use options::{Column, LabelCase, ReadOptions, Scale};
use part::{Labels, RawPart};
pub(crate) use source::Source;

use crate::{DataError, Dataset};

impl Dataset {
    /// Reads labelled images or a table from a file, a folder or a zip archive. `docs/data.md`
    /// lists the formats and layouts.
    pub fn load(path: &Path, options: &ReadOptions) -> Result<Self, DataError> {
        let files = layout::files(path)?;
        let mut reader = Reader::new(path, options);
        let read = Layout::of(path, &files, options).and_then(|layout| reader.read(&layout));
        let (train, test) = match read {
            // Folders of pictures often come with a table that only lists them.
            Err(error) if pictures::are_in_class_folders(&files) => {
                reader = Reader::new(path, options);
                if files.iter().any(|file| {
                    Format::by_name(file).is_some_and(|format| format != Format::Picture)
                }) {
                    reader.log.warn(format!(
                        "reading the pictures, since the other files do not load ({error})"
                    ));
                }
                pictures::parts(path, &files, &mut reader.log)?
            }
            read => read?,
        };
        reader.assemble(train, test)
    }
}

/// What there is to say about the reading, each thing once.
#[derive(Default)]
pub(crate) struct Log {
    notes: Vec<String>,
    warnings: Vec<String>,
}

impl Log {
    /// A file per user could bring thousands.
    const MOST: usize = 30;

    fn note(&mut self, text: impl ToString) {
        Self::add(&mut self.notes, text.to_string());
    }

    fn warn(&mut self, text: impl ToString) {
        Self::add(&mut self.warnings, text.to_string());
    }

    fn add(all: &mut Vec<String>, text: String) {
        if !all.contains(&text) {
            all.push(text);
        }
    }

    /// Cuts down what single files brought.
    fn shorten(&mut self) {
        for all in [&mut self.notes, &mut self.warnings] {
            if all.len() > Self::MOST {
                all.truncate(Self::MOST);
                all.push("and more of the kind".into());
            }
        }
    }
}

/// The first few `names`, for a message.
fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 8;
    let mut names = names.into_iter();
    let first: Vec<String> =
        names.by_ref().take(SHOWN).map(|name| name.as_ref().chars().take(200).collect()).collect();
    match names.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// The reading of one data set.
pub(crate) struct Reader<'a> {
    path: &'a Path,
    options: &'a ReadOptions,
    log: Log,
    /// The first table's columns, which all later ones must have.
    template: Option<columns::Template>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(path: &'a Path, options: &'a ReadOptions) -> Self {
        Self { path, options, log: Log::default(), template: None }
    }

    fn read(&mut self, layout: &Layout) -> Result<(RawPart, Option<RawPart>), DataError> {
        let (mut train, mut test) = (None, None);
        for unit in &layout.train {
            let (mut part, inner_test) = self.unit(unit, false)?;
            if let Some(user) = &unit.user {
                part.give_to(user);
            }
            RawPart::gather(&mut train, part, &unit.data.path)?;
            if let Some(part) = inner_test.filter(|_| layout.test.is_empty()) {
                RawPart::gather(&mut test, part, &unit.data.path)?;
            }
            self.log.shorten();
        }
        for unit in &layout.test {
            RawPart::gather(&mut test, self.unit(unit, true)?.0, &unit.data.path)?;
            self.log.shorten();
        }
        for note in &layout.notes {
            self.log.note(note);
        }
        Ok((train.ok_or_else(|| DataError::content(self.path, "it has no images"))?, test))
    }

    /// The unit's samples, and any test part that the same file holds.
    fn unit(
        &mut self,
        unit: &Unit,
        is_test: bool,
    ) -> Result<(RawPart, Option<RawPart>), DataError> {
        let data = &unit.data;
        let mut part = match (unit.format, &unit.labels) {
            (Format::Npz, None) => return npz::parts(data, self.options, is_test, &mut self.log),
            (Format::Table, _) => csv::part(self, unit, is_test)?,
            (Format::Leaf, _) => leaf::part(data, &mut self.log)?,
            (Format::Cifar, _) => cifar::part(data, &mut self.log)?,
            (format, Some(labels)) => {
                let images = array_in(data, format)?
                    .into_images(&mut self.log)
                    .map_err(|e| data.problem(e))?;
                let labels = self.labels(labels, images.count())?;
                images.with_labels(labels).map_err(|problem| data.problem(problem))?
            }
            (_, None) => {
                let example = words::name_of_labels(&data.name());
                return Err(data.problem(format!("its labels file, such as {example}, is missing")));
            }
        };
        if unit.is_emnist() && part.shape.height == part.shape.width && part.shape.channels == 1 {
            self.log.note("EMNIST stores its images transposed: turning them upright");
            part.transpose();
        }
        Ok((part, None))
    }

    /// The labels in a file of their own, for so many `images`.
    fn labels(&mut self, source: &Source, images: usize) -> Result<Labels, DataError> {
        match Format::by_name(source) {
            Some(format @ (Format::Idx | Format::Npy | Format::Npz)) => {
                array_in(source, format)?.into_labels(&mut self.log).map_err(|e| source.problem(e))
            }
            _ => csv::labels(self, source, images),
        }
    }
}

/// The one array in a file.
fn array_in(source: &Source, format: Format) -> Result<Array, DataError> {
    if format == Format::Npz {
        return npz::only_array(source);
    }
    let bytes = source.read()?;
    format::refuse_foreign(source, &bytes)?;
    let array = if format == Format::Idx { idx::array(bytes) } else { npy::array(bytes) };
    array.map_err(|problem| source.problem(problem))
}
