//! A device's first call of a turn, and the coordinator's answer.

use serde::{Deserialize, Serialize};

use crate::wire::signed::Statement;
use crate::{Id, Phase, Turn};

/// A device says that it is online.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct CheckIn {
    /// The answer repeats it, so that a gateway cannot give an earlier one again.
    pub nonce: Id,
    /// Otherwise it only asks what has become of its last write.
    pub wants_turn: bool,
}

/// What the coordinator tells one device. It is signed, since a device that was lied to about its last write
/// would count twice among a row's writers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Answer {
    /// That of the check-in.
    pub nonce: Id,
    /// The device's number.
    pub device: u32,
    /// What stands for the card that holds now.
    pub card: Id,
    /// The last round in which a write of this device was summed.
    pub last_summed: Option<usize>,
    /// Whether a write of it waits for the end of its step.
    pub is_waiting: bool,
    /// What it is to do.
    pub next: Next,
}

impl Statement for Answer {
    const PURPOSE: &str = "pruw answer";
}

/// A turn, or when to ask again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Next {
    /// It is to come back after so many seconds.
    Later(f64),
    /// It is to read and write now.
    Turn(Invitation),
}

/// The step in which a device is to take its turn.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Invitation {
    /// Whether it trains or measures.
    pub phase: Phase,
    /// The round that it trains in, or after which it measures.
    pub round: usize,
    /// The step, and the databases that it goes without.
    pub turn: Turn,
}
