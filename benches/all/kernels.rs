//! The kernels and the sampler in cache, beside ark-ff and a plain scan.

use std::hint::black_box;

use anyhow::Result;
use pruw_field::{Field, M31, Noise, NoiseSource, P16, sample};

use crate::timing::{measure, show};

const ROWS: usize = 16;
const LEN: usize = 4096;

/// The fastest way that we know to read memory: XOR in the widest vectors, over several streams.
pub fn scan(words: &[u32]) -> u32 {
    struct Scan<'a>(&'a [u32]);
    impl pulp::WithSimd for Scan<'_> {
        type Output = u32;
        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, _: S) -> u32 {
            let [a, b, c, d] =
                std::array::from_fn(|at| &self.0[at * self.0.len() / 4..][..self.0.len() / 4]);
            (0..a.len()).fold(0, |sum, at| sum ^ a[at] ^ b[at] ^ c[at] ^ d[at])
        }
    }
    pulp::Arch::new().dispatch(Scan(words))
}

fn field<F: Field>(name: &str) -> Result<()> {
    let mut noise = Noise::new(NoiseSource::ChaCha)?;
    let mut words = vec![F::Word::default(); ROWS * LEN];
    let rate = |count: usize, seconds: f64| count as f64 / seconds / 1e9;
    for source in [NoiseSource::System, NoiseSource::ChaCha] {
        noise = Noise::new(source)?;
        let seconds = measure(200, || sample::<F>(&mut noise, &mut words));
        show(
            format!("{name} noise, {source:?}"),
            format!("{:.2} G symbols/s", rate(words.len(), seconds)),
        );
    }

    let elements: Vec<F::Ark> = words.iter().map(|&word| F::Ark::from(word.into())).collect();
    let mut sums = elements[..LEN].to_vec();
    let reference = measure(200, || {
        for (row, &coefficient) in elements.chunks(LEN).zip(&elements) {
            sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += coefficient * x);
        }
        black_box(&sums);
    });
    show(format!("{name} ark-ff"), format!("{:.2} G products/s", rate(words.len(), reference)));

    let inputs: Vec<&[F::Word]> = words.chunks(LEN).collect();
    for outputs in [1, 8] {
        let matrix: Vec<&[F::Word]> = words.chunks(ROWS).take(outputs).collect();
        let mut sums = vec![F::Word::default(); outputs * LEN];
        sample::<F>(&mut noise, &mut sums);
        let mut sums: Vec<&mut [F::Word]> = sums.chunks_mut(LEN).collect();
        let seconds =
            measure(2000, || F::multiply_add(&matrix, &inputs, &mut sums)) / outputs as f64;
        let figures = format!(
            "{:.2} G products/s, {:.1} × ark-ff",
            rate(words.len(), seconds),
            reference / seconds
        );
        show(format!("{name} kernel, {outputs} × {ROWS} matrix"), figures);
    }
    Ok(())
}

pub fn run() -> Result<()> {
    let words = vec![7; ROWS * LEN];
    let seconds = measure(2000, || scan(black_box(&words)));
    show(
        "plain scan of 32-bit words",
        format!("{:.2} G words/s", words.len() as f64 / seconds / 1e9),
    );
    field::<M31>("m31")?;
    field::<P16>("p16")
}
