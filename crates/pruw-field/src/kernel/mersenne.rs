//! The kernel for 2³¹ − 1, with lazy reduction.
//!
//! Since 2³¹ ≡ 1, adding a sum's high bits to its low 31 ("folding") keeps its value and brings it
//! under 2³⁴. Four more products of at most (p − 1)² then still fit in 64 bits.

use pulp::Arch;

use super::vectorised;

pub(crate) const P: u32 = (1 << 31) - 1;
const PRODUCTS_PER_FOLD: usize = 4;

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
    let fold = |sum: u64| (sum & u64::from(P)) + (sum >> 31);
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
                let folded = fold(sum) as u32;
                *word = folded.min(folded.wrapping_sub(P));
            }
        }
    }
}

/// Sums stay in registers, even and odd columns apart, as 64-bit lanes.
#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::ops::Range;

    use pulp::x86::{V3, V4};
    use pulp::{Simd, cast};

    use super::{P, PRODUCTS_PER_FOLD};

    /// Input rows per pass: few enough streams for the hardware prefetcher.
    const INPUTS: usize = 16;
    /// Columns per pass: the inputs stay in the second-level cache for all outputs.
    const TILE: usize = 2048;

    /// The 64-bit lane operations that `Simd` lacks.
    pub(super) trait Wide: Simd {
        fn mul_even(self, a: Self::u32s, b: Self::u32s) -> Self::u32s;
        fn add_wide(self, a: Self::u32s, b: Self::u32s) -> Self::u32s;
        fn down_31(self, a: Self::u32s) -> Self::u32s;
        fn down_32(self, a: Self::u32s) -> Self::u32s;
        fn up_32(self, a: Self::u32s) -> Self::u32s;
    }

    macro_rules! wide {
        ($simd:ty, $set:ident, $mul:ident, $add:ident, $down:ident, $up:ident) => {
            impl Wide for $simd {
                #[inline(always)]
                fn mul_even(self, a: Self::u32s, b: Self::u32s) -> Self::u32s {
                    cast(self.$set.$mul(cast(a), cast(b)))
                }
                #[inline(always)]
                fn add_wide(self, a: Self::u32s, b: Self::u32s) -> Self::u32s {
                    cast(self.$set.$add(cast(a), cast(b)))
                }
                #[inline(always)]
                fn down_31(self, a: Self::u32s) -> Self::u32s {
                    cast(self.$set.$down::<31>(cast(a)))
                }
                #[inline(always)]
                fn down_32(self, a: Self::u32s) -> Self::u32s {
                    cast(self.$set.$down::<32>(cast(a)))
                }
                #[inline(always)]
                fn up_32(self, a: Self::u32s) -> Self::u32s {
                    cast(self.$set.$up::<32>(cast(a)))
                }
            }
        };
    }

    wide!(V3, avx2, _mm256_mul_epu32, _mm256_add_epi64, _mm256_srli_epi64, _mm256_slli_epi64);
    wide!(V4, avx512f, _mm512_mul_epu32, _mm512_add_epi64, _mm512_srli_epi64, _mm512_slli_epi64);

    #[inline(always)]
    pub(super) fn multiply_add<S: Wide>(
        simd: S,
        len: usize,
        matrix: &[&[u32]],
        inputs: &[&[u32]],
        outputs: &mut [&mut [u32]],
    ) {
        for start in (0..len).step_by(TILE) {
            let columns = start..len.min(start + TILE);
            for (block, inputs) in inputs.chunks(INPUTS).enumerate() {
                for (matrix, outputs) in matrix.chunks(4).zip(outputs.chunks_mut(4)) {
                    let pass = Pass { matrix, first: block * INPUTS, inputs };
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
