//! One suite for every store.

use std::sync::Arc;

use pruw_field::FieldId;
use pruw_net::{ClusterLink, Party};
use pruw_plan::{DatabaseSet, Scheme, Shape};

use super::{Design, ModelPart, PlainStore, PrivateStore, Store, Table, Values};
use crate::toy::Loopback;
use crate::{Mode, Settings};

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

fn check(store: &mut dyn Store, values: fn(&[i32]) -> Values, by_step: bool) {
    let read = |store: &dyn Store, table, rows: &[usize]| {
        store.access(store.turn().unwrap()).read(table, &[rows], false).unwrap().remove(0).1
    };
    let turn = store.roll_call(DatabaseSet::EMPTY).unwrap();
    let access = store.access(turn);
    let [both, one, idle, late] = access
        .read(Table::Model(0), &[&[0, 2], &[2], &[], &[1]], true)
        .unwrap()
        .try_into()
        .ok()
        .unwrap();
    assert!(
        both.1 == [values(&[1, 2]), values(&[5, 6])]
            && one.1 == [values(&[5, 6])]
            && idle.1.is_empty()
    );
    let writes = vec![
        (both.0, vec![values(&[10, 10]), values(&[-20, 0])]),
        (one.0, vec![values(&[1, 1])]),
        (idle.0, vec![]),
        (late.0, vec![values(&[99, 99])]),
    ];
    let mut receipts = access.stage(Table::Model(0), writes).unwrap()[..3].to_vec();
    let shared = vec![(access.open(Table::Model(1), &[0]).unwrap(), vec![values(&[8])])];
    receipts.extend(access.stage(Table::Model(1), shared).unwrap());
    let count = |n| (access.open(Table::Tally(0), &[1]).unwrap(), vec![fixed(&[n])]);
    receipts.extend(access.stage(Table::Tally(0), vec![count(70_000), count(5)]).unwrap());
    assert!(access.traffic().upload > 0);
    drop(access);
    assert!(store.parts().unwrap() == first_model(values), "staging changes nothing");

    let expected = [values(&[11, 12, 3, 4, -14, 7]), values(&[1])];
    if by_step {
        let sums = store.sums(&receipts[..4]).unwrap();
        assert!(sums == [values(&[10, 10, 0, 0, -19, 1]), values(&[8])]);
        store.commit_step(&sums, Vec::new()).unwrap();
        return assert!(store.parts().unwrap() == expected, "exactly the step lands");
    }
    store.commit(receipts, Vec::new()).unwrap();
    assert!(store.parts().unwrap() == expected, "exactly the committed writes land");
    assert!(read(store, Table::Tally(0), &[0, 1]) == [fixed(&[0]), fixed(&[70_005])]);

    store.commit(Vec::new(), Vec::new()).unwrap();
    assert!(read(store, Table::Tally(0), &[1]) == [fixed(&[0])], "a commit empties the tally");
    assert!(read(store, Table::Model(0), &[2]) == [values(&[-14, 7])]);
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
            check(
                &mut PlainStore::new(&settings, &PARTS, first_model(values), None),
                values,
                by_step,
            );
        }
    }
}

fn design(field: FieldId, by_step: bool) -> Design {
    let scheme = by_step.then_some(Scheme::Relay);
    Design::new(&Settings { field, scheme, ..Settings::default() }, &PARTS).unwrap()
}

#[test]
fn the_private_store_passes_in_process() {
    for field in [FieldId::M31, FieldId::P16] {
        for by_step in [false, true] {
            let design = design(field, by_step);
            let contents = design.share(first_model(fixed), String::new()).unwrap();
            check(&mut PrivateStore::in_process(design, contents, None).unwrap(), fixed, by_step);
        }
    }
}

#[test]
fn the_private_store_passes_on_a_cluster() {
    for by_step in [false, true] {
        let (Loopback { cluster, .. }, design) = (&Loopback::new(), design(FieldId::M31, by_step));
        let link = |party| Arc::new(ClusterLink::new(cluster, party).unwrap());
        let contents = design.share(first_model(fixed), String::new()).unwrap();
        let store = PrivateStore::on_cluster(
            design,
            Some(contents),
            link(Party::Coordinator),
            link(Party::User(0)),
        );
        check(&mut store.unwrap(), fixed, by_step);
    }
}
