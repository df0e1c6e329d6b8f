//! Uniform field elements from a cryptographic source.

use std::fmt;

use pulp::Arch;
use rand::rngs::ChaCha20Rng;
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

use crate::kernel::vectorised;
use crate::{Field, Word};

/// A source of uniform bytes.
pub trait Entropy {
    /// Overwrites `bytes`.
    fn fill(&mut self, bytes: &mut [u8]);
}

/// Fills `words` with uniform elements, by masking to the modulus's bits and redrawing the rest.
///
/// ark-ff's own sampler for small fields never returns zero, and a mask drawn with it leaks.
pub fn sample<F: Field>(entropy: &mut dyn Entropy, words: &mut [F::Word]) {
    let mask = F::MODULUS.next_power_of_two() - 1;
    entropy.fill(bytemuck::cast_slice_mut(words));
    let arch = Arch::new();
    for block in words.chunks_mut(256) {
        // Databases draw a word for every symbol, so masking and checking share one pass.
        let largest = vectorised(
            arch,
            #[inline(always)]
            || {
                let mut largest = 0;
                for word in block.iter_mut() {
                    let value = (*word).into() & mask;
                    *word = F::Word::truncate(value);
                    largest = value.max(largest);
                }
                largest
            },
        );
        if largest < F::MODULUS {
            continue;
        }
        for word in block {
            while (*word).into() >= F::MODULUS {
                entropy.fill(bytemuck::bytes_of_mut(word));
                *word = F::Word::truncate((*word).into() & mask);
            }
        }
    }
}

/// Where noise comes from. It never comes from an experiment's seed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NoiseSource {
    /// ChaCha20, keyed afresh by the operating system for every [`Noise`].
    #[default]
    ChaCha,
    /// Every byte straight from the operating system.
    System,
}

/// The operating system has no randomness to give.
#[derive(Debug, thiserror::Error)]
#[error("the operating system's random generator failed: {0}")]
pub struct EntropyError(getrandom::Error);

/// An open [`NoiseSource`]. It cannot be seeded or cloned, so no noise is used twice.
pub struct Noise(Option<Box<ChaCha20Rng>>);

impl Noise {
    /// Opens `source`.
    pub fn new(source: NoiseSource) -> Result<Self, EntropyError> {
        let mut key = [0; 32];
        getrandom::fill(&mut key).map_err(EntropyError)?;
        Ok(Self((source == NoiseSource::ChaCha).then(|| Box::new(ChaCha20Rng::from_seed(key)))))
    }
}

impl Entropy for Noise {
    fn fill(&mut self, bytes: &mut [u8]) {
        match &mut self.0 {
            Some(generator) => generator.fill_bytes(bytes),
            // Going on without noise would send secrets in the clear.
            None => getrandom::fill(bytes).expect("the system generator worked when opened"),
        }
    }
}

impl fmt::Debug for Noise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Noise(..)")
    }
}

/// Public randomness that all who have the seed draw alike. It must never serve as noise.
pub struct Challenge(Box<ChaCha20Rng>);

impl Challenge {
    /// Stream number `stream` of `seed`.
    pub fn new(seed: [u8; 32], stream: u64) -> Self {
        let mut generator = ChaCha20Rng::from_seed(seed);
        generator.set_stream(stream);
        Self(Box::new(generator))
    }
}

impl Entropy for Challenge {
    fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }
}

/// Noise that two parties draw alike from a secret key, so that it cancels between them.
pub struct Pad(Challenge);

impl Pad {
    /// The noise of `key`, which must serve for nothing else.
    pub fn new(key: [u8; 32]) -> Self {
        Self(Challenge::new(key, 0))
    }
}

impl Entropy for Pad {
    fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill(bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{F7, M31, P16};

    /// Gives every 16-bit word in turn.
    struct Counter(u16);

    impl Entropy for Counter {
        fn fill(&mut self, bytes: &mut [u8]) {
            for word in bytes.chunks_mut(2) {
                word.copy_from_slice(&self.0.to_le_bytes());
                self.0 = self.0.wrapping_add(1);
            }
        }
    }

    fn histogram<F: Field<Word = u16>>(draws: usize) -> Vec<usize> {
        let mut words = vec![0; draws];
        let mut counter = Counter(u16::MAX - 100);
        words.chunks_mut(1).for_each(|word| sample::<F>(&mut counter, word));
        let mut counts = vec![0; F::MODULUS as usize];
        words.iter().for_each(|&word| counts[usize::from(word)] += 1);
        counts
    }

    #[test]
    fn all_inputs_give_each_element_equally_often_zero_too() {
        assert_eq!(histogram::<P16>(65521), vec![1; 65521]);
        assert_eq!(histogram::<F7>(7 * 8192), vec![8192; 7]);
    }

    #[test]
    fn the_modulus_is_redrawn_and_zero_is_kept() {
        struct Words(Vec<u32>);
        impl Entropy for Words {
            fn fill(&mut self, bytes: &mut [u8]) {
                for word in bytes.chunks_mut(4) {
                    word.copy_from_slice(&self.0.remove(0).to_le_bytes());
                }
            }
        }
        let mut words = [1; 3];
        sample::<M31>(&mut Words(vec![1 << 31, u32::MAX, 5, M31::MODULUS, 9]), &mut words);
        assert_eq!(words, [0, 9, 5]);
    }

    #[test]
    fn each_opening_gives_new_noise() {
        for source in [NoiseSource::ChaCha, NoiseSource::System] {
            let mut draws = [[0; 64]; 2];
            for draw in &mut draws {
                sample::<M31>(&mut Noise::new(source).unwrap(), draw);
            }
            assert_ne!(draws[0], draws[1]);
        }
    }
}
