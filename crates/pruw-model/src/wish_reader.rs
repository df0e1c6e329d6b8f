//! Checking what a user asks for against the model.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use crate::storage::digits::most_weight;
use crate::tables::{Schema, Table};
use crate::user::request::RowRequest;
use crate::{
    Learner, Settings, Submodel, SubmodelNames, TableWish, User, UserError, Weighting, Wishes,
};

/// Turns what users ask for into [`Wishes`].
pub struct WishReader {
    weighting: Weighting,
    /// A cohort's weights must add up without wrapping in the tally.
    most_weight: usize,
    /// A table's names are collected when a user first asks for one, since there may be millions.
    names: Vec<OnceLock<SubmodelNames>>,
    /// A device goes by the names in its card. Its data may have others, which the model does not have yet.
    card: Option<Arc<Schema>>,
}

/// What one user has asked of one table so far.
#[derive(Default)]
struct Asked {
    /// Each row has the sum of the weights that were given for it, if any was.
    rows: BTreeMap<usize, Option<usize>>,
    named: BTreeMap<String, usize>,
    is_reordered: bool,
    without_data: BTreeSet<usize>,
    skipped: Vec<String>,
}

impl Asked {
    fn add(&mut self, row: usize, weight: Option<usize>) {
        let is_before_last = self.rows.last_key_value().is_some_and(|(&last, _)| row < last);
        if is_before_last && !self.rows.contains_key(&row) {
            self.is_reordered = true;
        }
        let sum = self.rows.entry(row).or_default();
        if let Some(weight) = weight {
            *sum = Some(sum.unwrap_or(0).saturating_add(weight));
        }
    }
}

impl WishReader {
    /// A reader for the tables of `schema`.
    pub fn new(schema: &Schema, settings: &Settings) -> Self {
        Self {
            weighting: settings.weighting,
            most_weight: most_weight(settings),
            names: schema.submodel_tables().iter().map(|_| OnceLock::new()).collect(),
            card: None,
        }
    }

    /// Has it go by the names in a card's `schema`, as a device does, and skip all others.
    pub fn go_by_card(&mut self, schema: Arc<Schema>) {
        self.card = Some(schema);
    }

    /// Checks what `user` asks for. It may ask for up to `more_visits` submodels of a table, if that is
    /// more than the partition allows. A `learner` may have names of its own for them.
    pub fn read(
        &self,
        user: User,
        schema: &Schema,
        learner: Option<&dyn Learner>,
        more_visits: usize,
    ) -> Result<Wishes, UserError> {
        let mut all_asked: Vec<Asked> = schema.tables().iter().map(|_| Asked::default()).collect();
        for request in user.requests {
            let index = match &request.table {
                Some(name) => schema.table_number(name)?,
                None if request.rows.is_empty() => continue,
                None => schema.only_table()?,
            };
            for row in request.rows {
                self.add_row(row, index, schema, learner, &mut all_asked[index])?;
            }
        }

        let wants_nothing = all_asked.iter().all(|asked| asked.rows.is_empty());
        let samples = if wants_nothing { 0 } else { user.samples };
        let is_reordered = all_asked.iter().any(|asked| asked.is_reordered);
        let mut tables = Vec::new();
        for (table, mut asked) in schema.tables().iter().zip(all_asked) {
            if table.is_shared() {
                asked.add(0, None);
            }
            check_visits(&asked, table, schema, more_visits)?;
            tables.push(self.weigh(asked, samples)?);
        }
        Ok(Wishes { tables, samples, is_reordered })
    }

    fn add_row(
        &self,
        request: RowRequest,
        index: usize,
        schema: &Schema,
        learner: Option<&dyn Learner>,
        asked: &mut Asked,
    ) -> Result<(), UserError> {
        let table = &schema.tables()[index];
        let row = match request.submodel {
            Submodel::Number(row) => row,
            Submodel::Name(name) => {
                let names = self.names[index].get_or_init(|| match (&self.card, learner) {
                    (Some(card), _) => SubmodelNames::of_table(&card.tables()[index]),
                    (None, Some(learner)) => SubmodelNames::of(learner, index),
                    (None, None) => SubmodelNames::of_table(table),
                });
                let row = match names.number(&name) {
                    Err(UserError::UnknownName { .. } | UserError::NoNames { .. })
                        if self.card.is_some() =>
                    {
                        asked.skipped.push(name);
                        return Ok(());
                    }
                    row => row?,
                };
                asked.named.insert(name, row);
                row
            }
        };
        if row >= table.submodels() {
            let since =
                learner.map_or(String::new(), |_| format!(", since the partition makes {schema}"));
            let last = table.submodels() - 1;
            return Err(UserError::OutOfRange { in_table: schema.in_table(table), last, since });
        }
        asked.add(row, request.weight);
        if request.lacks_data {
            asked.without_data.insert(row);
        }
        Ok(())
    }

    /// Gives each row that was `asked` for its weight.
    fn weigh(&self, asked: Asked, samples: usize) -> Result<TableWish, UserError> {
        let most = self.most_weight;
        if samples > most {
            return Err(UserError::TooManySamples(most));
        }
        let mut weights = Vec::new();
        for given in asked.rows.values() {
            // A user without samples does not train, so it must not dilute those who do.
            let weight = if samples == 0 { 0 } else { given.unwrap_or(samples) };
            let weight = match self.weighting {
                Weighting::Auto | Weighting::Samples => weight,
                Weighting::Equal => weight.min(1),
            };
            if weight > most {
                return Err(UserError::TooHeavy(most));
            }
            weights.push(weight);
        }
        Ok(TableWish {
            rows: asked.rows.into_keys().collect(),
            weights,
            without_data: asked.without_data,
            named: asked.named,
            skipped: asked.skipped,
        })
    }
}

fn check_visits(
    asked: &Asked,
    table: &Table,
    schema: &Schema,
    more_visits: usize,
) -> Result<(), UserError> {
    let (most, limit) = if more_visits > table.visits() {
        (more_visits, "its measures allow")
    } else {
        (table.visits(), "the partition allows")
    };
    if asked.rows.len() > most {
        return Err(UserError::TooManySubmodels { in_table: schema.in_table(table), most, limit });
    }
    Ok(())
}
