//! The desk's rules, on a clock of the test's own.

use pruw_model::Settings;
use pruw_plan::DatabaseSet;
use pruw_protocol::devices::{Next, Orders};
use pruw_protocol::{Assignment, Phase, Turn};

use super::desk::Desk;
use super::gathering::Goal;

/// A step that wants four teams of five, takes two after 100 seconds, and keeps six open.
fn goal() -> Goal {
    let settings =
        Settings { devices: true, cohort: 20, round_seconds: 100.0, ..Settings::default() };
    Goal::of(
        &settings.with_defences(),
        &Assignment::new(Phase::Train, 1, Turn::new(1, DatabaseSet::EMPTY), Vec::new()),
    )
}

/// A desk that gathers, with devices 0 to 49 in ten teams of consecutive ones.
fn desk() -> Desk {
    let mut desk = Desk::default();
    desk.fix(&Vec::from_iter((0..10).map(|team| Vec::from_iter(5 * team..5 * team + 5))));
    desk.begin(goal(), 0.0);
    desk
}

fn gets_turn(desk: &mut Desk, device: u32, now: f64) -> bool {
    matches!(desk.check_in(device, now, 0.5), Next::Turn(_))
}

fn write(desk: &mut Desk, devices: impl IntoIterator<Item = u32>, now: f64) {
    for device in devices {
        assert!(gets_turn(desk, device, now), "{device}");
        desk.add_write(device, now + 1.0);
    }
}

#[test]
fn it_keeps_a_few_more_teams_open_than_it_lacks_and_replaces_those_that_stay_away() {
    let mut desk = desk();
    let opened = (0..10).filter(|team| gets_turn(&mut desk, 5 * team, 0.0)).count();
    assert_eq!(opened, 6);
    assert!(gets_turn(&mut desk, 1, 30.0) && !gets_turn(&mut desk, 31, 30.0));
    assert!(gets_turn(&mut desk, 31, 51.0));
    // A team that no longer counts as open may still finish.
    write(&mut desk, 5..10, 60.0);
    assert_eq!(desk.end(61.0).teams, [Vec::from_iter(5..10)]);
}

#[test]
fn a_step_ends_with_its_cohort_or_at_its_time_with_the_least_and_otherwise_waits() {
    let mut full = desk();
    assert!(gets_turn(&mut full, 20, 0.0));
    write(&mut full, 0..20, 0.0);
    assert!(
        full.is_ready(2.0) && full.invitation_of(20).is_none() && !gets_turn(&mut full, 21, 2.0)
    );

    let mut late = desk();
    write(&mut late, 0..9, 0.0);
    assert!(!late.is_ready(1e6));
    assert!(late.waiting().to_string().contains("5 of 20 writes in whole teams; team 1 lacks [9]"));
    write(&mut late, [9], 1.0);
    assert!(!late.is_ready(99.0) && late.is_ready(100.0));
}

#[test]
fn a_device_has_one_write_that_waits_and_gets_an_unfinished_turn_again() {
    let mut desk = desk();
    assert!(gets_turn(&mut desk, 0, 0.0) && gets_turn(&mut desk, 0, 1.0));
    desk.add_write(0, 2.0);
    desk.add_write(0, 3.0);
    desk.add_write(7, 3.0);
    assert!(desk.is_waiting(0) && !gets_turn(&mut desk, 0, 4.0));
    assert_eq!((desk.waiting().writes, desk.end(5.0).turns), (1, 2));
}

#[test]
fn newcomers_are_grouped_as_they_write_and_come_before_closed_teams() {
    let mut desk = desk();
    assert_eq!((100..200).filter(|&device| gets_turn(&mut desk, device, 0.0)).count(), 26);
    for device in [120, 103, 111, 100, 125, 104] {
        desk.add_write(device, 1.0);
    }
    assert_eq!(
        (desk.waiting().newcomers, desk.end(2.0).teams),
        (1, vec![vec![120, 103, 111, 100, 125]])
    );
    desk.begin(goal(), 0.5);
    assert!(!gets_turn(&mut desk, 0, 0.5) && gets_turn(&mut desk, 0, 10.0));
}

#[test]
fn a_team_stops_with_a_revoked_member_and_goes_on_by_order_while_three_remain() {
    let mut desk = desk();
    write(&mut desk, 0..4, 0.0);
    let mut orders = Orders {
        count: 1,
        revoked: [4, 5, 10, 11, 12].map(|device| (device, 1)).into(),
        ..Orders::default()
    };
    orders.excused = [4, 10, 11, 12].into();
    desk.obey(orders.into());
    assert_eq!(desk.stopped_teams(), [1, 2]);
    assert!(!gets_turn(&mut desk, 6, 1.0) && !gets_turn(&mut desk, 13, 1.0));
    // Device 5 is back with a new credential.
    write(&mut desk, 5..10, 1.0);
    let teams = desk.end(3.0).teams;
    assert_eq!(teams, [vec![0, 1, 2, 3], vec![5, 6, 7, 8, 9]]);
    assert_eq!(desk.fix(&teams)[0], [0, 1, 2, 3, 4]);
}

#[test]
fn a_crowd_is_told_to_come_back_at_an_even_rate() {
    let mut desk = Desk::default();
    let last = (0..100_000).map(|device| desk.check_in(device, 0.0, 0.0)).last();
    assert!(matches!(last, Some(Next::Later(499.0..502.0))));
}
