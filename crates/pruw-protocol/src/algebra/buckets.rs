//! A database's work on a table with buckets. `pruw_plan::Buckets` says which row is in which.
//!
//! A bucket is a view: its rows are copied out of the shard, treated as a small table, and copied back.
//! Every visit has one piece for each bucket, in order. No message names a bucket, since tags would
//! not cover that name.

use std::hint::black_box;
use std::sync::OnceLock;

use pruw_plan::Buckets;
use rayon::prelude::*;

use super::matrix::take;
use super::section::PARALLEL_WORK;

/// A bucket's rows lie far apart, so each is a miss in the cache. So many are fetched side by side.
const FETCHED_AT_ONCE: usize = 32;
const CACHE_LINE_BYTES: usize = 64;
/// Beyond so many cache lines of a row, the processor fetches ahead by itself.
const MOST_LINES_FETCHED: usize = 4;

pub(super) struct BucketViews {
    pub(super) buckets: Buckets,
    submodels: usize,
    /// By bucket and place, which row of that line it has. Users never need these.
    columns: OnceLock<Vec<Vec<u16>>>,
}

impl BucketViews {
    pub(super) fn new(buckets: Buckets, submodels: usize) -> Self {
        Self { buckets, submodels, columns: OnceLock::new() }
    }

    fn columns(&self) -> &[Vec<u16>] {
        self.columns.get_or_init(|| {
            let width = self.buckets.width();
            let places = self.buckets.places(self.submodels);
            let mut columns = vec![Vec::new(); self.buckets.count()];
            for (family, of_family) in columns.chunks_mut(width).enumerate() {
                for line in 0..places {
                    for (column, bucket) in (0..).zip(self.buckets.deal(family, line)) {
                        of_family[usize::from(bucket)].push(column);
                    }
                }
            }
            columns
        })
    }

    /// The submodel at each place of `bucket`. The last may be past the table's end.
    fn submodels_in(&self, bucket: usize) -> impl Iterator<Item = usize> {
        let lines = (0..).step_by(self.buckets.width());
        lines.zip(&self.columns()[bucket]).map(|(first, &column)| first + usize::from(column))
    }

    /// Calls `visit` with the submodel at each place of `bucket`, once its words in the `table` are
    /// on their way to the cache.
    fn for_each_fetched<W: Copy, T: AsRef<[W]>>(
        &self,
        bucket: usize,
        mut table: T,
        rows: usize,
        mut visit: impl FnMut(&mut T, usize),
    ) {
        let words_per_line = CACHE_LINE_BYTES / size_of::<W>();
        let fetched_words = rows.min(MOST_LINES_FETCHED * words_per_line);
        let submodels: Vec<usize> = self.submodels_in(bucket).collect();
        for submodels in submodels.chunks(FETCHED_AT_ONCE) {
            for offset in (0..fetched_words).step_by(words_per_line) {
                for submodel in submodels {
                    black_box(table.as_ref().get(submodel * rows + offset).copied());
                }
            }
            for &submodel in submodels {
                visit(&mut table, submodel);
            }
        }
    }

    /// Makes `view` the `bucket` of a `table` whose submodels have so many `rows`.
    fn gather<W: Copy + Default>(
        &self,
        bucket: usize,
        table: &[W],
        rows: usize,
        view: &mut Vec<W>,
    ) {
        view.clear();
        if rows == 1 {
            // A tally's rows are too short for a call to copy each.
            view.extend(
                self.submodels_in(bucket).map(|m| table.get(m).copied().unwrap_or_default()),
            );
            return;
        }
        self.for_each_fetched(bucket, table, rows, |table, submodel| {
            match table.get(submodel * rows..(submodel + 1) * rows) {
                Some(words) => view.extend_from_slice(words),
                None => view.resize(view.len() + rows, W::default()),
            }
        });
    }

    fn scatter<W: Copy>(&self, bucket: usize, mut view: &[W], rows: usize, table: &mut [W]) {
        self.for_each_fetched(bucket, table, rows, |table, submodel| {
            let words = take(&mut view, rows);
            match table.get_mut(submodel * rows..(submodel + 1) * rows) {
                Some([one]) => *one = words[0],
                Some(place) => place.copy_from_slice(words),
                None => {}
            }
        });
    }

    /// Sorts the `pieces` of whole visits by their buckets.
    pub(super) fn sorted<T>(&self, pieces: impl IntoIterator<Item = T>) -> Vec<Vec<T>> {
        let mut by_bucket: Vec<Vec<T>> = (0..self.buckets.count()).map(|_| Vec::new()).collect();
        for (at, piece) in pieces.into_iter().enumerate() {
            by_bucket[at % self.buckets.count()].push(piece);
        }
        by_bucket
    }

    /// How many buckets are worth a thread's while, if each has so many `pieces`.
    fn buckets_per_task(&self, table_len: usize, pieces: usize) -> usize {
        let work_of_one = table_len.div_ceil(self.buckets.width()) * pieces;
        PARALLEL_WORK.div_ceil(work_of_one.max(1))
    }

    /// Calls `read` with each bucket of the `table` and that bucket's `pieces`.
    pub(super) fn read_each<W: Copy + Default + Sync, T: Send>(
        &self,
        table: &[W],
        pieces: Vec<Vec<T>>,
        read: impl Fn(&[W], Vec<T>) + Sync,
    ) {
        let rows = table.len() / self.submodels;
        let per_task = self.buckets_per_task(table.len(), pieces[0].len());
        let tasks = pieces.into_par_iter().enumerate().with_min_len(per_task);
        tasks.for_each_init(Vec::new, |view, (bucket, pieces)| {
            self.gather(bucket, table, rows, view);
            read(view, pieces);
        });
    }

    /// Has `change` change each bucket of the `table` by that bucket's `pieces`.
    pub(super) fn change_each<W: Copy + Default + Send + Sync, T: Sync>(
        &self,
        table: &mut [W],
        pieces: &[Vec<T>],
        change: impl Fn(&mut [W], &[T]) + Sync,
    ) {
        let rows = table.len() / self.submodels;
        let width = self.buckets.width();
        let per_task = self.buckets_per_task(table.len(), pieces[0].len());
        let at_once = (per_task * rayon::current_num_threads()).min(width);
        let mut views = vec![Vec::new(); at_once];
        // Only the buckets of one family are sure to have no row in common.
        for family in 0..Buckets::FAMILIES {
            let end = (family + 1) * width;
            for first in (family * width..end).step_by(at_once) {
                let buckets = first..end.min(first + at_once);
                let tasks = views.par_iter_mut().zip(buckets.clone()).with_min_len(per_task);
                tasks.for_each(|(view, bucket)| {
                    self.gather(bucket, table, rows, view);
                    change(view, &pieces[bucket]);
                });
                for (view, bucket) in views.iter().zip(buckets) {
                    self.scatter(bucket, view, rows, table);
                }
            }
        }
    }
}
