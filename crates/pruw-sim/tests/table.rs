//! The store as a whole, through planned layouts.

use std::sync::{Arc, Mutex};

use pruw_field::FieldId;
use pruw_plan::{DatabaseSet, PlanError, Planner, Scheme, Storage};
use pruw_protocol::{Batch, Error, Failure, Link, Message};
use pruw_sim::{LocalLink, PrivateTable};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

fn set(databases: &[usize]) -> DatabaseSet {
    databases.iter().copied().collect()
}

#[test]
fn reads_and_writes_through_random_layouts_are_exact() {
    let mut rng = StdRng::seed_from_u64(4);
    let mut checked = 0;
    for case in 0..240 {
        let shares: Vec<String> = (0..rng.random_range(4..14))
            .map(|_| format!("{}%", rng.random_range(10..=100)))
            .collect();
        let mut storage = Storage::new(shares.join(",").parse().unwrap());
        storage.planner = [Planner::Optimal, Planner::Paper, Planner::Coded][case % 3];
        if case % 12 < 6 && storage.planner == Planner::Optimal {
            storage.scheme = Scheme::Relay;
        }
        let field = [FieldId::M31, FieldId::P16][case % 2];
        let count = rng.random_range(1..6);
        let len = [1, 2, 3, 13, 101, 1009][rng.random_range(0..6)];
        let mut rows: Vec<Vec<i32>> =
            (0..count).map(|_| (0..len).map(|_| rng.random_range(-999..999)).collect()).collect();
        let mut table = match PrivateTable::new(&storage, field, &rows) {
            Err(Error::Plan(PlanError::TooLittleStorage { .. } | PlanError::NotCovered { .. })) => {
                continue;
            }
            table => table.unwrap(),
        };
        for _ in 0..4 {
            let row = rng.random_range(0..count);
            rows[row].iter_mut().for_each(|value| *value = rng.random_range(-32_760..=32_760));
            table.update(row, |values| values.copy_from_slice(&rows[row])).unwrap();
        }

        let traffic = table.traffic();
        let layout = &table.spec().layout;
        let bytes = |symbols: usize| (4 * symbols * field.symbol_bytes()) as u64;
        assert_eq!(traffic.download + traffic.upload, bytes(layout.visit_symbols()));
        assert_eq!(traffic.query, bytes(layout.query_symbols(count)));
        for (index, row) in rows.iter().enumerate() {
            assert_eq!(table.read(index).unwrap(), *row, "{shares:?}");
        }
        checked += 1;
    }
    assert!(checked > 120, "only {checked} cases had a plan");
}

#[test]
fn absences_within_the_plan_pass_and_more_leave_the_table_intact() {
    let mut storage = Storage::new("0.7x8".parse().unwrap());
    storage.dropouts = 1;
    let link = Arc::new(LocalLink::new(8));
    let mut table =
        PrivateTable::create(link.clone(), &storage, FieldId::M31, &[vec![0; 99]]).unwrap();
    for offline in [0, 0, 0, 1, 2, 7] {
        link.set_offline(set(&[offline]));
        table.update(0, |row| row.iter_mut().for_each(|value| *value += 1)).unwrap();
    }
    link.set_offline(set(&[2, 3]));
    assert!(matches!(table.update(0, |row| row[0] = 77), Err(Error::Absent { allowed: 1, .. })));
    link.set_offline(DatabaseSet::EMPTY);
    assert_eq!(table.read(0).unwrap(), [6; 99]);
    assert!(pruw_coordinator::verify(link).unwrap().consistent);
}

#[test]
fn repair_says_when_too_few_shards_are_left() {
    let link = Arc::new(LocalLink::new(7));
    let storage = Storage::new("1x7".parse().unwrap());
    PrivateTable::create(link.clone(), &storage, FieldId::M31, &[vec![1; 60]]).unwrap();
    link.set_offline(set(&[0, 1, 2]));
    let refused = pruw_coordinator::repair(link);
    assert!(matches!(refused, Err(Error::Absent { allowed: 2, failures }) if failures.len() == 3));
}

#[test]
fn a_second_coordinator_deposes_the_first() {
    let link = Arc::new(LocalLink::new(4));
    let storage = Storage::new("1x4".parse().unwrap());
    let create = || PrivateTable::create(link.clone(), &storage, FieldId::M31, &[vec![1]]);
    let mut first = create().unwrap();
    assert!(matches!(create(), Err(Error::Occupied)));
    first.update(0, |row| row[0] = 2).unwrap();
    let mut second = PrivateTable::open(link.clone()).unwrap();
    assert!(matches!(first.update(0, |row| row[0] = 3), Err(Error::Superseded)));
    assert_eq!(second.read(0).unwrap(), [2]);
}

#[test]
fn misuse_is_an_error() {
    let storage = Storage::new("1x4".parse().unwrap());
    let new = |rows: &[Vec<i32>]| PrivateTable::new(&storage, FieldId::P16, rows);
    assert!(matches!(new(&[]), Err(Error::Plan(_))));
    assert!(matches!(new(&[vec![1], vec![1, 2]]), Err(Error::Length { .. })));
    assert!(matches!(new(&[vec![32_761]]), Err(Error::Value(_))));
    let mut table = new(&[vec![5]]).unwrap();
    assert!(matches!(table.read(1), Err(Error::OutOfRange { index: 1, count: 1 })));
    assert!(matches!(table.update(0, |row| row[0] = i32::MIN), Err(Error::Value(_))));
    assert_eq!(table.read(0).unwrap(), [5]);
}

/// Keeps every body that database 0 receives.
struct Recorder(LocalLink, Mutex<Vec<Vec<u8>>>);

impl Link for Recorder {
    fn databases(&self) -> usize {
        self.0.databases()
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Result<Vec<Message>, Failure>> {
        let received = batches.iter().filter(|(n, _)| *n == 0).flat_map(|(_, messages)| messages);
        let bodies = received.map(|message| message.body().bytes().to_vec());
        self.1.lock().unwrap().extend(bodies.filter(|body| !body.is_empty()));
        self.0.exchange(batches)
    }
}

#[test]
fn the_same_operations_give_new_shares_queries_and_updates_every_time() {
    let mut bodies = Vec::new();
    for _ in 0..2 {
        let link = Arc::new(Recorder(LocalLink::new(4), Mutex::default()));
        let storage = Storage::new("1x4".parse().unwrap());
        let rows = vec![vec![0; 8]; 8];
        let mut table = PrivateTable::create(link.clone(), &storage, FieldId::M31, &rows).unwrap();
        (0..2).for_each(|_| table.update(3, |_| {}).unwrap());
        bodies.append(&mut link.1.lock().unwrap());
    }
    bodies.sort();
    bodies.dedup();
    assert_eq!(bodies.len(), 2 * (1 + 2 + 2));
}

#[test]
fn rows_pass_as_arrays_in_any_memory_order() {
    let first = ndarray::Array2::from_shape_fn((3, 5), |(column, row)| (10 * row + column) as i32);
    let storage = Storage::new("0.7x8".parse().unwrap());
    let mut table = PrivateTable::from_array(&storage, FieldId::P16, first.t()).unwrap();
    table.update_array(4, |mut row| row *= -1).unwrap();
    assert_eq!(table.read_rows(&[4, 1]).unwrap(), ndarray::array![[-40, -41, -42], [10, 11, 12]]);
    assert_eq!(table.read_rows(&[2; 1500]).unwrap().row(1499).to_vec(), [20, 21, 22]);
    assert!(table.read_rows(&[5]).is_err());
}
