//! The file of states, and the choice among a user's versions.

use std::fs;

use pruw_plan::DatabaseSet;
use pruw_protocol::{Assignment, Id, Phase, StateCheck, StateProblem, StateUse, Turn, Work};
use tempfile::TempDir;

use super::folder::StateFolder;
use super::of_worker::WorkerStates;

struct Home {
    folder: StateFolder,
    _root: TempDir,
}

/// What came of one assignment.
struct Outcome {
    began_with: Vec<Option<Vec<u8>>>,
    uses: Vec<StateUse>,
    problems: Vec<StateProblem>,
}

impl Home {
    fn new() -> Self {
        let root = TempDir::new().unwrap();
        let folder = StateFolder::new(root.path(), Id::default());
        fs::create_dir_all(folder.path()).unwrap();
        Self { folder, _root: root }
    }

    fn begin(&self, round: usize, users: &[usize], check: &StateCheck) -> WorkerStates<'_> {
        let turn = Turn::new(0, DatabaseSet::EMPTY);
        let mut assignment = Assignment::new(Phase::Train, round, turn, users.into());
        assignment.states = Some(check.clone());
        WorkerStates::recall(&self.folder, &assignment)
    }

    /// Each of the `users` who can keeps a text that names it and the `round`.
    fn train(&self, round: usize, users: &[usize], check: &StateCheck) -> Outcome {
        finish(self.begin(round, users, check), round, users)
    }
}

fn finish(states: WorkerStates, round: usize, users: &[usize]) -> Outcome {
    let mut work = Work::default();
    let mut kept = Vec::new();
    let mut began_with = Vec::new();
    for &user in users.iter().filter(|&&user| states.can_train(user)) {
        began_with.push(states.state_of(user).map(|state| state.to_vec()));
        kept.push((user, text(user, round).unwrap().into()));
        work.writes.push((user, Vec::new()));
    }
    states.finish(&kept, &mut work);
    let uses = work.state_uses.into_values().collect();
    Outcome { began_with, uses, problems: work.state_problems }
}

fn text(user: usize, round: usize) -> Option<Vec<u8>> {
    Some(format!("user {user} in round {round}").into())
}

fn last_turns(turns: &[(usize, usize)]) -> StateCheck {
    StateCheck { last_turns: turns.iter().copied().collect(), ..StateCheck::default() }
}

fn on_trust(round: usize) -> StateCheck {
    StateCheck { unchecked_until: round, ..StateCheck::default() }
}

#[test]
fn a_user_begins_with_the_state_of_its_last_turn_that_landed() {
    let home = Home::new();
    assert_eq!(home.train(1, &[5], &last_turns(&[])).began_with, [None]);
    assert_eq!(home.train(2, &[5], &last_turns(&[])).began_with, [None], "round 1 did not land");
    for round in [4, 4, 7] {
        assert_eq!(home.train(round, &[5], &last_turns(&[(5, 2)])).began_with, [text(5, 2)]);
    }
    assert_eq!(home.train(9, &[5], &on_trust(8)).began_with, [text(5, 7)]);
}

#[test]
fn a_worker_that_finishes_late_overwrites_nothing() {
    let home = Home::new();
    let late = home.begin(1, &[5], &last_turns(&[]));
    home.train(3, &[5], &last_turns(&[]));
    finish(late, 1, &[5]);
    assert_eq!(home.train(4, &[5], &last_turns(&[(5, 3)])).began_with, [text(5, 3)]);
}

#[test]
fn a_user_who_keeps_nothing_looks_like_the_others() {
    let home = Home::new();
    let mut work = Work { writes: vec![(1, Vec::new()), (2, Vec::new())], ..Work::default() };
    home.begin(1, &[1, 2], &last_turns(&[])).finish(&[(1, [7].into())], &mut work);
    assert_eq!(Vec::from_iter(work.state_uses.into_values()), [StateUse::Recorded; 2]);
    let next = home.train(2, &[1, 2], &last_turns(&[(1, 1), (2, 1)]));
    assert_eq!(next.began_with, [Some(vec![7]), None]);
}

#[test]
fn damage_to_one_state_is_told_of_its_user_alone() {
    let home = Home::new();
    home.train(1, &[1, 2, 3], &last_turns(&[]));
    let path = home.folder.file();
    let mut bytes = fs::read(&path).unwrap();
    let at = bytes.windows(6).position(|window| window == b"user 2").unwrap();
    bytes[at] ^= 1;
    fs::write(&path, bytes).unwrap();

    let mut check = last_turns(&[(1, 1), (2, 1), (3, 1)]);
    let outcome = home.train(2, &[1, 2, 3], &check);
    assert_eq!(outcome.began_with, [text(1, 1), text(3, 1)]);
    let [problem] = &outcome.problems[..] else { panic!("{:?}", outcome.problems) };
    assert!(problem.user == 2 && problem.is_mismatch && problem.cause.contains("damaged"));
    check.allows_fresh = true;
    assert_eq!(home.train(3, &[2], &check).uses, [StateUse::Fresh]);
}

#[test]
fn no_damage_to_the_file_gives_a_wrong_state_or_stops_fresh_ones() {
    let home = Home::new();
    let users = Vec::from_iter(0..300);
    home.train(1, &users, &last_turns(&[]));
    let path = home.folder.file();
    let sound = fs::read(&path).unwrap();
    let mut check = last_turns(&Vec::from_iter(users.iter().map(|&user| (user, 1))));
    let mut noticed = 0;
    let pages =
        sound.chunks(4096).enumerate().filter(|(_, page)| page.iter().any(|&byte| byte > 0));
    for (page, _) in pages.take(24) {
        let mut damaged = sound.clone();
        damaged[page * 4096..][..64].fill(0xA5);
        fs::write(&path, damaged).unwrap();
        check.allows_fresh = false;
        let states = home.begin(2, &users, &check);
        for &user in users.iter().filter(|&&user| states.can_train(user)) {
            assert_eq!(states.state_of(user).map(|state| state.to_vec()), text(user, 1));
        }
        noticed += usize::from(!users.iter().all(|&user| states.can_train(user)));
        check.allows_fresh = true;
        assert_eq!(home.train(2, &users, &check).problems, [], "page {page}");
    }
    assert!(noticed > 2);
}

#[test]
fn files_of_other_workers_are_taken_in_and_the_later_state_counts() {
    let home = Home::new();
    home.train(2, &[1, 2], &last_turns(&[]));
    // This file has the users 1 and 7, who last trained in round 1.
    fs::write(home.folder.path().join("other.redb"), stored_file()).unwrap();
    home.folder.gather().unwrap();
    assert!(!home.folder.path().join("other.redb").exists());
    let outcome = home.train(3, &[1, 2, 7], &last_turns(&[(1, 2), (2, 2), (7, 1)]));
    assert_eq!(outcome.began_with, [text(1, 2), text(2, 2), text(7, 1)]);
}

/// A file of format 1. The fixture has its size, and then each block that is not zero after its place.
fn stored_file() -> Vec<u8> {
    let number = |bytes: &[u8]| u32::from_le_bytes(bytes[..4].try_into().unwrap()) as usize;
    let (size, blocks) = include_bytes!("../../fixtures/states-1").split_at(4);
    let mut file = vec![0; number(size)];
    for block in blocks.chunks(4 + 64) {
        file[number(block)..][..64].copy_from_slice(&block[4..]);
    }
    file
}

#[test]
fn a_folder_for_each_user_is_migrated_and_a_damaged_one_stays() {
    /// A file of version 1 that holds the number 7.
    const STORED: &[u8] = b"PRUWUSER\x01\0\0\0\x07\x2e\x7a\x66\x4c";
    let home = Home::new();
    let at = |name: &str| home.folder.path().join(name);
    for (name, content) in [
        ("5/4", STORED),
        ("5/9", STORED),
        ("6/2", &STORED[..16]),
        ("8/3", STORED),
        ("20/1", STORED),
    ] {
        fs::create_dir_all(at(name).parent().unwrap()).unwrap();
        fs::write(at(name), content).unwrap();
    }
    let refusal = home.folder.migrate().unwrap_err().to_string();
    assert!(refusal.contains("6/2 does not match its checksum"), "{refusal}");
    assert_eq!(["5", "6", "8", "20"].map(|user| at(user).exists()), [false, true, false, false]);

    let outcome = home.train(9, &[5, 8, 20], &on_trust(8));
    assert_eq!(outcome.began_with, vec![Some(vec![7]); 3]);
}
