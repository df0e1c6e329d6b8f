//! What a guarded step asks of users: bits that count writers, their own writes, and no look at a tally.

use std::sync::Arc;

use pruw_coordinator::{Coordinator, Demands, ScratchReaders, ScreenedStep, StagedStep};
use pruw_database::{Database, Limits, Role};
use pruw_field::{FieldId, NoiseSource};
use pruw_plan::{ModelPart, Scheme, Shape, Storage};
use pruw_protocol::wire::Request;
use pruw_protocol::{
    Batch, Catalog, Failure, Id, Link, Manifest, Message, Receipt, Shares, TableSpec, Veil,
    Verification,
};
use pruw_sim::LinkedClient;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, index};
use rand::{RngExt, SeedableRng};

const ROWS: usize = 12;
const VISITS: usize = 3;

/// It changes the shares of the bits on their way to a database.
type Forgery = fn(usize, &mut [u8]);

/// One party's way to the databases, which know it by its `sender`.
#[derive(Clone)]
struct Sender {
    databases: Arc<[Database]>,
    sender: Id,
    role: Role,
    forgery: Option<Forgery>,
}

impl Link for Sender {
    fn databases(&self) -> usize {
        self.databases.len()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let mut replies = Vec::new();
        for (database, mut messages) in batches.iter().cloned() {
            for message in &mut messages {
                if let Some(forge) = self.forgery
                    && let Ok(Request::StageWith(stage, mut extras)) = message.head()
                {
                    forge(database, &mut extras.bits);
                    *message =
                        Message::new(&Request::StageWith(stage, extras), message.body().clone());
                }
            }
            replies.push(Ok(self.databases[database].handle_from(
                self.sender,
                self.role,
                &messages,
            )));
        }
        replies
    }
}

fn key(user: u8) -> Id {
    Id([user + 1; 16])
}

struct Bench {
    link: Sender,
    coordinator: Coordinator,
}

impl Bench {
    /// Each table has rows of one value. The second is scratch, like a tally.
    fn new(storage: &Storage, field: FieldId, tables: usize) -> Option<Self> {
        let part = ModelPart { shape: Shape { submodels: ROWS, len: 1 }, visits: VISITS };
        let layout = storage.design(&[part], 4).ok()?.remove(0).layout;
        let databases =
            (0..layout.databases).map(|n| Database::in_memory(n, Limits::NONE)).collect();
        let mut specs = vec![TableSpec::new(field, ROWS, layout); tables];
        specs.iter_mut().skip(1).for_each(|spec| spec.scratch = true);
        let catalog = Catalog::new(Manifest::new(Id::default(), specs, String::new())).unwrap();
        let shares = Shares::of(&catalog, &[vec![0; ROWS]], NoiseSource::ChaCha).unwrap();
        let link =
            Sender { databases, sender: Id::default(), role: Role::Coordinator, forgery: None };
        let coordinator = Coordinator::create(
            Arc::new(link.clone()),
            catalog.into(),
            shares,
            Vec::new(),
            Veil::On,
        );
        Some(Self { link, coordinator: coordinator.unwrap() })
    }

    fn begin(&self, demands: Demands) -> StagedStep {
        self.coordinator.begin_step(Verification::On).unwrap().demanding(demands)
    }

    fn client(&self, user: u8, forgery: Option<Forgery>) -> LinkedClient {
        let link = Sender { sender: key(user), role: Role::User, forgery, ..self.link.clone() };
        let turn = self.begin(Demands::default()).turn();
        LinkedClient::new(
            self.coordinator.catalog().clone(),
            Arc::new(link),
            NoiseSource::ChaCha,
            turn,
        )
    }

    fn screen(
        &mut self,
        demands: Demands,
        users: &[Vec<Receipt>],
        visits: &[usize],
    ) -> ScreenedStep {
        let lists: Vec<&[Receipt]> = users.iter().map(Vec::as_slice).collect();
        self.coordinator.screen_step(self.begin(demands), &lists, visits).unwrap()
    }
}

fn write(client: &LinkedClient, table: usize) -> Vec<Receipt> {
    client.stage(vec![(client.visit(table, 0).unwrap(), vec![1])]).unwrap()
}

fn rejected(screened: &ScreenedStep) -> Vec<usize> {
    screened.rejections().iter().map(|rejection| rejection.place).collect()
}

#[test]
fn bits_count_each_rows_writers_and_no_other_value_passes() {
    let mut rng = StdRng::seed_from_u64(1);
    let mut benches = 0;
    while benches < 60 {
        let capacities = ["1x12", "0.7x8", "0.37x5,0.35x7"].choose(&mut rng).unwrap();
        let mut storage = Storage::new(capacities.parse().unwrap());
        storage.scheme = Scheme::Relay;
        storage.collusion = rng.random_range(1..=2);
        storage.dropouts = rng.random_range(0..=1);
        storage.checked = rng.random();
        storage.factors = Some(rng.random_range(1..=2));
        let field = [FieldId::M31, FieldId::P16][benches % 2];
        let Some(mut bench) = Bench::new(&storage, field, 1) else { continue };

        // Each of these shares is a bit, though they lie on no line.
        let one_then_zeros: Forgery = match field {
            FieldId::M31 => {
                |database, bits| bits[..4].copy_from_slice(&[(database % 3 == 0).into(), 0, 0, 0])
            }
            _ => |database, bits| bits[..2].copy_from_slice(&[(database % 3 == 0).into(), 0]),
        };
        let mut users = Vec::new();
        let mut expected = vec![0; ROWS];
        for user in 0..8 {
            let client = bench.client(user, (user == 0).then_some(one_then_zeros));
            let rows = index::sample(&mut rng, ROWS, VISITS).into_vec();
            let counted: [bool; VISITS] = rng.random();
            let mut visit = client.visit_all(0, &rows).unwrap();
            visit.count(&counted);
            match user {
                0 => {}
                1 => visit.bits[0] = 2,
                2 => visit.bits.clear(),
                _ => {
                    rows.iter().zip(counted).for_each(|(&row, bit)| expected[row] += i32::from(bit))
                }
            }
            users.push(client.stage(vec![(visit, vec![7; VISITS])]).unwrap());
        }
        let screened =
            bench.screen(Demands { bits: true, ..Demands::default() }, &users, &[VISITS]);
        assert_eq!(rejected(&screened), [0, 1, 2], "{storage:?}");
        assert_eq!(bench.coordinator.sum_screened(screened).unwrap().counts, [expected]);
        benches += 1;
    }
}

fn direct(tables: usize) -> Bench {
    Bench::new(&Storage::new("1x6".parse().unwrap()), FieldId::M31, tables).unwrap()
}

#[test]
fn a_write_counts_only_for_its_author_and_a_writer_has_written() {
    let mut bench = direct(1);
    let victim = bench.client(0, None);

    // A database had the victim stage twice, and its accomplice reports the spare write as its own.
    let users =
        [write(&victim, 0), write(&victim, 0), Vec::new(), write(&bench.client(3, None), 0)];
    let demands = Demands { authors: (0..4).map(key).collect(), ..Demands::default() };
    let screened = bench.screen(demands, &users, &[1]);
    assert_eq!(rejected(&screened), [1, 2]);
    bench.coordinator.commit(screened, Vec::new()).unwrap();
    assert_eq!(bench.coordinator.tables().unwrap()[0][0], 2);
}

#[test]
fn a_tally_is_read_only_by_those_whom_its_step_names() {
    let cases = [
        (ScratchReaders::Anyone, [true, true]),
        (ScratchReaders::Writers, [true, false]),
        (ScratchReaders::Nobody, [false, false]),
    ];
    for (readers, may_read) in cases {
        let mut bench = direct(2);
        let users = [write(&bench.client(0, None), 1)];
        let screened = bench.screen(Demands { readers, ..Demands::default() }, &users, &[0, 1]);
        bench.coordinator.commit(screened, Vec::new()).unwrap();
        let read = |user| {
            let client = bench.client(user, None);
            client.read(&mut [client.visit(1, 0).unwrap()], false).ok()
        };
        assert_eq!([read(0), read(1)], may_read.map(|may| may.then(|| vec![vec![1]])));
    }
}
