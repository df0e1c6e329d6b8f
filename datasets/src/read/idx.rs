//! IDX: two zero bytes, a type, a rank, big-endian sizes, then the values.

use super::array::{Array, Kind};

pub(crate) fn array(mut bytes: Vec<u8>) -> Result<Array, String> {
    let &[0, 0, code, rank, ..] = &bytes[..] else { return Err("it is not an IDX file".into()) };
    let (kind, item_bytes) = match code {
        0x08 => (Kind::Unsigned, 1),
        0x09 => (Kind::Signed, 1),
        0x0b => (Kind::Signed, 2),
        0x0c => (Kind::Signed, 4),
        0x0d => (Kind::Float, 4),
        0x0e => (Kind::Float, 8),
        _ => return Err(format!("it is not an IDX file: {code:#04x} is no IDX type")),
    };
    let header = 4 + 4 * usize::from(rank);
    let sizes = bytes.get(4..header).ok_or("it is truncated inside its header")?;
    let shape = sizes.as_chunks().0.iter().map(|&size| u32::from_be_bytes(size) as usize).collect();
    bytes.drain(..header);
    Array { shape, kind, item_bytes, big_endian: true, data: bytes, is_idx: true }.checked()
}
