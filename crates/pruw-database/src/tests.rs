//! Each refusal, and that it leaves the database as it was.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use pruw_field::{Field, FieldId, M31};
use pruw_plan::{Code, DatabaseSet, Layout};
use pruw_protocol::wire::{
    ChallengeWrites, Commit, Decision, Epoch, Install, ModelStep, Propose, Read, Request, Stage,
};
use pruw_protocol::{
    Catalog, Id, Manifest, Message, MessageReader, Receipt, Refusal, Symbols, TableSpec,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use crate::party::Role;
use crate::{Database, Journal, Limits};

const NONE: DatabaseSet = DatabaseSet::EMPTY;

struct Disk(Arc<AtomicBool>);

impl Journal for Disk {
    fn append(&mut self, _: &[Message]) -> io::Result<()> {
        if self.0.load(Ordering::Relaxed) { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn replace(&mut self, _: &Message) -> io::Result<()> {
        self.append(&[])
    }
}

/// Database 0 of a table with two submodels of three rows, at step 1, holding one query.
struct Fixture {
    database: Database,
    at: ModelStep,
    disk_full: Arc<AtomicBool>,
}

fn id(byte: u8) -> Id {
    Id([byte; 16])
}

fn epoch(count: u64) -> Epoch {
    Epoch { count, owner: id(0) }
}

fn with(request: &impl Serialize, words: &[u32]) -> Message {
    Message::new(request, Symbols::from(bytemuck::cast_slice(words)))
}

fn manifest(instance: u8) -> Manifest {
    let code = Code::new(1, 4, 2, 1);
    let layout = Layout::single(code, 3, (0..4).collect(), 4, 0);
    Manifest::new(id(instance), vec![TableSpec::new(FieldId::M31, 2, layout)], String::new())
}

fn install(instance: u8) -> Message {
    let head = Request::Install(Install {
        proof: Vec::new(),
        epoch: epoch(2),
        database: 0,
        step: 0,
        manifest: manifest(instance),
    });
    with(&head, &[1, 2, 3, 4, 5, 6])
}

fn decision(writes: &[u8]) -> Decision {
    let writes = writes.iter().map(|&write| Receipt::new(id(write), (0..4).collect())).collect();
    Decision { writes, ..Decision::default() }
}

fn refusal(database: &Database, role: Role, message: Message) -> Option<Refusal> {
    Refusal::in_reply(&database.handle(role, &[message])[0])
}

impl Fixture {
    fn new() -> Self {
        let disk_full = Arc::<AtomicBool>::default();
        let limits = Limits { staged_writes: 2, ..Limits::default() };
        let database =
            Database::recover(0, limits, vec![], Box::new(Disk(disk_full.clone()))).unwrap();
        let at = ModelStep { model: Catalog::new(manifest(1)).unwrap().id(), step: 0 };
        let mut fixture = Self { database, at, disk_full };
        fixture.accepts(install(1));
        fixture.accepts(fixture.commit(&[]));
        fixture.at.step = 1;
        fixture.accepts(fixture.read(fixture.at, &[7, 8]));
        fixture
    }

    fn read(&self, at: ModelStep, query: &[u32]) -> Message {
        with(&Request::Read(Read { at, table: 0, visit: id(1), absent: NONE, keep: true }), query)
    }

    fn stage(&self, write: u8, update: &[u32]) -> Message {
        with(
            &Request::Stage(Stage {
                at: self.at,
                visit: id(1),
                write: id(write),
                absent: NONE,
                masks: Vec::new(),
            }),
            update,
        )
    }

    fn commit(&self, writes: &[u8]) -> Message {
        with(&Request::Commit(Commit { at: self.at, decision: decision(writes), settled: 0 }), &[])
    }

    fn shard(&self) -> Vec<u32> {
        let at = ModelStep { step: self.database.step().unwrap(), ..self.at };
        let fetched = self.database.handle(Role::Coordinator, &[with(&Request::Fetch(at), &[])]);
        fetched[0].body().words().to_vec()
    }

    fn accepts(&self, message: Message) {
        assert_eq!(refusal(&self.database, Role::Coordinator, message), None);
    }

    #[track_caller]
    fn refuses(&self, role: Role, message: Message) -> Refusal {
        let before = (self.shard(), self.database.step());
        let refusal = refusal(&self.database, role, message).expect("a refusal");
        assert_eq!((self.shard(), self.database.step()), before);
        refusal
    }
}

#[test]
fn bad_visits_are_refused() {
    let f = Fixture::new();
    let refuses = |message| f.refuses(Role::User, message);
    assert_eq!(refuses(f.read(f.at, &[7])), Refusal::Length { expected: 8, found: 4 });
    assert_eq!(refuses(f.stage(1, &[1; 4])), Refusal::Length { expected: 12, found: 16 });
    assert_eq!(refuses(f.read(f.at, &[7, M31::MODULUS])), Refusal::Symbol);
    assert_eq!(refuses(f.stage(1, &[0, u32::MAX, 0])), Refusal::Symbol);
    assert_eq!(
        refuses(f.read(ModelStep { step: 0, ..f.at }, &[7, 8])),
        Refusal::Stale { asked: 0, at: 1 }
    );
    assert_eq!(refuses(f.read(ModelStep { model: id(9), ..f.at }, &[7, 8])), Refusal::OtherPlan);
    assert_eq!(refuses(f.read(f.at, &[8, 8])), Refusal::Conflict);
    let unknown = Request::Stage(Stage {
        at: f.at,
        visit: id(5),
        write: id(1),
        absent: NONE,
        masks: Vec::new(),
    });
    assert_eq!(refuses(with(&unknown, &[1; 3])), Refusal::UnknownVisit);
    let absent = [1].into_iter().collect();
    let too_many_absent =
        Request::Read(Read { at: f.at, table: 0, visit: id(2), absent, keep: false });
    assert!(matches!(refuses(with(&too_many_absent, &[7, 8])), Refusal::Malformed(_)));
}

#[test]
fn a_write_may_be_repeated_but_not_changed_and_lands_once() {
    let f = Fixture::new();
    f.accepts(f.stage(1, &[1, 2, 3]));
    f.accepts(f.stage(1, &[1, 2, 3]));
    assert_eq!(f.refuses(Role::User, f.stage(1, &[1, 2, 4])), Refusal::Conflict);
    f.accepts(f.stage(2, &[5, 5, 5]));
    assert!(matches!(f.refuses(Role::User, f.stage(3, &[0; 3])), Refusal::TooManyStaged { .. }));
    assert_eq!(f.refuses(Role::Coordinator, f.commit(&[1, 3])), Refusal::MissingWrite);
    assert!(matches!(f.refuses(Role::Coordinator, f.commit(&[1, 1])), Refusal::Malformed(_)));

    f.accepts(f.commit(&[1]));
    let once = f.shard();
    assert_ne!(once, [1, 2, 3, 4, 5, 6]);
    f.accepts(f.commit(&[1]));
    assert_eq!(f.shard(), once);
    assert_eq!(f.refuses(Role::Coordinator, f.commit(&[2])), Refusal::Conflict);
    assert!(
        f.database.state().staging.writes.is_empty(),
        "the write that was not chosen is dropped"
    );
}

#[test]
fn one_sender_cannot_use_up_anothers_room() {
    let f = Fixture::new();
    let stage = |sender, write| {
        let messages = [f.read(f.at, &[7, 8]), f.stage(write, &[1, 2, 3])];
        Refusal::in_reply(&f.database.handle_from(id(sender), Role::User, &messages)[1])
    };
    assert_eq!([stage(1, 1), stage(1, 2), stage(2, 3)], [None, None, None]);
    assert!(matches!(stage(1, 4), Some(Refusal::TooManyStaged { .. })));
}

/// A journal that the test can read back.
struct Shared(Arc<Mutex<Vec<Message>>>);

impl Journal for Shared {
    fn append(&mut self, records: &[Message]) -> io::Result<()> {
        self.0.lock().unwrap().extend_from_slice(records);
        Ok(())
    }

    fn replace(&mut self, record: &Message) -> io::Result<()> {
        *self.0.lock().unwrap() = vec![record.clone()];
        Ok(())
    }
}

#[test]
fn a_write_has_one_challenge_only_also_after_a_restart() {
    let records = Arc::<Mutex<Vec<Message>>>::default();
    let start = || {
        let kept = records.lock().unwrap().clone();
        Database::recover(0, Limits::default(), kept, Box::new(Shared(records.clone()))).unwrap()
    };
    let f = Fixture {
        database: start(),
        at: ModelStep { step: 0, ..Fixture::new().at },
        ..Fixture::new()
    };
    f.accepts(install(1));
    f.accepts(f.read(f.at, &[7, 8]));
    let stage = |masks| {
        with(
            &Request::Stage(Stage { at: f.at, visit: id(1), write: id(1), absent: NONE, masks }),
            &[1, 2, 3],
        )
    };
    assert_eq!(
        f.refuses(Role::User, stage(vec![1; 20])),
        Refusal::Length { expected: 24, found: 20 }
    );
    f.accepts(stage(vec![1; 24]));

    let challenge = |seed| {
        with(
            &Request::Challenge(ChallengeWrites {
                proof: Vec::new(),
                at: f.at,
                seed: [seed; 32],
                writes: vec![id(1)],
            }),
            &[],
        )
    };
    assert_eq!(f.refuses(Role::User, challenge(1)), Refusal::Forbidden);
    let tags = f.database.handle(Role::Coordinator, &[challenge(1)]);
    assert_eq!(Refusal::in_reply(&tags[0]), None);
    for database in [f.database, start()] {
        assert_eq!(database.handle(Role::Coordinator, &[challenge(1)]), tags);
        assert_eq!(refusal(&database, Role::Coordinator, challenge(2)), Some(Refusal::Challenged));
    }
}

#[test]
fn only_the_newest_coordinator_has_control() {
    let f = Fixture::new();
    let propose = |count| {
        with(
            &Request::Propose(Propose { at: f.at, epoch: epoch(count), decision: decision(&[]) }),
            &[],
        )
    };
    let claim = |count| with(&Request::Claim(epoch(count)), &[]);
    for message in
        [claim(9), propose(9), f.commit(&[]), install(2), with(&Request::Fetch(f.at), &[])]
    {
        assert_eq!(f.refuses(Role::User, message), Refusal::Forbidden);
    }
    assert_eq!(f.refuses(Role::Coordinator, install(2)), Refusal::Occupied);
    f.accepts(claim(3));
    assert_eq!(f.refuses(Role::Coordinator, propose(2)), Refusal::Superseded);
    assert_eq!(f.refuses(Role::Coordinator, claim(2)), Refusal::Superseded);
}

#[test]
fn a_shard_above_the_capacity_is_refused() {
    let small = Database::in_memory(0, Limits { capacity: 23, ..Limits::default() });
    let refused = refusal(&small, Role::Coordinator, install(1));
    assert_eq!(refused, Some(Refusal::Capacity { needed: 24, capacity: 23 }));
    assert_eq!(small.step(), None);
}

#[test]
fn a_full_disk_fails_the_write_and_not_the_model() {
    let f = Fixture::new();
    f.accepts(f.stage(1, &[1, 2, 3]));
    f.disk_full.store(true, Ordering::Relaxed);
    assert!(matches!(f.refuses(Role::User, f.stage(2, &[1, 2, 3])), Refusal::Disk(_)));
    assert!(matches!(f.refuses(Role::Coordinator, f.commit(&[1])), Refusal::Disk(_)));
    f.accepts(f.read(f.at, &[7, 8]));
    f.disk_full.store(false, Ordering::Relaxed);
    assert_eq!(f.refuses(Role::Coordinator, f.commit(&[2])), Refusal::MissingWrite);
    f.accepts(f.commit(&[1]));
}

fn frame(message: &Message) -> Vec<u8> {
    [&message.preamble(), message.body().bytes()].concat()
}

fn parse(bytes: &[u8], piece: usize) -> Result<Vec<Message>, Refusal> {
    let mut reader = MessageReader::new(1 << 16);
    bytes.chunks(piece).try_for_each(|piece| reader.push(piece))?;
    reader.finish()
}

#[test]
fn other_versions_and_oversized_frames_are_refused() {
    let f = Fixture::new();
    let mut bytes = frame(&f.read(f.at, &[7, 8]));
    assert!(matches!(parse(&bytes[..bytes.len() - 1], 5), Err(Refusal::Malformed(_))));
    bytes[12] = 9;
    assert_eq!(f.refuses(Role::User, parse(&bytes, 5).unwrap().remove(0)), Refusal::Version(9));
    bytes[4..12].fill(0xff);
    assert_eq!(parse(&bytes[..12], 5), Err(Refusal::TooLarge { limit: 1 << 16 }));
}

#[test]
fn arbitrary_bytes_never_panic_and_good_frames_survive_any_chunking() {
    let mut rng = StdRng::seed_from_u64(6);
    let mut decoded = 0;
    let mut refused = 0;
    for _ in 0..20_000 {
        let f = Fixture::new();
        let good = [f.read(f.at, &[7, 8]), f.stage(1, &[1, 2, 3]), f.commit(&[1]), install(2)];
        let mut bytes: Vec<u8> = good.iter().flat_map(frame).collect();
        assert_eq!(parse(&bytes, rng.random_range(1..80)).unwrap(), good);
        for _ in 0..[1, 3, 400][rng.random_range(0..3)] {
            let at = rng.random_range(0..bytes.len());
            bytes[at] = [0, 1, 0xff, rng.random()][rng.random_range(0..4)];
        }
        match parse(&bytes, rng.random_range(1..80)) {
            Ok(messages) => {
                decoded += 1;
                assert_eq!(f.database.handle(Role::User, &messages).len(), messages.len());
                assert_eq!(f.shard(), [1, 2, 3, 4, 5, 6], "a user alone changes nothing");
                for message in messages {
                    refusal(&f.database, Role::Coordinator, message);
                }
            }
            Err(_) => refused += 1,
        }
    }
    assert!(decoded > 2000 && refused > 2000);
}

#[test]
fn another_senders_ids_tell_nothing_and_cannot_be_used() {
    let fixture = Fixture::new();
    let from = |sender: u8, message: Message| {
        Refusal::in_reply(&fixture.database.handle_from(id(sender), Role::User, &[message])[0])
    };
    // The fixture's query and this write are those of sender 0.
    assert_eq!(from(0, fixture.stage(1, &[1, 2, 3])), None);

    assert_eq!(from(9, fixture.stage(2, &[1, 2, 3])), Some(Refusal::UnknownVisit));
    let right_query = from(8, fixture.read(fixture.at, &[7, 8]));
    assert_eq!(right_query, from(9, fixture.read(fixture.at, &[7, 9])));
    let right_update = from(8, fixture.stage(1, &[1, 2, 3]));
    assert_eq!(right_update, from(9, fixture.stage(1, &[1, 2, 4])));
    assert_eq!(from(0, fixture.stage(1, &[1, 2, 3])), None, "its own sender may repeat it");
}

#[test]
fn a_read_does_not_wait_for_a_write_that_waits_for_the_disk() {
    let f = Fixture::new();
    // A write holds this lock until the journal has it.
    let writing = f.database.state();
    let (answered, answer) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(|| answered.send(refusal(&f.database, Role::User, f.read(f.at, &[7, 8]))));
        let refusal = answer.recv_timeout(std::time::Duration::from_secs(60));
        drop(writing);
        assert_eq!(refusal, Ok(None));
    });
}
