//! Each database in turn lies in each kind of reply. No run may end with another model than the honest one.

use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_coordinator::{PrivateStore, Summary};
use pruw_model::{Error, Settings, UserStates};
use pruw_protocol::wire::{Reply, Request};
use pruw_protocol::{Batch, Link, Message, Outcome, Symbols};
use pruw_sim::{Liar, LocalLink, Reach, SimulatedUsers};

use super::guard_tests::{build, guarded};
use crate::{Run, RunOptions};

const DATABASES: usize = 6;

type Kind = Discriminant<Request>;

#[derive(Clone, Copy, Debug)]
struct Lie {
    database: usize,
    kind: Kind,
    by_a_lot: bool,
    always: bool,
    /// A little lie about tags is about one write, or else about each. Told always, the first cannot be told
    /// from a user who frames the database, unless the step can go without that.
    slanders_one: bool,
}

struct Script {
    lie: Option<Lie>,
    liar: Liar,
    /// Each kind of request so far, and whether its reply carries values.
    kinds: Vec<(Kind, bool)>,
    told: usize,
}

struct Lying(LocalLink, Arc<Mutex<Script>>);

/// Changes one symbol by one, and keeps it in the field.
fn nudge(symbol: &mut u8) {
    *symbol ^= 1;
}

impl Script {
    fn reply(&mut self, database: usize, request: &Message, reply: Message) -> Message {
        let request: Request = request.head().unwrap();
        let kind = discriminant(&request);
        let seen =
            (kind, matches!(request, Request::Read(_) | Request::Sum(..) | Request::Open(_)));
        if !self.kinds.contains(&seen) {
            self.kinds.push(seen);
        }
        let is_due = |lie: &Lie| {
            lie.database == database && lie.kind == kind && (lie.always || self.told == 0)
        };
        let Some(lie) = self.lie.filter(is_due) else { return reply };
        self.told += 1;
        let mut head: Reply = reply.head().unwrap();
        let mut body = Symbols::clone(reply.body());
        match &mut head {
            Reply::Symbols | Reply::Sums if lie.by_a_lot => {
                body.bytes_mut().iter_mut().for_each(|byte| *byte /= 2)
            }
            _ if lie.by_a_lot => return self.liar.falsify(reply),
            Reply::Symbols | Reply::Sums => body
                .bytes_mut()
                .chunks_mut(4)
                .next_back()
                .into_iter()
                .for_each(|last| nudge(&mut last[0])),
            Reply::Opened(shares) => {
                shares.iter_mut().flatten().flatten().take(1).for_each(|share| *share ^= 1)
            }
            Reply::Witnesses(witnesses) => {
                let slandered = witnesses.iter_mut().flatten().take(if lie.slanders_one {
                    1
                } else {
                    usize::MAX
                });
                slandered.for_each(|witness| nudge(&mut witness.tags[0]));
            }
            _ => return self.liar.falsify(reply),
        }
        Message::new(&head, body)
    }
}

impl Link for Lying {
    fn databases(&self) -> usize {
        DATABASES
    }

    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        self.0.coordinator_secret()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let mut outcomes = self.0.exchange(batches);
        let mut script = self.1.lock();
        for ((database, requests), outcome) in batches.iter().zip(&mut outcomes) {
            for (request, reply) in requests.iter().zip(outcome.iter_mut().flatten()) {
                *reply = script.reply(*database, request, reply.clone());
            }
        }
        outcomes
    }
}

/// How a run ends with this `lie`, and the kinds of request that it made.
fn run_with(
    settings: &Settings,
    lie: Option<Lie>,
    seed: u64,
) -> (Result<Summary, Error>, Vec<(Kind, bool)>) {
    let script =
        Arc::new(Mutex::new(Script { lie, liar: Liar::new(seed), kinds: Vec::new(), told: 0 }));
    let train = || {
        let mut run = Run::new(build(), settings, &RunOptions::default())?;
        let design = run.design().unwrap().clone();
        let contents = design.share(run.training.store.read_model()?, String::new())?;
        let databases = LocalLink::new(DATABASES);
        let link = Arc::new(Lying(databases.for_users(None), script.clone()));
        let store =
            PrivateStore::new(design, Some(contents), Arc::new(Lying(databases, script.clone())))?;
        let reach = Reach::Private {
            link,
            certificates: Vec::new(),
            catalog: store.coordinator.catalog().clone(),
            is_local: true,
        };
        run.training.store = Box::new(store);
        run.training.users = Box::new(SimulatedUsers::new(reach, UserStates::default()));
        run.train(|_| {})
    };
    let ended = train();
    (ended, script.lock().kinds.clone())
}

fn usual() -> Settings {
    Settings { capacities: "1x6".parse().unwrap(), cohort: 10, rounds: 2, ..guarded() }
}

/// The numbers of runs that end with the honest model, with an error, and with another model.
fn endings(settings: &Settings, only_values: bool) -> [usize; 3] {
    let (honest, kinds) = run_with(settings, None, 0);
    let honest = honest.unwrap().model_sha256;
    assert!(kinds.len() >= 11, "{}", kinds.len());
    let mut endings = [0; 3];
    for (seed, (kind, _)) in
        kinds.into_iter().filter(|&(_, has_values)| has_values || !only_values).enumerate()
    {
        for (database, way) in
            (0..DATABASES).flat_map(|database| (0..4).map(move |way| (database, way)))
        {
            let always = way % 2 == 1;
            let lie = Lie {
                database,
                kind,
                by_a_lot: way > 1,
                always,
                slanders_one: !always || settings.dropouts > 0,
            };
            match run_with(settings, Some(lie), (seed * 100 + database * 4 + way) as u64).0 {
                Ok(summary) if summary.model_sha256 == honest => endings[0] += 1,
                Err(_) => endings[1] += 1,
                Ok(_) => {
                    println!("another model after {lie:?}");
                    endings[2] += 1;
                }
            }
        }
    }
    endings
}

#[test]
fn no_lie_of_one_database_leads_to_another_model() {
    for dropouts in [0, 1] {
        let [honest, stopped, wrong] = endings(&Settings { dropouts, ..usual() }, false);
        assert!(wrong == 0 && honest > 0 && stopped > 0, "{honest}, {stopped} and {wrong}");
    }
}

#[test]
fn false_answers_sums_and_sketches_are_corrected_where_the_plan_allows() {
    assert_eq!(endings(&Settings { liars: 1, ..usual() }, true), [3 * DATABASES * 4, 0, 0]);
}

#[test]
fn without_checks_lies_do_lead_to_another_model() {
    assert!(endings(&Settings { checks: Some(false), ..usual() }, true)[2] > DATABASES);
}
