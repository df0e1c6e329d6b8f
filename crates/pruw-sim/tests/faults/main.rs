//! Lost, old and foreign shards, and what an operator can do about them.

mod rack;

use std::sync::Arc;

use pruw_coordinator::{Coordinator, Survey, repair, verify};
use pruw_field::NoiseSource;
use pruw_plan::Scheme;
use pruw_protocol::{Error, MessageReader, Receipt, Refusal, Veil, Verification};
use pruw_sim::{LinkedClient, PrivateTable};
use rack::{Disk, Rack, add_ones};

const SLACK: u64 = 1000;

fn first_value(rack: &Arc<Rack>) -> i32 {
    let verdict = verify(rack.clone()).unwrap();
    assert!(verdict.consistent && verdict.unchecked.is_empty(), "{verdict:?}");
    PrivateTable::open(rack.clone()).unwrap().read(0).unwrap()[0]
}

#[test]
fn screening_leaves_out_the_whole_user_of_whom_a_holder_lacks_a_write() {
    let (rack, _) = Rack::with_table(5, SLACK);
    let mut coordinator = Coordinator::open(rack.clone(), Veil::On).unwrap();
    let [step, same_step] = [(); 2].map(|()| coordinator.begin_step(Verification::Off).unwrap());
    let client = LinkedClient::new(
        coordinator.catalog().clone(),
        rack.clone(),
        NoiseSource::ChaCha,
        step.turn(),
    );
    let stage =
        |value| client.stage(vec![(client.visit(0, 0).unwrap(), vec![value; 3])]).unwrap()[0];
    let [whole, half] = [5, 20].map(stage);
    let before = rack.disk(3);
    let lacking = stage(100);
    rack.start(3, before).unwrap();

    let screened = coordinator.screen_step(step, &[&[half, lacking], &[whole]], &[2]).unwrap();
    assert_eq!(screened.incomplete(), [0]);
    coordinator.commit(screened, Vec::new()).unwrap();
    assert!(matches!(coordinator.screen_step(same_step, &[], &[]), Err(Error::StepOver(_))));
    assert_eq!(first_value(&rack), 5);
}

#[test]
fn repair_rebuilds_a_database_from_an_old_backup() {
    let (rack, mut table) = Rack::with_table(5, SLACK);
    add_ones(&mut table, 1);
    let backup = rack.disk(2);
    add_ones(&mut table, 5);
    rack.start(2, backup).unwrap();
    assert_eq!(repair(rack.clone()).unwrap(), [2].into_iter().collect());
    assert_eq!(first_value(&rack), 6);
}

#[test]
fn a_folder_from_a_longer_run_is_named_and_outvotes_nobody() {
    let [(rack, mut table), (other, mut longer)] = [(); 2].map(|()| Rack::with_table(5, SLACK));
    add_ones(&mut table, 2);
    add_ones(&mut longer, 9);
    rack.start(0, other.disk(0)).unwrap();
    assert_eq!(verify(rack.clone()).unwrap().unchecked, [(0, Refusal::OtherPlan.into())]);
    assert_eq!(Survey::of(rack.clone()).unwrap().tables().unwrap()[0][0], 2);
    assert!(repair(rack.clone()).unwrap().is_empty(), "another model is never overwritten");
}

#[test]
fn a_lost_model_is_called_lost() {
    let (rack, _) = Rack::with_table(5, SLACK);
    for n in 0..3 {
        rack.start(n, Disk::default()).unwrap();
    }
    let repaired = repair(rack.clone()).unwrap_err().to_string();
    let opened = PrivateTable::open(rack).err().unwrap().to_string();
    assert!(
        repaired.contains("the model is lost") && !opened.contains("intact"),
        "{repaired}; {opened}"
    );
}

#[test]
fn a_long_outage_does_not_make_every_commit_compact() {
    let (rack, mut table) = Rack::with_table(6, SLACK);
    let away = rack.disk(5);
    rack.stop(5);
    add_ones(&mut table, 300);
    assert!((2..40).contains(&rack.disk(0).snapshots), "{}", rack.disk(0).snapshots);
    rack.start(5, away).unwrap();
    add_ones(&mut table, 1);
    assert_eq!(first_value(&rack), 301);
}

#[test]
fn a_wrong_shard_fails_the_coordinators_read_until_repair_mends_it() {
    let (rack, mut table) = Rack::with_table(6, 1 << 20);
    add_ones(&mut table, 2);
    let mut disk = rack.disk(4);
    let mut frame = disk.records[0].preamble();
    let mut reader = MessageReader::new(1 << 20);
    frame.extend(disk.records[0].body().bytes().iter().map(|byte| byte / 2));
    reader.push(&frame).unwrap();
    disk.records[0] = reader.finish().unwrap().remove(0);
    rack.start(4, disk).unwrap();

    assert!(matches!(
        Coordinator::open(rack.clone(), Veil::On).unwrap().tables(),
        Err(Error::Inconsistent)
    ));
    assert_eq!(repair(rack.clone()).unwrap(), [4].into_iter().collect());
    assert_eq!(first_value(&rack), 2);
}

#[test]
fn databases_give_the_sum_of_one_list_only_also_after_a_restart() {
    let (rack, _) = Rack::with_scheme(5, SLACK, Scheme::Relay);
    let mut coordinator = Coordinator::open(rack.clone(), Veil::On).unwrap();
    let turn = coordinator.begin_step(Verification::Off).unwrap().turn();
    let client =
        LinkedClient::new(coordinator.catalog().clone(), rack.clone(), NoiseSource::ChaCha, turn);
    let sums = |coordinator: &mut Coordinator, writes: &[Receipt]| {
        let step = coordinator.begin_step(Verification::Off).unwrap();
        let screened = coordinator.screen_step(step, &[writes], &[2]).unwrap();
        coordinator.sum_screened(screened).map(|sums| sums.changes)
    };
    let writes = [5, 100]
        .map(|value| client.stage(vec![(client.visit(0, 1).unwrap(), vec![value; 3])]).unwrap()[0]);
    for _ in 0..2 {
        assert_eq!(sums(&mut coordinator, &writes).unwrap(), [[0, 0, 0, 105, 105, 105]]);
        for n in 0..5 {
            rack.start(n, rack.disk(n)).unwrap();
        }
    }
    let Err(Error::Absent { failures, .. }) = sums(&mut coordinator, &writes[1..]) else {
        panic!("a second list was summed")
    };
    let holders = writes[0].holders.iter();
    assert_eq!(failures, Vec::from_iter(holders.map(|n| (n, Refusal::Summed.into()))));

    // The round is given up, and the next has a list of its own.
    coordinator.take_attendance().unwrap();
    assert_eq!(sums(&mut coordinator, &[]).unwrap(), [[0; 6]]);
    coordinator.commit_step(&[vec![9; 6]], NoiseSource::ChaCha, Vec::new()).unwrap();
    assert_eq!(first_value(&rack), 9);
}

#[test]
fn a_relayed_table_goes_on_without_a_database_and_repairs_a_lost_one() {
    let (rack, mut table) = Rack::with_scheme(6, SLACK, Scheme::Relay);
    let away = rack.disk(5);
    rack.stop(5);
    add_ones(&mut table, 3);
    rack.start(5, away).unwrap();
    add_ones(&mut table, 1);
    rack.start(2, Disk::default()).unwrap();
    assert_eq!(repair(rack.clone()).unwrap(), [2].into_iter().collect());
    assert_eq!(first_value(&rack), 4);
}

/// Two of these journals begin with a shard that was rebuilt after a veil, and the others replay that
/// veil. So they agree only while streams are drawn as they were.
#[test]
fn stored_journals_with_a_veil_open_whole() {
    let (rack, _) = Rack::with_table(5, 1 << 20);
    for n in 0..5 {
        let path = format!("{}/tests/data/veiled/{n}.journal", env!("CARGO_MANIFEST_DIR"));
        let mut reader = MessageReader::new(1 << 20);
        reader.push(&std::fs::read(path).unwrap()).unwrap();
        let records = pruw_migrate::journal(reader.finish().unwrap()).unwrap();
        rack.start(n, Disk { records, snapshots: 0 }).unwrap();
    }
    add_ones(&mut PrivateTable::open(rack.clone()).unwrap(), 1);
    assert_eq!(first_value(&rack), 3);
}
