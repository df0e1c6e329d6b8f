//! Finding the first table's columns in a later one.

use std::collections::HashMap;

use super::columns::{Holding, Roles, Template};
use super::log::{Log, listed};
use super::table::Table;
use super::{ReadOptions, columns};
use crate::DataError;

/// Where each name is, if none occurs twice.
fn places(header: &[String]) -> Option<HashMap<&str, usize>> {
    let mut places = HashMap::new();
    for (column, name) in header.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        if places.insert(&name[..], column).is_some() {
            return None;
        }
    }
    Some(places)
}

/// The columns of `table` with these `names`, in their order, if it has them all.
pub(super) fn by_name<'a>(
    table: &Table,
    names: impl IntoIterator<Item = &'a String>,
) -> Option<Vec<usize>> {
    let places = places(table.header.as_ref()?)?;
    names.into_iter().map(|name| places.get(&name[..]).copied()).collect()
}

impl Template {
    /// The headers of the features, in their order.
    pub(super) fn feature_names(&self) -> Option<Vec<String>> {
        let header = self.header.as_ref().filter(|header| places(header).is_some())?;
        Some(self.roles.features.iter().map(|&column| header[column].clone()).collect())
    }

    /// The roles in a later `table`: by name if it can be, and else by position. A test file may
    /// lack the user and be laid out otherwise; a further training file may not.
    pub(super) fn roles_in(
        &self,
        table: &Table,
        options: &ReadOptions,
        holding: Holding,
        is_test: bool,
        log: &mut Log,
    ) -> Result<Roles, DataError> {
        let has_same_labels = self.roles.labels.is_empty() == (holding == Holding::Features);
        let is_same_file = has_same_labels && table.width == self.columns.len();
        if is_same_file && table.header == self.header && (table.header.is_some() || !is_test) {
            return Ok(self.roles.clone());
        }
        let names = self.feature_names();
        if let Some(features) = names.as_ref().and_then(|names| by_name(table, names)) {
            return self.with_features(features, table, options, holding, log);
        }

        let mut without_user = options.clone();
        without_user.user_column = None;
        without_user.ignored_columns.retain(|column| columns::position(table, column, 0).is_ok());
        let mut attempts = [options, &without_user]
            .into_iter()
            .map(|options| columns::decide(table, options, holding, &mut Log::default()));
        let fits = |own: &Template| own.roles.features.len() == self.roles.features.len();
        let own = match attempts.clone().flatten().find(fits) {
            Some(own) => own,
            None if is_same_file && table.header.is_none() => return Ok(self.roles.clone()),
            None => attempts.next_back().expect("there are two").map_err(unlabelled)?,
        };
        if let (Some(expected), Some(found)) = (names, own.feature_names()) {
            check_positions(table, &expected, &found, log)?;
        }
        Ok(own.roles)
    }

    /// The roles in a `table` whose `features` are known.
    fn with_features(
        &self,
        features: Vec<usize>,
        table: &Table,
        options: &ReadOptions,
        holding: Holding,
        log: &mut Log,
    ) -> Result<Roles, DataError> {
        let is_in_order = |columns: &[usize]| {
            columns.windows(2).map(|pair| pair[0] < pair[1]).collect::<Vec<_>>()
        };
        if is_in_order(&features) != is_in_order(&self.roles.features) {
            log.note(format!(
                "{} has its columns in another order: matching them by name",
                table.name()
            ));
        }
        let header = self.header.as_deref().unwrap_or_default();
        let find =
            |columns: &[usize]| by_name(table, columns.iter().map(|&column| &header[column]));
        let user = self.roles.user.and_then(|user| find(&[user])?.pop());
        let id = self
            .roles
            .id
            .and_then(|id| find(&[id])?.pop().or(table.has_index_header().then_some(0)));
        let mut roles = Roles { features, user, id, ..self.roles.clone() };
        match find(&self.roles.labels).filter(|labels| !labels.is_empty()) {
            _ if holding == Holding::Features => roles.labels.clear(),
            Some(labels) => roles.labels = labels,
            None => {
                let mut options = options.clone();
                options.user_column = None;
                options.ignored_columns.clear();
                let own = columns::decide(table, &options, holding, &mut Log::default())
                    .map_err(unlabelled)?
                    .roles;
                if own.labels.iter().any(|label| roles.features.contains(label)) {
                    return Err(unlabelled(table.problem("it has no column of labels")));
                }
                roles.labels = own.labels;
                roles.classes = own.classes;
            }
        }
        let known: std::collections::HashSet<&String> = header.iter().collect();
        let is_extra = |column: &usize| {
            table.header.as_ref().is_some_and(|own| !known.contains(&own[*column]))
                && !roles.labels.contains(column)
        };
        let extra = listed((0..table.width).filter(is_extra).map(|column| table.title(column)));
        if !extra.is_empty() {
            log.note(format!("left out, since the first training file lacks them: {extra}"));
        }
        Ok(roles)
    }
}

/// Features with other names than `expected` are read by position, unless they contradict it.
pub(super) fn check_positions(
    table: &Table,
    expected: &[String],
    found: &[String],
    log: &mut Log,
) -> Result<(), DataError> {
    let places = places(found).unwrap_or_default();
    let missing = listed(expected.iter().filter(|name| !places.contains_key(&name[..])));
    let common: Vec<usize> =
        expected.iter().filter_map(|name| places.get(&name[..]).copied()).collect();
    if expected.len() != found.len() || !common.is_sorted() {
        return Err(
            table.problem(format!("it lacks these columns of the training data: {missing}"))
        );
    }
    log.warn(format!(
        "{} has no columns {missing}: matching its columns by position",
        table.name()
    ));
    Ok(())
}

/// Competitions ship test files without labels.
fn unlabelled(error: DataError) -> DataError {
    match error {
        DataError::Content { path, problem } => DataError::content(
            &path,
            format!("{problem} (if it has no labels, give the training file alone)"),
        ),
        other => other,
    }
}
