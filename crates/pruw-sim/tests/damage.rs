//! Seeded damage to frames and journals. `PRUW_MUTATIONS` sets the number of cases.

#[path = "faults/rack.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod rack;

use peak_alloc::PeakAlloc;
use pruw_coordinator::repair;
use pruw_protocol::{Message, MessageReader, Refusal};
use pruw_sim::PrivateTable;
use rack::{Disk, Rack, add_ones};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;
const MOST_BYTES: usize = 16 << 20;
/// Large numbers as heads encode them.
const NUMBERS: [&[u8]; 4] = [
    &[0],
    &[0x80, 0x80, 0x80, 0x20],
    &[0xff, 0xff, 0xff, 0xff, 0x0f],
    &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1],
];

/// `messages` with one of them damaged, as a reader without a limit takes them.
fn damaged(messages: &[Message], rng: &mut StdRng) -> Result<Vec<Message>, Refusal> {
    let mut reader = MessageReader::new(u64::MAX);
    let chosen = rng.random_range(0..messages.len().max(1));
    for (index, message) in messages.iter().enumerate() {
        let mut frame = message.preamble();
        let length = frame.len();
        let at = rng.random_range(12..frame.len());
        if index == chosen && rng.random() {
            // The frame stays whole, so that the head's reader sees the number.
            frame.splice(at..=at, NUMBERS.choose(rng).unwrap().iter().copied());
            let head = (frame.len() - 12) as u32;
            frame[..4].copy_from_slice(&head.to_le_bytes());
        }
        let is_changed = frame.len() != length;
        frame.extend(message.body().bytes());
        if index == chosen && !is_changed {
            let at = rng.random_range(0..frame.len());
            frame[at] ^= 1 << rng.random_range(0..8);
        }
        reader.push(&frame)?;
    }
    reader.finish()
}

/// Whether the table could still be used.
fn use_damaged(seed: u64) -> bool {
    let mut rng = StdRng::seed_from_u64(seed);
    let (rack, mut table) =
        Rack::with_table(rng.random_range(4..=6), *[1, 1 << 20].choose(&mut rng).unwrap());
    add_ones(&mut table, 2);
    if rng.random() {
        let records = damaged(&rack.disk(1).records, &mut rng);
        if records.and_then(|records| rack.start(1, Disk { records, snapshots: 0 })).is_err() {
            return false;
        }
    } else {
        *rack.tamper.lock().unwrap() = Box::new(move |messages| match rng.random_bool(0.03) {
            true => damaged(&messages, &mut rng).unwrap_or_default(),
            false => messages,
        });
    }
    let updated =
        PrivateTable::open(rack.clone()).and_then(|mut table| table.update(1, |row| row.fill(1)));
    repair(rack).is_ok() && updated.is_ok()
}

#[test]
fn damaged_frames_and_journals_cause_no_panic_or_large_allocation() {
    let count = std::env::var("PRUW_MUTATIONS").map_or(10_000, |count| count.parse().unwrap());
    let mut usable = 0;
    for seed in 0..count {
        MEMORY.reset_peak_usage();
        let is_usable = std::panic::catch_unwind(|| use_damaged(seed));
        usable += u64::from(is_usable.unwrap_or_else(|_| panic!("mutation {seed} failed")));
        assert!(
            MEMORY.peak_usage() < MOST_BYTES,
            "mutation {seed} took {} bytes",
            MEMORY.peak_usage()
        );
    }
    println!("{usable} of {count} damaged clusters were still usable");
    assert!((count / 50..count * 3 / 4).contains(&usable), "the damage is too heavy or too light");
}
