//! Adding long streams of noise to symbols.

use crate::threads::*;
use pruw_field::{Field, Stream, sample};

use super::masks::Masks;
use super::section::PARALLEL_WORK;

/// Each piece of a stream covers so many symbols. Journals are replayed with it, so it must not change.
const PIECE_WORDS: usize = 2048;
/// So many streams are drawn at once, which keeps them in the cache.
const STREAMS_AT_ONCE: usize = 8;

/// What one use takes of a stream. No two parts overlap.
#[derive(Clone, Copy)]
pub(super) struct Part {
    first_piece: u64,
    /// The place of its first symbol, if it is of a message that one stream hides whole.
    start: Option<usize>,
}

impl Part {
    /// The part of a stream that has no other.
    pub(super) const ONLY: Self = Self { first_piece: 0, start: Some(0) };

    /// The part that serves one `section` at one `pole`.
    pub(super) fn of(section: usize, pole: usize) -> Self {
        Self { first_piece: (section as u64) << 48 | (pole as u64) << 32, start: None }
    }

    /// The same part, which hides its message from this symbol on.
    pub(super) fn at(self, start: usize) -> Self {
        Self { start: Some(start), ..self }
    }

    /// Fills `words` with its piece of this `number`.
    fn sample<F: Field>(self, stream: &dyn Stream, number: usize, words: &mut [F::Word]) {
        let piece = self.first_piece + number as u64;
        let offset = |start| (start + number * PIECE_WORDS) * size_of::<F::Word>();
        match self.start {
            Some(start) => sample::<F>(&mut *stream.piece_at(piece, offset(start)), words),
            None => sample::<F>(&mut *stream.piece(piece), words),
        }
    }
}

/// The `len` symbols that [`add_streams`] takes from a `stream`.
pub(super) fn draw<F: Field>(stream: &dyn Stream, part: Part, len: usize) -> Masks<F> {
    let mut drawn = Masks(vec![F::Word::default(); len]);
    for (number, piece) in drawn.0.chunks_mut(PIECE_WORDS).enumerate() {
        part.sample::<F>(stream, number, piece);
    }
    drawn
}

/// `symbols += Σ weight · stream`, with one `part` of each stream.
pub(super) fn add_streams<F: Field>(
    symbols: &mut [F::Word],
    part: Part,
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
                part.sample::<F>(&**stream, number, drawn);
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
    part: Part,
    streams: &[Box<dyn Stream + '_>],
) {
    let minus_one = F::reduce(u64::from(F::MODULUS - 1));
    add_streams::<F>(symbols, part, &vec![minus_one; streams.len()], streams);
}
