//! One NumPy array.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::array::{Array, Kind};
use super::flaw::Flaw;

/// Longer headers describe record types, which are no images.
const MAX_HEADER_BYTES: usize = 4096;
/// The header's parser takes time that doubles with each level of brackets.
const MAX_BRACKETS: usize = 6;

pub(super) fn array(mut content: Vec<u8>) -> Result<Array, Flaw> {
    // npyz allocates whatever length the header claims.
    let claimed = match content.get(6..12) {
        Some(&[1, _, low, high, ..]) => u16::from_le_bytes([low, high]).into(),
        Some(&[_, _, a, b, c, d]) => u32::from_le_bytes([a, b, c, d]) as usize,
        _ => usize::MAX,
    };
    if claimed > MAX_HEADER_BYTES.min(content.len()) {
        return Err(Flaw::NotNpy);
    }
    let text = &content[..content.len().min(10 + claimed)];
    if text.windows(3).any(|type_name| type_name == b"'|O") {
        return Err(Flaw::Pickled);
    }
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > MAX_BRACKETS {
        return Err(Flaw::Records);
    }
    let mut rest = &content[..];
    let header = NpyHeader::from_reader(&mut rest).map_err(Flaw::NpyHeader)?;
    let DType::Plain(dtype) = header.dtype() else {
        return Err(Flaw::Records);
    };
    let kind = match dtype.type_char() {
        TypeChar::Bool | TypeChar::Uint => Kind::Unsigned,
        TypeChar::Int => Kind::Signed,
        TypeChar::Float => Kind::Float,
        TypeChar::ByteStr => Kind::Text(1),
        TypeChar::UnicodeStr => Kind::Text(4),
        _ => {
            return Err(Flaw::NpyType(dtype));
        }
    };
    content.drain(..content.len() - rest.len());
    let array = Array {
        shape: header.shape().iter().map(|&side| side as usize).collect(),
        kind,
        item_bytes: dtype.num_bytes().unwrap_or(0),
        big_endian: dtype.endianness() == Endianness::Big,
        data: content,
        is_idx: false,
    }
    .checked()?;
    Ok(if header.order() == Order::Fortran { array.reordered_from_columns() } else { array })
}
