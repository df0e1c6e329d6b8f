//! Devices' turns and teams, and what databases refuse whatever the coordinator and the gateway do.

use std::sync::Arc;
use std::time::Duration;

use pruw_client::CardReader;
use pruw_gateway::LocalGateway;
use pruw_model::{DeviceCard, Error, User};
use pruw_net::{ClusterLink, DeviceLink, Party};
use pruw_protocol::devices::{Denial, DeviceKey, Orders, Signed, SigningKey};
use pruw_protocol::wire::{ModelStep, Request};
use pruw_protocol::{Link, Message, Refusal, Sealing, Traffic};

use super::pilot::{PATIENCE, Pilot, ROWS, marking, play_round, take_turn, wait_until};
use crate::Device;

/// How often each place has been marked, times the writers of a round.
fn marks(device: &mut Device) -> Vec<f32> {
    let reading = device.read([0]).unwrap();
    reading.rows().shared.iter().map(|mark| (mark * 20.0).round() / 20.0).collect()
}

#[test]
fn a_write_waits_for_its_team_and_counts_once() {
    let pilot = Pilot::start("");
    let mut devices = pilot.devices(6);
    for (place, device) in devices[..4].iter_mut().enumerate() {
        assert_eq!(take_turn(device, place).round, 1);
    }
    assert!(devices[0].standing().unwrap().is_waiting);
    let again = devices[0].take_turn(Duration::ZERO, |_| Ok(marking(0).learner));
    assert!(again.unwrap().is_none(), "a device has one write that waits");
    assert_eq!(marks(&mut devices[5]), [0.0; 16]);

    take_turn(&mut devices[4], 4);
    wait_until(|| devices[0].standing().unwrap().last_summed == Some(1));
    // A newcomer cannot stand in for a member, and so its write is never summed.
    take_turn(&mut devices[5], 5);
    assert_eq!(play_round(&mut devices[..5]), 2);
    assert_eq!(marks(&mut devices[5])[..6], [0.4, 0.4, 0.4, 0.4, 0.4, 0.0]);
    assert_eq!(devices[5].standing().unwrap().last_summed, None);
}

#[test]
fn a_team_stops_for_a_revoked_member_until_it_is_back_or_excused() {
    let pilot = Pilot::start("");
    let mut team = pilot.devices(5);
    play_round(&mut team);
    pilot.registrar.revoke(&[4], false).unwrap();
    wait_until(|| matches!(team[4].standing(), Err(Error::Denied(Denial::Revoked))));

    // The coordinator hears of it a moment after its gateway.
    std::thread::sleep(Duration::from_secs(1));

    // The reinstalled device makes its own key, and has lost its folder.
    let key = Device::public_key(&pilot.path("new")).unwrap();
    let credential = pilot.enrol(|enrolment| {
        enrolment.number = Some(4);
        enrolment.key = Some(key);
    });
    team[4] = pilot.open(&credential, "new");
    team[4].take_turn(PATIENCE, |_| Ok(marking(4).learner)).unwrap().unwrap();
    assert_eq!(play_round(&mut team[..4]), 2);
    assert_eq!(marks(&mut team[0])[..5], [0.4; 5]);

    pilot.registrar.revoke(&[4], true).unwrap();
    wait_until(|| team[4].standing().is_err());
    team.pop();
    team.extend(pilot.devices(5));
    assert_eq!(play_round(&mut team), 3);
    assert_eq!(team[3].standing().unwrap().last_summed, Some(3));
}

#[test]
fn databases_refuse_regrouping_forged_orders_and_revoked_devices() {
    let pilot = Pilot::start("");
    let mut team = pilot.devices(5);
    play_round(&mut team);
    let card = team[0].run_card(PATIENCE).unwrap();
    let link = Arc::new(ClusterLink::new(&pilot.servers.cluster, Party::Coordinator).unwrap());
    let at =
        ModelStep { model: card.catalog.id(), step: link.health()[0].clone().unwrap().unwrap() };
    let assert_refused = |request: Request, expected: &str| {
        for database in 0..8 {
            let replies = link.exchange(&[(database, vec![Message::bare(&request)])]).remove(0);
            let refusal = Refusal::in_reply(&replies.unwrap()[0]).unwrap().to_string();
            assert!(refusal.contains(expected), "{refusal}");
        }
    };
    assert_refused(Request::Teams(at, vec![vec![0, 10, 11, 12, 13]]), "device 0 has another team");
    assert_refused(Request::Teams(at, vec![vec![10, 11]]), "at least 5 devices");
    let excusing = Orders { count: 1, excused: [3, 4].into(), ..Orders::default() };
    let forged = Signed::new(&excusing, &SigningKey::new([1; 32]));
    assert_refused(Request::Orders(forged), "not its registrar's");

    // This gateway lets anyone through.
    let credential = pilot.enrol(|_| {});
    let key = DeviceKey::new(SigningKey::new(credential.secret().unwrap()), &credential.signed());
    let key = key.unwrap();
    let sealing = Sealing { keys: card.charter.databases.clone(), signer: Box::new(key) };
    let gateway = LocalGateway::new(link.clone(), sealing);
    let reader = CardReader::of_device(&card);
    let read = || {
        reader.read(User::new([1], 0), gateway.sealing(), &mut Traffic::default()).over(&gateway)
    };
    read().unwrap();
    pilot.registrar.revoke(&[credential.number()], false).unwrap();
    let refusal = read().unwrap_err().to_string();
    assert!(refusal.contains("revoked"), "{refusal}");
}

#[test]
fn a_device_believes_only_its_own_coordinators_card() {
    let pilot = Pilot::start("");
    let credential = pilot.enrol(|_| {});
    let key = DeviceKey::new(SigningKey::new(credential.secret().unwrap()), &credential.signed());
    let mut bytes = DeviceLink::new(&credential, &key.unwrap()).card(None).unwrap().unwrap();
    let card = DeviceCard::open(&bytes, credential.trusted()).unwrap();
    assert_eq!(card.settings.seed, 0);
    assert!(DeviceCard::open(&bytes, &[0; 32]).is_err());

    let rate = bytes.windows(15).position(|text| text == b"learning_rate\":").unwrap();
    bytes[rate + 15] += 1;
    let refusal = DeviceCard::open(&bytes, credential.trusted()).err().unwrap().to_string();
    assert!(refusal.contains("sign"), "{refusal}");
}

#[test]
fn a_device_reads_any_number_of_rows() {
    let pilot = Pilot::start("");
    let mut reader = pilot.open(&pilot.enrol(|enrolment| enrolment.read_only = true), "reader");
    for count in [1, 9, 1000] {
        let rows: Vec<usize> = (0..count).map(|at| at * ROWS / count).collect();
        let reading = reader.read(rows.clone()).unwrap();
        let expected = rows.iter().flat_map(|row| [2 * row, 2 * row + 1]);
        assert!(reading.rows().submodels.iter().copied().eq(expected.map(|at| at as f32 / 1024.0)));
        assert_eq!(reading.bytes.total, reader.read(0..count).unwrap().bytes.total);
    }
    let turn = reader.take_turn(PATIENCE, |_| Ok(marking(0).learner));
    assert!(matches!(turn, Err(Error::Denied(Denial::ReadOnly))));
}
