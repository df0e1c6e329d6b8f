//! A fair baseline for runs whose symbols have 16 bits.

use pruw_coordinator::Summary;

pub(super) fn is_16_bit(run: &Summary) -> bool {
    run.field.is_some_and(|field| field.symbol_bytes() == 2)
}

/// The messages of a `plain` run with two bytes a value, which is what `quantized` sends in p16.
pub(super) fn plain_in_16_bits(plain: &Summary) -> f64 {
    (plain.bytes.total - (plain.bytes.download + plain.bytes.upload) / 2) as f64
}
