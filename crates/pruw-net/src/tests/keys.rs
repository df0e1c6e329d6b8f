//! Making, striking and replacing keys.

use std::fs;

use pruw_client::{describe, present_turn};
use pruw_field::NoiseSource;
use pruw_protocol::{Failure, Message, Operation, Refusal, Symbols};
use pruw_sim::{LinkedClient, PrivateTable};
use tempfile::TempDir;

use super::servers::{Running, failure, new_cluster};
use crate::{Cluster, ClusterLink, KeyOptions, Party, certificates, transport};

#[cfg(unix)]
#[test]
fn keys_are_private_and_never_overwritten() {
    use std::os::unix::fs::PermissionsExt;
    let folder = TempDir::new().unwrap();
    let cluster = new_cluster(folder.path(), 4);
    let mode = fs::metadata(cluster.beside("keys/database-3.key")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    let again = Cluster::create(folder.path(), cluster.coordinator(), cluster.databases(), 1);
    assert!(again.unwrap_err().to_string().contains("already here"));
}

#[test]
fn a_certificate_struck_from_the_cluster_file_is_locked_out() {
    let mut running = Running::new(4);
    let text = fs::read_to_string(running.cluster.path()).unwrap();
    let without_users =
        text.split("user_certificates").next().unwrap().to_owned() + "user_certificates = []";
    fs::write(running.cluster.path(), without_users).unwrap();
    running.cluster = Cluster::load(running.cluster.path()).unwrap();
    running.servers[0] = None;
    running.start(0).unwrap();
    let status = Message::new(&0u8, Symbols::default());
    assert_eq!(failure(&running.link(Party::User(1)), &status), Refusal::Forbidden.into());
}

#[test]
fn a_certificate_for_reading_leaves_nothing_on_a_database() {
    let mut running = Running::new(4);
    drop(running.table("1x4", 0, &[vec![9]]));
    let options = KeyOptions { readers: 1, ..KeyOptions::default() };
    let added = running.cluster.rekey(&[], 0, &options).unwrap();
    running.cluster = Cluster::load(running.cluster.path()).unwrap();
    for database in 0..4 {
        running.servers[database] = None;
        running.start(database).unwrap();
    }
    for (party, may_write) in [(Party::User(0), true), (added[0], false)] {
        let link = running.link(party);
        let catalog = describe(4).over(&*link).unwrap();
        let held = &catalog;
        let (turn, _) = Operation::new(|port| async move { present_turn(&port, held).await })
            .over(&*link)
            .unwrap();
        let client = LinkedClient::new(catalog, link, NoiseSource::ChaCha, turn);
        let visit = || client.visit(0, 0).unwrap();
        assert_eq!(client.read(&mut [visit()], false).unwrap(), [[9]]);
        assert_eq!(client.read(&mut [visit()], true).is_ok(), may_write);
        assert_eq!(client.stage(vec![(visit(), vec![1])]).is_ok(), may_write);
    }
}

#[test]
fn replaced_keys_are_refused_and_the_model_and_secret_stay() {
    let mut running = Running::new(4);
    drop(running.table("1x4", 0, &[vec![9]]));
    let cluster = running.cluster.clone();
    let hidden = cluster.encrypt("a job").unwrap();
    let old_callers = [Party::Coordinator, Party::User(1)]
        .map(|party| certificates::identity(&cluster, party).unwrap());

    let replaced = [Party::Coordinator, Party::User(1), Party::Database(0)];
    let renewed = cluster.rekey(&replaced, 1, &KeyOptions::default()).unwrap();
    assert_eq!(renewed[3..], [Party::User(2)]);
    running.cluster = Cluster::load(cluster.path()).unwrap();
    let status = Message::new(&0u8, Symbols::default());
    assert!(
        matches!(failure(&running.link(Party::User(0)), &status), Failure::Untrusted(_)),
        "the server with the old key"
    );
    for n in 0..4 {
        running.servers[n] = None;
        running.start(n).unwrap();
    }

    let cluster = &running.cluster;
    for old in old_callers {
        let tls = certificates::trusting(cluster, Party::Database(0)).unwrap().identity(old);
        let channel = transport::channel_with(cluster, tls, &cluster.databases()[0]).unwrap();
        assert_eq!(
            failure(&ClusterLink::over(cluster, vec![channel]), &status),
            Refusal::Forbidden.into()
        );
    }
    for user in 0..3 {
        assert!(running.link(Party::User(user)).health().iter().all(Result::is_ok));
    }
    assert_eq!(PrivateTable::open(running.link(Party::Coordinator)).unwrap().read(0).unwrap(), [9]);

    assert_eq!(cluster.decrypt(&hidden).unwrap().as_deref(), Some("a job"));
}

#[test]
fn an_editor_does_not_break_the_secret_and_a_stranger_cannot_read_the_job() {
    let folders = [(); 2].map(|()| TempDir::new().unwrap());
    let [cluster, other] = folders.each_ref().map(|folder| new_cluster(folder.path(), 4));
    let hidden = cluster.encrypt("a job").unwrap();
    let path = cluster.beside("keys/coordinator.key");
    let key = fs::read_to_string(&path).unwrap();

    fs::write(&path, key.replace('\n', "\r\n") + "\n").unwrap();
    assert_eq!(cluster.decrypt(&hidden).unwrap().as_deref(), Some("a job"));
    // Version 0.1.1 carried a secret over in hex.
    let carried =
        format!("-----BEGIN PRUW SECRET-----\n{}\n-----END PRUW SECRET-----\n", hex::encode(&key));
    let new_key = fs::read_to_string(other.beside("keys/coordinator.key")).unwrap();
    fs::write(&path, new_key + &carried).unwrap();
    assert_eq!(cluster.decrypt(&hidden).unwrap().as_deref(), Some("a job"));
    assert_eq!(other.decrypt(&cluster.encrypt("a job").unwrap()).unwrap(), None);
}

#[test]
fn certificates_end_when_they_say_and_name_their_keys() {
    let folder = TempDir::new().unwrap();
    let cluster = new_cluster(folder.path(), 4);
    cluster.rekey(&[Party::User(0)], 0, &KeyOptions { days: 10, ..KeyOptions::default() }).unwrap();
    let days = |party| {
        (cluster.expiry(party).unwrap() - time::OffsetDateTime::now_utc().unix_timestamp() + 3600)
            / 86_400
    };
    assert_eq!([days(Party::User(0)), days(Party::User(1))], [10, 730]);

    // Strict verifiers want these of RFC 5280.
    let pem = fs::read(cluster.beside("keys/database-0.pem")).unwrap();
    let pem = x509_parser::pem::parse_x509_pem(&pem).unwrap().1;
    let found: Vec<String> = pem
        .parse_x509()
        .unwrap()
        .extensions()
        .iter()
        .map(|extension| extension.oid.to_id_string())
        .collect();
    let [subject_key, key_usage, authority_key] =
        ["2.5.29.14", "2.5.29.15", "2.5.29.35"].map(String::from);
    assert!(
        [subject_key, key_usage, authority_key].iter().all(|oid| found.contains(oid)),
        "{found:?}"
    );
}
