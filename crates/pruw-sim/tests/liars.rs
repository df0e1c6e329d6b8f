//! One database's word must not destroy the model, roll it back or change its note.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_coordinator::{Coordinator, repair, verify};
use pruw_database::{Database, Limits, Role};
use pruw_field::{FieldId, NoiseSource};
use pruw_plan::{Shape, Storage};
use pruw_protocol::wire::{Decision, Epoch, Reply, Request, Status};
use pruw_protocol::{
    Batch, Catalog, Error, Failure, Id, Link, Manifest, Message, Receipt, Shares, TableSpec, Veil,
    Verification,
};
use pruw_sim::LinkedClient;

/// Database 0 is asked first for everything, so it is the liar.
const LIAR: usize = 0;
const LATE: Epoch = Epoch { count: u64::MAX, owner: Id([u8::MAX; 16]) };

type Lie = Box<dyn Fn(&mut Reply) + Send>;
/// Whether a request gets through to a database.
type Gate = Box<dyn Fn(usize, &Request) -> bool + Send>;

struct Cluster {
    databases: Vec<Database>,
    /// So many databases may collude, and lie alike.
    collusion: usize,
    lie: Mutex<Lie>,
    gate: Mutex<Gate>,
    secret: Mutex<Option<[u8; 32]>>,
}

impl Link for Cluster {
    fn databases(&self) -> usize {
        self.databases.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        batches.iter().map(|(database, requests)| self.deliver(*database, requests)).collect()
    }

    fn coordinator_secret(&self) -> Option<[u8; 32]> {
        *self.secret.lock()
    }
}

impl Cluster {
    /// So many databases with a table of one value, of which one may be absent if there are six or more. Of nine,
    /// two collude.
    fn new(count: usize) -> Arc<Self> {
        Arc::new(Self {
            collusion: if count >= 9 { 2 } else { 1 },
            databases: (0..count).map(|n| Database::in_memory(n, Limits::default())).collect(),
            lie: Mutex::new(Box::new(|_| {})),
            gate: Mutex::new(Box::new(|_, _| true)),
            secret: Mutex::new(Some([1; 32])),
        })
    }

    fn create(self: &Arc<Self>) -> Result<Coordinator, Error> {
        let mut storage = Storage::new(format!("1x{}", self.databases()).parse().unwrap());
        storage.collusion = self.collusion;
        storage.dropouts = usize::from(self.databases() >= 6);
        let (_, mut layouts) = storage.layouts(&[Shape { submodels: 1, len: 1 }], 4).unwrap();
        let table = TableSpec::new(FieldId::M31, 1, layouts.remove(0));
        let catalog = Catalog::new(Manifest::new(Id::default(), vec![table], String::new()))?;
        let shares = Shares::of(&catalog, &[vec![0]], NoiseSource::ChaCha)?;
        Coordinator::create(self.clone(), catalog.into(), shares, vec![0], Veil::On)
    }

    fn deliver(&self, database: usize, requests: &[Message]) -> Result<Vec<Message>, Failure> {
        if !requests.iter().all(|request| self.gate.lock()(database, &request.head().unwrap())) {
            return Err(Failure::Down("cut off".into()));
        }
        let mut replies = self.databases[database].handle(Role::Coordinator, requests);
        if database < LIAR + self.collusion {
            for message in &mut replies {
                let mut reply = message.head().unwrap();
                self.lie.lock()(&mut reply);
                *message = Message::new(&reply, message.body().clone());
            }
        }
        Ok(replies)
    }

    fn let_through(&self, gate: impl Fn(usize, &Request) -> bool + Send + 'static) {
        *self.gate.lock() = Box::new(gate);
    }

    /// Has the liar change its status, and the last decision that it shows beside it.
    fn lie_in_status(&self, lie: impl Fn(&mut Status, &mut Option<Decision>) + Send + 'static) {
        *self.lie.lock() = Box::new(move |reply| match reply {
            Reply::Status(status) => lie(status, &mut None),
            Reply::FullStatus(full_status) => lie(&mut full_status.status, &mut full_status.last),
            _ => {}
        });
    }

    fn stage(self: &Arc<Self>, coordinator: &Coordinator, delta: i32) -> Receipt {
        let turn = coordinator.begin_step(Verification::Off).unwrap().turn();
        let client = LinkedClient::new(
            coordinator.catalog().clone(),
            self.clone(),
            NoiseSource::ChaCha,
            turn,
        );
        client.stage(vec![(client.visit(0, 0).unwrap(), vec![delta])]).unwrap()[0]
    }

    /// Adds 1 to the value, with its new total as the note.
    fn count(self: &Arc<Self>, coordinator: &mut Coordinator) -> Result<(), Error> {
        coordinator.take_attendance()?;
        let receipt = self.stage(coordinator, 1);
        let step = coordinator.begin_step(Verification::Off)?;
        let screened = coordinator.screen_step(step, &[&[receipt]], &[1])?;
        let note = vec![coordinator.note()[0] + 1];
        coordinator.commit(screened, note)
    }

    /// Takes over while the lie lasts, and then checks without it that all shards hold `expected`.
    #[track_caller]
    fn assert_takeover_finds(self: &Arc<Self>, expected: u8) {
        assert_eq!(Coordinator::open(self.clone(), Veil::On).unwrap().note(), [expected]);
        *self.lie.lock() = Box::new(|_| {});
        self.let_through(|_, _| true);
        assert!(repair(self.clone()).unwrap().iter().all(|rebuilt| rebuilt == LIAR));
        let verdict = verify(self.clone()).unwrap();
        assert!(verdict.consistent && verdict.unchecked.is_empty(), "{verdict:?}");
        assert_eq!(
            Coordinator::open(self.clone(), Veil::On).unwrap().tables().unwrap(),
            [[i32::from(expected)]]
        );
    }
}

fn counted_once(databases: usize) -> (Arc<Cluster>, Coordinator) {
    let cluster = Cluster::new(databases);
    let mut coordinator = cluster.create().unwrap();
    cluster.count(&mut coordinator).unwrap();
    (cluster, coordinator)
}

fn is_commit(request: &Request) -> bool {
    matches!(request, Request::Commit(_))
}

fn is_proposal(request: &Request) -> bool {
    matches!(request, Request::Propose(_))
}

#[test]
fn a_forged_proposal_with_half_of_a_writes_holders_is_not_decided() {
    for (databases, secret) in
        [4, 9].into_iter().flat_map(|count| [(count, Some([1; 32])), (count, None)])
    {
        let (cluster, coordinator) = counted_once(databases);
        let half = Receipt::new(cluster.stage(&coordinator, 5).write, (0..2).collect());
        *cluster.secret.lock() = secret;
        cluster.lie_in_status(move |status, _| {
            status.accepted = Some((LATE, Decision { writes: vec![half], ..Decision::default() }));
        });
        cluster.assert_takeover_finds(1);
    }
}

#[test]
fn a_false_step_note_or_epoch_changes_nothing() {
    let lies: [fn(&mut Status, &mut Option<Decision>); 4] = [
        |status, _| status.step += 1,
        |status, _| status.step = u64::MAX,
        |status, _| status.promised = LATE,
        |status, last| {
            status.step += 1;
            status.note = vec![0];
            *last = Some(Decision { note: vec![0], ..Decision::default() });
        },
    ];
    for lie in lies {
        let (cluster, mut coordinator) = counted_once(6);
        cluster.lie_in_status(lie);
        cluster.count(&mut coordinator).unwrap();
        for _ in 0..10 {
            Coordinator::open(cluster.clone(), Veil::On).unwrap();
        }
        cluster.assert_takeover_finds(2);
    }
}

#[test]
fn a_proposal_that_lost_does_not_pass_for_a_decision() {
    let (cluster, mut coordinator) = counted_once(6);
    cluster.let_through(|database, request| database == LIAR || !is_proposal(request));
    assert!(matches!(cluster.count(&mut coordinator), Err(Error::Undecided(_))));
    cluster.let_through(|_, _| true);
    cluster.lie_in_status(|status, last| {
        if let Some((_, lost)) = status.accepted.take() {
            status.step += 1;
            *last = Some(lost);
        }
    });
    cluster.assert_takeover_finds(1);
}

#[test]
fn a_decision_survives_a_liar_who_denies_it() {
    // Three of five are a majority, but would share only the liar with the three who answer next.
    let (cluster, mut coordinator) = counted_once(5);
    cluster.let_through(|database, request| database < 3 || !is_proposal(request));
    assert!(matches!(cluster.count(&mut coordinator), Err(Error::Undecided(_))));

    let (cluster, mut coordinator) = counted_once(5);
    cluster.let_through(|database, request| {
        (database < 4 || !is_proposal(request)) && (database == 1 || !is_commit(request))
    });
    cluster.count(&mut coordinator).unwrap();
    cluster.lie_in_status(|status, _| status.accepted = None);
    cluster.let_through(|database, _| ![1, 2].contains(&database));
    assert!(matches!(Coordinator::open(cluster.clone(), Veil::On), Err(Error::Absent { .. })));
    cluster.let_through(|database, _| database != 1);
    cluster.assert_takeover_finds(2);
}

#[test]
fn a_database_that_catches_up_is_not_fed_a_false_past() {
    let (cluster, mut coordinator) = counted_once(6);
    cluster.let_through(|database, _| database != 5);
    for _ in 0..3 {
        cluster.count(&mut coordinator).unwrap();
    }
    cluster.let_through(|_, _| true);
    *cluster.lie.lock() = Box::new(|reply| {
        if let Reply::Decision(decision) = reply {
            decision.veil = None;
        }
    });
    cluster.assert_takeover_finds(4);
}

#[test]
fn a_dealer_cannot_give_one_holder_another_key() {
    let cluster = Cluster::new(4);
    *cluster.lie.lock() = Box::new(|reply| {
        if let Reply::Keys(given) = reply {
            given.parcels[3].keys[0].1[0] ^= 1;
        }
    });
    assert!(matches!(cluster.create(), Err(Error::Undealt(_))));
}

#[test]
fn without_the_secret_a_lone_word_that_may_be_true_stops_a_takeover() {
    let (cluster, mut coordinator) = counted_once(6);
    cluster.let_through(|database, request| {
        (database < 4 || !is_proposal(request)) && (database == 1 || !is_commit(request))
    });
    cluster.count(&mut coordinator).unwrap();
    *cluster.secret.lock() = None;
    cluster.lie_in_status(|status, _| status.accepted = None);
    cluster.let_through(|database, _| ![1, 2].contains(&database));
    assert!(matches!(Coordinator::open(cluster.clone(), Veil::On), Err(Error::Unproven(_))));
    cluster.let_through(|_, _| true);
    cluster.assert_takeover_finds(2);
}

#[test]
fn a_database_whose_epoch_is_far_ahead_of_the_others_still_takes_part() {
    let cluster = Cluster::new(4);
    let claim = Request::Claim(Epoch { count: 100_000, owner: Id::default() });
    cluster.databases[3].handle(Role::Coordinator, &[Message::bare(&claim)]);
    cluster.count(&mut cluster.create().unwrap()).unwrap();
}
