//! One suite for every store.

use std::sync::Arc;

use pruw_client::{Access, HeldVisits, PrivateAccess, RowWrite, RowsRead, Wanted};
use pruw_client::{KeptLosses, UsersTurn};
use pruw_coordinator::Demands;
use pruw_coordinator::{Design, PrivateStore, Store};
use pruw_field::FieldId;
use pruw_model::Job;
use pruw_model::storage::{TableId, Values};
use pruw_model::{Error, Mode, Settings};
use pruw_net::{ClusterLink, Party};
use pruw_plan::{Bucketing, DatabaseSet, ModelPart, Scheme, Shape};
use pruw_protocol::{Assignment, Phase};
use pruw_protocol::{Link, Operation, Receipt, Turn, Verification};
use pruw_sim::{LocalLink, PlainAccess, PlainStore, Reach, private_store};

use crate::toy::Loopback;

const PARTS: [ModelPart; 2] = [
    ModelPart { shape: Shape { submodels: 3, len: 2 }, visits: 2 },
    ModelPart { shape: Shape { submodels: 1, len: 1 }, visits: 1 },
];

fn first_model(values: fn(&[i32]) -> Values) -> Vec<Values> {
    vec![values(&[1, 2, 3, 4, 5, 6]), values(&[-7])]
}

fn fixed(values: &[i32]) -> Values {
    Values::Fixed(values.into())
}

fn float(values: &[i32]) -> Values {
    Values::Float(values.iter().map(|&value| value as f32).collect())
}

/// A user's access, whose calls block on a link.
struct Blocking<'a, A>(A, &'a dyn Link);

impl<A: Access> Blocking<'_, A> {
    fn read(&self, table: TableId, users: &[Wanted]) -> Result<Vec<RowsRead>, Error> {
        let access = &self.0;
        Operation::new(|port| async move { access.read(&port, table, users).await }).over(self.1)
    }

    fn stage(&self, table: TableId, writes: Vec<RowWrite>) -> Result<Vec<Vec<Receipt>>, Error> {
        let access = &self.0;
        Operation::new(|port| async move { access.stage(&port, table, writes).await }).over(self.1)
    }
}

fn check_private(mut store: PrivateStore, link: &dyn Link, by_step: bool) {
    let Design { settings, .. } = store.design.clone();
    let catalog = store.coordinator.catalog().clone();
    let held = HeldVisits::default();
    let access =
        |turn| Blocking(PrivateAccess::new(&settings, &PARTS, catalog.clone(), turn, &held), link);
    check(&mut store, access, fixed, by_step);
}

fn check<'a, A: Access>(
    store: &mut dyn Store,
    access_at: impl Fn(Turn) -> Blocking<'a, A>,
    values: fn(&[i32]) -> Values,
    by_step: bool,
) {
    let read = |store: &dyn Store, target, rows: &[usize]| {
        let turn = store.begin_step(Verification::Off).unwrap().turn();
        access_at(turn).read(target, &[Wanted { user: 0, rows }]).unwrap().remove(0).rows
    };
    let write = |rows: &[usize], ticket, deltas| RowWrite {
        user: 0,
        rows: rows.into(),
        ticket,
        deltas,
        counted: None,
    };
    store.take_attendance(DatabaseSet::EMPTY).unwrap();
    let staged = store.begin_step(Verification::Off).unwrap();
    let access = access_at(staged.turn());
    let wanted = [&[0, 2][..], &[2], &[], &[1]].map(|rows| Wanted { user: 0, rows });
    let all_read = access.read(TableId::Parameters(0), &wanted).unwrap();
    let [both, one, idle, late] = all_read.try_into().ok().unwrap();
    assert!(both.rows == [values(&[1, 2]), values(&[5, 6])]);
    assert!(one.rows == [values(&[5, 6])] && idle.rows.is_empty());
    let writes = vec![
        write(&[0, 2], both.ticket, vec![values(&[10, 10]), values(&[-20, 0])]),
        write(&[2], one.ticket, vec![values(&[1, 1])]),
        write(&[], idle.ticket, vec![]),
        write(&[1], late.ticket, vec![values(&[99, 99])]),
    ];
    let mut receipts = access.stage(TableId::Parameters(0), writes).unwrap()[..3].concat();
    let shared = write(
        &[0],
        access.0.open(TableId::Parameters(1), Wanted { user: 0, rows: &[0] }).unwrap(),
        vec![values(&[8])],
    );
    receipts.extend(access.stage(TableId::Parameters(1), vec![shared]).unwrap().concat());
    let count = |n| {
        write(
            &[1],
            access.0.open(TableId::Tally(0), Wanted { user: 0, rows: &[1] }).unwrap(),
            vec![fixed(&[n])],
        )
    };
    receipts
        .extend(access.stage(TableId::Tally(0), vec![count(70_000), count(5)]).unwrap().concat());
    assert!(access.0.traffic(TableId::Parameters(0)).upload > 0);
    drop(access);
    assert!(store.read_model().unwrap() == first_model(values), "staging changes nothing");

    let screened = store.screen(staged, &[&receipts], &[], Demands::default()).ok().unwrap();
    let expected = [values(&[11, 12, 3, 4, -14, 7]), values(&[1])];
    if by_step {
        let sums = store.sums(screened).ok().unwrap().changes;
        assert!(sums == [values(&[10, 10, 0, 0, -19, 1]), values(&[8])]);
        store.commit_step(&sums, Vec::new()).unwrap();
        return assert!(store.read_model().unwrap() == expected, "exactly the step lands");
    }
    store.commit(screened, Vec::new()).unwrap();
    assert!(store.read_model().unwrap() == expected, "exactly the committed writes land");
    assert!(read(store, TableId::Tally(0), &[0, 1]) == [fixed(&[0]), fixed(&[70_005])]);

    let staged = store.begin_step(Verification::Off).unwrap();
    let nothing = store.screen(staged, &[], &[], Demands::default()).ok().unwrap();
    store.commit(nothing, Vec::new()).unwrap();
    assert!(read(store, TableId::Tally(0), &[1]) == [fixed(&[0])], "a commit empties the tally");
    assert!(read(store, TableId::Parameters(0), &[2]) == [values(&[-14, 7])]);
}

#[test]
fn plain_stores_pass() {
    for (mode, values) in [
        (Mode::Plain, float as fn(&[i32]) -> Values),
        (Mode::Whole, float),
        (Mode::Quantized, fixed),
    ] {
        let settings = Settings { mode, ..Settings::default() };
        for by_step in [false, true] {
            let store = PlainStore::new(&settings, &PARTS, first_model(values), None);
            let link = LocalLink::new(0);
            check(
                &mut store.clone(),
                |_| Blocking(PlainAccess::new(&store), &link),
                values,
                by_step,
            );
        }
    }
}

fn design(field: FieldId, by_step: bool) -> Design {
    let scheme = by_step.then_some(Scheme::Relay);
    // The check writes to a tally and to parameters in one step, which shared queries do not allow. A
    // cohort of one has no tally to share them with.
    let settings =
        Settings { field, scheme, cohort: 1, buckets: Bucketing::Off, ..Settings::default() };
    Design::new(&settings, &PARTS).unwrap()
}

#[test]
fn the_private_store_passes_in_process() {
    for field in [FieldId::M31, FieldId::P16] {
        for by_step in [false, true] {
            let design = design(field, by_step);
            let contents = design.share(first_model(fixed), String::new()).unwrap();
            let (store, reach) = private_store(design, contents, None).unwrap();
            let Reach::Private { link, .. } = reach else { panic!("the store is private") };
            check_private(store, &*link, by_step);
        }
    }
}

#[test]
fn the_private_store_passes_on_a_cluster() {
    for by_step in [false, true] {
        let Loopback { cluster, .. } = &Loopback::new();
        let design = design(FieldId::M31, by_step);
        let link = |party| Arc::new(ClusterLink::new(cluster, party).unwrap());
        let contents = design.share(first_model(fixed), String::new()).unwrap();
        let store = PrivateStore::new(design, Some(contents), link(Party::Coordinator));
        check_private(store.unwrap(), &*link(Party::User(0)), by_step);
    }
}

/// This is how a device's own event loop takes a turn.
#[test]
fn a_turn_can_be_driven_without_a_link() {
    let learner = crate::toy::Scaling::of(&[1], 4, 2.0).build().learner;
    let settings = Settings { cohort: 1, ..Settings::default() };
    let job = Job::new(&*learner, &settings).unwrap();
    let design = Design::new(&settings, &job.tables).unwrap();
    let zeros = job
        .tables
        .iter()
        .map(|table| Values::Fixed(vec![0; table.shape.submodels * table.shape.len]));
    let contents = design.share(zeros.collect(), String::new()).unwrap();
    let (mut store, reach) = private_store(design, contents, None).unwrap();
    let Reach::Private { link, catalog, .. } = reach else { panic!("the store is private") };

    let staged = store.begin_step(Verification::On).unwrap();
    let held = HeldVisits::default();
    let turn = UsersTurn {
        secure: &|_| Ok(()),
        job: &job,
        learner: &*learner,
        access: &PrivateAccess::new(&settings, &job.tables, catalog, staged.turn(), &held),
        assignment: &Assignment::new(Phase::Train, 1, staged.turn(), vec![3]),
        recall: &|_| None,
        losses: &KeptLosses::default(),
    };
    let mut operation = turn.start();
    let report = loop {
        match operation {
            Operation::Done(report) => break report.unwrap(),
            Operation::Waiting(exchange) => {
                let outcomes = link.exchange(exchange.requests());
                operation = exchange.receive(outcomes);
            }
        }
    };
    assert_eq!(report.writers(), [3]);
    let screened = store
        .screen(staged, &[&report.writes[0].1], &[3, 1, 0, 0], Demands::default())
        .ok()
        .unwrap();
    assert!(screened.rejections.is_empty() && screened.incomplete.is_empty());
}
