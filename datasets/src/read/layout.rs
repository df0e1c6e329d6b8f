//! Which files make up a data set, judging by their names.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::format::{Format, READABLE};
use super::log::listed;
use super::words::{Content, Side, Words};
use super::{ReadOptions, Source, format};
use crate::DataError;

/// How far below the given folder files are looked for, as in `client-1/train/cat/1.png`.
const DEPTH: usize = 3;
/// In a folder with nothing to read, so many files are looked into for the cause.
const FILES_EXAMINED: usize = 20;

/// One file of samples, with its labels if they are apart.
pub(super) struct Unit {
    pub(super) format: Format,
    pub(super) data: Source,
    pub(super) labels: Option<Source>,
    /// Whose samples these are, where each file is a user's.
    pub(super) user: Option<String>,
    pub(super) words: Words,
}

pub(super) struct Layout {
    pub(super) train: Vec<Unit>,
    pub(super) test: Vec<Unit>,
    pub(super) notes: Vec<String>,
}

/// The files in the folder or zip archive at `path`. Any other file has none.
pub(super) fn files(path: &Path) -> Result<Vec<Source>, DataError> {
    let metadata = path.metadata().map_err(DataError::io(path))?;
    if metadata.is_file() {
        let file = Source::file(path);
        return if Format::by_content(&file)? == Format::Zip {
            file.entries()
        } else {
            Ok(Vec::new())
        };
    }
    if !metadata.is_dir() {
        return Err(DataError::content(path, "it is neither a file nor a folder"));
    }
    let mut files = Source::below(path, DEPTH)?;
    if files.iter().filter_map(Format::by_name).all(|format| format == Format::Zip) {
        let is_zip = |file: &mut Source| Format::by_name(file).is_some();
        for archive in files.extract_if(.., is_zip).collect::<Vec<_>>() {
            for mut entry in archive.entries()? {
                entry.inner = archive.inner.with_file_name(&entry.inner);
                files.push(entry);
            }
        }
    }
    Ok(files)
}

impl Unit {
    fn new(format: Format, data: &Source) -> Self {
        Self {
            format,
            data: data.clone(),
            labels: None,
            user: None,
            words: Words::of_path(&data.inner),
        }
    }

    pub(super) fn is_emnist(&self) -> bool {
        matches!(self.format, Format::Idx | Format::Table) && self.data.key().starts_with("emnist")
    }

    fn holds_labels(&self) -> bool {
        self.words.content == Some(Content::Labels)
    }

    /// What it shares with the other files of its set, wherever they are.
    fn set_name(&self) -> Vec<String> {
        Words::of(&self.data.name()).rest
    }

    /// Its set's name without any numbers.
    fn set_words(&self) -> Vec<String> {
        let mut words = self.set_name();
        words.retain(|word| word.parse::<u64>().is_err());
        words
    }
}

impl Layout {
    /// Works out the layout of the `files` at `path`, or else of the one file there.
    pub(super) fn of(
        path: &Path,
        files: &[Source],
        options: &ReadOptions,
    ) -> Result<Self, DataError> {
        if path.is_file() && files.is_empty() {
            return Self::around(&Source::file(path));
        }
        let mut units = units(files)?;
        let Some(format) = units.iter().map(|unit| unit.format).min() else {
            return Err(nothing_to_read(path, files));
        };
        units.retain(|unit| unit.format == format);
        let sides = [Some(Side::Train), None, Some(Side::Test), Some(Side::Validation)];
        let side = sides
            .into_iter()
            .find(|&side| units.iter().any(|unit| unit.words.side == side))
            .flatten();
        let mut train: Vec<Unit> = units.extract_if(.., |unit| unit.words.side == side).collect();

        let mut notes = Vec::new();
        let is_in_pieces = matches!(format, Format::Leaf | Format::Cifar);
        if !is_in_pieces && (train.len() > 1 || options.has_file_per_user()) {
            name_users(path, &mut train, options)?;
            notes.push(format!("each of the {} training files is a user", train.len()));
        }
        let test = take_tests(&mut units, &train, is_in_pieces || train.len() > 1, &mut notes)?;
        if !units.is_empty() {
            let unused = listed(units.iter().map(|unit| unit.data.inner.to_string_lossy()));
            notes.push(format!("these files are not used: {unused}"));
        }
        Ok(Self { train, test, notes })
    }

    /// A file that holds only images brings along its labels and its test part. Others stand alone.
    fn around(file: &Source) -> Result<Self, DataError> {
        let alone = Unit::new(Format::by_content(file)?, file);
        if alone.format == Format::Idx && !alone.words.says_images() {
            return Err(
                file.problem("for IDX data, give the folder or the file with `images` in its name")
            );
        }
        let mut layout = Self { train: Vec::new(), test: Vec::new(), notes: Vec::new() };
        if alone.words.says_images() || alone.format == Format::Npy {
            let folder = file.path.parent().filter(|parent| !parent.as_os_str().is_empty());
            let mut beside = Source::below(folder.unwrap_or(Path::new(".")), 0).unwrap_or_default();
            // Its own name comes first among its copies.
            beside.sort_by_key(|other| other.inner != file.inner);
            let mut units = units(&beside)?;
            units.retain(|unit| unit.format == alone.format);
            layout.train.extend(
                units.extract_if(.., |unit| unit.data.inner == file.inner && unit.labels.is_some()),
            );
            if alone.words.side == Some(Side::Train) && !layout.train.is_empty() {
                layout.test = take_tests(&mut units, &layout.train, false, &mut layout.notes)?;
            }
        }
        if layout.train.is_empty() {
            layout.train.push(alone);
        }
        Ok(layout)
    }
}

/// Each of the `files` that holds samples, without copies, and with its labels.
fn units(files: &[Source]) -> Result<Vec<Unit>, DataError> {
    let mut originals: HashMap<String, &Source> = HashMap::new();
    let mut all = Vec::new();
    for file in files {
        let Some(format) = Format::by_name(file).filter(|&format| format < Format::Picture) else {
            continue;
        };
        let original = *originals.entry(file.key()).or_insert(file);
        if original.inner == file.inner || !is_copy(file, original)? {
            all.push(Unit::new(format, file));
        }
    }
    let (labels, mut units): (Vec<Unit>, Vec<Unit>) = all.into_iter().partition(Unit::holds_labels);
    let mut by_name: HashMap<_, Vec<usize>> = HashMap::new();
    for (at, unit) in labels.iter().enumerate() {
        by_name.entry((unit.words.side, unit.set_name())).or_default().push(at);
        by_name.entry((unit.words.side, unit.words.rest.clone())).or_default().push(at);
    }
    let mut taken = HashSet::new();
    for unit in &mut units {
        // Folders count first, and then the file's name alone.
        let found = [unit.words.rest.clone(), unit.set_name()].into_iter().find_map(|name| {
            let mut candidates = by_name.get(&(unit.words.side, name))?.iter().copied();
            let exact = candidates.clone().filter(|&at| labels[at].words.rest == unit.words.rest);
            let best = exact.min_by_key(|&at| labels[at].format != unit.format);
            best.or_else(|| {
                candidates
                    .find(|&at| labels[at].format == Format::Idx && unit.format == Format::Idx)
            })
        });
        // An archive or a table may well have labels of its own.
        let needs_labels = unit.words.says_images() || unit.format != Format::Npz;
        if let Some(at) = found
            && needs_labels
        {
            unit.labels = Some(labels[at].data.clone());
            taken.insert(at);
        }
    }
    let has_training = units.iter().any(|unit| matches!(unit.words.side, None | Some(Side::Train)));
    for (at, unit) in labels.into_iter().enumerate() {
        // As in `train_with_labels.csv`. IDX labels without images are an error if they are needed.
        if !taken.contains(&at)
            && (!has_training || unit.format == Format::Idx && unit.words.side == Some(Side::Test))
        {
            units.push(unit);
        }
    }
    Ok(units)
}

/// Archives often unpack beside themselves, or into a folder of their name.
fn is_copy(file: &Source, original: &Source) -> Result<bool, DataError> {
    let folder = file.inner.parent();
    let home = original.inner.parent();
    if folder == home || folder.is_some_and(|folder| Source::file(folder).key() == file.key()) {
        return Ok(true);
    }
    let is_below = home.is_some_and(|home| file.inner.starts_with(home));
    let sides = [file, original].map(|source| Words::of_path(&source.inner).side);
    Ok(is_below
        && sides[0] == sides[1]
        && file.start() == original.start()
        && file.read()? == original.read()?)
}

/// Several training files are one set only if each is a user's.
fn name_users(path: &Path, train: &mut [Unit], options: &ReadOptions) -> Result<(), DataError> {
    let is_number = |word: &&String| word.bytes().all(|byte| byte.is_ascii_digit());
    let is_users = |unit: &Unit| {
        unit.words.has_user_word() || matches!(&unit.set_name()[..], [only] if is_number(&only))
    };
    let names: HashSet<&Vec<String>> = train.iter().map(|unit| &unit.words.rest).collect();
    if !options.has_file_per_user() && (names.len() < train.len() || !train.iter().all(is_users)) {
        let names = listed(train.iter().map(|unit| unit.data.path.to_string_lossy()));
        let problem = format!(
            "it holds several data sets; name one of: {names}. If each is a user's, pass --user-column each-file"
        );
        return Err(DataError::content(path, problem));
    }
    let number = |unit: &Unit| unit.words.rest.iter().rfind(is_number)?.parse::<u32>().ok();
    let numbers: HashSet<u32> = train.iter().filter_map(number).collect();
    let are_numbered = numbers.len() == train.len();
    for unit in train {
        unit.user = Some(match number(unit) {
            Some(number) if are_numbered => number.to_string(),
            _ => unit.data.inner.to_string_lossy().into(),
        });
    }
    Ok(())
}

/// Takes from `units` the test files for `train`, or else its validation files: `all`, or the one
/// of the same name.
fn take_tests(
    units: &mut Vec<Unit>,
    train: &[Unit],
    all: bool,
    notes: &mut Vec<String>,
) -> Result<Vec<Unit>, DataError> {
    for side in [Side::Test, Side::Validation] {
        let is_on_side = |unit: &Unit| unit.words.side == Some(side);
        let same_name = |unit: &Unit| is_on_side(unit) && unit.set_name() == train[0].set_name();
        let same_place =
            units.iter().position(|unit| same_name(unit) && unit.words.rest == train[0].words.rest);
        // Names may tell their files' sizes, as in `digits_train_40` and `digits_test_20`.
        let is_alike = |unit: &Unit| is_on_side(unit) && unit.set_words() == train[0].set_words();
        let only_alike = units
            .iter()
            .position(is_alike)
            .filter(|_| units.iter().filter(|unit| is_alike(unit)).count() == 1);
        let tests: Vec<Unit> =
            match same_place.or_else(|| units.iter().position(same_name)).or(only_alike) {
                _ if all => units.extract_if(.., |unit| is_on_side(unit)).collect(),
                Some(at) => vec![units.remove(at)],
                None => Vec::new(),
            };
        if let Some(labels) =
            tests.iter().find(|unit| unit.format == Format::Idx && unit.holds_labels())
        {
            return Err(labels.data.problem("its images file is missing"));
        }
        if let Some(first) = tests.first() {
            if side == Side::Validation {
                notes.push(format!(
                    "there is no test file: testing on {}",
                    first.data.inner.display()
                ));
            }
            return Ok(tests);
        }
    }
    Ok(Vec::new())
}

fn nothing_to_read(path: &Path, files: &[Source]) -> DataError {
    if files.iter().any(|file| Format::by_name(file) == Some(Format::Picture)) {
        return DataError::content(
            path,
            "its pictures need a folder for each class, and two classes at least",
        );
    }
    for file in files.iter().take(FILES_EXAMINED) {
        if let Err(error) =
            format::refuse_foreign_text(file, &String::from_utf8_lossy(&file.start()))
                .and(Format::by_content(file))
        {
            return error;
        }
    }
    DataError::content(path, format!("it holds no IDX files or other data. {READABLE}"))
}
