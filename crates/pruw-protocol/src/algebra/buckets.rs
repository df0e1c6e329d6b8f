//! A database's work on a table with buckets. `pruw_plan::Buckets` says which row is in which.
//!
//! A bucket is a view: a read copies its rows out of the shard and treats them as a small table. A write
//! goes to an empty table of that size, which is then added to those rows.
//!
//! Every visit has one piece for each bucket, in order. No message names a bucket, since tags would
//! not cover that name.

use std::ops::Range;
use std::sync::OnceLock;

use pruw_field::{CACHE_LINE_BYTES, Field, prefetch};
use pruw_plan::Buckets;
use rayon::prelude::*;

use super::section::PARALLEL_WORK;

/// A bucket's rows lie far apart, so each would miss the cache. It is asked for so many places early.
const FETCHED_AHEAD: usize = 32;
/// Beyond so many bytes of a row, the processor fetches ahead by itself.
const MOST_BYTES_FETCHED: usize = 4 * CACHE_LINE_BYTES;
/// Several buckets take turns on so many places, whose lines then come from the cache.
const PLACES_AT_ONCE: usize = 1024;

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

    /// The part of `bucket` from its `first` place on, in a table whose submodels have so many `rows`.
    fn bucket(&self, bucket: usize, first: usize, rows: usize) -> Bucket<'_> {
        Bucket { columns: &self.columns()[bucket][first..], width: self.buckets.width(), rows }
    }

    /// Sorts the `pieces` of whole visits by their buckets.
    pub(super) fn sorted<T>(&self, pieces: impl IntoIterator<Item = T>) -> Vec<Vec<T>> {
        let mut by_bucket: Vec<Vec<T>> = (0..self.buckets.count()).map(|_| Vec::new()).collect();
        for (at, piece) in pieces.into_iter().enumerate() {
            by_bucket[at % self.buckets.count()].push(piece);
        }
        by_bucket
    }

    /// How many buckets are worth a thread's while, if each has so many `pieces`. Less work than
    /// that stays on the caller's thread, and never waits for a busy pool.
    fn worth_a_thread(&self, table_len: usize, pieces: usize) -> usize {
        let work_of_one = table_len.div_ceil(self.buckets.width()) * pieces;
        PARALLEL_WORK.div_ceil(work_of_one.max(1))
    }

    /// How many buckets one thread takes at once.
    fn buckets_per_task<W>(&self, table: &[W], worth_a_thread: usize) -> usize {
        // Short rows, such as a tally's, share a cache line with those of other buckets.
        let per_cache_line = CACHE_LINE_BYTES / (size_of_val(table) / self.submodels);
        // With at most a family, a task's views take no more memory than the table.
        worth_a_thread.max(2 * per_cache_line).min(self.buckets.width())
    }

    /// Calls `read` with each bucket of the `table` and that bucket's `pieces`.
    pub(super) fn read_each<W: Copy + Default + Sync, T: Send>(
        &self,
        table: &[W],
        mut pieces: Vec<Vec<T>>,
        read: impl Fn(&[W], Vec<T>) + Sync,
    ) {
        let rows = table.len() / self.submodels;
        let line_len = self.buckets.width() * rows;
        let places = self.buckets.places(self.submodels);
        let worth_a_thread = self.worth_a_thread(table.len(), pieces[0].len());
        let per_task = self.buckets_per_task(table, worth_a_thread);
        let tasks = pieces.par_chunks_mut(per_task).with_min_len(worth_a_thread.div_ceil(per_task));
        let tasks = tasks.enumerate();
        tasks.for_each_init(Vec::new, |views, (task, pieces)| {
            views.resize(pieces.len() * places * rows, W::default());
            for place in (0..places).step_by(PLACES_AT_ONCE) {
                let part = place * rows..places.min(place + PLACES_AT_ONCE) * rows;
                for (bucket, view) in (task * per_task..).zip(views.chunks_mut(places * rows)) {
                    let lines = &table[place * line_len..];
                    self.bucket(bucket, place, rows).gather(lines, &mut view[part.clone()]);
                }
            }
            for (view, pieces) in views.chunks(places * rows).zip(pieces) {
                read(view, std::mem::take(pieces));
            }
        });
    }

    /// Adds to each bucket of the `table` what `add` adds to zeros for that bucket's `pieces`.
    pub(super) fn add_each<F: Field, T: Sync>(
        &self,
        table: &mut [F::Word],
        pieces: &[Vec<T>],
        add: impl Fn(&mut [F::Word], &[T]) + Sync,
    ) {
        let rows = table.len() / self.submodels;
        let width = self.buckets.width();
        let view_len = self.buckets.places(self.submodels) * rows;
        let worth_a_thread = self.worth_a_thread(table.len(), pieces[0].len());
        let per_task = self.buckets_per_task(table, worth_a_thread);
        // With at most a family at once, the changes take no more memory than the table.
        let at_once = (per_task * rayon::current_num_threads()).min(width);
        // A small table stays on this thread, since waiting for a busy pool would cost more.
        let least_parts = if at_once >= 2 * worth_a_thread { 1 } else { usize::MAX };
        let mut changes = vec![Vec::new(); at_once];
        for (first, pieces) in (0..).step_by(at_once).zip(pieces.chunks(at_once)) {
            let changes = &mut changes[..pieces.len()];
            let tasks = changes.par_iter_mut().zip(pieces).with_min_len(per_task);
            tasks.for_each(|(change, pieces)| {
                change.clear();
                change.resize(view_len, F::Word::default());
                add(change, pieces);
            });
            let parts = table.par_chunks_mut(PLACES_AT_ONCE * width * rows).enumerate();
            parts.with_min_len(least_parts).for_each(|(task, part)| {
                let place = task * PLACES_AT_ONCE;
                for (bucket, change) in (first..).zip(changes.iter()) {
                    self.bucket(bucket, place, rows).add::<F>(&change[place * rows..], part);
                }
            });
        }
    }
}

/// Where one bucket's submodels lie in a table. Its last place may be past the table's end.
struct Bucket<'a> {
    /// For each place, which submodel of that line it has.
    columns: &'a [u16],
    /// The submodels in a line.
    width: usize,
    /// The words of a submodel.
    rows: usize,
}

impl Bucket<'_> {
    /// The words of the submodel at `place`.
    fn span(&self, place: usize) -> Range<usize> {
        let submodel = place * self.width + usize::from(self.columns[place]);
        submodel * self.rows..(submodel + 1) * self.rows
    }

    /// Starts fetching the submodel that comes well after `place`.
    fn fetch_ahead<W>(&self, place: usize, table: &[W]) {
        let later = place + FETCHED_AHEAD;
        if later < self.columns.len()
            && let Some(words) = table.get(self.span(later))
        {
            prefetch(&words[..self.rows.min(MOST_BYTES_FETCHED / size_of::<W>())]);
        }
    }

    /// Fills `view` from this bucket of the `table`.
    fn gather<W: Copy + Default>(&self, table: &[W], view: &mut [W]) {
        for (place, copy) in view.chunks_exact_mut(self.rows).enumerate() {
            self.fetch_ahead(place, table);
            match table.get(self.span(place)) {
                // A tally's rows are too short for a call to copy each.
                Some(&[one]) => copy[0] = one,
                Some(words) => copy.copy_from_slice(words),
                None => copy.fill(W::default()),
            }
        }
    }

    /// Adds the `changes` to this bucket, as far as the `table` goes.
    fn add<F: Field>(&self, changes: &[F::Word], table: &mut [F::Word]) {
        for (place, change) in changes.chunks_exact(self.rows).enumerate() {
            self.fetch_ahead(place, table);
            match table.get_mut(self.span(place)) {
                Some([one]) => *one = F::add(*one, change[0]),
                Some(words) => F::add_to(words, change),
                None => return,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use pruw_field::M31;

    use super::*;

    /// By bucket, the submodel at each of its places that has one.
    fn members(buckets: Buckets, submodels: usize) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); buckets.count()];
        for submodel in 0..submodels {
            for bucket in buckets.of_row(submodel) {
                members[bucket].push(submodel);
            }
        }
        members
    }

    #[test]
    fn reads_and_writes_reach_just_their_buckets_rows() {
        let long = 5 * (2 * PLACES_AT_ONCE + 3);
        // So many pieces give each bucket a task of its own, and one piece gives a task a family.
        for (submodels, rows, count) in
            [(3, 2, 1), (long, 1, 1), (long + 2, 3, 1), (long + 1, 40, 60)]
        {
            let buckets = Buckets::of_width(5);
            let views = BucketViews::new(buckets, submodels);
            let members = members(buckets, submodels);
            let pieces = Vec::from_iter((0..buckets.count()).map(|bucket| vec![bucket; count]));
            let mut table =
                Vec::from_iter((1..=(submodels * rows) as u32).map(|at| M31::MODULUS - at));

            let reads = AtomicUsize::new(0);
            views.read_each(&table, pieces.clone(), |view, pieces| {
                let mut expected = Vec::new();
                for submodel in &members[pieces[0]] {
                    expected.extend_from_slice(&table[submodel * rows..][..rows]);
                }
                expected.resize(buckets.places(submodels) * rows, 0);
                assert_eq!(view, expected);
                reads.fetch_add(1, Ordering::Relaxed);
            });
            assert_eq!(reads.into_inner(), buckets.count());

            let change = |bucket: usize, word: usize| (100 * word + bucket) as u32;
            let mut expected = table.clone();
            for (bucket, members) in members.iter().enumerate() {
                let words =
                    members.iter().flat_map(|submodel| submodel * rows..(submodel + 1) * rows);
                for (word, at) in words.enumerate() {
                    expected[at] = M31::add(expected[at], change(bucket, word));
                }
            }
            views.add_each::<M31, _>(&mut table, &pieces, |view, pieces| {
                for (word, sum) in view.iter_mut().enumerate() {
                    *sum += change(pieces[0], word);
                }
            });
            assert_eq!(table, expected);
        }
    }

    #[test]
    fn a_small_table_is_served_on_the_callers_thread() {
        let buckets = Buckets::of_width(5);
        let mut table = vec![0; 15 * PLACES_AT_ONCE];
        let views = BucketViews::new(buckets, table.len());
        let pieces = vec![vec![()]; buckets.count()];
        let caller = std::thread::current().id();
        views.read_each(&table, pieces.clone(), |_, _| {
            assert_eq!(std::thread::current().id(), caller)
        });
        views.add_each::<M31, _>(&mut table, &pieces, |_, _| {
            assert_eq!(std::thread::current().id(), caller)
        });
    }
}
