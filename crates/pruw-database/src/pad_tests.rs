//! The pads that real databases put on their sums in the relay scheme.
//!
//! The sum of no writes is zero before it is padded, so these replies are the pads alone.

use std::collections::HashSet;

use pruw_field::{Field, FieldId, M31, Pad, sample};
use pruw_plan::{Code, DatabaseSet, Layout, Scheme};
use pruw_protocol::wire::{
    Commit, Decision, Epoch, Install, ModelStep, Opening, Reply, Request, Sum, TableKind, hash_of,
};
use pruw_protocol::{Catalog, Id, Manifest, Message, Symbols, TableSpec};
use serde::Serialize;
use x25519_dalek::{PublicKey, StaticSecret};

use crate::keys::derive;
use crate::party::Role;
use crate::{Database, Limits};

const DATABASES: usize = 5;
const TABLES: usize = 2;
const SUBMODELS: usize = 2;
const ROWS: usize = 6;
const SYMBOLS_PER_TABLE: usize = SUBMODELS * ROWS;

/// Databases that hold two relayed tables of zeros, and of which one may be absent.
struct Cluster {
    databases: Vec<Database>,
    at: ModelStep,
}

fn ask(database: &Database, request: &impl Serialize, body: Symbols) -> Message {
    let reply = database.handle(Role::Coordinator, &[Message::new(request, body)]).remove(0);
    assert_eq!(pruw_protocol::Refusal::in_reply(&reply), None);
    reply
}

impl Cluster {
    fn new() -> Self {
        let code = Code::new(1, DATABASES, 2, 1);
        let layout = Layout::single(code, ROWS, (0..DATABASES).collect(), DATABASES, 1);
        let table = TableSpec::new(FieldId::M31, SUBMODELS, layout.with_scheme(Scheme::Relay));
        let manifest = Manifest::new(Id::default(), vec![table; TABLES], String::new());
        let catalog = Catalog::new(manifest.clone()).unwrap();
        let mut databases = Vec::new();
        for index in 0..DATABASES {
            let database = Database::in_memory(index, Limits::default());
            let manifest = manifest.clone();
            let install = Request::Install(Install {
                proof: Vec::new(),
                epoch: Epoch::default(),
                database: index,
                step: 0,
                manifest,
            });
            ask(&database, &install, Symbols::zeroed(catalog.shard_bytes(index)));
            databases.push(database);
        }
        Self { databases, at: ModelStep { model: catalog.id(), step: 0 } }
    }

    fn opening(&self, senders: DatabaseSet) -> Opening {
        let mut keys = Vec::new();
        for sender in senders.iter() {
            let reply = ask(&self.databases[sender], &Request::PublicKey, Symbols::default());
            let Ok(Reply::PublicKey(key)) = reply.head() else { panic!("that is no key") };
            keys.push(key);
        }
        Opening {
            at: self.at,
            writes: Vec::new(),
            senders,
            without: DatabaseSet::EMPTY,
            counts: false,
            keys,
        }
    }

    fn pads_of(&self, sender: usize, opening: &Opening) -> Vec<u32> {
        let request = Request::Sum(
            TableKind::Lasting,
            Sum { epoch: Epoch::default(), opening: opening.clone() },
        );
        ask(&self.databases[sender], &request, Symbols::default()).body().words().to_vec()
    }

    fn go_to_next_step(&mut self) {
        let commit =
            Request::Commit(Commit { at: self.at, decision: Decision::default(), settled: 0 });
        for database in &self.databases {
            ask(database, &commit, Symbols::default());
        }
        self.at.step += 1;
    }
}

#[test]
fn every_sum_is_padded_afresh_and_the_pads_cancel() {
    let mut cluster = Cluster::new();
    let mut seen = HashSet::new();
    let mut sent = 0;
    for _step in 0..2 {
        for senders in [0..DATABASES, 1..DATABASES] {
            let opening = cluster.opening(senders.clone().collect());
            let mut total = vec![0; TABLES * SYMBOLS_PER_TABLE];
            for sender in senders {
                for (sum, pad) in total.iter_mut().zip(cluster.pads_of(sender, &opening)) {
                    *sum = M31::add(*sum, pad);
                    seen.insert(pad);
                    sent += 1;
                }
            }
            assert_eq!(total, [0; TABLES * SYMBOLS_PER_TABLE]);
        }
        cluster.go_to_next_step();
    }
    // Two uniform symbols may agree by chance, but a pad that is missing or reused repeats a table's.
    assert!(sent - seen.len() < 3, "only {} of {sent} symbols differ", seen.len());
}

/// The test plays both neighbours of database 0, so it can compute what the coordinator cannot.
#[test]
fn a_pad_follows_from_a_secret_that_only_its_pair_has() {
    let cluster = Cluster::new();
    let mut opening = cluster.opening((0..DATABASES).collect());
    let neighbours = [1, DATABASES - 1].map(|n| (n, StaticSecret::from([n as u8; 32])));
    for (neighbour, secret) in &neighbours {
        opening.keys[*neighbour] = PublicKey::from(secret).to_bytes();
    }

    let context = hash_of(&opening);
    let mut expected = vec![0; TABLES * SYMBOLS_PER_TABLE];
    for (neighbour, secret) in &neighbours {
        let shared = secret.diffie_hellman(&opening.keys[0].into());
        let pair = [(0, opening.keys[0]), (*neighbour, opening.keys[*neighbour])];
        let pair_key = derive(shared.as_bytes(), &("pruw pair", pair));
        for (table, sums) in expected.chunks_mut(SYMBOLS_PER_TABLE).enumerate() {
            let section = 0usize;
            let key = derive(&pair_key, &("pruw pad", context, table, section));
            let mut pad = [0; SYMBOLS_PER_TABLE];
            sample::<M31>(&mut Pad::new(key), &mut pad);
            for (sum, pad) in sums.iter_mut().zip(pad) {
                *sum = M31::add(*sum, pad);
            }
        }
    }
    assert_eq!(cluster.pads_of(0, &opening), expected);
}

#[test]
fn a_neighbour_who_reports_the_other_neighbours_key_does_not_cancel_the_pads() {
    let cluster = Cluster::new();
    let mut opening = cluster.opening((0..DATABASES).collect());
    opening.keys[1] = opening.keys[3];
    assert!(cluster.pads_of(2, &opening).iter().any(|&pad| pad != 0));
}

#[test]
fn counts_have_pads_of_their_own() {
    let cluster = Cluster::new();
    let opening = Opening { counts: true, ..cluster.opening((0..DATABASES).collect()) };
    let mut seen = HashSet::new();
    let mut total = vec![0; TABLES * (SYMBOLS_PER_TABLE + SUBMODELS)];
    for sender in 0..DATABASES {
        let pads = cluster.pads_of(sender, &opening);
        seen.extend(pads.iter().copied());
        M31::add_to(&mut total, &pads);
    }
    assert!(total.iter().all(|&sum| sum == 0));
    assert!(DATABASES * total.len() - seen.len() < 3, "only {} symbols differ", seen.len());
}
