//! One table's algebra with its field hidden, so that the parties need no type parameter.

use pruw_field::{Entropy, Field, FieldId, M31, P16, Stream};
use pruw_plan::{DatabaseSet, Layout};

use super::codec::Codec;
use super::counts::Counting;
use super::opening::Opening;
use super::padded::{PaddedRead, PaddedReading};
use super::read::Reading;
use super::relay::Relaying;
use super::repair::Repairing;
use super::seeded::Seeding;
use super::seeded::SetStreams;
use super::sketch::Sketching;
use super::store::Storing;
use super::sum_check::SumChecking;
use super::veil::Veiling;
use super::verify::Verifying;
use super::write::Writing;
use crate::{Error, Symbols};

/// All jobs on one table.
///
/// Byte slices hold aligned symbols, whose length and range the caller has checked. Lists of them are
/// indexed by database.
pub trait Algebra:
    Storing
    + Reading
    + Writing
    + Verifying
    + Veiling
    + Relaying
    + Counting
    + Opening
    + Sketching
    + SumChecking
    + Repairing
    + Seeding
    + PaddedReading
    + Send
    + Sync
{
}

impl<F: Field> Algebra for Codec<F> {}

/// A table's algebra, with the jobs that a user needs. Unlike a `dyn Algebra` it lets the linker drop all others,
/// which keeps a browser's module small.
pub struct TableAlgebra(OfField);

enum OfField {
    M31(Codec<M31>),
    P16(Codec<P16>),
}

macro_rules! for_each_field {
    ($(fn $name:ident(&self $(, $argument:ident: $kind:ty)*) -> $result:ty;)+) => {$(
        #[doc = concat!("It does what `", stringify!($name), "` of an [`Algebra`] does.")]
        pub fn $name(&self $(, $argument: $kind)*) -> $result {
            match &self.0 {
                OfField::M31(codec) => codec.$name($($argument),*),
                OfField::P16(codec) => codec.$name($($argument),*),
            }
        }
    )+};
}

impl TableAlgebra {
    pub(crate) fn new(field: FieldId, layout: &Layout, submodels: usize) -> Result<Self, Error> {
        if field == FieldId::P16 {
            return Ok(Self(OfField::P16(Codec::new(layout, submodels)?)));
        }
        Ok(Self(OfField::M31(Codec::new(layout, submodels)?)))
    }

    /// It with the jobs of all parties.
    pub fn whole(&self) -> &dyn Algebra {
        match &self.0 {
            OfField::M31(codec) => codec,
            OfField::P16(codec) => codec,
        }
    }

    for_each_field! {
        fn answer_bytes(&self, database: usize, absent: DatabaseSet) -> usize;
        fn queries(&self, submodel: usize, noise: &mut dyn Entropy) -> Vec<Symbols>;
        fn decode(&self, answers: &[&[u8]], absent: DatabaseSet) -> Option<(Vec<i32>, DatabaseSet)>;
        fn masks(&self, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;
        fn updates(&self, delta: &[i32], absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;
        fn hide_queries(&self, picks: &[usize], streams: &SetStreams) -> Symbols;
        fn hide_values(&self, values: &[i32], streams: &SetStreams) -> Symbols;
        fn hide_bits(&self, bits: &[i32], streams: &SetStreams) -> Symbols;
        fn padded_bytes(&self, database: usize, read: PaddedRead) -> usize;
        fn unpad_rows(&self, rows: Symbols, read: PaddedRead, pad_of: &dyn Fn(usize) -> Box<dyn Stream>, tags: &[&[u8]], checks: &SetStreams) -> Option<Vec<i32>>;
        fn unpad_answers(&self, database: usize, padded: Symbols, read: PaddedRead, pad: Box<dyn Stream>) -> Symbols;
        fn share_bits(&self, bits: &[i32], checks: usize, absent: DatabaseSet, noise: &mut dyn Entropy) -> Vec<Symbols>;
        fn all_valid(&self, symbols: &[u8]) -> bool;
    }
}
