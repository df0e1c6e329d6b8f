//! One table's algebra with its field hidden, so that the parties need no type parameter.

use pruw_field::Field;

use super::codec::Codec;
use super::counts::Counting;
use super::opening::Opening;
use super::padded::PaddedReading;
use super::read::Reading;
use super::relay::Relaying;
use super::repair::Repairing;
use super::seeded::Seeding;
use super::sketch::Sketching;
use super::store::Storing;
use super::sum_check::SumChecking;
use super::veil::Veiling;
use super::verify::Verifying;
use super::write::Writing;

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
