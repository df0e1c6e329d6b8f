//! NumPy archives, whose arrays are known by their names.

use super::array::Array;
use super::headers::{RARER_USER_HEADERS, USER_HEADERS, plain_name};
use super::log::{Log, listed};
use super::part::RawPart;
use super::words::{Content, Side, Words};
use super::{ReadOptions, Source, format, npy};
use crate::{Column, DataError};

pub(super) struct Named {
    pub(super) name: String,
    words: Words,
    source: Source,
}

impl Named {
    pub(super) fn array(&self) -> Result<Array, DataError> {
        npy::array(self.source.read()?).map_err(|problem| self.source.problem(problem))
    }

    fn names_users(&self) -> bool {
        let name = self.words.rest.concat();
        [&name[..], name.trim_end_matches('s')]
            .iter()
            .any(|name| USER_HEADERS.contains(name) || RARER_USER_HEADERS.contains(name))
    }
}

pub(super) fn arrays(archive: &Source) -> Result<Vec<Named>, DataError> {
    format::refuse_foreign(archive, &archive.start())?;
    let named = |source: Source| {
        let name = source.inner.to_string_lossy().trim_end_matches(".npy").to_owned();
        Named { words: Words::of(&name), name, source }
    };
    Ok(archive.entries()?.into_iter().map(named).collect())
}

/// The array of an archive that holds just images, or just labels.
pub(super) fn only_array(archive: &Source) -> Result<Array, DataError> {
    match &arrays(archive)?[..] {
        [only] => only.array(),
        all => Err(archive.problem(format!(
            "it should hold one array, but has {}",
            listed(all.iter().map(|array| &array.name))
        ))),
    }
}

/// An archive, and which of its arrays were read.
struct Archive<'a> {
    source: &'a Source,
    arrays: &'a [Named],
    options: &'a ReadOptions,
    used: Vec<&'a str>,
}

/// The training part, and the test part if there is one. A file that `is_test` has only the first.
pub(super) fn parts(
    source: &Source,
    options: &ReadOptions,
    is_test: bool,
    log: &mut Log,
) -> Result<(RawPart, Option<RawPart>), DataError> {
    let mut arrays = arrays(source)?;
    if let [images, labels] = &mut arrays[..]
        && (&images.name[..], &labels.name[..]) == ("arr_0", "arr_1")
    {
        log.note("the arrays have no names: taking the first as images and the second as labels");
        images.words = Words::of("x");
        labels.words = Words::of("y");
    }
    let mut archive = Archive { source, arrays: &arrays, options, used: Vec::new() };
    let sides = if is_test {
        [Some(Side::Test), None, Some(Side::Train)]
    } else {
        [Some(Side::Train), None, None]
    };
    let Some(first) = archive.first_part(&sides, !is_test, log)? else {
        return Err(archive.lacks_arrays());
    };
    let mut test = None;
    if !is_test {
        test = archive.first_part(&[Some(Side::Test), Some(Side::Validation)], false, log)?;
    }
    let unused = listed(
        arrays.iter().map(|array| &array.name).filter(|name| !archive.used.contains(&&name[..])),
    );
    if !unused.is_empty() {
        log.note(format!("these arrays are not used: {unused}"));
    }
    Ok((first, test))
}

impl<'a> Archive<'a> {
    /// The part on the first of `sides` that has both images and labels.
    fn first_part(
        &mut self,
        sides: &[Option<Side>],
        has_users: bool,
        log: &mut Log,
    ) -> Result<Option<RawPart>, DataError> {
        for &side in sides {
            let labels = match &self.options.label_column {
                Some(Column::Named(name)) => self.named(name, side),
                _ => self.holding(Content::Labels, side),
            };
            let images = self.holding(Content::Images, side).or_else(|| self.called_by_side(side?));
            let Some(images) = images else { continue };
            let Some(labels) = labels else { continue };
            let problem = |problem| {
                self.source.problem(format!("{} and {}: {problem}", images.name, labels.name))
            };
            let part = images.array()?.into_images(log).map_err(problem)?;
            let mut part = part
                .with_labels(labels.array()?.into_labels(log).map_err(problem)?)
                .map_err(problem)?;
            self.used.extend([&images.name[..], &labels.name]);
            if side == Some(Side::Validation) {
                log.note(format!("there is no test part: testing on {}", images.name));
            }
            if has_users {
                part = self.with_users(part, side, log)?;
            }
            return Ok(Some(part));
        }
        Ok(None)
    }

    fn with_users(
        &mut self,
        part: RawPart,
        side: Option<Side>,
        log: &mut Log,
    ) -> Result<RawPart, DataError> {
        let users = match self.options.user_column_in_file() {
            Some(column) => {
                let name = column.to_string();
                let found = self.named(&name, side).or_else(|| self.named(&name, None));
                found.ok_or_else(|| {
                    self.source.problem(format!("it has no array `{name}`, but {}", self.names()))
                })?
            }
            None => {
                let is_here =
                    |array: &&Named| array.words.side == side || array.words.side.is_none();
                let mut candidates =
                    self.arrays.iter().filter(|array| array.names_users()).filter(is_here);
                // A list of another length names the users themselves.
                match candidates.find(|users| {
                    users.array().is_ok_and(|array| array.shape.first() == Some(&part.count()))
                }) {
                    Some(users) => users,
                    None => return Ok(part),
                }
            }
        };
        self.used.push(&users.name);
        log.note(format!("the users are in array {}", users.name));
        let problem = |problem| users.source.problem(problem);
        part.with_users(users.array()?.names(true).map_err(problem)?).map_err(problem)
    }

    /// The array whose name says `content` most plainly.
    fn holding(&self, content: Content, side: Option<Side>) -> Option<&'a Named> {
        let fits =
            |array: &&Named| array.words.side == side && array.words.content == Some(content);
        self.arrays
            .iter()
            .filter(fits)
            .min_by_key(|array| (array.words.rest.len(), array.words.rank))
    }

    /// The array whose name is only the word for this `side`, as `train` is beside `train_labels`.
    fn called_by_side(&self, side: Side) -> Option<&'a Named> {
        let is_bare = |words: &Words| words.content.is_none() && words.rest.is_empty();
        self.arrays.iter().find(|array| array.words.side == Some(side) && is_bare(&array.words))
    }

    /// The array called `name`, apart from the word for its `side`.
    fn named(&self, name: &str, side: Option<Side>) -> Option<&'a Named> {
        let wanted = Words::of(name);
        let is_it = |array: &&Named| {
            let words = &array.words;
            words.side == side
                && (plain_name(&array.name) == plain_name(name)
                    || (words.rest == wanted.rest && words.content == wanted.content))
        };
        self.arrays.iter().find(is_it)
    }

    fn names(&self) -> String {
        listed(self.arrays.iter().map(|array| &array.name))
    }

    fn lacks_arrays(&self) -> DataError {
        // One pickled dict is the usual cause.
        if let [only] = self.arrays
            && only.words.content.is_some()
            && let Err(error) = only.array()
        {
            return error;
        }
        self.source.problem(format!(
            "it needs arrays of images and labels, named like x_train and y_train, or images and \
             labels, but has {}; name other labels with --label-column",
            self.names()
        ))
    }
}
