//! Samples as rows of a table.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::array_file::array_in;
use super::bytes::RECODED;
use super::columns::{Holding, Roles};
use super::flaw::Flaw;
use super::format::Format;
use super::headers::LABEL_HEADERS;
use super::layout::Unit;
use super::part::{Labels, Nature, RawPart, SMALLEST_IMAGE, Values};
use super::reader::Reader;
use super::table::{Table, number, pixel};
use super::{Names, Source, columns, guess, headers, matching};
use crate::{DataError, ImageShape};

/// Words this rare among numeric labels are taken for missing values, not for classes.
const STRAY_ONE_IN: usize = 20;
/// A list of labels may have this many lines above it, such as a title and a header.
const MOST_HEADING_LINES: usize = 4;

pub(super) fn part(reader: &mut Reader, unit: &Unit, is_test: bool) -> Result<RawPart, DataError> {
    let table = open(reader, &unit.data, Table::open)?;
    let has_own_labels = table.find(&LABEL_HEADERS[..LABEL_HEADERS.len() - 1]).is_some();
    let apart = if has_own_labels { None } else { unit.labels.as_ref() };
    let holding = if apart.is_some() { Holding::Features } else { Holding::Both };
    let roles = match &reader.template {
        Some(template) => {
            template.roles_in(&table, reader.options, holding, is_test, &mut reader.log)?
        }
        None => first_roles(reader, &table, holding)?,
    };

    if roles.nature == Nature::Named || roles.features.len() < SMALLEST_IMAGE {
        guess::refuse_grouped_digits(&table, &roles.features)?;
    }

    let mut values = Values::default();
    let mut keys = Keys::default();
    let mut has_stray = false;
    let mut totals = 0;
    let mut ends_with_total = false;
    table.for_each_row(|row| {
        for &column in &roles.features {
            if let (Values::Bytes(bytes), Some(pixel)) = (&mut values, pixel(row[column])) {
                bytes.push(pixel);
                continue;
            }
            let value =
                number(row[column]).ok_or_else(|| not_a_number(&table, &roles, row, column))?;
            has_stray |= !(0.0..=255.0).contains(&value);
            values.push(value).map_err(|problem| Flaw::InColumn(column + 1, problem.into()))?;
        }
        let is_total = is_total(row, &roles);
        totals += usize::from(is_total);
        ends_with_total = is_total && totals == 1;
        keys.add(row, &roles, is_test)
    })?;
    if ends_with_total {
        table.for_each_row(|row| if is_total(row, &roles) { Err(Flaw::Totals) } else { Ok(()) })?;
    }
    let own = keys.finish(reader, &table, &roles)?;
    let mut part = RawPart::new(ImageShape::guess(roles.features.len()), roles.nature, values);
    if has_stray {
        part.first_stray = table.for_each_row(|row| find_stray(row, &roles)).err();
    }
    let labels = match apart {
        Some(source) => {
            let labels = reader.labels(source, part.count())?;
            if own.ids.zip(labels.ids).is_some_and(|(own, theirs)| own != theirs) {
                return Err(source
                    .problem(format!("its rows have other ids than those of {}", table.name())));
            }
            Labels { users: own.users.or(labels.users), ..labels }
        }
        None => own,
    };
    part.with_labels(labels).map_err(|problem| table.problem(problem))
}

/// The labels for so many `images`, from a file of their own.
fn labels(reader: &mut Reader, source: &Source, images: usize) -> Result<Labels, DataError> {
    let table = open(reader, source, Table::open_list)?;
    if table.width > 1 {
        let roles =
            columns::decide(&table, reader.options, Holding::Labels, &mut reader.log)?.roles;
        let mut keys = Keys::default();
        table.for_each_row(|row| keys.add(row, &roles, false))?;
        return keys.finish(reader, &table, &roles);
    }
    let mut lines = Vec::new();
    table.for_each_row(|row| {
        let line = row[0].trim().trim_end_matches([',', ';']);
        if !line.is_empty() {
            lines.push(line.to_owned());
        }
        Ok(())
    })?;
    // Only the number of images tells a header from a label. pandas heads a column with 0.
    let (heading, rest) =
        lines.split_at(lines.len().saturating_sub(images).min(MOST_HEADING_LINES));
    let is_heading = |line: &String| {
        (number(line).is_none() && !rest.contains(line)) || (line == "0" && heading.len() == 1)
    };
    let has_heading = heading.iter().all(is_heading);
    if has_heading && let Some(header) = heading.last() {
        reader.log.note(format!("`{header}` is the header of {}", table.name()));
    }
    let mut names = Names::default();
    for line in if has_heading { rest } else { &lines } {
        if headers::names_label(&headers::plain_name(line)) && line.len() > 1 && names.len() == 0 {
            continue;
        }
        names.push(line);
    }
    Ok(names.into())
}

fn open(
    reader: &mut Reader,
    source: &Source,
    how: fn(&Source) -> Result<Table, DataError>,
) -> Result<Table, DataError> {
    let table = how(source)?;
    if table.is_recoded {
        reader.log.note(RECODED);
    }
    Ok(table)
}

/// Decides on the first table's columns, which follow those of any set that it must go with.
fn first_roles(reader: &mut Reader, table: &Table, holding: Holding) -> Result<Roles, DataError> {
    let mut template = columns::decide(table, reader.options, holding, &mut reader.log)?;
    if let Some(expected) = reader.options.like.as_ref().and_then(|like| like.features.as_ref())
        && let Some(found) = template.feature_names()
    {
        match matching::by_name(table, expected) {
            Some(features) => template.roles.features = features,
            None => matching::check_positions(table, expected, &found, &mut reader.log)?,
        }
    }
    Ok(reader.template.insert(template).roles.clone())
}

fn not_a_number(table: &Table, roles: &Roles, row: &[&str], column: usize) -> Flaw {
    let hint = if roles.features.len() > 1
        && roles.features.iter().all(|&column| number(row[column]).is_none())
    {
        "nothing in this row is, so if it repeats the header, remove it".into()
    } else {
        let name = table
            .titles
            .get(column)
            .filter(|title| !title.is_empty())
            .map_or((column + 1).to_string(), |_| table.title(column));
        format!("to leave that column out, pass --ignore-columns '{name}'")
    };
    Flaw::WordInColumn { cell: row[column].into(), column: column + 1, hint }
}

fn is_total(row: &[&str], roles: &Roles) -> bool {
    let mut cells =
        roles.labels.iter().chain(&roles.user).chain(&roles.id).map(|&column| row[column].trim());
    cells.any(|cell| {
        ["total", "totals", "sum", "grand total"].iter().any(|word| cell.eq_ignore_ascii_case(word))
    })
}

fn find_stray(row: &[&str], roles: &Roles) -> Result<(), Flaw> {
    for &column in &roles.features {
        if let Some(value) = number(row[column]).filter(|value| !(0.0..=255.0).contains(value)) {
            return Err(Flaw::NoPixel(value, column + 1));
        }
    }
    Ok(())
}

/// All that a table's rows hold beside their features.
#[derive(Default)]
struct Keys {
    labels: Names,
    users: Names,
    ids: DefaultHasher,
    /// Labels that are not numbers.
    worded: usize,
}

impl Keys {
    fn add(&mut self, row: &[&str], roles: &Roles, is_test: bool) -> Result<(), Flaw> {
        match roles.labels[..] {
            [] => {}
            [label] => {
                self.worded += usize::from(number(row[label]).is_none());
                self.labels.push(row[label]).ok_or(Flaw::Blank("the label"))?;
            }
            _ => {
                let flags = roles.labels.iter().map(|&column| guess::flag(row[column]));
                let mut lit = flags.zip(&roles.classes).filter(|(flag, _)| *flag != Some(false));
                let first_lit = lit.next();
                let only_lit = if lit.next().is_none() { first_lit } else { None };
                let Some((Some(true), class)) = only_lit else {
                    return Err(Flaw::NotOneHot);
                };
                self.labels.push(class);
            }
        }
        if let Some(user) = roles.user
            && !is_test
        {
            self.users.push(row[user]).ok_or(Flaw::Blank("the user"))?;
        }
        if let Some(id) = roles.id {
            row[id].trim().hash(&mut self.ids);
        }
        Ok(())
    }

    fn finish(self, reader: &Reader, table: &Table, roles: &Roles) -> Result<Labels, DataError> {
        if let [label] = roles.labels[..]
            && (1..=self.labels.len() / STRAY_ONE_IN).contains(&self.worded)
            && reader.options.label_column.is_none()
        {
            table.for_each_row(|row| {
                number(row[label]).map(drop).ok_or_else(|| Flaw::StrayLabel(row[label].into()))
            })?;
        }
        let users = (self.users.len() > 0).then_some(self.users);
        Ok(Labels { names: self.labels, users, ids: roles.id.map(|_| self.ids.finish()) })
    }
}

impl Reader<'_> {
    /// The labels in a file of their own, for so many `images`.
    pub(super) fn labels(&mut self, source: &Source, images: usize) -> Result<Labels, DataError> {
        match Format::by_name(source) {
            Some(format @ (Format::Idx | Format::Npy | Format::Npz)) => {
                array_in(source, format)?.into_labels(&mut self.log).map_err(|e| source.problem(e))
            }
            _ => labels(self, source, images),
        }
    }
}
