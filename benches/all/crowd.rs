//! Many devices in one process. They share a card and hardly train, so that the servers have the machine.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use pruw::net::{CredentialFile, DeviceLink};
use pruw_client::{DeviceClient, DeviceMemory};
use pruw_model::tables::{Entry, Partition, Rows, Schema, Use};
use pruw_model::{
    DeviceCard, Error, Learner, LocalRound, Metrics, NewLearner, Notices, User, UserStates,
};
use pruw_protocol::Refusal;
use pruw_protocol::devices::{DeviceKey, Next, SigningKey};

use crate::timing::timed;

const ROWS: usize = 100_000;
const DIMENSION: usize = 32;
const VISITS: usize = 20;
const PAUSE: Duration = Duration::from_secs(1);

pub struct Table(Schema, Notices);

impl Table {
    pub fn build() -> Result<NewLearner<Self>> {
        let values = vec![0.0; ROWS * DIMENSION];
        let rows = Entry {
            path: "rows".into(),
            shape: vec![ROWS, DIMENSION],
            values,
            usage: Use::Learned,
            id: 0,
        };
        let (schema, first) =
            Schema::new(Partition::slices(&[("rows", 0)], 1).visits(VISITS), vec![rows])?;
        Ok(NewLearner { learner: Box::new(Self(schema, Notices::default())), first })
    }
}

impl Learner for Table {
    fn schema(&self) -> &Schema {
        &self.0
    }

    fn notices(&self) -> &Notices {
        &self.1
    }

    fn users(&self) -> usize {
        ROWS
    }

    fn user(&self, _: usize, _: usize) -> Result<User, Error> {
        Ok(User::new(rand::seq::index::sample(&mut rand::rng(), ROWS, VISITS), VISITS))
    }

    fn train(&self, _: &LocalRound, rows: &mut Rows) -> Result<(), Error> {
        rows.values_mut().for_each(|value| *value += 0.01);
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

#[derive(Default)]
pub struct Crowd {
    pub turns: usize,
    pub bytes: u64,
    pub seconds: f64,
    pub sent_away: usize,
    pub errors: Vec<String>,
}

fn key_of(file: &CredentialFile) -> Result<DeviceKey> {
    Ok(DeviceKey::new(SigningKey::new(file.secret().context("it has its key")?), &file.signed())?)
}

/// Has so many devices call `at_once`, and another take the place of each that has written, until these `rounds` have
/// landed. It calls `on_start` when the servers are ready.
pub fn call_together(
    credentials: &[CredentialFile],
    at_once: usize,
    rounds: usize,
    on_start: impl FnOnce(),
) -> Result<Crowd> {
    let link = DeviceLink::new(&credentials[0], &key_of(&credentials[0])?);
    let card = (0..120).find_map(|_| link.card(None).inspect_err(|_| sleep(PAUSE)).ok().flatten());
    let card = DeviceCard::open(&card.context("the card never came")?, credentials[0].trusted())?;
    let table = Table::build()?.learner;
    let crowd = Mutex::new(Crowd::default());
    let next = AtomicUsize::new(0);
    let call = || {
        loop {
            // A step that is prime to the count spreads the callers over all numbers, without a repeat.
            let file = &credentials[next.fetch_add(7919, Relaxed) % credentials.len()];
            if !take_turn(file, &card, &table, rounds, &crowd) {
                return;
            }
        }
    };
    on_start();
    let ((), seconds) =
        timed(|| std::thread::scope(|scope| (0..at_once).for_each(|_| drop(scope.spawn(call)))));
    Ok(Crowd { seconds, ..crowd.into_inner()? })
}

/// One device calls until it has written. It says whether the run goes on.
fn take_turn(
    file: &CredentialFile,
    card: &DeviceCard,
    table: &Table,
    rounds: usize,
    crowd: &Mutex<Crowd>,
) -> bool {
    let crowd = || crowd.lock().expect("no holder panics");
    let key = key_of(file).expect("the registrar has made it");
    let link = DeviceLink::new(file, &key);
    let client = DeviceClient::new(card.clone(), key, rand::random());
    let once = || -> Result<Next, Error> {
        let check_in = DeviceClient::check_in(true)?;
        let answer = link.check_in(check_in).map_err(pruw_protocol::Error::Gateway)?;
        let next = client.answer_to(check_in, &answer)?.next;
        if let Next::Turn(invitation) = next
            && invitation.round <= rounds
        {
            let memory = DeviceMemory::default();
            let turn = client.take_turn(invitation, table, &memory, &|_| Ok(()));
            let report = turn.over(&link.to_databases(client.sealing.clone(), true))?;
            crowd().turns += 1;
            crowd().bytes += report.traffic.total();
        }
        Ok(next)
    };
    loop {
        let pause = match once() {
            Ok(Next::Turn(invitation)) => return invitation.round <= rounds,
            Ok(Next::Later(seconds)) => Duration::from_secs_f64(seconds),
            Err(error) if is_come_back_later(&error) => PAUSE,
            Err(error) => {
                crowd().errors.push(error.to_string());
                return false;
            }
        };
        crowd().sent_away += 1;
        sleep(pause);
    }
}

/// A turn whose step has ended is told to check in again.
fn is_come_back_later(error: &Error) -> bool {
    error.to_string().contains("come back later")
        || error.causes().any(|cause| *cause == Refusal::NoTurn.into())
}
