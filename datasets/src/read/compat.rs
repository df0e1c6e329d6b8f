//! How version 0.1.0 read files, mistakes included, so that its runs go on with the same values.
//!
//! It is used only where a hash shows that it gives a run's data. So it need not say why it fails.

use std::path::Path;

use super::array::Array;
use super::headers::{LABEL_HEADERS, USER_HEADERS};
use super::log::Log;
use super::part::{Nature, RawPart, Values};
use super::reader::Reader;
use super::scale::Scaling;
use super::spread::Spread;
use super::table::{Table, number};
use super::{LabelCase, Names, ReadOptions, Source, columns, guess, idx, npz};
use crate::{Column, Dataset, ImageShape};

const TRAIN: [[&str; 2]; 6] = [
    ["x_train", "y_train"],
    ["train_images", "train_labels"],
    ["train_x", "train_y"],
    ["images", "labels"],
    ["x", "y"],
    ["data", "labels"],
];
const TEST: [[&str; 2]; 4] = [
    ["x_test", "y_test"],
    ["test_images", "test_labels"],
    ["test_x", "test_y"],
    ["val_images", "val_labels"],
];

impl Dataset {
    /// The data as version 0.1.1 read it, which filled truncated JPEG pictures with grey.
    #[doc(hidden)]
    pub fn load_with_cut_pictures(path: &Path, options: &ReadOptions) -> Option<Self> {
        Self::load(path, &ReadOptions { fills_cut_pictures: true, ..options.clone() }).ok()
    }

    /// The data as version 0.1.0 read it, rightly or not, if it read it at all.
    pub fn load_as_version_1(path: &Path, options: &ReadOptions) -> Option<Self> {
        let (first, files) = locate(path)?;
        let named = |key: String| files.iter().find(|file| file.key() == key);
        let read = |file: &Source| {
            let key = file.key();
            let start = file.start();
            if start.starts_with(b"PK") {
                return archive(file);
            }
            let mut part = if start.starts_with(&[0, 0]) {
                let labels = named(
                    key.replace("images", "labels").replace("idx3", "idx1").replace("idx4", "idx1"),
                )?;
                labelled(
                    idx::array(file.read().ok()?).ok()?,
                    idx::array(labels.read().ok()?).ok()?,
                )?
            } else {
                table(&Table::open(file).ok()?, options)?
            };
            if key.starts_with("emnist")
                && part.shape.height == part.shape.width
                && part.shape.channels == 1
            {
                part.transpose();
            }
            Some((part, None))
        };
        let (train, mut test) = read(&first)?;
        let names = ["t10k", "test"].map(|word| first.key().replace("train", word));
        if let Some(file) = names.into_iter().filter(|name| *name != first.key()).find_map(named) {
            test = Some(read(file)?.0);
        }

        let mut spread = Spread::of(&train.values);
        if let Some(test) = &test {
            (test.shape.features() == train.shape.features()).then_some(())?;
            spread = spread.and(Spread::of(&test.values));
        }
        let scaling = Scaling::dividing(if spread.high <= 1.0 { 1.0 } else { 255.0 }, spread);
        let caseless = ReadOptions { label_case: Some(LabelCase::Merge), ..ReadOptions::default() };
        Reader::new(path, &caseless).assemble_scaled(train, test, scaling).ok()
    }
}

/// The training file, and the files among which its companions were looked for.
fn locate(path: &Path) -> Option<(Source, Vec<Source>)> {
    if !path.is_dir() {
        let file = Source::file(path);
        let folder =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let beside = if file.start().starts_with(&[0, 0]) {
            Source::below(folder, 0).ok()?
        } else {
            Vec::new()
        };
        return Some((file, beside));
    }
    let files = Source::below(path, 2).ok()?;
    let formats: [fn(&str) -> bool; 3] = [
        |key| key.contains("images") && key.contains("-idx"),
        |key| key.ends_with("-npz"),
        |key| key.ends_with("-csv") || key.ends_with("-tsv"),
    ];
    let first = formats.into_iter().find_map(|is_of_format| {
        let found = files.iter().filter(|file| is_of_format(&file.key()));
        found.min_by_key(|file| !file.key().contains("train"))
    });
    Some((first?.clone(), files))
}

fn archive(file: &Source) -> Option<(RawPart, Option<RawPart>)> {
    let arrays = npz::arrays(file).ok()?;
    let named = |key: &str| arrays.iter().find(|array| array.name.to_lowercase() == key);
    let part = |keys: &[[&str; 2]]| {
        let (images, labels) =
            keys.iter().find_map(|[images, labels]| named(images).zip(named(labels)))?;
        labelled(images.array().ok()?, labels.array().ok()?)
    };
    Some((part(&TRAIN)?, part(&TEST)))
}

fn labelled(images: Array, labels: Array) -> Option<RawPart> {
    let shape = match images.shape[..] {
        [_, features] => ImageShape::guess(features),
        [_, height, width] | [_, 1, height, width] => ImageShape { height, width, channels: 1 },
        [_, height, width, channels] => ImageShape { height, width, channels },
        _ => return None,
    };
    let labels =
        labels.names(false).map(Into::into).or_else(|_| labels.into_labels(&mut Log::default()));
    RawPart::new(shape, Nature::Flat, images.into_values().ok()?).with_labels(labels.ok()?).ok()
}

fn table(table: &Table, options: &ReadOptions) -> Option<RawPart> {
    let place =
        |column: &Option<Column>, first| columns::position(table, column.as_ref()?, first).ok();
    let is_asked_for = [&options.label_column, &options.user_column]
        .iter()
        .any(|column| place(column, 1) == Some(0));
    let has_index =
        table.has_index_header() || (table.header.is_none() && guess::counts_rows(table, 0));
    let first = usize::from(has_index && !is_asked_for);
    let user = place(&options.user_column, first).or_else(|| table.find(&USER_HEADERS));
    let mut pixels: Vec<usize> =
        (first..table.width).filter(|&column| Some(column) != user).collect();
    let ends = [*pixels.first()?, *pixels.last()?];
    let label = place(&options.label_column, first)
        .or_else(|| table.find(&LABEL_HEADERS))
        .or_else(|| guess::label_among(table, &ends).ok()?)?;
    pixels.retain(|&column| column != label);
    pixels.first()?;

    let mut values = Values::default();
    let mut labels = Names::default();
    let mut users = Names::default();
    let read = table.for_each_row(|row| {
        for &column in &pixels {
            values.push(number(&row[column]).ok_or("")?)?;
        }
        labels.push(&row[label]);
        users.push(user.map_or("", |user| &row[user]));
        Ok(())
    });
    read.ok()?;
    let part = RawPart::new(ImageShape::guess(pixels.len()), Nature::Flat, values)
        .with_labels(labels.into())
        .ok()?;
    if user.is_some() { part.with_users(users).ok() } else { Some(part) }
}
