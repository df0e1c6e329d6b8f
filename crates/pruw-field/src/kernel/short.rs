//! The kernel for primes below 2¹⁶: Montgomery products in 16-bit lanes.
//!
//! Only the coefficient is put in Montgomery form, so the product comes out as a plain word.

use pulp::Arch;

use super::vectorised;

/// Columns per pass: one output row stays in the first-level cache.
const TILE: usize = 4096;

pub(crate) fn multiply_add<const P: u16>(
    arch: Arch,
    matrix: &[&[u16]],
    inputs: &[&[u16]],
    outputs: &mut [&mut [u16]],
) {
    let len = super::row_len(matrix, inputs, outputs);
    vectorised(
        arch,
        #[inline(always)]
        || {
            for start in (0..len).step_by(TILE) {
                let columns = start..len.min(start + TILE);
                for (block, inputs) in inputs.chunks(16).enumerate() {
                    for (row, output) in matrix.iter().zip(outputs.iter_mut()) {
                        let output = &mut output[columns.clone()];
                        for (&coefficient, input) in row[block * 16..].iter().zip(inputs) {
                            add_multiple::<P>(output, coefficient, &input[columns.clone()]);
                        }
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn add_multiple<const P: u16>(output: &mut [u16], coefficient: u16, input: &[u16]) {
    let high = |a: u16, b: u16| ((u32::from(a) * u32::from(b)) >> 16) as u16;
    let sub = |a: u16, b: u16| a.wrapping_sub(b).wrapping_add(if a < b { P } else { 0 });
    // Subtracting the negated product needs no 17th bit, as adding would.
    let negated = (((u32::from(P - coefficient)) << 16) % u32::from(P)) as u16;
    let twisted = negated.wrapping_mul(const { inverse_mod_word(P) });
    for (sum, &x) in output.iter_mut().zip(input) {
        *sum = sub(*sum, sub(high(x, negated), high(x.wrapping_mul(twisted), P)));
    }
}

/// `1 / odd` mod 2¹⁶. Each Newton step doubles the number of correct bits, from three.
const fn inverse_mod_word(odd: u16) -> u16 {
    let mut inverse = odd;
    while inverse.wrapping_mul(odd) != 1 {
        inverse = inverse.wrapping_mul(2u16.wrapping_sub(odd.wrapping_mul(inverse)));
    }
    inverse
}
