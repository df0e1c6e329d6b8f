//! The product of a small matrix and long rows, for each word size.

#[cfg(target_arch = "x86_64")]
mod lanes;
pub(crate) mod mersenne;
pub(crate) mod short;

use pulp::Arch;

/// Runs `work` compiled for `arch`. Mark the closure `#[inline(always)]`. Taking it as `FnOnce`
/// matters: any other closure is called through a shim that is compiled without the vector units.
#[inline(always)]
pub(crate) fn vectorised<R>(arch: Arch, work: impl FnOnce() -> R) -> R {
    arch.dispatch(work)
}

/// The common length of all rows.
fn row_len<W>(matrix: &[&[W]], inputs: &[&[W]], outputs: &[&mut [W]]) -> usize {
    let len = outputs.first().map_or(0, |row| row.len());
    assert!(
        matrix.len() == outputs.len()
            && matrix.iter().all(|row| row.len() == inputs.len())
            && outputs.iter().all(|row| row.len() == len)
            && (outputs.is_empty() || inputs.iter().all(|row| row.len() == len)),
        "the matrix, inputs and outputs have different shapes"
    );
    len
}

#[cfg(test)]
mod tests {
    use pulp::Arch;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use crate::{F7, Field, M31, P16};

    type Kernel<W> = fn(Arch, &[&[W]], &[&[W]], &mut [&mut [W]]);

    fn instruction_sets() -> Vec<Arch> {
        #[cfg(target_arch = "x86_64")]
        let middle = pulp::x86::V3::try_new().map(Arch::V3);
        #[cfg(not(target_arch = "x86_64"))]
        let middle = None;
        [Arch::Scalar, Arch::new()].into_iter().chain(middle).collect()
    }

    fn check<F: Field>(kernel: Kernel<F::Word>) {
        let mut rng = StdRng::seed_from_u64(1);
        let ark = |word: F::Word| F::Ark::from(word.into());
        for case in 0..150 {
            let outs = rng.random_range(1..8);
            let ins = rng.random_range(0..40);
            let len = if case % 25 < 2 { 4200 } else { rng.random_range(0..70) };
            // All-(p − 1) inputs are the worst case for lazy reduction.
            let least = if case % 5 == 0 { F::MODULUS - 1 } else { 0 };
            let mut rows = |count: usize, len: usize| -> Vec<Vec<F::Word>> {
                let mut word = || F::reduce(rng.random_range(least..F::MODULUS).into());
                (0..count).map(|_| (0..len).map(|_| word()).collect()).collect()
            };
            let matrix = rows(outs, ins);
            let inputs = rows(ins, len);
            let start = rows(outs, len);
            for arch in instruction_sets() {
                let mut outputs = start.clone();
                kernel(
                    arch,
                    &matrix.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                    &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                    &mut outputs.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>(),
                );
                for (o, output) in outputs.iter().enumerate() {
                    assert!(F::all_valid(output));
                    for (t, &word) in output.iter().enumerate() {
                        let terms = (0..ins).map(|i| ark(matrix[o][i]) * ark(inputs[i][t]));
                        let expected = ark(start[o][t]) + terms.sum::<F::Ark>();
                        assert_eq!(ark(word), expected, "{arch:?}, case {case}");
                    }
                }
            }
        }
    }

    #[test]
    fn every_kernel_agrees_with_ark_ff() {
        check::<M31>(super::mersenne::multiply_add);
        check::<P16>(super::short::multiply_add::<65521>);
        check::<F7>(super::short::multiply_add::<7>);
    }
}
