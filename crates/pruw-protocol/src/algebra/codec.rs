//! A whole table: its sections side by side in every shard and message.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use bytemuck::cast_slice;
use parking_lot::Mutex;
use pruw_field::Field;
use pruw_plan::{Buckets, DatabaseSet, Layout, QueryKind, radices};

use super::buckets::BucketViews;
use super::matrix::{Matrix, take, words};
use super::section::{Decoder, Matrices, SectionCodec};
use crate::{Error, Symbols};

/// Sets of absences whose matrices are kept.
const CACHED_ABSENCES: usize = 32;

/// The databases that a set of matrices goes without.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct LeftOut {
    pub(super) absent: DatabaseSet,
    /// These answered, so groups are sized for them, but their answers are not used.
    pub(super) liars: DatabaseSet,
}

/// One `T` for each section, which is kept for the next visit that leaves out the same databases.
type Cache<T> = Mutex<HashMap<LeftOut, Arc<Vec<T>>>>;

pub(crate) struct Codec<F: Field> {
    pub(super) layout: Layout,
    pub(super) submodels: usize,
    /// A table without queries has none.
    pub(super) radices: Vec<usize>,
    pub(super) buckets: Option<BucketViews>,
    pub(super) sections: Vec<SectionCodec<F>>,
    /// For each database, the queries that its message holds, in order.
    pub(super) query_kinds: Vec<Vec<QueryKind>>,
    pub(super) decoders: Cache<Decoder<F>>,
    pub(super) updaters: Cache<Matrices<F>>,
    /// These go without the answers that are to spare.
    pub(super) gateway_decoders: Cache<Matrices<F>>,
    /// There is a matrix for each database. Only seeded shares need them.
    pub(super) set_weights: Vec<OnceLock<Matrix<F>>>,
}

impl<F: Field> Codec<F> {
    /// `layout` must be valid.
    pub(crate) fn new(layout: &Layout, submodels: usize) -> Result<Self, Error> {
        let poles = layout.sections.iter().map(|s| s.code.k * s.code.period()).max().unwrap_or(0);
        if layout.databases + poles >= F::MODULUS as usize {
            return Err(Error::Manifest("the field is too small for the code"));
        }
        let places = layout.places(submodels);
        Ok(Self {
            sections: layout
                .sections
                .iter()
                .map(|s| SectionCodec::new(s.clone(), places))
                .collect(),
            buckets: layout.buckets.map(|buckets| BucketViews::new(buckets, submodels)),
            query_kinds: (0..layout.databases).map(|n| layout.query_kinds_on(n)).collect(),
            layout: layout.clone(),
            submodels,
            radices: radices(places, layout.factors()),
            decoders: Cache::default(),
            updaters: Cache::default(),
            gateway_decoders: Cache::default(),
            set_weights: vec![OnceLock::new(); layout.databases],
        })
    }

    pub(super) fn held_by(&self, database: usize) -> impl Iterator<Item = &SectionCodec<F>> {
        self.sections.iter().filter(move |codec| codec.section.databases.contains(database))
    }

    /// The sections that `database` holds, each after its number.
    pub(super) fn numbered_sections_on(
        &self,
        database: usize,
    ) -> impl Iterator<Item = (usize, &SectionCodec<F>)> {
        self.sections
            .iter()
            .enumerate()
            .filter(move |(_, codec)| codec.section.databases.contains(database))
    }

    /// How many threads one pass may take. Buckets are passed over side by side, and share them.
    pub(super) fn threads_per_pass(&self) -> usize {
        let passes = self.layout.buckets.map_or(1, Buckets::count);
        rayon::current_num_threads().div_ceil(passes)
    }

    pub(super) fn query_len(&self, kind: QueryKind) -> usize {
        kind.rows() * self.radices.iter().sum::<usize>()
    }

    /// The part of `database`'s query that serves `codec`.
    pub(super) fn query_of<'a>(
        &self,
        database: usize,
        codec: &'a SectionCodec<F>,
        all: &'a [u8],
    ) -> &'a [F::Word] {
        if self.radices.is_empty() {
            return codec.public_query(database);
        }
        let before =
            self.query_kinds[database].iter().take_while(|&&kind| kind != codec.query_kind());
        let start: usize = before.map(|&kind| self.query_len(kind)).sum();
        &cast_slice(all)[start..][..self.query_len(codec.query_kind())]
    }

    pub(super) fn cached<T>(
        &self,
        cache: &Cache<T>,
        left_out: LeftOut,
        make: impl Fn(&SectionCodec<F>) -> T,
    ) -> Arc<Vec<T>> {
        let mut cache = cache.lock();
        if cache.len() > CACHED_ABSENCES {
            cache.clear();
        }
        cache
            .entry(left_out)
            .or_insert_with(|| Arc::new(self.sections.iter().map(make).collect()))
            .clone()
    }

    pub(super) fn all_kinds(&self) -> Vec<QueryKind> {
        let mut kinds = self.query_kinds.concat();
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }

    /// One submodel in the field, filled up with zeros.
    pub(super) fn padded(&self, values: &[i32]) -> Vec<F::Word> {
        let mut words = vec![F::Word::default(); self.layout.stored_len()];
        F::from_signed(values, &mut words);
        words
    }

    pub(super) fn buffers(&self, bytes: impl Fn(usize) -> usize) -> Vec<Symbols> {
        (0..self.layout.databases).map(|n| Symbols::zeroed(bytes(n))).collect()
    }

    /// Each section with its part of every shard; the parts of the `absent` are empty.
    pub(super) fn split<'a>(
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
}
