//! The veil that real databases add, and the keys that they deal for it.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_coordinator::Coordinator;
use pruw_field::{Field, FieldId, M31, NoiseSource};
use pruw_plan::{Shape, Storage};
use pruw_protocol::algebra::rank;
use pruw_protocol::wire::{Cipher, Commit, Decision, ModelStep, Request, VeilOrder};
use pruw_protocol::{
    Batch, Catalog, Failure, Id, Link, Manifest, Message, Refusal, Shares, Symbols, TableSpec,
    Veil, Verification,
};
use pruw_sim::{LinkedClient, rank_of_change};

use crate::party::Role;
use crate::{Database, Limits};

fn spec(capacities: &str, collusion: usize, field: FieldId, shape: Shape) -> TableSpec {
    let mut storage = Storage::new(capacities.parse().unwrap());
    storage.collusion = collusion;
    let (_, mut layouts) = storage.layouts(&[shape], field.symbol_bytes()).unwrap();
    TableSpec::new(field, shape.submodels, layouts.remove(0))
}

#[test]
fn a_commit_changes_veiled_shards_like_noise_and_bare_ones_by_a_low_rank() {
    let shape = Shape { submodels: 16, len: 6000 };
    for (capacities, collusion, field) in [("0.7x8", 1, FieldId::M31), ("1x10", 2, FieldId::P16)] {
        let spec = spec(capacities, collusion, field, shape);
        let veiled = rank_of_change(&spec, 2, Veil::On).unwrap();
        let bare = rank_of_change(&spec, 2, Veil::Off).unwrap();
        assert_eq!(veiled.found, veiled.of_noise);
        assert!(2 * bare.found < bare.of_noise, "{bare:?}");
    }
}

/// Databases whose every message, either way, is kept.
struct Overheard {
    databases: Vec<Database>,
    heard: Mutex<Vec<u8>>,
}

impl Link for Overheard {
    fn databases(&self) -> usize {
        self.databases.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let mut outcomes = Vec::new();
        for (database, requests) in batches {
            let replies = self.databases[*database].handle(Role::Coordinator, requests);
            self.heard.lock().extend(requests.iter().chain(&replies).flat_map(Message::preamble));
            outcomes.push(Ok(replies));
        }
        outcomes
    }
}

/// Two lasting tables and a scratch one, each of several sections that span several pieces of a stream.
fn dealt() -> (Arc<Overheard>, Arc<Catalog>) {
    let lasting = spec("0.7x8", 1, FieldId::M31, Shape { submodels: 2, len: 9000 });
    let scratch = TableSpec::scratch(FieldId::M31, 2, lasting.layout.clone());
    let manifest =
        Manifest::new(Id::default(), vec![lasting.clone(), lasting, scratch], String::new());
    let catalog = Arc::new(Catalog::new(manifest).unwrap());
    let databases = (0..8).map(|n| Database::in_memory(n, Limits::default())).collect();
    let link = Arc::new(Overheard { databases, heard: Mutex::default() });
    let shares = Shares::of(&catalog, &[vec![0; 18_000], vec![0; 18_000]], NoiseSource::ChaCha);
    Coordinator::create(link.clone(), catalog.clone(), shares.unwrap(), Vec::new(), Veil::On)
        .unwrap();
    (link, catalog)
}

/// Commits a veil alone, and gives what that adds to all the database's symbols.
fn veil_of(database: &Database, nonce: u8, keyring: Option<Id>) -> Result<Vec<u32>, Refusal> {
    let before = database.state().shards()?.lasting.clone();
    let at = ModelStep { model: database.holding().unwrap().model, step: database.step().unwrap() };
    let veil =
        VeilOrder { tables: vec![0, 1, 2], cipher: Cipher::Aes128Counter, nonce: Id([nonce; 16]) };
    let decision = Decision { keyring, veil: Some(veil), ..Decision::default() };
    let commit = Request::Commit(Commit { at, decision, settled: 0 });
    let reply = database.handle(Role::Coordinator, &[Message::bare(&commit)]).remove(0);
    if let Some(refusal) = Refusal::in_reply(&reply) {
        return Err(refusal);
    }
    let state = database.state();
    let shards = state.shards()?;
    let changes =
        shards.lasting.words().iter().zip(before.words()).map(|(&new, &old)| M31::sub(new, old));
    Ok(changes.chain(shards.scratch.words::<u32>().iter().copied()).collect())
}

#[test]
fn no_stream_serves_twice_in_any_step_table_section_or_piece() {
    let (link, _) = dealt();
    let database = &link.databases[0];
    let keyring = database.state().keyrings.keys().next().copied();
    let mut added = veil_of(database, 1, keyring).unwrap();
    added.extend(veil_of(database, 1, keyring).unwrap());
    // After a restore the same step comes round again, with another nonce.
    database.state().acceptor.step -= 1;
    crate::serving::lock(&database.state().serving).status.step -= 1;
    added.extend(veil_of(database, 2, keyring).unwrap());
    let pairs: HashSet<&[u32]> = added.windows(2).collect();
    assert_eq!(pairs.len(), added.len() - 1);
}

#[test]
fn a_database_without_the_keys_refuses_a_veil_rather_than_skip_it() {
    let (link, _) = dealt();
    for keyring in [None, Some(Id::default())] {
        assert_eq!(veil_of(&link.databases[0], 1, keyring), Err(Refusal::NoKeys));
    }
}

#[test]
fn keys_reach_only_their_holders_and_never_the_coordinator() {
    let (link, catalog) = dealt();
    let heard = link.heard.lock();
    let overheard: HashSet<&[u8]> = heard.windows(32).collect();
    let names = catalog.veil_keys().unwrap();
    let mut all_keys = HashSet::new();
    for (index, database) in link.databases.iter().enumerate() {
        for (&number, key) in &database.state().keyrings.values().next().unwrap().keys {
            assert!(names[number].holders.contains(index) && !overheard.contains(&key[..]));
            all_keys.insert(*key);
        }
    }
    assert_eq!(all_keys.len(), names.len());
}

/// Whether the unvisited counters in another database's shard of a tally are a mix of the queries that
/// database 0 was sent. The rest of that shard then tells it each user's submodel.
fn tally_is_a_mix_of_queries(veil: Veil) -> bool {
    const USERS: usize = 5;
    const COUNTERS: usize = 30;
    let lasting = spec("1x4", 1, FieldId::M31, Shape { submodels: COUNTERS, len: 1 });
    let tally = TableSpec::scratch(FieldId::M31, COUNTERS, lasting.layout.clone());
    let catalog = Arc::new(
        Catalog::new(Manifest::new(Id::default(), vec![lasting, tally], String::new())).unwrap(),
    );
    let databases = (0..4).map(|n| Database::in_memory(n, Limits::default())).collect();
    let link = Arc::new(Overheard { databases, heard: Mutex::default() });
    let shares = Shares::of(&catalog, &[vec![0; COUNTERS]], NoiseSource::ChaCha).unwrap();
    let mut coordinator =
        Coordinator::create(link.clone(), catalog.clone(), shares, Vec::new(), veil).unwrap();

    let step = coordinator.begin_step(Verification::On).unwrap();
    let client = LinkedClient::new(catalog, link.clone(), NoiseSource::ChaCha, step.turn());
    let writes = (0..USERS).map(|user| (client.visit(1, user).unwrap(), vec![100]));
    let receipts = client.stage(writes.collect()).unwrap();
    let unvisited = |symbols: &Symbols| symbols.words::<u32>()[USERS..COUNTERS].to_vec();
    let mut rows: Vec<Vec<u32>> = link.databases[0]
        .state()
        .staging
        .writes
        .values()
        .map(|write| unvisited(&write.query))
        .collect();
    let screened = coordinator.screen_step(step, &[&receipts], &[0, USERS]).unwrap();
    coordinator.commit(screened, Vec::new()).unwrap();

    rows.push(unvisited(&link.databases[1].state().shards().unwrap().scratch));
    rank::<M31>(rows) == USERS
}

#[test]
fn a_database_with_a_users_key_cannot_match_a_veiled_tally_with_its_queries() {
    assert!(!tally_is_a_mix_of_queries(Veil::On));
    assert!(tally_is_a_mix_of_queries(Veil::Off));
}
