//! A whole table: its sections side by side in every shard and message.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::{cast_slice, cast_slice_mut};
use pruw_field::{Entropy, Field};
use pruw_plan::{DatabaseSet, Layout, radices};

use super::factored::Blocks;
use super::parity::{Parity, all_wrong, first_wrong};
use super::section::{self, Matrices, SectionCodec};
use super::{Algebra, Masks, Matrix, Pads, add_scaled, take, take_mut};
use crate::{Error, Symbols};

/// Each write's query and update.
type Writes<'a, F> = Vec<[&'a [<F as Field>::Word]; 2]>;

/// Sets of absences whose matrices are kept.
const CACHED_ABSENCES: usize = 32;

pub(super) type QueryKind = (usize, usize, usize);
/// For each section, by the absent and the liars.
type Cache<T> = Mutex<HashMap<[DatabaseSet; 2], Arc<Vec<T>>>>;

type SectionAnswers<'a, F> = (&'a SectionCodec<F>, &'a Reading<F>, Vec<&'a [<F as Field>::Word]>);

struct Reading<F: Field> {
    decoder: Matrices<F>,
    parities: Vec<Parity<F>>,
}

pub(crate) struct Codec<F: Field> {
    pub(super) layout: Layout,
    pub(super) submodels: usize,
    pub(super) radices: Vec<usize>,
    pub(super) sections: Vec<SectionCodec<F>>,
    /// For each database, the queries that its message holds, in order.
    pub(super) query_kinds: Vec<Vec<QueryKind>>,
    readings: Cache<Reading<F>>,
    updaters: Cache<Matrices<F>>,
}

impl<F: Field> Codec<F> {
    /// `layout` must be valid.
    pub(crate) fn new(layout: &Layout, submodels: usize) -> Result<Self, Error> {
        let poles =
            layout.sections.iter().map(|s| s.code.k * s.factored().period()).max().unwrap_or(0);
        if layout.databases + poles >= F::MODULUS as usize {
            return Err(Error::Manifest("the field is too small for the code"));
        }
        Ok(Self {
            sections: layout
                .sections
                .iter()
                .map(|s| SectionCodec::new(s.clone(), submodels))
                .collect(),
            query_kinds: (0..layout.databases).map(|n| layout.queries_for(n)).collect(),
            layout: layout.clone(),
            submodels,
            radices: radices(submodels, layout.factors()),
            readings: Cache::default(),
            updaters: Cache::default(),
        })
    }

    pub(super) fn held_by(&self, database: usize) -> impl Iterator<Item = &SectionCodec<F>> {
        self.sections.iter().filter(move |codec| codec.section.databases.contains(database))
    }

    fn query_len(&self, (k, period, _): QueryKind) -> usize {
        k * period * self.radices.iter().sum::<usize>()
    }

    /// The part of `database`'s query that serves `codec`.
    fn query_of<'a>(
        &self,
        database: usize,
        codec: &SectionCodec<F>,
        all: &'a [u8],
    ) -> &'a [F::Word] {
        let before =
            self.query_kinds[database].iter().take_while(|&&kind| kind != codec.query_kind());
        let start: usize = before.map(|&kind| self.query_len(kind)).sum();
        &cast_slice(all)[start..][..self.query_len(codec.query_kind())]
    }

    fn cached<T>(
        &self,
        cache: &Cache<T>,
        left_out: [DatabaseSet; 2],
        make: impl Fn(&SectionCodec<F>) -> T,
    ) -> Arc<Vec<T>> {
        let mut cache = cache.lock().unwrap_or_else(PoisonError::into_inner);
        if cache.len() > CACHED_ABSENCES {
            cache.clear();
        }
        cache
            .entry(left_out)
            .or_insert_with(|| Arc::new(self.sections.iter().map(make).collect()))
            .clone()
    }

    /// Groups are sized for the `absent`. The `liars` answered, but are not heard.
    fn readings(&self, absent: DatabaseSet, liars: DatabaseSet) -> Arc<Vec<Reading<F>>> {
        self.cached(&self.readings, [absent, liars], |codec| {
            let decoder = codec.decoder(codec.read_groups(absent), absent.union(liars));
            let checks = self.layout.liars() > 0;
            let parities = if checks {
                codec.answer_parities(&decoder.groups, absent.union(liars))
            } else {
                Vec::new()
            };
            Reading { decoder, parities }
        })
    }

    /// Each section with its part of the answers of all but the `unheard`.
    fn answers_by_section<'a>(
        &'a self,
        answers: &[&'a [u8]],
        readings: &'a [Reading<F>],
        unheard: DatabaseSet,
    ) -> impl Iterator<Item = SectionAnswers<'a, F>> {
        let mut rest: Vec<&[F::Word]> = answers.iter().map(|a| words::<F>(a)).collect();
        self.sections.iter().zip(readings).map(move |(codec, reading)| {
            let len = reading.decoder.groups.count * codec.section.code.k;
            (
                codec,
                reading,
                codec.readers(unheard).iter().map(|n| take(&mut rest[n], len)).collect(),
            )
        })
    }

    pub(super) fn all_kinds(&self) -> Vec<QueryKind> {
        let mut kinds = self.query_kinds.concat();
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }

    /// One submodel in the field, filled up with zeros.
    fn padded(&self, values: &[i32]) -> Vec<F::Word> {
        let mut words = vec![F::Word::default(); self.layout.stored_len()];
        F::from_signed(values, &mut words);
        words
    }

    fn buffers(&self, bytes: impl Fn(usize) -> usize) -> Vec<Symbols> {
        (0..self.layout.databases).map(|n| Symbols::zeroed(bytes(n))).collect()
    }

    /// Each section with its part of every shard; the parts of the `absent` are empty.
    fn split<'a>(
        &self,
        shards: &[&'a [u8]],
        absent: DatabaseSet,
    ) -> impl Iterator<Item = (&SectionCodec<F>, Vec<&'a [F::Word]>)> {
        let mut rest: Vec<&[F::Word]> = shards.iter().map(|shard| words::<F>(shard)).collect();
        self.sections.iter().map(move |codec| {
            let mut parts = vec![&[][..]; rest.len()];
            for n in codec.readers(absent).iter() {
                parts[n] = take(&mut rest[n], codec.section.rows * self.submodels);
            }
            (codec, parts)
        })
    }

    /// Each section that `database` holds, with the parts of the `writes` that serve it. There are
    /// none if the writes leave it out there.
    pub(super) fn writes_by_section<'a>(
        &'a self,
        database: usize,
        writes: &'a [[&'a [u8]; 2]],
        absent: DatabaseSet,
    ) -> impl Iterator<Item = (&'a SectionCodec<F>, Writes<'a, F>)> {
        let mut updates: Vec<&[F::Word]> = writes.iter().map(|[_, u]| words::<F>(u)).collect();
        self.held_by(database).map(move |codec| {
            let mut parts = Vec::new();
            if codec.writers(absent).contains(database) {
                let section = &codec.section;
                let len = section.rows.div_ceil(section.write_group(absent)) * section.code.k;
                for ([query, _], rest) in writes.iter().zip(&mut updates) {
                    parts.push([self.query_of(database, codec, query), take(rest, len)]);
                }
            }
            (codec, parts)
        })
    }

    /// Fills one section of `database`'s zeroed shard from the `quorum`'s.
    fn rebuild_section(
        codec: &SectionCodec<F>,
        database: usize,
        shard: &mut [F::Word],
        parts: &[&[F::Word]],
        quorum: DatabaseSet,
    ) {
        let (rows, rebuilder) = (codec.section.rows, codec.rebuilder(quorum, database));
        for (m, output) in shard.chunks_mut(rows).enumerate() {
            let inputs = quorum.iter().map(|n| &parts[n][m * rows..][..rows]);
            codec.transform(&rebuilder, inputs, vec![output]);
        }
    }
}

/// An empty slice may be unaligned, which `cast_slice` would refuse.
pub(super) fn words<F: Field>(bytes: &[u8]) -> &[F::Word] {
    if bytes.is_empty() { &[] } else { cast_slice(bytes) }
}

/// As [`SectionCodec::apply`], for any number of factors.
pub(super) fn add_products<F: Field>(
    (codec, database): (&SectionCodec<F>, usize),
    absent: DatabaseSet,
    (scales, ells): (&Matrix<F>, Range<usize>),
    table: &mut [F::Word],
    writes: &[[&[F::Word]; 2]],
) {
    let groups = codec.write_groups(absent);
    if codec.radices.len() == 1 {
        codec.apply(&groups, scales, ells, table, writes);
    } else {
        Blocks::new(codec, database, &groups).apply(scales, ells, table, writes);
    }
}

impl<F: Field> Algebra for Codec<F> {
    fn all_valid(&self, symbols: &[u8]) -> bool {
        F::all_valid(words::<F>(symbols))
    }

    fn query_bytes(&self, database: usize) -> usize {
        let symbols: usize = self.query_kinds[database].iter().map(|&k| self.query_len(k)).sum();
        symbols * size_of::<F::Word>()
    }

    fn answer_bytes(&self, database: usize, absent: DatabaseSet) -> usize {
        let sections = self.held_by(database).filter(|c| c.readers(absent).contains(database));
        let symbols =
            sections.map(|c| &c.section).map(|s| s.rows.div_ceil(s.read_group(absent)) * s.code.k);
        symbols.sum::<usize>() * size_of::<F::Word>()
    }

    fn update_bytes(&self, database: usize, absent: DatabaseSet) -> usize {
        let sections = self.held_by(database).filter(|c| c.writers(absent).contains(database));
        let symbols =
            sections.map(|c| &c.section).map(|s| s.rows.div_ceil(s.write_group(absent)) * s.code.k);
        symbols.sum::<usize>() * size_of::<F::Word>()
    }

    fn store(
        &self,
        model: &[i32],
        shards: &mut [&mut [u8]],
        absent: DatabaseSet,
        noise: &mut dyn Entropy,
    ) {
        let mut rest: Vec<&mut [F::Word]> = shards.iter_mut().map(|s| cast_slice_mut(s)).collect();
        let (len, mut start) = (self.layout.len, 0);
        for codec in &self.sections {
            let (section, sharer) = (&codec.section, codec.sharer(absent));
            let end = start + section.parameters();
            for submodel in model.chunks(len) {
                let mut parameters = vec![F::Word::default(); section.parameters()];
                F::from_signed(&submodel[start.min(len)..end.min(len)], &mut parameters);
                let masks = Masks::<F>::draw(codec.noise_terms(absent) * section.rows, noise);
                let inputs = parameters.chunks(section.rows).chain(masks.0.chunks(section.rows));
                let outputs =
                    section.databases.iter().map(|n| take_mut(&mut rest[n], section.rows));
                codec.transform(&sharer, inputs, outputs.collect());
            }
            start = end;
        }
    }

    fn add(&self, symbols: &mut [u8], more: &[u8]) {
        if !more.is_empty() {
            add_scaled::<F>(cast_slice_mut(symbols), F::reduce(1), cast_slice(more));
        }
    }

    fn queries(&self, submodel: usize, noise: &mut dyn Entropy) -> Vec<Symbols> {
        let mut queries = self.buffers(|n| self.query_bytes(n));
        let mut rest: Vec<&mut [F::Word]> = queries.iter_mut().map(Symbols::words_mut).collect();
        for kind in self.all_kinds() {
            let len = self.query_len(kind);
            let mut outputs: Vec<_> = (rest.iter_mut().enumerate())
                .filter(|(n, _)| self.query_kinds[*n].contains(&kind))
                .map(|(n, rest)| (n, take_mut(rest, len)))
                .collect();
            let masks = Masks::<F>::draw(kind.2 * len, noise);
            section::query::<F>(kind, &self.radices, submodel, &masks.0, &mut outputs);
        }
        queries
    }

    fn answer(
        &self,
        database: usize,
        shard: &[u8],
        queries: &[&[u8]],
        absent: DatabaseSet,
    ) -> Vec<Symbols> {
        let bytes = self.answer_bytes(database, absent);
        let mut answers: Vec<Symbols> = queries.iter().map(|_| Symbols::zeroed(bytes)).collect();
        let mut rest: Vec<&mut [F::Word]> = answers.iter_mut().map(Symbols::words_mut).collect();
        let mut shard = words::<F>(shard);
        for codec in self.held_by(database) {
            let groups = codec.read_groups(absent);
            let queries: Vec<_> =
                queries.iter().map(|q| self.query_of(database, codec, q)).collect();
            let len = groups.count * codec.section.code.k;
            let outputs = rest.iter_mut().map(|rest| take_mut(rest, len)).collect();
            let part = take(&mut shard, codec.section.rows * self.submodels);
            if self.radices.len() == 1 {
                codec.answer(&groups, part, &queries, outputs);
            } else {
                Blocks::new(codec, database, &groups).answer(part, &queries, outputs);
            }
        }
        answers
    }

    fn decode(&self, answers: &[&[u8]], absent: DatabaseSet) -> Option<(Vec<i32>, DatabaseSet)> {
        let liars = match self.layout.liars() {
            0 => DatabaseSet::EMPTY,
            most => all_wrong(most, |liars| {
                let readings = self.readings(absent, liars);
                let sections = self.answers_by_section(answers, &readings, absent.union(liars));
                first_wrong(sections.map(|(codec, reading, parts)| {
                    codec.wrong_answers(&reading.decoder.groups, &reading.parities, &parts)
                }))
            })?,
        };
        let (readings, mut parameters) = (self.readings(absent, liars), self.padded(&[]));
        let mut rest = &mut parameters[..];
        for (codec, reading, parts) in
            self.answers_by_section(answers, &readings, absent.union(liars))
        {
            codec.decode(&reading.decoder, &parts, take_mut(&mut rest, codec.section.parameters()));
        }
        let mut values = vec![0; self.layout.len];
        F::to_signed(&parameters, &mut values);
        Some((values, liars))
    }

    fn updates(&self, delta: &[i32], absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols> {
        let updaters = self.cached(&self.updaters, [absent, DatabaseSet::EMPTY], |c| {
            c.updater(c.write_groups(absent), absent)
        });
        let mut updates = self.buffers(|n| self.update_bytes(n, absent));
        let mut rest: Vec<&mut [F::Word]> = updates.iter_mut().map(Symbols::words_mut).collect();
        let delta = self.padded(delta);
        let mut delta = &delta[..];
        for (codec, updater) in self.sections.iter().zip(updaters.iter()) {
            let len = updater.groups.count * codec.section.code.k;
            let masks = Masks::<F>::draw(len * codec.section.code.t, noise);
            let mut outputs: Vec<_> =
                codec.writers(absent).iter().map(|n| take_mut(&mut rest[n], len)).collect();
            codec.update(
                updater,
                take(&mut delta, codec.section.parameters()),
                &masks.0,
                &mut outputs,
            );
        }
        updates
    }

    fn apply(&self, database: usize, shard: &mut [u8], writes: &[[&[u8]; 2]], absent: DatabaseSet) {
        let mut shard: &mut [F::Word] = cast_slice_mut(shard);
        for (codec, writes) in self.writes_by_section(database, writes, absent) {
            let part = take_mut(&mut shard, codec.section.rows * self.submodels);
            if !writes.is_empty() {
                let (scales, ells) =
                    (codec.write_scales(database, absent), 0..codec.section.code.k);
                add_products((codec, database), absent, (&scales, ells), part, &writes);
            }
        }
    }

    fn sum(&self, database: usize, sums: &mut [u8], writes: &[[&[u8]; 2]], absent: DatabaseSet) {
        self.add_to_sums(database, cast_slice_mut(sums), writes, absent);
    }

    fn pad(&self, database: usize, sums: &mut [u8], senders: DatabaseSet, pads: &mut Pads) {
        self.add_pads(database, cast_slice_mut(sums), senders, pads);
    }

    fn total(&self, sums: &[&[u8]], senders: DatabaseSet) -> Vec<i32> {
        self.add_up(sums, senders)
    }

    fn recover(&self, shards: &[&[u8]], absent: DatabaseSet) -> Vec<i32> {
        let (len, mut start) = (self.layout.len, 0);
        let mut model = vec![0; self.submodels * len];
        for (codec, parts) in self.split(shards, absent) {
            let (rows, quorum) = (codec.section.rows, codec.quorum(absent));
            let recoverer = codec.recoverer(quorum);
            for (m, submodel) in model.chunks_mut(len).enumerate() {
                let mut parameters = vec![F::Word::default(); codec.section.parameters()];
                let inputs = quorum.iter().map(|n| &parts[n][m * rows..][..rows]);
                codec.transform(&recoverer, inputs, parameters.chunks_mut(rows).collect());
                F::to_signed(&parameters, &mut submodel[start.min(len)..]);
            }
            start += codec.section.parameters();
        }
        model
    }

    fn rebuild(&self, database: usize, shard: &mut [u8], shards: &[&[u8]], absent: DatabaseSet) {
        let mut rest: &mut [F::Word] = cast_slice_mut(shard);
        for (codec, parts) in self.split(shards, absent) {
            if codec.section.databases.contains(database) {
                let part = take_mut(&mut rest, codec.section.rows * self.submodels);
                Self::rebuild_section(codec, database, part, &parts, codec.quorum(absent));
            }
        }
    }

    fn wrong_shards(
        &self,
        shards: &[&[u8]],
        absent: DatabaseSet,
        most: usize,
    ) -> Option<DatabaseSet> {
        all_wrong(most, |wrong| {
            let left_out = absent.union(wrong);
            first_wrong(
                self.split(shards, left_out)
                    .map(|(codec, parts)| codec.wrong_shards(&parts, left_out)),
            )
        })
    }

    fn masks(&self, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols> {
        self.draw_masks(absent, noise)
    }

    fn tags(
        &self,
        database: usize,
        absent: DatabaseSet,
        count: usize,
        challenge: &mut dyn Entropy,
        writes: &[[&[u8]; 3]],
    ) -> Vec<Symbols> {
        self.make_tags(database, absent, count, challenge, writes)
    }

    fn tags_pass(
        &self,
        absent: DatabaseSet,
        ignored: DatabaseSet,
        writes: &[Vec<&[u8]>],
    ) -> Vec<bool> {
        self.check_tags(absent, ignored, writes)
    }
}
