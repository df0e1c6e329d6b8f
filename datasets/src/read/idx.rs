//! IDX: two zero bytes, a type, a rank, big-endian sizes, then the values.

use super::array::{Array, Kind};
use super::flaw::Flaw;

pub(crate) fn array(mut bytes: Vec<u8>) -> Result<Array, Flaw> {
    let &[0, 0, code, rank, ..] = &bytes[..] else { return Err(Flaw::NotIdx) };
    let (kind, item_bytes) = match code {
        0x08 => (Kind::Unsigned, 1),
        0x09 => (Kind::Signed, 1),
        0x0b => (Kind::Signed, 2),
        0x0c => (Kind::Signed, 4),
        0x0d => (Kind::Float, 4),
        0x0e => (Kind::Float, 8),
        _ => return Err(Flaw::IdxType(code)),
    };
    let header = 4 + 4 * usize::from(rank);
    let sizes = bytes.get(4..header).ok_or(Flaw::CutHeader)?;
    let shape = sizes.as_chunks().0.iter().map(|&size| u32::from_be_bytes(size) as usize).collect();
    bytes.drain(..header);
    Array { shape, kind, item_bytes, big_endian: true, data: bytes, is_idx: true }.checked()
}
