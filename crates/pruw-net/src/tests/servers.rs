//! Real servers on loopback, in this process.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pruw_coordinator::Coordinator;
use pruw_database::{Journal, Limits};
use pruw_field::{FieldId, NoiseSource};
use pruw_files::Fault;
use pruw_plan::Storage;
use pruw_protocol::{Failure, Link, Message, Refusal, Symbols, Veil, Verification};
use pruw_sim::{Cheat, LinkedClient, PrivateTable};
use tempfile::TempDir;

use crate::KeyOptions;
use crate::journal::RedbJournal;
use crate::{
    Cluster, ClusterLink, Error, Party, Server, ServerOptions, certificates, shard, transport,
};

pub(super) struct Running {
    pub(super) servers: Vec<Option<Server>>,
    pub(super) cluster: Cluster,
    folder: TempDir,
}

/// A cluster on ports below the ephemeral range, so that no connection takes one meanwhile.
pub(super) fn new_cluster(folder: &Path, databases: usize) -> Cluster {
    static NEXT: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(21_000);
    let ports = std::iter::repeat_with(|| NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    let free =
        ports.map(|port| format!("127.0.0.1:{port}")).filter(|a| TcpListener::bind(a).is_ok());
    let addresses: Vec<String> = free.take(databases + 1).collect();
    let options = KeyOptions { experiment: true, ..KeyOptions::default() };
    Cluster::create_with(folder, &addresses[0], &addresses[1..], 2, &options).unwrap();
    Cluster::load(folder).unwrap().with_patience(Duration::from_millis(300))
}

impl Running {
    pub(super) fn new(databases: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let cluster = new_cluster(folder.path(), databases);
        let mut running = Self { servers: (0..databases).map(|_| None).collect(), cluster, folder };
        (0..databases).for_each(|n| running.start(n).unwrap());
        running
    }

    pub(super) fn start(&mut self, n: usize) -> Result<(), Error> {
        let mut options = ServerOptions::default();
        options.limits.staged_bytes = 64 << 20;
        self.servers[n] = Some(Server::start(&self.cluster, n, &options)?);
        Ok(())
    }

    pub(super) fn link(&self, party: Party) -> Arc<ClusterLink> {
        Arc::new(ClusterLink::new(&self.cluster, party).unwrap())
    }

    pub(super) fn table(
        &self,
        capacities: &str,
        dropouts: usize,
        rows: &[Vec<i32>],
    ) -> PrivateTable {
        let mut storage = Storage::new(capacities.parse().unwrap());
        storage.dropouts = dropouts;
        PrivateTable::create(self.link(Party::Coordinator), &storage, FieldId::M31, rows).unwrap()
    }

    fn shard_file(&self, n: usize) -> std::path::PathBuf {
        self.folder.path().join(format!("data/database-{n}/shard.redb"))
    }
}

fn add_one(row: &mut [i32]) {
    row.iter_mut().for_each(|value| *value += 1);
}

#[test]
fn large_shards_stream_and_survive_restarts_outages_and_compaction() {
    let mut running = Running::new(6);
    let mut table = running.table("1x6", 1, &[vec![0; 400_000], vec![7; 400_000]]);
    for round in 0..24 {
        running.servers[round % 6] = None;
        table.update(0, add_one).unwrap();
        running.start(round % 6).unwrap();
    }
    assert_eq!(table.read(0).unwrap(), vec![24; 400_000]);
    assert_eq!(table.read(1).unwrap(), vec![7; 400_000]);
    let verdict = pruw_coordinator::verify(running.link(Party::Coordinator)).unwrap();
    assert!(verdict.consistent && verdict.unchecked.is_empty());
    assert!(running.link(Party::User(0)).health().iter().all(|step| *step == Ok(Some(25))));
}

#[test]
fn a_damaged_shard_is_refused_and_repair_gives_back_the_same_model() {
    let mut running = Running::new(5);
    let mut table = running.table("0.9x5", 0, &[vec![3; 50_000], vec![4; 50_000]]);
    table.update(1, add_one).unwrap();
    running.servers[2] = None;

    let intact = fs::read(running.shard_file(2)).unwrap();
    let flipped: Vec<u8> =
        intact.iter().enumerate().map(|(at, b)| b ^ u8::from(at % 9001 == 9000)).collect();
    for damaged in [&flipped[..], &intact[..intact.len() / 2], b"not a shard"] {
        fs::write(running.shard_file(2), damaged).unwrap();
        let refused = running.start(2);
        assert!(matches!(refused, Err(Error::Damaged { .. })), "{refused:?}");
    }

    fs::remove_dir_all(running.shard_file(2).parent().unwrap()).unwrap();
    running.start(2).unwrap();
    let link = running.link(Party::Coordinator);
    assert_eq!(
        pruw_coordinator::verify(link.clone()).unwrap().unchecked,
        [(2, Refusal::Empty.into())]
    );
    assert_eq!(pruw_coordinator::repair(link.clone()).unwrap(), [2].into_iter().collect());
    let mut table = PrivateTable::open(link.clone()).unwrap();
    assert_eq!(
        [table.read(0).unwrap(), table.read(1).unwrap()],
        [vec![3; 50_000], vec![5; 50_000]]
    );
    let verdict = pruw_coordinator::verify(link).unwrap();
    assert!(verdict.consistent && verdict.unchecked.is_empty());
}

/// Why database 0 does not carry out `message`. A rejected handshake shows as a reset whenever the
/// request is sent before the alert is read, which on a busy machine can happen many times in a row.
pub(super) fn failure(link: &ClusterLink, message: &Message) -> Failure {
    let attempt = || match link.exchange(&[(0, vec![message.clone()])]).remove(0) {
        Ok(replies) => Refusal::in_reply(&replies[0]).expect("a refusal").into(),
        Err(failure) => failure,
    };
    let telling =
        |failure: &Failure| !matches!(failure, Failure::Unreachable(_) | Failure::Down(_));
    let mut failure = attempt();
    for _ in 0..1000 {
        if telling(&failure) {
            break;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
        failure = attempt();
    }
    failure
}

#[test]
fn strangers_and_overreach_are_refused_and_the_server_goes_on() {
    let running = Running::new(4);
    let mut table = running.table("1x4", 0, &[vec![9]]);
    let cluster = &running.cluster;
    let status = Message::new(&0u8, Symbols::default());
    let other_folder = TempDir::new().unwrap();
    let other = new_cluster(other_folder.path(), 4);

    let trusting = |n| certificates::trusting(cluster, Party::Database(n)).unwrap();
    let identity = |cluster, party| certificates::identity(cluster, party).unwrap();
    for tls in [
        trusting(0),
        trusting(0).identity(identity(&other, Party::Coordinator)),
        // Database 0 at the address where the caller expects database 1.
        trusting(1).identity(identity(cluster, Party::User(0))),
    ] {
        let channel = transport::channel_with(cluster, tls, &cluster.databases()[0]).unwrap();
        let link = ClusterLink::over(cluster, vec![channel]);
        assert!(matches!(failure(&link, &status), Failure::Untrusted(_)));
    }

    assert_eq!(failure(&running.link(Party::Database(1)), &status), Refusal::Forbidden.into());
    let user = running.link(Party::User(0));
    let oversized = Message::new(&0u8, Symbols::zeroed(65 << 20));
    assert_eq!(failure(&user, &oversized), Refusal::TooLarge { limit: 64 << 20 }.into());
    let takeover = PrivateTable::open(user.clone()).err().unwrap().to_string();
    assert!(takeover.contains("role does not allow"), "{takeover}");
    let unchecked = pruw_coordinator::verify(user).unwrap().unchecked;
    assert_eq!(unchecked, (0..4).map(|n| (n, Refusal::Forbidden.into())).collect::<Vec<_>>());
    assert_eq!(table.read(0).unwrap(), [9]);
}

#[test]
fn a_flipped_bit_after_a_kill_never_takes_the_journal_back() {
    let folder = TempDir::new().unwrap();
    let open = |name: &str| {
        let path = folder.path().join(name);
        RedbJournal::open(Box::new(move |redb| redb.create(&path)))
    };
    let (mut journal, _) = open("running").unwrap();
    for text in ["the first record", "the last record"] {
        journal.append(&[Message::new(&text, Symbols::default())]).unwrap();
    }
    // What is on disk while the file is open is what a kill leaves.
    let mut left = fs::read(folder.path().join("running")).unwrap();
    fs::write(folder.path().join("killed"), &left).unwrap();
    assert_eq!(open("killed").unwrap().1.len(), 2);
    let at = left.windows(8).position(|bytes| bytes == b"the last").unwrap();
    left[at] ^= 1;
    fs::write(folder.path().join("flipped"), left).unwrap();
    assert!(matches!(open("flipped").map(|(_, records)| records.len()), Err(Fault::Damaged(_))));
}

#[cfg(unix)]
#[test]
fn a_server_killed_while_it_made_its_file_starts_and_keeps_it_private() {
    use std::os::unix::fs::PermissionsExt;
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("shard.redb.partial"), vec![0; 1 << 20]).unwrap();
    assert_eq!(shard::open(folder.path(), 0, Limits::default()).unwrap().step(), None);
    let files: Vec<_> = fs::read_dir(folder.path()).unwrap().map(Result::unwrap).collect();
    assert_eq!(files.len(), 1);
    assert_eq!(files[0].metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn the_standard_health_service_answers_and_a_database_sees_only_itself() {
    use tonic_health::pb::HealthCheckRequest;
    use tonic_health::pb::health_check_response::ServingStatus;
    use tonic_health::pb::health_client::HealthClient;
    let running = Running::new(4);
    let cluster = &running.cluster;
    let party = Party::Database(2);
    let tls = certificates::trusting(cluster, party)
        .unwrap()
        .identity(certificates::identity(cluster, party).unwrap());
    let mut client = HealthClient::new(
        transport::channel_with(cluster, tls, &cluster.databases()[2]).unwrap().quick,
    );
    let reply = transport::RUNTIME.block_on(client.check(HealthCheckRequest::default())).unwrap();
    assert_eq!(reply.get_ref().status(), ServingStatus::Serving);
    let answered: Vec<bool> = running.link(party).health().iter().map(Result::is_ok).collect();
    assert_eq!(answered, [false, false, true, false]);
}

#[test]
fn every_cheat_is_rejected_over_real_servers_and_its_certificate_named() {
    for field in [FieldId::M31, FieldId::P16] {
        let running = Running::new(8);
        let mut storage = Storage::new("1x8".parse().unwrap());
        storage.dropouts = 1;
        let link = running.link(Party::Coordinator);
        PrivateTable::create(link.clone(), &storage, field, &vec![vec![0; 40]; 3]).unwrap();
        let mut coordinator = Coordinator::open(link, Veil::On).unwrap();
        let step = coordinator.begin_step(Verification::On).unwrap();
        let turn = step.turn();
        let client = LinkedClient::new(
            coordinator.catalog().clone(),
            running.link(Party::User(1)),
            NoiseSource::ChaCha,
            turn,
        );
        let visit = || client.visit(0, 1).unwrap();
        let honest = client.stage(vec![(visit(), vec![5; 40])]).unwrap();
        let cheats: Vec<_> = Cheat::ALL
            .iter()
            .map(|cheat| cheat.stage(&client, &*client.link, visit(), vec![9; 40], 77).unwrap())
            .collect();

        let users: Vec<_> = cheats.iter().chain([&honest]).map(Vec::as_slice).collect();
        let screened = coordinator.screen_step(step, &users, &[1]).unwrap();
        let rejections = screened.rejections();
        assert!(
            rejections.iter().map(|rejection| rejection.place).eq(0..cheats.len()),
            "{rejections:?}"
        );
        let certificate = certificates::fingerprint_of(&running.cluster, Party::User(1)).unwrap();
        assert!(
            rejections
                .iter()
                .all(|rejection| format!("{:?}", rejection.author.unwrap()) == certificate[..32])
        );
        coordinator.commit(screened, Vec::new()).unwrap();
        assert_eq!(coordinator.tables().unwrap(), [[[0; 40], [5; 40], [0; 40]].concat()]);
    }
}

/// Shards and a cluster file of format 1: a table after two commits, with one more write staged.
#[test]
fn stored_format_1_opens() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/format-1");
    assert_eq!(Cluster::load(&fixtures).unwrap().databases().len(), 4);

    struct Direct(Vec<pruw_database::Database>);
    impl Link for Direct {
        fn databases(&self) -> usize {
            self.0.len()
        }
        fn exchange(&self, batches: &[pruw_protocol::Batch]) -> Vec<Result<Vec<Message>, Failure>> {
            batches
                .iter()
                .map(|(n, m)| Ok(self.0[*n].handle(pruw_database::Role::Coordinator, m)))
                .collect()
        }
    }
    let folder = TempDir::new().unwrap();
    let open = |n: usize| {
        let packed = fixtures.join(format!("shard-{n}.redb.gz"));
        let copy = folder.path().join(n.to_string());
        fs::create_dir(&copy).unwrap();
        let mut unpacked = flate2::read::GzDecoder::new(fs::File::open(packed).unwrap());
        std::io::copy(&mut unpacked, &mut fs::File::create(copy.join("shard.redb")).unwrap())
            .unwrap();
        shard::open(&copy, n, Limits::default()).unwrap()
    };
    let mut table = PrivateTable::open(Arc::new(Direct((0..4).map(open).collect()))).unwrap();
    assert_eq!([table.read(0).unwrap(), table.read(1).unwrap()], [[1, 2, 3], [-3, -4, -5]]);
}

#[test]
fn another_clusters_gateway_does_not_lock_a_user_out_while_its_own_may_return() {
    let folders = [(); 3].map(|()| TempDir::new().unwrap());
    let spare = new_cluster(folders[2].path(), 5);
    let options =
        KeyOptions { gateway: Some(spare.databases()[4].clone()), ..KeyOptions::default() };
    let [own, other] = [0, 1].map(|n| {
        let databases = &spare.databases()[..4];
        Cluster::create_with(folders[n].path(), spare.coordinator(), databases, 2, &options)
            .unwrap()
    });
    let _stranger = crate::GatewayServer::start(&other, None).unwrap();

    let link = crate::GatewayLink::new(&own, Party::User(0)).unwrap();
    let outcome = link.exchange(&[(0, Vec::new())]).remove(0);
    let Err(Failure::Unreachable(cause)) = outcome else { panic!("{:?}", outcome.err()) };
    assert!(cause.contains("from another cluster"), "{cause}");
}
