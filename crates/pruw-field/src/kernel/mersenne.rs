//! The kernel for 2³¹ − 1, with lazy reduction.
//!
//! Since 2³¹ ≡ 1, adding a sum's high bits to its low 31 ("folding") keeps its value and brings it
//! under 2³⁴. Four more products of at most (p − 1)² then still fit in 64 bits.

use pulp::Arch;

use super::vectorised;

pub(crate) const P: u32 = (1 << 31) - 1;
const PRODUCTS_PER_FOLD: usize = 4;

#[inline(always)]
fn fold(sum: u64) -> u64 {
    (sum & u64::from(P)) + (sum >> 31)
}

/// `value` mod p, in steps that the compiler can vectorise.
#[inline(always)]
pub(crate) fn reduce(value: u64) -> u32 {
    let folded = fold(fold(value)) as u32;
    folded.min(folded.wrapping_sub(P))
}

pub(crate) fn multiply_add(
    arch: Arch,
    matrix: &[&[u32]],
    inputs: &[&[u32]],
    outputs: &mut [&mut [u32]],
) {
    let len = super::row_len(matrix, inputs, outputs);
    match arch {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(simd) => vectorised(
            arch,
            #[inline(always)]
            || x86::multiply_add(simd, len, matrix, inputs, outputs),
        ),
        #[cfg(target_arch = "x86_64")]
        Arch::V3(simd) => vectorised(
            arch,
            #[inline(always)]
            || x86::multiply_add(simd, len, matrix, inputs, outputs),
        ),
        _ => vectorised(
            arch,
            #[inline(always)]
            || portable(len, matrix, inputs, outputs),
        ),
    }
}

/// Plain loops for the compiler to vectorise, with NEON on ARM.
#[inline(always)]
fn portable(len: usize, matrix: &[&[u32]], inputs: &[&[u32]], outputs: &mut [&mut [u32]]) {
    const TILE: usize = 512;
    let mut sums = [0u64; TILE];
    for start in (0..len).step_by(TILE) {
        let columns = start..len.min(start + TILE);
        let sums = &mut sums[..columns.len()];
        for (row, output) in matrix.iter().zip(outputs.iter_mut()) {
            let output = &mut output[columns.clone()];
            sums.iter_mut().zip(&*output).for_each(|(sum, &word)| *sum = word.into());
            for (row, inputs) in row.chunks(PRODUCTS_PER_FOLD).zip(inputs.chunks(PRODUCTS_PER_FOLD))
            {
                for (&coefficient, input) in row.iter().zip(inputs) {
                    for (sum, &x) in sums.iter_mut().zip(&input[columns.clone()]) {
                        *sum += u64::from(coefficient) * u64::from(x);
                    }
                }
                sums.iter_mut().for_each(|sum| *sum = fold(*sum));
            }
            for (word, &sum) in output.iter_mut().zip(&*sums) {
                *word = reduce(sum);
            }
        }
    }
}

/// Sums stay in registers, even and odd columns apart, as 64-bit lanes.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::ops::Range;

    use super::{P, PRODUCTS_PER_FOLD};
    use crate::kernel::lanes::Wide;

    /// The most input rows per pass.
    const INPUTS: usize = 16;

    #[inline(always)]
    pub(super) fn multiply_add<S: Wide>(
        simd: S,
        len: usize,
        matrix: &[&[u32]],
        inputs: &[&[u32]],
        outputs: &mut [&mut [u32]],
    ) {
        // With few outputs memory is the limit, and the prefetcher wants few, long streams. With
        // many, a pass's inputs should stay in the second-level cache for all of them.
        let (streams, tile) = if outputs.len() <= 2 { (INPUTS / 2, 8192) } else { (INPUTS, 2048) };
        for start in (0..len).step_by(tile) {
            let columns = start..len.min(start + tile);
            for (block, inputs) in inputs.chunks(streams).enumerate() {
                for (matrix, outputs) in matrix.chunks(4).zip(outputs.chunks_mut(4)) {
                    let pass = Pass { matrix, first: block * streams, inputs };
                    match outputs.len() {
                        1 => pass.run::<S, 1>(simd, outputs, columns.clone()),
                        2 => pass.run::<S, 2>(simd, outputs, columns.clone()),
                        3 => pass.run::<S, 3>(simd, outputs, columns.clone()),
                        _ => pass.run::<S, 4>(simd, outputs, columns.clone()),
                    }
                }
            }
        }
    }

    /// The part of the product that one block of inputs gives to up to four outputs.
    struct Pass<'a> {
        matrix: &'a [&'a [u32]],
        first: usize,
        inputs: &'a [&'a [u32]],
    }

    impl Pass<'_> {
        #[inline(always)]
        fn run<S: Wide, const OUTPUTS: usize>(
            &self,
            simd: S,
            outputs: &mut [&mut [u32]],
            columns: Range<usize>,
        ) {
            let mut terms = [(&[][..], [0; OUTPUTS]); INPUTS];
            for (i, (term, &input)) in terms.iter_mut().zip(self.inputs).enumerate() {
                *term = (input, std::array::from_fn(|o| self.matrix[o][self.first + i]));
            }
            let terms = &terms[..self.inputs.len()];
            let mut at = columns.start;
            while at + S::U32_LANES <= columns.end {
                one_vector::<S, OUTPUTS, true>(simd, terms, outputs, at..at + S::U32_LANES);
                at += S::U32_LANES;
            }
            if at < columns.end {
                one_vector::<S, OUTPUTS, false>(simd, terms, outputs, at..columns.end);
            }
        }
    }

    #[inline(always)]
    fn load<S: Wide, const FULL: bool>(simd: S, words: &[u32]) -> S::u32s {
        if FULL { S::as_simd_u32s(words).0[0] } else { simd.partial_load_u32s(words) }
    }

    #[inline(always)]
    fn fold<S: Wide>(simd: S, sum: S::u32s) -> S::u32s {
        let low_bits = simd.down_32(simd.splat_u32s(P));
        simd.add_wide(simd.and_u32s(sum, low_bits), simd.down_31(sum))
    }

    #[inline(always)]
    fn accumulate<S: Wide, const OUTPUTS: usize>(
        simd: S,
        sums: &mut [[S::u32s; 2]; OUTPUTS],
        even: S::u32s,
        coefficients: &[u32; OUTPUTS],
    ) {
        let odd = simd.down_32(even);
        for (sum, &coefficient) in sums.iter_mut().zip(coefficients) {
            let coefficient = simd.splat_u32s(coefficient);
            sum[0] = simd.add_wide(sum[0], simd.mul_even(even, coefficient));
            sum[1] = simd.add_wide(sum[1], simd.mul_even(odd, coefficient));
        }
    }

    #[inline(always)]
    fn one_vector<S: Wide, const OUTPUTS: usize, const FULL: bool>(
        simd: S,
        terms: &[(&[u32], [u32; OUTPUTS])],
        outputs: &mut [&mut [u32]],
        at: Range<usize>,
    ) {
        let modulus = simd.splat_u32s(P);
        let mut sums = [[modulus; 2]; OUTPUTS];
        for (sum, output) in sums.iter_mut().zip(&outputs[..OUTPUTS]) {
            let words = load::<S, FULL>(simd, &output[at.clone()]);
            *sum = [simd.and_u32s(words, simd.down_32(modulus)), simd.down_32(words)];
        }
        let (fours, rest) = terms.as_chunks::<PRODUCTS_PER_FOLD>();
        for four in fours {
            for (input, coefficients) in four {
                let words = load::<S, FULL>(simd, &input[at.clone()]);
                accumulate(simd, &mut sums, words, coefficients);
            }
            for sum in &mut sums {
                *sum = [fold(simd, sum[0]), fold(simd, sum[1])];
            }
        }
        if !rest.is_empty() {
            for (input, coefficients) in rest {
                let words = load::<S, FULL>(simd, &input[at.clone()]);
                accumulate(simd, &mut sums, words, coefficients);
            }
            for sum in &mut sums {
                *sum = [fold(simd, sum[0]), fold(simd, sum[1])];
            }
        }
        for (sum, output) in sums.iter().zip(&mut outputs[..OUTPUTS]) {
            let folded = simd.or_u32s(fold(simd, sum[0]), simd.up_32(fold(simd, sum[1])));
            let reduced = simd.min_u32s(folded, simd.sub_u32s(folded, modulus));
            if FULL {
                S::as_mut_simd_u32s(&mut output[at.clone()]).0[0] = reduced;
            } else {
                simd.partial_store_u32s(&mut output[at.clone()], reduced);
            }
        }
    }
}
