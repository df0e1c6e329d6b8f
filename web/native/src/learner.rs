//! A page's task as a learner. It knows the model only by its card, and trains in JavaScript.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_model::tables::{Held, Rows, Schema};
use pruw_model::{
    DeviceCard, Error, Learner, LocalRound, Metrics, Notices, Submodel, User, UserMeasures,
    UserStates,
};
use serde::{Deserialize, Serialize};

use crate::error::{Thrown, mistake};
use crate::json::json_object;

/// A device does not know how many there are, and the settings only need enough.
const DEVICES: usize = 1 << 30;

#[derive(Deserialize)]
struct Wish {
    /// A table without a name is the only one.
    tables: Vec<(Option<String>, Vec<Row>)>,
    samples: usize,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Row {
    Number(usize),
    Name(String),
    Other(serde::de::IgnoredAny),
}

/// The user with the rows and the samples in this `wish`.
pub fn user_in(wish: &str) -> Result<User, Thrown> {
    let wish: Wish = serde_json::from_str(wish)
        .map_err(|_| mistake("rows must be lists, and samples a whole number"))?;
    let mut user = User::with_samples(wish.samples);
    for (table, rows) in wish.tables {
        let rows = rows.into_iter().map(submodel_in).collect::<Result<Vec<_>, _>>()?;
        user = match table {
            Some(table) => user.visit(&table, rows),
            None => User::named(rows, wish.samples),
        };
    }
    Ok(user)
}

fn submodel_in(row: Row) -> Result<Submodel, Thrown> {
    match row {
        Row::Number(number) => Ok(number.into()),
        Row::Name(name) => Ok(name.into()),
        Row::Other(_) => Err(mistake("a row is given by its name or its number")),
    }
}

/// Where a table's rows are among the [`flat`] values. This mirrors `TableLayout` in `rows.ts`.
#[derive(Serialize)]
pub struct TableLayout {
    name: String,
    numbers: Vec<usize>,
    named: Vec<(String, usize)>,
    values: usize,
}

pub fn layout(schema: &Schema, held: &Held, rows: &Rows) -> Vec<TableLayout> {
    let mut tables = Vec::new();
    for ((name, numbers, _, named), values) in
        held.tables().into_iter().zip(schema.split(rows, held))
    {
        tables.push(TableLayout {
            name,
            numbers,
            named: Vec::from_iter(named),
            values: values.len(),
        });
    }
    tables
}

/// All tables' values, and then the shared ones.
pub fn flat(rows: &Rows) -> Vec<f32> {
    rows.values().copied().collect()
}

pub struct PageLearner {
    schema: Arc<Schema>,
    notices: Notices,
    user: User,
    /// The turn's facts as JSON, and its values.
    untrained: Mutex<Option<(String, Vec<f32>)>>,
    /// The values, and any state as JSON.
    trained: Mutex<(Vec<f32>, Option<String>)>,
}

impl PageLearner {
    pub fn new(card: &DeviceCard, user: User) -> Self {
        Self {
            schema: card.model.schema.clone(),
            notices: Notices::default(),
            user,
            untrained: Mutex::default(),
            trained: Mutex::default(),
        }
    }

    pub fn take_untrained(&self) -> Option<(String, Vec<f32>)> {
        self.untrained.lock().take()
    }

    pub fn put_trained(&self, values: Vec<f32>, state: Option<String>) {
        *self.trained.lock() = (values, state);
    }
}

impl Learner for PageLearner {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        DEVICES
    }

    fn user(&self, _: usize, _: usize) -> Result<User, Error> {
        Ok(self.user.clone())
    }

    fn trains_elsewhere(&self) -> bool {
        true
    }

    fn hand_over(&self, local_round: &LocalRound, rows: &Rows) {
        let facts = json_object! {
            "tables": layout(&self.schema, local_round.held(), rows),
            "round": local_round.round,
            "learningRate": local_round.settings.learning_rate_in(local_round.round),
            "state": local_round.state::<String>(),
        };
        *self.untrained.lock() = Some((facts, flat(rows)));
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        let (values, state) = std::mem::take(&mut *self.trained.lock());
        for (value, trained) in rows.values_mut().zip(values) {
            *value = trained;
        }
        if let Some(state) = state {
            local_round.keep(&state);
        }
        Ok(())
    }

    /// A page measures nothing. It takes such a turn all the same, or its team would not be whole.
    fn user_measures(&self) -> UserMeasures {
        UserMeasures::default().mean("nothing")
    }

    fn evaluating_user(&self, _: usize, _: usize) -> Result<User, Error> {
        Ok(User::with_samples(0))
    }

    // The rest is asked only of a coordinator's learner.
    fn evaluate(&self, _: usize, _: Rows, _: &UserStates) -> Result<Metrics, Error> {
        Ok(Metrics::default())
    }

    fn sha256(&self, _: &Rows) -> String {
        String::new()
    }

    fn export(&self, _: &Rows, _: &mut dyn Write) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn description(&self) -> BTreeMap<String, String> {
        BTreeMap::new()
    }
}
