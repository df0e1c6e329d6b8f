//! Reading through a gateway, which decodes answers that it cannot read.
//!
//! Each database subtracts a pad from its answers. Decoding is linear, so the gateway decodes them as they
//! are and sends one symbol for each weight. The user decodes the pads in the same way, and adds them.
//! `row_check.rs` tells the user whether the result is right.

use std::sync::Arc;

use pruw_field::{Field, Stream};
use pruw_plan::DatabaseSet;

use super::codec::{Codec, LeftOut};
use super::matrix::{take, take_mut, transposed, words};
use super::section::{Matrices, SectionCodec};
use super::seeded::SetStreams;
use super::streams::{Part, add_streams, draw, subtract_streams};
use crate::Symbols;

/// What a read through the gateway is of.
#[derive(Clone, Copy)]
pub struct PaddedRead {
    /// The number of its queries.
    pub count: usize,
    pub absent: DatabaseSet,
    /// Whether the user gets every padded answer, and not their decoding.
    pub in_full: bool,
}

/// Padded reads, for any field. Padded answers and rows are interleaved, as seeded values are.
pub trait PaddedReading {
    /// The size of what `database` sends the gateway.
    fn padded_bytes(&self, database: usize, read: PaddedRead) -> usize;
    /// What `database` sends the gateway for its usual `answers`, and its tags for the user's check.
    fn pad_answers(
        &self,
        database: usize,
        answers: Symbols,
        read: PaddedRead,
        pad: Box<dyn Stream>,
        checks: &SetStreams,
    ) -> (Symbols, Symbols);
    /// The padded rows, from each database's padded `answers`.
    fn decode_padded(&self, answers: &[&[u8]], read: PaddedRead) -> Symbols;
    /// The submodels end to end, if they agree with each database's `tags`.
    fn unpad_rows(
        &self,
        rows: Symbols,
        read: PaddedRead,
        pad_of: &dyn Fn(usize) -> Box<dyn Stream>,
        tags: &[&[u8]],
        checks: &SetStreams,
    ) -> Option<Vec<i32>>;
    /// `database`'s usual answers, from those that it has padded in full.
    fn unpad_answers(
        &self,
        database: usize,
        padded: Symbols,
        read: PaddedRead,
        pad: Box<dyn Stream>,
    ) -> Symbols;
}

impl<F: Field> SectionCodec<F> {
    /// The readers whose answers travel. The others only check.
    fn heard(&self, read: PaddedRead) -> DatabaseSet {
        let readers = self.readers(read.absent);
        let spare = if read.in_full { 0 } else { self.section.code.spare_answers() };
        readers.iter().take(readers.len() - spare).collect()
    }

    fn answers_len(&self, read: PaddedRead) -> usize {
        let groups = self.section.rows.div_ceil(self.section.read_group(read.absent));
        groups * self.section.code.k * read.count
    }
}

impl<F: Field> Codec<F> {
    fn gateway_decoders(&self, read: PaddedRead) -> Arc<Vec<Matrices<F>>> {
        let left_out = LeftOut { absent: read.absent, liars: DatabaseSet::EMPTY };
        self.cached(&self.gateway_decoders, left_out, |codec| {
            let heard = codec.heard(PaddedRead { in_full: false, ..read });
            codec.decoder(codec.read_groups(read.absent), codec.section.databases.without(heard))
        })
    }
}

impl<F: Field> PaddedReading for Codec<F> {
    fn padded_bytes(&self, database: usize, read: PaddedRead) -> usize {
        let sections = self.held_by(database).filter(|codec| codec.heard(read).contains(database));
        sections.map(|codec| codec.answers_len(read)).sum::<usize>() * size_of::<F::Word>()
    }

    fn pad_answers(
        &self,
        database: usize,
        answers: Symbols,
        read: PaddedRead,
        pad: Box<dyn Stream>,
        checks: &SetStreams,
    ) -> (Symbols, Symbols) {
        let answers = transposed::<F>(answers, read.count);
        let tags = if read.in_full {
            Symbols::default()
        } else {
            self.tags_of_answers(database, answers.words(), read.count, read.absent, checks)
        };
        let mut padded = Symbols::zeroed(self.padded_bytes(database, read));
        let mut outputs: &mut [F::Word] = padded.words_mut();
        let mut answers: &[F::Word] = answers.words();
        for (number, codec) in self.numbered_sections_on(database) {
            let answer = take(&mut answers, codec.answers_len(read));
            if codec.heard(read).contains(database) {
                let output = take_mut(&mut outputs, answer.len());
                output.copy_from_slice(answer);
                subtract_streams::<F>(output, Part::of(number, 0), std::slice::from_ref(&pad));
            }
        }
        (padded, tags)
    }

    fn decode_padded(&self, answers: &[&[u8]], read: PaddedRead) -> Symbols {
        let mut answers: Vec<&[F::Word]> =
            answers.iter().map(|answer| words::<F>(answer)).collect();
        let mut rows =
            Symbols::zeroed(self.layout.stored_len() * read.count * size_of::<F::Word>());
        let mut outputs: &mut [F::Word] = rows.words_mut();
        for (codec, decoder) in self.sections.iter().zip(self.gateway_decoders(read).iter()) {
            let inputs: Vec<_> = codec
                .heard(read)
                .iter()
                .map(|n| take(&mut answers[n], codec.answers_len(read)))
                .collect();
            codec.decode(
                decoder,
                &inputs,
                take_mut(&mut outputs, codec.section.parameters() * read.count),
            );
        }
        rows
    }

    fn unpad_rows(
        &self,
        mut rows: Symbols,
        read: PaddedRead,
        pad_of: &dyn Fn(usize) -> Box<dyn Stream>,
        tags: &[&[u8]],
        checks: &SetStreams,
    ) -> Option<Vec<i32>> {
        let mut outputs: &mut [F::Word] = rows.words_mut();
        let decoders = self.gateway_decoders(read);
        for (number, codec) in self.sections.iter().enumerate() {
            let pad = |n| draw::<F>(&*pad_of(n), Part::of(number, 0), codec.answers_len(read));
            let pads: Vec<_> = codec.heard(read).iter().map(pad).collect();
            let inputs: Vec<_> = pads.iter().map(|pad| &pad.0[..]).collect();
            codec.decode(
                &decoders[number],
                &inputs,
                take_mut(&mut outputs, codec.section.parameters() * read.count),
            );
        }
        if !self.rows_pass(rows.words(), read.count, read.absent, tags, checks) {
            return None;
        }
        let stored_len = self.layout.stored_len();
        let rows = transposed::<F>(rows, stored_len);
        let mut values = vec![0; read.count * self.layout.len];
        for (words, values) in
            rows.words().chunks(stored_len).zip(values.chunks_mut(self.layout.len))
        {
            F::to_signed(words, values);
        }
        Some(values)
    }

    fn unpad_answers(
        &self,
        database: usize,
        mut padded: Symbols,
        read: PaddedRead,
        pad: Box<dyn Stream>,
    ) -> Symbols {
        let mut rest: &mut [F::Word] = padded.words_mut();
        let len = rest.len() / read.count;
        for (number, codec) in self.numbered_sections_on(database) {
            let answer = take_mut(&mut rest, codec.answers_len(read));
            add_streams::<F>(
                answer,
                Part::of(number, 0),
                &[F::reduce(1)],
                std::slice::from_ref(&pad),
            );
        }
        transposed::<F>(padded, len)
    }
}
