//! A coordinator that spoils one row, to see who fails to read.

use std::sync::Arc;

use pruw_coordinator::Coordinator;
use pruw_database::Role;
use pruw_protocol::wire::{Epoch, Install, Reply, Request, StageDense, hash_of_symbols};
use pruw_protocol::{Link, Message, Refusal, Symbols, Veil};

use crate::added;
use crate::rig::{Hook, Hooked, ROWS, Rig, Servers, honest, hook, model, read, row};

const VICTIM: usize = 2;

/// A coordinator that has `spoil` change what the victim is sent, once the first model is in place.
fn spoiling(spoil: impl Fn(Request, Symbols) -> Message + Send + Sync + 'static) -> Hook {
    hook(move |to, message, onwards| {
        let request = message.head().unwrap();
        let step = match &request {
            Request::StageDense(_, dense) => dense.at.step,
            Request::Propose(proposal) => proposal.at.step,
            Request::Commit(commit) => commit.at.step,
            _ => 0,
        };
        onwards(if to == VICTIM && step > 0 {
            spoil(request, Symbols::clone(message.body()))
        } else {
            message
        })
    })
}

/// Has the `coordinator` change row 0. The readers of every row must then fare alike, and rightly.
fn assert_no_row_stands_out(coordinator: Hook, refusal: &str) {
    let mut rig = Rig::with_coordinators(coordinator);
    rig.change_first_row();
    let absences = format!("{:?}", rig.coordinator.absences());
    assert!(absences.contains(refusal), "{absences}");
    for by_gateway in [true, false] {
        let mut bytes = Vec::new();
        for index in 0..ROWS {
            let client = if by_gateway {
                rig.user(honest(), honest())
            } else {
                rig.user_over(rig.servers.with_role(Role::User))
            };
            let expected: Vec<i32> =
                row(index).iter().map(|value| value + i32::from(index == 0)).collect();
            assert_eq!(read(&client, index).unwrap(), expected);
            bytes.push(client.traffic().total());
        }
        assert!(bytes.iter().all(|&own| own == bytes[0]));
    }
}

#[test]
fn shares_of_the_coordinators_own_making_are_refused() {
    let shard_bytes = model().0.shard_bytes(VICTIM);
    let coordinator = spoiling(move |request, body| match request {
        Request::StageDense(kind, dense) => Message::new(
            &Request::StageDense(kind, StageDense { seeded: None, ..dense }),
            added(&Symbols::zeroed(shard_bytes), 0, 1),
        ),
        other => Message::new(&other, body),
    });
    assert_no_row_stands_out(coordinator, "seeded shares");
}

#[test]
fn other_values_or_seeds_for_one_database_are_refused_with_or_without_their_hashes() {
    for (way, refusal) in
        ["do not have their hashes", "do not have their hashes", "not the same for all"]
            .into_iter()
            .enumerate()
    {
        let coordinator = spoiling(move |mut request, mut body| {
            if let Request::StageDense(_, StageDense { seeded: Some(seeded), .. }) = &mut request {
                match way {
                    0 => seeded.seeds.swap(0, 1),
                    _ => body = added(&body, 0, 1),
                }
                if way == 2 {
                    seeded.part_hashes[0] = hash_of_symbols(body.bytes());
                }
            }
            Message::new(&request, body)
        });
        assert_no_row_stands_out(coordinator, refusal);
    }
}

#[test]
fn a_database_that_was_told_another_decision_is_left_out_by_the_readers_of_every_row() {
    let coordinator = spoiling(|mut request, body| {
        match &mut request {
            Request::Propose(proposal) => proposal.decision.writes.clear(),
            Request::Commit(commit) => commit.decision.writes.clear(),
            _ => {}
        }
        Message::new(&request, body)
    });
    assert_no_row_stands_out(coordinator, "[]");
}

#[test]
fn a_shard_is_taken_only_for_a_repair_and_a_model_begins_only_on_all_databases() {
    let (catalog, shares) = model();
    for step in [0, 1] {
        let install = Install {
            epoch: Epoch::default(),
            database: VICTIM,
            step,
            manifest: catalog.manifest().clone(),
            proof: Vec::new(),
        };
        let message = Message::new(&Request::Install(install), added(&shares.0[VICTIM], 0, 1));
        let reply =
            Servers::empty().exchange(&[(VICTIM, vec![message])]).remove(0).unwrap().remove(0);
        assert!(
            Refusal::in_reply(&reply)
                .unwrap()
                .to_string()
                .contains("only into an empty folder, to repair")
        );
    }

    // Otherwise it could keep one folder empty, and "repair" that afterwards.
    let skipping = hook(|to, message, onwards| match message.head().unwrap() {
        Request::Vouch(..) if to == VICTIM => Message::bare(&Reply::Vouchers(Vec::new())),
        _ => onwards(message),
    });
    let link = Arc::new(Hooked(Arc::new(Servers::empty()), skipping));
    let refusal = Coordinator::create(link, catalog, shares, Vec::new(), Veil::On).err().unwrap();
    assert!(refusal.to_string().contains("every database is set up"), "{refusal}");
}
