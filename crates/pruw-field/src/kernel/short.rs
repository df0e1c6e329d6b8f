//! The kernel for primes below 2¹⁶: Montgomery products in 16-bit lanes.
//!
//! Only the coefficient is put in Montgomery form, so the product comes out as a plain word: it is
//! the difference of two products' high halves. Adding it would need a 17th bit, so the product
//! with the negated coefficient is subtracted instead.

use pulp::Arch;

use super::vectorised;

/// Input rows and columns per pass: one output row stays in the first-level cache.
const INPUTS: usize = 8;
const TILE: usize = 4096;

/// An input row with its coefficient.
#[derive(Clone, Copy, Default)]
struct Term<'a> {
    input: &'a [u16],
    /// The negated coefficient, in Montgomery form.
    negated: u16,
    /// This is `negated` divided by P, modulo 2¹⁶.
    twisted: u16,
}

pub(crate) fn multiply_add<const P: u16>(
    arch: Arch,
    matrix: &[&[u16]],
    inputs: &[&[u16]],
    outputs: &mut [&mut [u16]],
) {
    let len = super::row_len(matrix, inputs, outputs);
    for start in (0..len).step_by(TILE) {
        let columns = start..len.min(start + TILE);
        for (block, inputs) in inputs.chunks(INPUTS).enumerate() {
            for (row, output) in matrix.iter().zip(outputs.iter_mut()) {
                let mut terms: [Term; INPUTS] = Default::default();
                for ((term, input), &factor) in
                    terms.iter_mut().zip(inputs).zip(&row[block * INPUTS..])
                {
                    let negated = ((u32::from(P - factor) << 16) % u32::from(P)) as u16;
                    let twisted = negated.wrapping_mul(const { inverse_mod_word(P) });
                    *term = Term { input: &input[columns.clone()], negated, twisted };
                }
                add_terms::<P>(arch, &mut output[columns.clone()], &terms[..inputs.len()]);
            }
        }
    }
}

fn add_terms<const P: u16>(arch: Arch, output: &mut [u16], terms: &[Term]) {
    vectorised(
        arch,
        #[inline(always)]
        || {
            let done = match arch {
                #[cfg(target_arch = "x86_64")]
                Arch::V4(simd) => whole_vectors::<_, P>(simd, output, terms),
                #[cfg(target_arch = "x86_64")]
                Arch::V3(simd) => whole_vectors::<_, P>(simd, output, terms),
                _ => 0,
            };
            // Plain loops for the rest, which the compiler vectorises with NEON on ARM.
            let high = |a: u16, b: u16| ((u32::from(a) * u32::from(b)) >> 16) as u16;
            let sub = |a: u16, b: u16| a.wrapping_sub(b).wrapping_add(if a < b { P } else { 0 });
            for &Term { input, negated, twisted } in terms {
                for (sum, &x) in output[done..].iter_mut().zip(&input[done..]) {
                    *sum = sub(*sum, sub(high(x, negated), high(x.wrapping_mul(twisted), P)));
                }
            }
        },
    );
}

/// Handles the columns that fill vectors, and says how many those are. The compiler widens the
/// lanes to 32 bits, at half the speed, if two high halves are compared or a splat is hoisted.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn whole_vectors<S: super::lanes::Wide, const P: u16>(
    simd: S,
    output: &mut [u16],
    terms: &[Term],
) -> usize {
    const VECTORS: usize = 4;
    let (sums, _) = S::as_mut_simd_u16s(output).0.as_chunks_mut::<VECTORS>();
    let modulus = simd.splat_u16s(P);
    for (at, stored) in sums.iter_mut().enumerate() {
        let mut sums = *stored;
        for &Term { input, negated, twisted } in terms {
            let negated = simd.splat_u16s(negated);
            let twisted = simd.splat_u16s(twisted);
            for (sum, x) in
                sums.iter_mut().zip(S::as_simd_u16s(input).0.as_chunks::<VECTORS>().0[at])
            {
                let correction = simd.mul_high(simd.mul_u16s(x, twisted), modulus);
                *sum = simd.sub_mod(*sum, simd.mul_high(x, negated), modulus);
                *sum = simd.sub_mod(*sum, simd.sub_u16s(modulus, correction), modulus);
            }
        }
        *stored = sums;
    }
    sums.len() * VECTORS * S::U16_LANES
}

/// `1 / odd` mod 2¹⁶. Each Newton step doubles the number of correct bits, from three.
const fn inverse_mod_word(odd: u16) -> u16 {
    let mut inverse = odd;
    while inverse.wrapping_mul(odd) != 1 {
        inverse = inverse.wrapping_mul(2u16.wrapping_sub(odd.wrapping_mul(inverse)));
    }
    inverse
}
