//! Adding long streams of noise to symbols.

use crate::threads::*;
use pruw_field::{Field, Stream, sample};

use super::masks::Masks;
use super::section::PARALLEL_WORK;

/// Each piece of a stream covers so many symbols. Journals are replayed with it, so it must not change.
const PIECE_WORDS: usize = 2048;
/// So many streams are drawn at once, which keeps them in the cache.
const STREAMS_AT_ONCE: usize = 8;

/// The first piece of the part of a stream that serves one `section` at one `pole`. No two parts overlap.
pub(super) fn part_of(section: usize, pole: usize) -> u64 {
    (section as u64) << 48 | (pole as u64) << 32
}

/// The `len` symbols that [`add_streams`] takes from a `stream`.
pub(super) fn draw<F: Field>(stream: &dyn Stream, first: u64, len: usize) -> Masks<F> {
    let mut drawn = Masks(vec![F::Word::default(); len]);
    for (number, piece) in (first..).zip(drawn.0.chunks_mut(PIECE_WORDS)) {
        sample::<F>(&mut *stream.piece(number), piece);
    }
    drawn
}

/// `symbols += Σ weight · stream`, with the streams' pieces from the `first` on.
pub(super) fn add_streams<F: Field>(
    symbols: &mut [F::Word],
    first: u64,
    weights: &[F::Word],
    streams: &[Box<dyn Stream + '_>],
) {
    let buffer_len = streams.len().min(STREAMS_AT_ONCE) * symbols.len().min(PIECE_WORDS);
    let new_buffer = || Masks::<F>(vec![F::Word::default(); buffer_len]);
    let add_piece = |buffer: &mut Masks<F>, (number, piece): (usize, &mut [F::Word])| {
        let batches = weights.chunks(STREAMS_AT_ONCE).zip(streams.chunks(STREAMS_AT_ONCE));
        for (weights, streams) in batches {
            let mut inputs: Vec<&[F::Word]> = Vec::new();
            for (stream, drawn) in streams.iter().zip(buffer.0.chunks_mut(piece.len())) {
                sample::<F>(&mut *stream.piece(first + number as u64), drawn);
                inputs.push(drawn);
            }
            F::multiply_add(&[weights], &inputs, &mut [piece]);
        }
    };
    if symbols.len() * streams.len() > PARALLEL_WORK {
        symbols.par_chunks_mut(PIECE_WORDS).enumerate().for_each_init(new_buffer, add_piece);
    } else {
        let mut buffer = new_buffer();
        for piece in symbols.chunks_mut(PIECE_WORDS).enumerate() {
            add_piece(&mut buffer, piece);
        }
    }
}

/// `symbols −= Σ stream`, likewise.
pub(super) fn subtract_streams<F: Field>(
    symbols: &mut [F::Word],
    first: u64,
    streams: &[Box<dyn Stream + '_>],
) {
    let minus_one = F::reduce(u64::from(F::MODULUS - 1));
    add_streams::<F>(symbols, first, &vec![minus_one; streams.len()], streams);
}
