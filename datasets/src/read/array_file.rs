//! Files that hold a single array.

use super::array::Array;
use super::format::Format;
use super::source::Source;
use super::{format, idx, npy, npz};
use crate::DataError;

/// The one array in a file.
pub(super) fn array_in(source: &Source, format: Format) -> Result<Array, DataError> {
    if format == Format::Npz {
        return npz::only_array(source);
    }
    let bytes = source.read()?;
    format::refuse_foreign(source, &bytes)?;
    let array = if format == Format::Idx { idx::array(bytes) } else { npy::array(bytes) };
    array.map_err(|problem| source.problem(problem))
}
