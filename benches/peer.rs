//! The native side of the npm package's tests and benchmark. Its users add one number to all that they read.
//!
//! - `peer device CREDENTIAL FOLDER CHANGE NAME…` takes a turn.
//! - `peer simulate ROWS CHANGES` gives the JSON list of `ROWS` after a guarded round with a user for each of the changes.
//! - `peer time CREDENTIAL TURNS` gives the milliseconds of its own work in each turn, for 200 rows.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use pruw::net::{CredentialFile, DeviceLink};
use pruw_client::{DeviceClient, DeviceMemory};
use pruw_model::tables::{Entry, Partition, Rows, Schema, Use};
use pruw_model::{
    DeviceCard, Error, Learner, LocalRound, Metrics, NewLearner, Notices, Settings, User,
    UserStates,
};
use pruw_protocol::devices::{DeviceKey, Next, SigningKey};
use pruw_protocol::{Batch, Link, Outcome};

const TIMED_ROWS: usize = 200;

struct Adding {
    schema: Arc<Schema>,
    wanted: User,
    /// There is one for each user.
    changes: Vec<f32>,
    notices: Notices,
}

impl Adding {
    fn new(schema: Arc<Schema>, wanted: User, changes: Vec<f32>) -> Box<Self> {
        Box::new(Self { schema, wanted, changes, notices: Notices::default() })
    }
}

impl Learner for Adding {
    fn schema(&self) -> &Schema {
        &self.schema
    }

    fn notices(&self) -> &Notices {
        &self.notices
    }

    fn users(&self) -> usize {
        self.changes.len()
    }

    fn user(&self, _: usize, _: usize) -> Result<User, Error> {
        Ok(self.wanted.clone())
    }

    fn train(&self, local_round: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        rows.values_mut().for_each(|value| *value += self.changes[local_round.user]);
        Ok(())
    }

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

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["device", credential, folder, change, names @ ..] => {
            let mut device = pruw_engine::Device::open(credential.as_ref(), folder.as_ref())?;
            let wanted = User::named(names.iter().copied(), 1);
            let change = change.parse()?;
            let build = |card: &DeviceCard| {
                Ok(Adding::new(card.model.schema.clone(), wanted.clone(), vec![change]))
            };
            device.take_turn(Duration::from_secs(60), build)?.context("it got no turn")?;
        }
        ["simulate", rows, changes] => {
            println!("{:?}", simulate(serde_json::from_str(rows)?, serde_json::from_str(changes)?)?)
        }
        ["time", credential, turns] => println!("{:?}", time(credential.as_ref(), turns.parse()?)?),
        _ => bail!("the commands are device, simulate and time"),
    }
    Ok(())
}

fn simulate(rows: Vec<Vec<f32>>, changes: Vec<f32>) -> Result<Vec<Vec<f32>>> {
    let len = rows[0].len();
    let table = Entry {
        path: "rows".into(),
        shape: vec![rows.len(), len],
        values: rows.concat(),
        usage: Use::Learned,
        id: 0,
    };
    let (schema, first) =
        Schema::new(Partition::slices(&[("rows", 0)], 1).visits(rows.len()), vec![table])?;
    let settings =
        Settings { guarded: true, rounds: 1, cohort: changes.len(), ..Settings::default() };
    let learner = Adding::new(schema.into(), User::new(0..rows.len(), 1), changes);
    let mut run =
        pruw_engine::Run::new(NewLearner { learner, first }, &settings, &Default::default())?;
    run.train(|_| {})?;
    Ok(run.rows()?.submodels.chunks(len).map(Vec::from).collect())
}

/// A link that adds up how long its caller has waited.
struct Waiting<L>(L, Mutex<Duration>);

impl<L: Link> Link for Waiting<L> {
    fn databases(&self) -> usize {
        self.0.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let start = Instant::now();
        let outcomes = self.0.exchange(batches);
        *self.1.lock().expect("no holder panics") += start.elapsed();
        outcomes
    }
}

fn time(credential: &Path, turns: usize) -> Result<Vec<f64>> {
    let file = CredentialFile::load(credential)?;
    let key =
        DeviceKey::new(SigningKey::new(file.secret().context("it needs a key")?), &file.signed())?;
    let link = DeviceLink::new(&file, &key);
    let card = DeviceCard::open(&link.card(None)?.context("there is no card")?, file.trusted())?;
    let client = DeviceClient::new(card, key, rand::random());
    let schema = &client.card.model.schema;
    // A page's worker has one thread too.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    // It remembers the rows that it has written, as a page does.
    let stored = Mutex::new(DeviceMemory::default());
    let store = |memory| {
        *stored.lock().expect("no holder panics") = memory;
        Ok(())
    };
    let mut milliseconds = Vec::new();
    while milliseconds.len() < turns {
        let check_in = DeviceClient::check_in(true)?;
        let answer = client.answer_to(check_in, &link.check_in(check_in)?)?;
        let mut memory = stored.lock().expect("no holder panics").clone();
        memory.settle(client.card.catalog.id(), answer.last_summed);
        let Next::Turn(invitation) = answer.next else {
            std::thread::sleep(Duration::from_millis(500));
            continue;
        };
        let rows = rand::seq::index::sample(&mut rand::rng(), schema.submodels(), TIMED_ROWS);
        let learner = Adding::new(schema.clone(), User::new(rows, 1), vec![0.01]);
        let waiting = Waiting(link.to_databases(client.sealing.clone(), true), Mutex::default());
        let start = Instant::now();
        pool.install(|| client.take_turn(invitation, &*learner, &memory, &store).over(&waiting))?;
        milliseconds.push(1e3 * (start.elapsed() - waiting.1.into_inner()?).as_secs_f64());
    }
    Ok(milliseconds)
}
