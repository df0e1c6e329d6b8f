//! A matrix product whose left factor is read in place, through lists of offsets. With pixels as
//! rows it is a convolution, and with taps as rows the gradient of its weights.

use pulp::{Arch, Simd, WithSimd};

/// The floats of the widest vector. Rows and channels are filled up to a multiple of it.
pub(super) const LANES: usize = 16;

/// `sums[places[i] + c] += scale · Σ_k values[rows[i] + steps[k]] · factors[k · width + c]` for each
/// row i and each c below `width`. The width and the places are multiples of the widest vector.
pub(super) struct Product<'a> {
    pub(super) values: &'a [f32],
    pub(super) rows: &'a [usize],
    /// The steps must ascend.
    pub(super) steps: &'a [usize],
    pub(super) factors: &'a [f32],
    pub(super) width: usize,
    pub(super) sums: &'a mut [f32],
    pub(super) places: &'a [usize],
    pub(super) scale: f32,
}

/// So many offsets that are a `step` apart, from zero on.
pub(super) fn multiples(count: usize, step: usize) -> Vec<usize> {
    (0..count).map(|index| index * step).collect()
}

impl Product<'_> {
    pub(super) fn add(self) {
        Arch::new().dispatch(self);
    }

    /// Keeps `ROWS` rows of `VECTORS` vectors in registers, from vector `first` of each row on.
    #[inline(always)]
    fn add_columns<S: Simd, const ROWS: usize, const VECTORS: usize>(
        &mut self,
        simd: S,
        first: usize,
    ) {
        let factors = S::as_simd_f32s(self.factors).0;
        let sums = S::as_mut_simd_f32s(self.sums).0;
        let span = self.steps.last().map_or(0, |last| last + 1);
        let vectors = self.width / S::F32_LANES;
        let scale = simd.splat_f32s(self.scale);
        for (rows, places) in self.rows.chunks(ROWS).zip(self.places.chunks(ROWS)) {
            // Slices of one length share one bounds check. A short tile repeats its last row.
            let mut lines = [&self.values[..span]; ROWS];
            for (at, line) in lines.iter_mut().enumerate() {
                *line = &self.values[rows[at.min(rows.len() - 1)]..][..span];
            }
            let mut tile = [[simd.splat_f32s(0.0); VECTORS]; ROWS];
            for (&step, factors) in self.steps.iter().zip(factors.chunks_exact(vectors)) {
                let factors = &factors[first..][..VECTORS];
                for (sums, line) in tile.iter_mut().zip(lines) {
                    let value = simd.splat_f32s(line[step]);
                    for (sum, &factor) in sums.iter_mut().zip(factors) {
                        *sum = simd.mul_add_e_f32s(value, factor, *sum);
                    }
                }
            }
            for (row, place) in tile.into_iter().zip(places) {
                for (sum, more) in
                    sums[place / S::F32_LANES + first..][..VECTORS].iter_mut().zip(row)
                {
                    *sum = simd.add_f32s(*sum, simd.mul_f32s(more, scale));
                }
            }
        }
    }
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let vectors = self.width / S::F32_LANES;
        // With 32 registers a tile can be twice as wide, and needs fewer loads for each product.
        let fours = if S::REGISTER_COUNT >= 32 { vectors / 4 } else { 0 };
        for four in 0..fours {
            self.add_columns::<S, 6, 4>(simd, 4 * four);
        }
        for pair in 2 * fours..vectors / 2 {
            self.add_columns::<S, 6, 2>(simd, 2 * pair);
        }
        if vectors % 2 == 1 {
            self.add_columns::<S, 8, 1>(simd, vectors - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_gives_the_plain_sums() {
        #[cfg(target_arch = "x86_64")]
        let middle = pulp::x86::V3::try_new().map(Arch::V3);
        #[cfg(not(target_arch = "x86_64"))]
        let middle = None;
        let numbers: Vec<f32> = (0..400).map(|at| (at * 7 % 11 - 5) as f32).collect();
        let rows = Vec::from_iter((0..13).map(|row| row * 5));
        let steps = [0, 3, 40];
        // Seven vectors of the widest kind take a tile of each shape.
        let width = 112;
        let places = Vec::from_iter((0..13).map(|row| row / 2 * width));
        let mut expected = vec![1.0; 7 * width];
        for (row, place) in rows.iter().zip(&places) {
            for (k, column) in (0..3 * width).map(|at| (at / width, at % width)) {
                expected[place + column] -=
                    0.5 * numbers[row + steps[k]] * numbers[k * width + column];
            }
        }
        for arch in [Arch::Scalar, Arch::new()].into_iter().chain(middle) {
            let mut sums = vec![1.0; 7 * width];
            arch.dispatch(Product {
                values: &numbers,
                rows: &rows,
                steps: &steps,
                factors: &numbers,
                width,
                sums: &mut sums,
                places: &places,
                scale: -0.5,
            });
            assert_eq!(sums, expected);
        }
    }
}
