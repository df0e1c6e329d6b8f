//! Each kind of bad call has its own status.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use pruw_net::{CredentialFile, Party};
use pruw_protocol::devices::{Credential, DeviceKey, Signed, SigningKey};

use super::pilot::{Pilot, wait_until};

const TURN: [u8; 17] = [1; 17];

fn token(key: SigningKey, credential: &Signed<Credential>) -> String {
    BASE64_STANDARD.encode(DeviceKey::new(key, credential).unwrap().token())
}

fn token_of(file: &CredentialFile) -> String {
    token(SigningKey::new(file.secret().unwrap()), &file.signed())
}

/// The status of a `call` that announces so many bytes, and sends this `body`.
fn status(pilot: &Pilot, token: &str, call: &str, announced: usize, body: &[u8]) -> u16 {
    let mut stream = TcpStream::connect(&pilot.servers.door).unwrap();
    let head = format!(
        "{call} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\nContent-Length: {announced}\r\n\r\n"
    );
    stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line).unwrap();
    line[9..12].parse().unwrap()
}

#[test]
fn each_bad_credential_has_its_own_status() {
    let pilot = Pilot::start("");
    let check_in = |token: &str| status(&pilot, token, "POST /v1/check-in", 17, &TURN);
    let usual = pilot.enrol(|_| {});
    assert_eq!(check_in(&token_of(&usual)), 200);
    assert_eq!([check_in(""), check_in("no token")], [401; 2]);

    let key = SigningKey::new(usual.secret().unwrap());
    let credential = usual.signed().unchecked().unwrap();
    assert_eq!(check_in(&token(key.clone(), &Signed::new(&credential, &key))), 401);
    // A database sees a credential, but cannot use it.
    let seen = [usual.signed().to_bytes(), vec![0; 64]].concat();
    assert_eq!(check_in(&BASE64_STANDARD.encode(seen)), 401);

    let registrar = pilot.servers.cluster.signing_key(Party::Registrar).unwrap();
    let expired = Signed::new(&Credential { expires: 1, ..credential }, &registrar);
    assert_eq!(check_in(&token(key, &expired)), 412);

    let reader = token_of(&pilot.enrol(|enrolment| enrolment.read_only = true));
    assert_eq!([check_in(&reader), status(&pilot, &reader, "POST /v1/write", 0, &[])], [403; 2]);
    assert_eq!(status(&pilot, &reader, "GET /v1/card", 0, &[]), 200);

    pilot.registrar.revoke(&[usual.number()], false).unwrap();
    wait_until(|| check_in(&token_of(&usual)) == 410);
}

#[test]
fn each_bad_request_has_its_own_status() {
    let pilot = Pilot::start("");
    let token = token_of(&pilot.enrol(|_| {}));
    let call = |call, announced, body: &[u8]| status(&pilot, &token, call, announced, body);
    assert_eq!([call("GET /v1/read", 0, &[]), call("GET /", 0, &[])], [404; 2]);
    assert_eq!(
        [call("POST /v1/write", 1 << 30, &[]), call("POST /v1/check-in", 65, &[])],
        [413; 2]
    );
    for path in ["POST /v1/check-in", "POST /v1/read", "POST /v1/write", "POST /v1/look"] {
        assert_eq!([call(path, 0, &[]), call(path, 40, &[0xff; 40])], [400; 2], "{path}");
    }
    assert_eq!(call("POST /v1/write", 1000, &[0]), 408);
    assert!((0..2000).any(|_| call("GET /v1/card", 0, &[]) == 429));
    let other = token_of(&pilot.enrol(|_| {}));
    assert_eq!(status(&pilot, &other, "GET /v1/card", 0, &[]), 200);
}

#[test]
fn a_credential_has_a_rate_of_reads() {
    let pilot = Pilot::start("device_visits_per_hour = 6");
    let mut devices = pilot.devices(2);
    let refusal = (0..7).find_map(|_| devices[0].read([1]).err()).unwrap().to_string();
    assert!(refusal.contains("HTTP 429"), "{refusal}");
    devices[1].read([1]).unwrap();
}
