//! Real servers on loopback, in this process.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pruw_field::FieldId;
use pruw_plan::{DatabaseSet, Storage};
use pruw_protocol::{Failure, Limits, Link, Message, PrivateTable, Refusal, Symbols, Turn};
use tempfile::TempDir;

use crate::{
    Assignment, Cluster, ClusterLink, Desk, DeskLink, Error, Party, Phase, Server, ServerOptions,
    Work, certificates, server, transport,
};

struct Running {
    servers: Vec<Option<Server>>,
    cluster: Cluster,
    folder: TempDir,
}

/// A cluster on ports below the ephemeral range, so that no connection takes one meanwhile.
fn new_cluster(folder: &Path, databases: usize) -> Cluster {
    static NEXT: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(21_000);
    let ports = std::iter::repeat_with(|| NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    let free =
        ports.map(|port| format!("127.0.0.1:{port}")).filter(|a| TcpListener::bind(a).is_ok());
    let addresses: Vec<String> = free.take(databases + 1).collect();
    Cluster::create(folder, &addresses[0], &addresses[1..], 2).unwrap();
    Cluster::load(folder).unwrap().with_patience(Duration::from_millis(300))
}

impl Running {
    fn new(databases: usize) -> Self {
        let folder = TempDir::new().unwrap();
        let cluster = new_cluster(folder.path(), databases);
        let mut running = Self { servers: (0..databases).map(|_| None).collect(), cluster, folder };
        (0..databases).for_each(|n| running.start(n).unwrap());
        running
    }

    fn start(&mut self, n: usize) -> Result<(), Error> {
        let mut options = ServerOptions::default();
        options.limits.staged_bytes = 64 << 20;
        self.servers[n] = Some(Server::start(&self.cluster, n, &options)?);
        Ok(())
    }

    fn link(&self, party: Party) -> Arc<ClusterLink> {
        Arc::new(ClusterLink::new(&self.cluster, party).unwrap())
    }

    fn table(&self, capacities: &str, dropouts: usize, rows: &[Vec<i32>]) -> PrivateTable {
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
    let verdict = pruw_protocol::verify(running.link(Party::Coordinator)).unwrap();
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
        pruw_protocol::verify(link.clone()).unwrap().unchecked,
        [(2, Refusal::Empty.into())]
    );
    assert_eq!(pruw_protocol::repair(link.clone()).unwrap(), [2].into_iter().collect());
    let mut table = PrivateTable::open(link.clone()).unwrap();
    assert_eq!(
        [table.read(0).unwrap(), table.read(1).unwrap()],
        [vec![3; 50_000], vec![5; 50_000]]
    );
    let verdict = pruw_protocol::verify(link).unwrap();
    assert!(verdict.consistent && verdict.unchecked.is_empty());
}

/// Why database 0 does not carry out `message`. A rejected handshake can first show as a reset.
fn failure(link: &ClusterLink, message: &Message) -> Failure {
    let attempt = || match link.exchange(&[(0, vec![message.clone()])]).remove(0) {
        Ok(replies) => Refusal::in_reply(&replies[0]).expect("a refusal").into(),
        Err(failure) => failure,
    };
    let telling =
        |failure: &Failure| !matches!(failure, Failure::Unreachable(_) | Failure::Down(_));
    std::iter::repeat_with(attempt).take(50).find(telling).expect("a typed failure")
}

#[test]
fn strangers_and_overreach_are_refused_and_the_server_goes_on() {
    let running = Running::new(4);
    let mut table = running.table("1x4", 0, &[vec![9]]);
    let (cluster, status) = (&running.cluster, Message::new(&0u8, Symbols::default()));
    let other_folder = TempDir::new().unwrap();
    let other = new_cluster(other_folder.path(), 4);

    let trusting = |n| certificates::trusting(cluster, Party::Database(n)).unwrap();
    let identity = |cluster, party| certificates::identity(cluster, party).unwrap();
    for tls in [
        trusting(0),
        trusting(0).identity(identity(&other, Party::Coordinator)),
        trusting(0).identity(identity(cluster, Party::Database(1))),
        // Database 0 at the address where the caller expects database 1.
        trusting(1).identity(identity(cluster, Party::User(0))),
    ] {
        let channel = transport::channel_with(cluster, tls, &cluster.databases()[0]).unwrap();
        let link = ClusterLink::over(cluster, vec![channel]);
        assert!(matches!(failure(&link, &status), Failure::Untrusted(_)));
    }

    let user = running.link(Party::User(0));
    let oversized = Message::new(&0u8, Symbols::zeroed(65 << 20));
    assert_eq!(failure(&user, &oversized), Refusal::TooLarge { limit: 64 << 20 }.into());
    let takeover = PrivateTable::open(user.clone()).err().unwrap().to_string();
    assert!(takeover.contains("role does not allow"), "{takeover}");
    let unchecked = pruw_protocol::verify(user).unwrap().unchecked;
    assert_eq!(unchecked, (0..4).map(|n| (n, Refusal::Forbidden.into())).collect::<Vec<_>>());
    assert_eq!(table.read(0).unwrap(), [9]);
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
fn users_of_a_dead_worker_go_to_the_next_and_a_slow_one_keeps_its_own() {
    let folder = TempDir::new().unwrap();
    let cluster = new_cluster(folder.path(), 4);
    let desk = Desk::start(&cluster, None, "the job".into()).unwrap();
    let link = DeskLink::new(&cluster, Party::User(0), Duration::from_secs(30)).unwrap();
    assert_eq!(link.job().unwrap(), "the job");
    std::thread::scope(|scope| {
        let workers = scope.spawn(|| {
            link.serve(0..9, 9, |_| Err(Error::Worker("killed".into()))).unwrap_err();
            let mut calls = 0;
            let slow = |assignment: &Assignment| {
                calls += 1;
                std::thread::sleep(Duration::from_secs(2));
                let writes = assignment.users.iter().map(|&user| (user, Vec::new())).collect();
                Ok::<_, Error>(Ok(Work { writes, ..Work::default() }))
            };
            link.serve(0..9, 9, slow).unwrap();
            calls
        });
        let turn = Turn::new(1, DatabaseSet::EMPTY);
        let work = desk.assign(Assignment::new(Phase::Train, 1, turn, vec![5, 2, 77])).unwrap();
        assert_eq!(work.writes, [(2, vec![]), (5, vec![])], "no worker offers user 77");
        desk.finish();
        assert_eq!(workers.join().unwrap(), 1);
    });
}

/// Shards and a cluster file of format 1: a table after two commits, with one more write staged.
#[test]
fn stored_format_1_opens() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/format-1");
    assert_eq!(Cluster::load(&fixtures).unwrap().databases().len(), 4);

    struct Direct(Vec<pruw_protocol::Database>);
    impl Link for Direct {
        fn databases(&self) -> usize {
            self.0.len()
        }
        fn exchange(&self, batches: &[pruw_protocol::Batch]) -> Vec<Result<Vec<Message>, Failure>> {
            batches
                .iter()
                .map(|(n, m)| Ok(self.0[*n].handle(pruw_protocol::Role::Coordinator, m)))
                .collect()
        }
    }
    let folder = TempDir::new().unwrap();
    let open = |n: usize| {
        let (packed, copy) =
            (fixtures.join(format!("shard-{n}.redb.gz")), folder.path().join(n.to_string()));
        fs::create_dir(&copy).unwrap();
        let mut unpacked = flate2::read::GzDecoder::new(fs::File::open(packed).unwrap());
        std::io::copy(&mut unpacked, &mut fs::File::create(copy.join("shard.redb")).unwrap())
            .unwrap();
        server::open(&copy, n, Limits::default()).unwrap()
    };
    let mut table = PrivateTable::open(Arc::new(Direct((0..4).map(open).collect()))).unwrap();
    assert_eq!([table.read(0).unwrap(), table.read(1).unwrap()], [[1, 2, 3], [-3, -4, -5]]);
}
