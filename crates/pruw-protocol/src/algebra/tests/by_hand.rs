//! The numbers in `docs/how-it-works.md`, from the production code in the field of 11 elements.

use pruw_field::F11;
use pruw_plan::{Code, DatabaseSet, Layout, Storage};

use super::Given;
use super::privacy::Tape;
use super::{bytes, store};
use crate::Symbols;
use crate::algebra::PaddedRead;
use crate::algebra::any_field::Algebra;
use crate::algebra::codec::Codec;
use crate::algebra::section::WriteShare;

const NOBODY: DatabaseSet = DatabaseSet::EMPTY;

#[track_caller]
fn assert_page_has(row: String) {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/how-it-works.md");
    assert!(std::fs::read_to_string(path).unwrap().contains(&row), "the page lacks {row}");
}

/// Checks the row with this `label` against the symbol at one `place` of each database's buffer.
#[track_caller]
fn assert_row(label: &str, buffers: &[Symbols], place: usize) {
    let cells = buffers.iter().map(|buffer| buffer.words::<u16>()[place].to_string());
    assert_page_has(format!("| {label} | {} |", cells.collect::<Vec<_>>().join(" | ")));
}

fn noise(symbols: &[u16]) -> Tape<'_> {
    Tape { symbols, at: 0 }
}

#[test]
fn the_worked_read_and_write_are_what_the_code_computes() {
    let code = Code::new(1, 4, 2, 1);
    let layout = Layout::single(code, 1, (0..4).collect(), 4, 0);
    let algebra: &dyn Algebra = &Codec::<F11>::new(&layout, 2).unwrap();

    let mut shards = store(algebra, [4; 4].into_iter(), &[3, 5], &mut noise(&[2, 7, 6, 4]));
    assert_row("Stored A = 3/d + 2 + 7n", &shards, 0);
    assert_row("Stored B = 5/d + 6 + 4n", &shards, 1);

    let queries = algebra.queries(1, &mut noise(&[4, 9]));
    assert_row("Query for A = 0 + 4d", &queries, 0);
    assert_row("Query for B = 1 + 9d", &queries, 1);
    let answer = |n: usize| algebra.answer(n, shards[n].bytes(), &[queries[n].bytes()], NOBODY);
    let answers: Vec<Symbols> = (0..4).flat_map(answer).collect();
    assert_row("Answer", &answers, 0);
    assert_eq!(algebra.decode(&bytes(&answers), NOBODY).unwrap().0, [5]);

    let updates = algebra.updates(&[2], NOBODY, &mut noise(&[6]));
    assert_row("Update = 2 + 6d", &updates, 0);
    for (n, shard) in shards.iter_mut().enumerate() {
        let write = WriteShare { query: queries[n].bytes(), update: updates[n].bytes() };
        algebra.apply(n, shard.bytes_mut(), &[write], NOBODY);
    }
    assert_row("Stored A afterwards", &shards, 0);
    assert_row("Stored B afterwards", &shards, 1);
    let model = algebra.recover(&bytes(&shards), NOBODY);
    assert_eq!(Vec::from_iter(model.iter().map(|weight| weight.rem_euclid(11))), [3, 7]);
}

#[test]
fn the_worked_gateway_is_what_the_code_computes() {
    let layout = Layout::single(Code::new(1, 4, 2, 1), 1, (0..4).collect(), 4, 0);
    let algebra: &dyn Algebra = &Codec::<F11>::new(&layout, 2).unwrap();
    let one = |symbol: u16| Symbols::from(&symbol.to_le_bytes()[..]);

    let secrets = [3, 8, 1, 6];
    let streams_without = |lacking: usize| -> Vec<_> {
        (0..4).filter(|&n| n != lacking).map(|n| Given::stream(&[secrets[n]])).collect()
    };
    assert_row("It lacks r", &secrets.map(one), 0);
    let hidden = algebra.hide_values(&[2], &streams_without(4));
    assert_page_has(format!("c = 2 − 3 − 8 − 1 − 6 = **{}**", hidden.words::<u16>()[0]));
    let updates = [0, 1, 2, 3]
        .map(|n| algebra.expand_updates(n, hidden.clone(), NOBODY, &streams_without(n)));
    assert_row("Its update", &updates, 0);
    assert_eq!(updates[..], algebra.updates(&[2], NOBODY, &mut noise(&[8])));

    let read = PaddedRead { count: 1, absent: NOBODY, in_full: false };
    let pads = [2, 7, 4, 10];
    let padded = [0, 1, 2, 3].map(|n| {
        algebra.pad_answers(n, one([5, 9, 1, 6][n]), read, Given::stream(&[pads[n]]), &[]).0
    });
    assert_row("Its pad", &pads.map(one), 0);
    assert_row("Answer − pad", &padded, 0);
    let [sent, of_pads] = [padded, pads.map(one)]
        .map(|all| algebra.decode_padded(&bytes(&all), read).words::<u16>()[0]);
    assert_page_has(format!("{sent} + {of_pads} = **{}**", (sent + of_pads) % 11));
}

#[test]
fn the_costs_are_the_planners() {
    for (capacities, label) in [
        ("1x4", "4 | The whole model"),
        ("1x10", "10 | The whole model"),
        ("0.5x10", "10 | Half of it"),
        ("0.7x8", "8 | 70% of it, which is the default"),
    ] {
        let cost = Storage::new(capacities.parse().unwrap()).plan().unwrap().cost().total();
        assert_page_has(format!("| {label} | {} |", (cost * 100.0).round() / 100.0));
    }
}
