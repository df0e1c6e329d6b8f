//! What each column of a table holds.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use super::headers::{
    LABEL_HEADERS, RARER_LABEL_HEADERS, RARER_USER_HEADERS, USER_HEADERS, plain_name,
};
use super::log::{Log, listed};
use super::part::{Nature, SMALLEST_IMAGE};
use super::table::Table;
use super::{Column, ReadOptions, guess, headers};
use crate::DataError;

/// With more columns than this beside the numbered ones, the table is no list of images.
const MOST_SIDE_COLUMNS: usize = 12;

/// What a column is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// An input of the model.
    Feature,
    /// The class, or one of several one-hot columns for it.
    Label,
    /// The sample's user.
    User,
    /// Left out: row numbers or ids.
    Id,
    /// Left out: the label once more.
    LabelCopy,
    /// Left out: it is not one of the pixels.
    Side,
    /// Left out as asked.
    Ignored,
    /// The item that a user rated.
    Item,
    /// The rating or the count.
    Rating,
    /// Left out: when the rating was given.
    Time,
    /// Left out: ratings have no use for it.
    Unused,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Feature => "feature",
            Self::Label => "label",
            Self::User => "user",
            Self::Id => "left out as row numbers or ids",
            Self::LabelCopy => "left out as a copy of the label",
            Self::Side => "left out as not among the pixels",
            Self::Ignored => "left out as asked",
            Self::Item => "item",
            Self::Rating => "rating",
            Self::Time => "left out as a time",
            Self::Unused => "left out",
        })
    }
}

/// One column of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnRole {
    /// Its header, or `column 3`.
    pub title: String,
    /// What it is read as.
    pub role: Role,
}

/// Which columns to read, and in which order.
#[derive(Clone)]
pub(super) struct Roles {
    /// One column, several one-hot ones, or none if the labels are in another file.
    pub(super) labels: Vec<usize>,
    /// What each one-hot column stands for.
    pub(super) classes: Vec<String>,
    pub(super) user: Option<usize>,
    pub(super) features: Vec<usize>,
    pub(super) id: Option<usize>,
    pub(super) nature: Nature,
}

/// The columns of a set's first table.
pub(super) struct Template {
    pub(super) roles: Roles,
    pub(super) header: Option<Vec<String>>,
    pub(super) columns: Vec<ColumnRole>,
}

/// What a table must hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holding {
    Both,
    Features,
    Labels,
}

/// Decides on every column of `table`, and says so in `log`.
pub(super) fn decide(
    table: &Table,
    options: &ReadOptions,
    holding: Holding,
    log: &mut Log,
) -> Result<Template, DataError> {
    let mut deciding = Deciding {
        table,
        options,
        roles: vec![Role::Feature; table.width],
        first: 0,
        classes: Vec::new(),
    };
    deciding.mark_known(holding)?;
    if holding != Holding::Features {
        deciding.mark_label(holding, log)?;
    }
    let nature = deciding.mark_others();

    let mut roles = Roles {
        labels: deciding.all(Role::Label),
        user: deciding.all(Role::User).pop(),
        features: deciding.all(Role::Feature),
        id: deciding.all(Role::Id).first().copied(),
        classes: std::mem::take(&mut deciding.classes),
        nature,
    };
    if roles.features.is_empty() && holding != Holding::Labels {
        return Err(table.problem("it needs a column of labels and at least one of pixels"));
    }
    if let Some(features) = deciding.pixels_by_number().filter(|sorted| *sorted != roles.features) {
        log.note("the pixels' columns are out of order: sorting them by their numbers");
        roles.features = features;
    }
    if let Some(user) = roles.user {
        log.note(format!("the user is {}", named(table, user)));
    }
    for role in [Role::Id, Role::LabelCopy, Role::Side, Role::Ignored] {
        let titles = listed(deciding.all(role).into_iter().map(|column| table.title(column)));
        if !titles.is_empty() {
            log.note(format!("{role}: {titles}"));
        }
    }
    let columns = deciding
        .roles
        .iter()
        .enumerate()
        .map(|(column, &role)| ColumnRole { title: table.title(column), role });
    Ok(Template { roles, header: table.header.clone(), columns: columns.collect() })
}

fn named(table: &Table, column: usize) -> String {
    let title = table.titles.get(column).map(|_| format!(" ({})", table.title(column)));
    format!("column {} of {}{}", column + 1, table.width, title.unwrap_or_default())
}

/// `first` is where the data starts, after any row numbers.
pub(super) fn position(table: &Table, column: &Column, first: usize) -> Result<usize, DataError> {
    let found = match column {
        Column::First => (first < table.width).then_some(first),
        Column::Last => Some(table.width - 1),
        Column::Number(number) => number.checked_sub(1).filter(|&at| at < table.width),
        Column::Named(name) => table.find(&[&plain_name(name)]),
    };
    found.ok_or_else(|| {
        let names = match table.header.as_deref() {
            Some([first, .., last]) => format!("headed {first} to {last}"),
            _ => "without a header".into(),
        };
        table.problem(format!("it has no column `{column}`: there are {}, {names}", table.width))
    })
}

struct Deciding<'a> {
    table: &'a Table,
    options: &'a ReadOptions,
    /// A column counts as a feature until it is found to be something else.
    roles: Vec<Role>,
    /// The first column after any row numbers.
    first: usize,
    classes: Vec<String>,
}

impl Deciding<'_> {
    fn all(&self, role: Role) -> Vec<usize> {
        (0..self.roles.len()).filter(|&column| self.roles[column] == role).collect()
    }

    /// The undecided column whose header is the earliest of `names`.
    fn headed(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| {
            self.table.find(&[name]).filter(|&column| self.roles[column] == Role::Feature)
        })
    }

    /// Marks row numbers, the columns to ignore, and the user.
    fn mark_known(&mut self, holding: Holding) -> Result<(), DataError> {
        let table = self.table;
        let options = self.options;
        let is_asked_for = |column| {
            let asked = [options.label_column.as_ref(), options.user_column_in_file()]
                .into_iter()
                .flatten();
            asked
                .filter(|asked| **asked != Column::First)
                .any(|asked| position(table, asked, 0).ok() == Some(column))
        };
        while self.first + 1 < table.width
            && !is_asked_for(self.first)
            && match table.header {
                Some(_) => self.first == 0 && table.has_index_header(),
                None => self.first < 2 && guess::counts_rows(table, self.first),
            }
        {
            self.roles[self.first] = Role::Id;
            self.first += 1;
        }
        // Where images and labels are apart, each file has only some of the columns asked for.
        let place = |column| match position(table, column, self.first) {
            Err(error) if holding == Holding::Both => Err(error),
            found => Ok(found.ok()),
        };
        let mut marks = Vec::new();
        if holding != Holding::Labels {
            for column in &options.ignored_columns {
                if let Some(column) = place(column)? {
                    marks.push((column, Role::Ignored));
                }
            }
        }
        if let Some(column) = options.user_column_in_file()
            && (holding != Holding::Labels || matches!(column, Column::Named(_)))
            && let Some(column) = place(column)?
        {
            marks.push((column, Role::User));
        }
        for (column, role) in marks {
            self.roles[column] = role;
        }
        if options.user_column.is_none()
            && let Some(user) = self.headed(&USER_HEADERS).or(self.headed(&RARER_USER_HEADERS))
            && !is_asked_for(user)
        {
            self.roles[user] = Role::User;
        }
        Ok(())
    }

    fn mark_label(&mut self, holding: Holding, log: &mut Log) -> Result<(), DataError> {
        let table = self.table;
        let (labels, reason) = match &self.options.label_column {
            Some(asked) => match position(table, asked, self.first) {
                Ok(column) => (vec![column], "as asked"),
                Err(error) => (
                    self.one_hot_named(&[&plain_name(&asked.to_string())]).ok_or(error)?,
                    "as asked",
                ),
            },
            None => match self.headed(&LABEL_HEADERS).or(self.headed(&RARER_LABEL_HEADERS)) {
                Some(column) => (vec![column], "by its header"),
                None => match self.one_hot_named(&LABEL_HEADERS) {
                    Some(columns) => (columns, "by their headers"),
                    None if table.has_label_last => (vec![table.width - 1], "as usual in ARFF"),
                    None => (self.guess_label(holding)?, "judging by the values"),
                },
            },
        };
        for &column in &labels {
            if self.roles[column] != Role::Feature {
                return Err(table.problem(format!(
                    "the label cannot be {}, which is the user or left out",
                    table.title(column)
                )));
            }
            self.roles[column] = Role::Label;
        }
        if let [label] = labels[..] {
            log.note(format!("the label is {}, {reason}", named(table, label)));
            return Ok(());
        }
        let titles = listed(labels.iter().map(|&column| table.title(column)));
        log.note(format!("the label is one-hot in {titles}, {reason}"));
        for (at, column) in self.all(Role::Label).into_iter().enumerate() {
            let title = table.titles.get(column).filter(|title| !title.is_empty());
            let class = title.map(|title| match headers::one_hot_class(title) {
                Some((_, class)) if reason != "judging by the values" => class.into(),
                _ => title.clone(),
            });
            self.classes.push(class.unwrap_or(at.to_string()));
        }
        Ok(())
    }

    /// The columns of zeros and ones named like `label_cat`, after the earliest of `words`.
    fn one_hot_named(&self, words: &[&str]) -> Option<Vec<usize>> {
        words.iter().find_map(|word| {
            let is_member = |column: &usize| {
                let class =
                    self.table.titles.get(*column).and_then(|title| headers::one_hot_class(title));
                class.is_some_and(|(found, _)| found == *word)
            };
            let columns: Vec<usize> =
                self.all(Role::Feature).into_iter().filter(is_member).collect();
            (columns.len() > 1 && guess::are_flags(self.table, &columns)).then_some(columns)
        })
    }

    fn guess_label(&self, holding: Holding) -> Result<Vec<usize>, DataError> {
        let table = self.table;
        let mut open = self.all(Role::Feature);
        open.retain(|&column| !self.is_id(column));
        let Some(&first) = open.first() else {
            return Err(table.problem("it needs a column of labels and at least one of pixels"));
        };
        let last = open[open.len() - 1];
        if holding == Holding::Labels && (first == last || guess::are_flags(table, &open)) {
            return Ok(open);
        }
        let backwards: Vec<usize> = open.iter().rev().copied().collect();
        let one_hot =
            guess::one_hot_start(table, &backwards).or_else(|| guess::one_hot_start(table, &open));
        let mut odd = self.beside_image().unwrap_or_default();
        odd.retain(|column| open.contains(column));
        let candidates = if odd.is_empty() { vec![first, last] } else { odd };
        match (guess::label_among(table, &candidates)?, one_hot) {
            (Some(label), Some(group)) if group.contains(&label) => Ok(group),
            (Some(label), _) => Ok(vec![label]),
            (None, Some(group)) if group.len() > 2 && candidates.iter().all(|column| group.contains(column) || !guess::label_among(table, &[*column]).is_ok_and(|found| found.is_some())) => Ok(group),
            (None, _) if candidates.len() == 1 => Ok(candidates),
            (None, _) => Err(table.problem(format!(
                "it is not clear which of {} is the label: say which with --label-column first, last, a number or a header",
                listed(candidates.iter().map(|&column| table.title(column)))
            ))),
        }
    }

    fn is_id(&self, column: usize) -> bool {
        self.table.titles.get(column).is_some_and(|title| headers::names_id(title))
    }

    /// The undecided columns, by the stem of their numbered headers.
    fn families(&self) -> HashMap<String, Vec<usize>> {
        let mut families: HashMap<String, Vec<usize>> = HashMap::new();
        for column in self.all(Role::Feature) {
            let Some(name) = self.table.header.as_ref().map(|header| &header[column]) else {
                break;
            };
            let stem = headers::stem(name);
            if stem != *name {
                families.entry(stem).or_default().push(column);
            }
        }
        families.retain(|_, family| family.len() >= SMALLEST_IMAGE);
        families
    }

    /// If numbered columns make up an image: the other undecided ones.
    fn beside_image(&self) -> Option<Vec<usize>> {
        let families = self.families();
        let count: usize = families.values().map(Vec::len).sum();
        let is_square = |count: usize| count.isqrt().pow(2) == count;
        let is_image = families.keys().any(|stem| headers::is_pixel_stem(stem))
            || is_square(count)
            || (count.is_multiple_of(3) && is_square(count / 3) && count >= 3 * SMALLEST_IMAGE);
        let mut is_pixel = vec![false; self.roles.len()];
        for &column in families.values().flatten() {
            is_pixel[column] = true;
        }
        let mut others = self.all(Role::Feature);
        others.retain(|&column| !is_pixel[column]);
        (count > 0 && is_image && others.len() <= MOST_SIDE_COLUMNS).then_some(others)
    }

    /// The features in the order of their numbers, if they are an image with one number for each.
    fn pixels_by_number(&self) -> Option<Vec<usize>> {
        self.beside_image().filter(|others| others.is_empty() && self.families().len() == 1)?;
        let mut numbered = BTreeMap::new();
        for column in self.all(Role::Feature) {
            let digits =
                self.table.titles[column].trim_matches(|letter: char| !letter.is_ascii_digit());
            if numbered.insert(digits.parse::<u32>().ok()?, column).is_some() {
                return None;
            }
        }
        Some(numbered.into_values().collect())
    }

    /// Marks ids, copies of the label, and columns beside an image. Gives what the rest are.
    fn mark_others(&mut self) -> Nature {
        let table = self.table;
        for column in self.all(Role::Feature) {
            if self.is_id(column) {
                self.roles[column] = Role::Id;
            }
        }
        let mut copies = Vec::new();
        if let [label] = self.all(Role::Label)[..] {
            copies = guess::copies(table, label, self.all(Role::Feature));
            let is_named = |&column: &usize| {
                table.header.as_ref().is_some_and(|header| headers::names_label(&header[column]))
            };
            copies.extend(
                self.all(Role::Feature)
                    .into_iter()
                    .filter(is_named)
                    .take(MOST_SIDE_COLUMNS)
                    .filter(|&column| guess::renames(table, label, column)),
            );
            let word = table
                .header
                .as_ref()
                .map(|header| &header[label][..])
                .filter(|word| headers::names_label(word));
            copies.extend(word.and_then(|word| self.one_hot_named(&[word])).unwrap_or_default());
        }
        for column in copies {
            self.roles[column] = Role::LabelCopy;
        }
        // Words may say which rows are for testing, so the reader refuses them and the user decides.
        for column in self.beside_image().unwrap_or_default() {
            if !guess::starts_with_text(table, column) {
                self.roles[column] = Role::Side;
            }
        }
        let families = self.families();
        if families.keys().any(|stem| headers::is_pixel_stem(stem)) {
            Nature::FlatPixels
        } else if table.header.is_some() && families.is_empty() {
            Nature::Named
        } else {
            Nature::Flat
        }
    }
}
