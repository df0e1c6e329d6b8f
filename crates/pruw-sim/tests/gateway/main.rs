//! The rules of the gateway's route, each against the attack that it stops.

mod coordinator;
mod reads;
mod rig;
mod writes;

use pruw_field::{Field, M31};
use pruw_protocol::Symbols;

/// The `symbols` with so much `more` at one `place`.
fn added(symbols: &Symbols, place: usize, more: i32) -> Symbols {
    let mut changed = symbols.clone();
    let word = &mut changed.words_mut::<u32>()[place];
    *word = M31::add(*word, more.rem_euclid(M31::MODULUS as i32) as u32);
    changed
}
