//! The algebra: store, query, answer, decode, update and apply.
//!
//! The scheme is that of Vithana and Ulukus, with the colluding and absent databases of Jia and
//! Jafar's ACSA-RW. `docs/protocol.md` has the notation.

mod codec;
mod factored;
mod groups;
mod parity;
pub(crate) mod points;
mod relay;
mod section;
mod store;
#[cfg(test)]
mod tests;
mod verify;

pub(crate) use codec::Codec;
use pruw_field::{Entropy, Field};
use pruw_plan::DatabaseSet;

use crate::Symbols;

/// Given a section and another database, the noise that the two draw alike for it.
pub(crate) type Pads<'a> = dyn FnMut(usize, usize) -> Box<dyn Entropy + 'a> + 'a;

/// One table's algebra with its field hidden. Byte slices hold aligned symbols, whose length and
/// range the caller has checked; lists of them are indexed by database.
pub(crate) trait Algebra: Send + Sync {
    fn all_valid(&self, symbols: &[u8]) -> bool;
    fn query_bytes(&self, database: usize) -> usize;
    fn answer_bytes(&self, database: usize, absent: DatabaseSet) -> usize;
    fn update_bytes(&self, database: usize, absent: DatabaseSet) -> usize;

    /// Shares `model`, its submodels end to end, into zeroed `shards`, such that those of the
    /// `absent` stay zero.
    fn store(
        &self,
        model: &[i32],
        shards: &mut [&mut [u8]],
        absent: DatabaseSet,
        noise: &mut dyn Entropy,
    );
    /// Adds `more` to `symbols`, one by one.
    fn add(&self, symbols: &mut [u8], more: &[u8]);
    fn queries(&self, submodel: usize, noise: &mut dyn Entropy) -> Vec<Symbols>;
    /// Answers all `queries` in one pass over the shard.
    fn answer(
        &self,
        database: usize,
        shard: &[u8],
        queries: &[&[u8]],
        absent: DatabaseSet,
    ) -> Vec<Symbols>;
    /// The submodel and the databases that answered wrongly, unless those are too many.
    fn decode(&self, answers: &[&[u8]], absent: DatabaseSet) -> Option<(Vec<i32>, DatabaseSet)>;
    fn updates(&self, delta: &[i32], absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;
    /// Applies all (query, update) pairs in one pass over the shard.
    fn apply(&self, database: usize, shard: &mut [u8], writes: &[[&[u8]; 2]], absent: DatabaseSet);

    /// Adds `database`'s share of the sum of all (query, update) pairs to its `sums`.
    fn sum(&self, database: usize, sums: &mut [u8], writes: &[[&[u8]; 2]], absent: DatabaseSet);
    /// Adds pads to its `sums` that cancel among the `senders`.
    fn pad(&self, database: usize, sums: &mut [u8], senders: DatabaseSet, pads: &mut Pads);
    /// The whole table that the `senders`' sums add up to.
    fn total(&self, sums: &[&[u8]], senders: DatabaseSet) -> Vec<i32>;

    /// Each database's masks for one check of a write.
    fn masks(&self, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;
    /// The tags of (queries, updates, masks), each of a visit to `count` submodels.
    fn tags(
        &self,
        database: usize,
        absent: DatabaseSet,
        count: usize,
        challenge: &mut dyn Entropy,
        writes: &[[&[u8]; 3]],
    ) -> Vec<Symbols>;
    /// Whether each write's tags pass, leaving out those of the `ignored`.
    fn tags_pass(
        &self,
        absent: DatabaseSet,
        ignored: DatabaseSet,
        writes: &[Vec<&[u8]>],
    ) -> Vec<bool>;

    /// The whole table, from the shards of all but the `absent`.
    fn recover(&self, shards: &[&[u8]], absent: DatabaseSet) -> Vec<i32>;
    /// Fills the zeroed shard of `database`, one of the `absent`, from the others.
    fn rebuild(&self, database: usize, shard: &mut [u8], shards: &[&[u8]], absent: DatabaseSet);
    /// The databases, `most` of them at most, without which the shards of all but the `absent` are
    /// shares of one table.
    fn wrong_shards(
        &self,
        shards: &[&[u8]],
        absent: DatabaseSet,
        most: usize,
    ) -> Option<DatabaseSet>;
}

/// A small matrix, by rows.
type Matrix<F> = Vec<Vec<<F as Field>::Word>>;

/// `outputs += matrix · inputs`.
fn multiply_add<'a, F: Field>(
    matrix: &[Vec<F::Word>],
    inputs: impl IntoIterator<Item = &'a [F::Word]>,
    outputs: impl IntoIterator<Item = &'a mut [F::Word]>,
) {
    let matrix: Vec<&[F::Word]> = matrix.iter().map(Vec::as_slice).collect();
    let inputs: Vec<&[F::Word]> = inputs.into_iter().collect();
    F::multiply_add(&matrix, &inputs, &mut outputs.into_iter().collect::<Vec<_>>());
}

/// `sums += factor · more`.
fn add_scaled<F: Field>(sums: &mut [F::Word], factor: F::Word, more: &[F::Word]) {
    F::multiply_add(&[&[factor]], &[more], &mut [sums]);
}

/// Splits `len` items off the furthest of `rest`.
fn take<'a, W>(rest: &mut &'a [W], len: usize) -> &'a [W] {
    rest.split_off(..len).expect("lengths were checked against the layout")
}

fn take_mut<'a, W>(rest: &mut &'a mut [W], len: usize) -> &'a mut [W] {
    rest.split_off_mut(..len).expect("lengths were checked against the layout")
}

/// Uniform symbols that are wiped when dropped.
struct Masks<F: Field>(Vec<F::Word>);

impl<F: Field> Masks<F> {
    fn draw(len: usize, noise: &mut dyn Entropy) -> Self {
        let mut words = vec![F::Word::default(); len];
        pruw_field::sample::<F>(noise, &mut words);
        Self(words)
    }
}

impl<F: Field> Drop for Masks<F> {
    fn drop(&mut self) {
        use zeroize::Zeroize;
        let (before, wide, after) = bytemuck::pod_align_to_mut::<_, u128>(&mut self.0);
        wide.zeroize();
        bytemuck::cast_slice_mut::<_, u8>(before).zeroize();
        bytemuck::cast_slice_mut::<_, u8>(after).zeroize();
    }
}
