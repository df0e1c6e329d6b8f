//! Seeds, envelopes and MACs.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use pruw_coordinator::Coordinator;
use pruw_database::Role;
use pruw_field::NoiseSource;
use pruw_gateway::LocalGateway;
use pruw_plan::DatabaseSet;
use pruw_protocol::seeded::{Label, Opener, signed_statement};
use pruw_protocol::wire::{ChallengeWrites, Claim, Forwarded, ModelStep, Reply, Request, Stage};
use pruw_protocol::{GATEWAY, Id, Link, Message, Refusal, Symbols, Veil, Verification};
use pruw_sim::{Cheat, LinkedClient, LocalLink};

use crate::added;
use crate::rig::{
    DATABASES, Hook, LEN, ROWS, Rig, honest, hook, model, read, row, sealing_of, secret_of, write,
};

type Log = Arc<Mutex<Vec<Message>>>;

/// A hook that keeps every request for this `party`, and those requests.
fn recording(party: usize) -> (Hook, Log) {
    let seen = Log::default();
    let log = seen.clone();
    let hook = hook(move |to, message, onwards| {
        log.lock().extend((to == party).then(|| message.clone()));
        onwards(message)
    });
    (hook, seen)
}

fn forwarded(message: &Message) -> Option<Forwarded> {
    if let Ok(Request::Forwarded(forwarded)) = message.head() { Some(forwarded) } else { None }
}

#[test]
fn every_database_lacks_a_seed_also_where_few_hold_a_section_and_one_is_absent() {
    let rig = Rig::new();
    let (_, algebra) = rig.catalog.table(0).unwrap();
    for database in rig.catalog.holders().iter().skip(1) {
        let (behind, seen) = recording(database);
        let mut client = rig.user(honest(), behind);
        client.turn.absent.insert(0);
        assert_eq!(read(&client, 2).unwrap(), row(2));

        let message = seen.lock().pop().unwrap();
        let Forwarded { call, envelope, .. } = forwarded(&message).unwrap();
        let seeds = Opener::new(database, secret_of(database))
            .open(&rig.catalog, &envelope.unwrap())
            .unwrap();
        let streams = Label::Queries { visit: call.visit }.streams(&seeds.of_sets);
        assert_eq!(streams.len(), DATABASES - 1);
        assert!(
            (0..ROWS).all(|guess| algebra.hide_queries(&[guess], &streams) != **message.body())
        );
    }
}

#[test]
fn no_stream_serves_twice_and_a_retry_sends_the_same_bytes() {
    let rig = Rig::new();
    let (in_front, seen) = recording(GATEWAY);
    for _turn in 0..2 {
        let client = rig.user(in_front.clone(), honest());
        let visit = || client.visit_for(0, 0, &[1]).unwrap();
        client.read(&mut [visit(), visit()], false).unwrap();
        let mut counted = visit();
        counted.count(&[false]);
        client.stage(vec![(counted, vec![0; LEN])]).unwrap();
    }
    // The rows are the same and the changes are zero, so any stream that is used twice would show.
    let symbols: Vec<u32> =
        seen.lock().iter().flat_map(|call| call.body().words::<u32>().to_vec()).collect();
    assert_eq!(HashSet::<&u32>::from_iter(&symbols).len(), symbols.len());

    seen.lock().clear();
    let losing = hook(
        |to, message, onwards| if to == 0 { Refusal::Empty.into_reply() } else { onwards(message) },
    );
    let receipts = write(&rig.user(in_front, losing), 0, 1).unwrap();
    let [first, second] = &seen.lock()[..] else { panic!("it is tried twice") };
    assert!(first.body() == second.body() && !receipts[0].holders.contains(0));
}

#[test]
fn a_turn_has_one_write_to_a_table() {
    let client = Rig::new().user(honest(), honest());
    write(&client, 0, 1).unwrap();
    assert!(write(&client, 0, 2).unwrap_err().to_string().contains("already in use"));
}

#[test]
fn each_challenge_has_masks_of_its_own() {
    let (catalog, shares) = model();
    let start = || {
        let link = Arc::new(LocalLink::new(DATABASES));
        let coordinator = Coordinator::create(
            link.clone(),
            catalog.clone(),
            shares.clone(),
            Vec::new(),
            Veil::On,
        );
        (link, coordinator.unwrap().begin_step(Verification::On).unwrap().turn())
    };
    let (link, turn) = start();
    let expanded = Log::default();
    let log = expanded.clone();
    let (behind, sealing) = link
        .for_gateway(Some(Arc::new(move |to, message| {
            log.lock().extend((to == 0).then(|| message.clone()))
        })))
        .unwrap();
    let gateway = Arc::new(LocalGateway::new(Arc::new(behind), sealing));
    write(&LinkedClient::new(catalog.clone(), gateway, NoiseSource::ChaCha, turn), 0, 1).unwrap();
    let [.., query, staged] = &expanded.lock()[..] else { panic!("a write has a query") };

    // This gives a new database's tags for that write, with its seeds or as if its masks were zero.
    let tags = |seed: u8, has_seeds: bool| -> Symbols {
        let Ok(Request::StageWith(stage @ Stage { at, write, .. }, mut extras)) = staged.head()
        else {
            panic!("it is a write")
        };
        extras.seeds.retain(|_| has_seeds);
        let (link, _) = start();
        link.exchange(&[(
            0,
            vec![
                query.clone(),
                Message::new(&Request::StageWith(stage, extras), staged.body().clone()),
            ],
        )]);
        let challenge = Request::Challenge(ChallengeWrites {
            at,
            seed: [seed; 32],
            writes: vec![write],
            proof: Vec::new(),
        });
        let reply =
            link.exchange(&[(0, vec![Message::bare(&challenge)])]).remove(0).unwrap().remove(0);
        let Ok(Reply::Witnesses(mut witnesses)) = reply.head() else { panic!("it is challenged") };
        witnesses.remove(0).unwrap().tags[..].into()
    };
    let mut masks = HashSet::new();
    for seed in [1, 2] {
        for (&masked, &bare) in
            tags(seed, true).words::<u32>().iter().zip(tags(seed, false).words::<u32>())
        {
            assert!(
                masked != bare
                    && masks
                        .insert((i64::from(masked) - i64::from(bare)).rem_euclid(i32::MAX.into()))
            );
        }
    }
}

#[test]
fn a_write_is_verified_by_all_that_sum_it_so_seeds_that_differ_are_rejected() {
    let mut rig = Rig::new();
    let mut users = Vec::new();
    for user in 0..3 {
        let client = rig.user(honest(), honest());
        let visit = client.visit_for(user, 0, &[user]).unwrap();
        users.push(match user {
            0 => client.stage(vec![(visit, vec![1; LEN])]).unwrap(),
            // On this route that cheat gives one database another seed.
            _ => Cheat::UpdateSymbol
                .stage(&client, &*client.link, visit, vec![1; LEN], user as u32)
                .unwrap(),
        });
    }
    // It would pass if the database with the other seed went unheard.
    users[2][0].holders = users[2][0].holders.without(DatabaseSet::from_iter([2]));
    let screened = rig.screen(&users, None);
    assert_eq!(
        Vec::from_iter(screened.rejections().iter().map(|rejection| rejection.place)),
        [1, 2]
    );
    let sums = rig.coordinator.sum_screened(screened).unwrap().changes;
    assert_eq!(sums[0], Vec::from_iter((0..ROWS * LEN).map(|at| i32::from(at < LEN))));
}

#[test]
fn seeds_count_only_for_the_signer_and_the_user_that_they_name() {
    for changes_signer in [true, false] {
        let stealing = hook(move |_, message, onwards| {
            let Some(mut call) = forwarded(&message) else { return onwards(message) };
            let envelope = call.envelope.as_mut().unwrap();
            if changes_signer {
                let own = sealing_of(2).signer;
                envelope.credential = own.credential().into();
                envelope.signature = own.sign(&signed_statement(&envelope.hashes));
            } else {
                envelope.user += 1;
            }
            onwards(Message::new(&Request::Forwarded(call), message.body().clone()))
        });
        let refusal = write(&Rig::new().user(honest(), stealing), 0, 1).unwrap_err().to_string();
        assert!(refusal.contains("not sealed for this database, model and signer"), "{refusal}");
    }
}

#[test]
fn a_unit_that_is_moved_within_a_query_is_refused_whatever_the_row() {
    let moving = hook(|_, message, onwards| {
        let Ok(call @ Request::Call(_)) = message.head() else { return onwards(message) };
        onwards(Message::new(&call, added(&added(message.body(), 0, -1), 1, 1)))
    });
    let rig = Rig::new();
    for index in 0..ROWS {
        let client = rig.user(moving.clone(), honest());
        for refusal in [write(&client, 0, index).unwrap_err(), read(&client, index).unwrap_err()] {
            assert!(refusal.to_string().contains("its MAC is wrong"), "{refusal}");
        }
    }
}

#[test]
fn a_write_that_the_gateway_keeps_back_has_no_receipt() {
    let pretending = hook(|_, message, onwards| match forwarded(&message) {
        Some(_) => Message::bare(&Reply::Report(vec![0; 16])),
        None => onwards(message),
    });
    assert!(
        write(&Rig::new().user(honest(), pretending), 0, 1)
            .unwrap_err()
            .to_string()
            .contains("did not come through the gateway intact")
    );
}

#[test]
fn writes_of_users_who_had_other_settings_are_never_summed_together() {
    let mut rig = Rig::new();
    let mut users = Vec::new();
    for user in 0..2 {
        let mut client = rig.user(honest(), honest());
        client.terms = Some(Id([user as u8; 16]));
        users.push(write(&client, user, 0).unwrap());
    }
    let screened = rig.screen(&users, Some(Id([0; 16])));
    assert!(
        matches!(screened.rejections(), [only] if only.place == 1 && only.reason.contains("settings"))
    );

    // A coordinator that lists both all the same is refused.
    let at = ModelStep { model: rig.catalog.id(), step: rig.turn().step };
    let reply = rig.servers.databases[0].0.handle(
        Role::Coordinator,
        &[Message::bare(&Request::Vouch(at, Claim::List(users.concat())))],
    );
    assert!(Refusal::in_reply(&reply[0]).unwrap().to_string().contains("the same settings"));
}

#[test]
fn a_gateway_passes_on_nothing_but_calls_and_questions() {
    let rig = Rig::new();
    let fetch = Message::bare(&Request::Fetch(ModelStep { model: rig.catalog.id(), step: 1 }));
    let gateway = LocalGateway::new(rig.servers.with_role(Role::Coordinator), sealing_of(1));
    let own_key = rig.servers.with_role(Role::Gateway);
    for (link, party) in [(&gateway as &dyn Link, GATEWAY), (&gateway, 0), (&*own_key, 0)] {
        let replies = link.exchange(&[(party, vec![fetch.clone()])]).remove(0).unwrap();
        assert_eq!(Refusal::in_reply(&replies[0]), Some(Refusal::Forbidden));
    }
}
