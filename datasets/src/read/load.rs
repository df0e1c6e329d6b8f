//! Reading each file that the layout names, by the reader of its format.

use std::path::Path;

use super::array_file::array_in;
use super::format::Format;
use super::layout::{Layout, Unit};
use super::part::RawPart;
use super::reader::Reader;
use super::{cifar, csv, layout, leaf, npz, pictures, words};
use crate::{DataError, Dataset, ReadOptions};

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

impl Reader<'_> {
    fn read(&mut self, layout: &Layout) -> Result<(RawPart, Option<RawPart>), DataError> {
        let mut train = None;
        let mut test = None;
        for unit in &layout.train {
            let (mut part, inner_test) = self.unit(unit, false)?;
            if let Some(user) = &unit.user {
                part.give_to(user);
            }
            RawPart::gather(&mut train, part, &unit.data.path)?;
            if let Some(part) = inner_test
                && layout.test.is_empty()
            {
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
}
