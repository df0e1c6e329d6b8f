//! Noise that does not outlive its use.

use pruw_field::{Entropy, Field};

/// Uniform symbols that are wiped when dropped.
pub(super) struct Masks<F: Field>(pub(super) Vec<F::Word>);

impl<F: Field> Masks<F> {
    pub(super) fn draw(len: usize, noise: &mut dyn Entropy) -> Self {
        let mut words = vec![F::Word::default(); len];
        pruw_field::sample::<F>(noise, &mut words);
        Self(words)
    }
}

impl<F: Field> Drop for Masks<F> {
    fn drop(&mut self) {
        use zeroize::Zeroize;
        let (before, wide, after) = bytemuck::pod_align_to_mut::<_, u128>(&mut self.0);
        wide.zeroize();
        bytemuck::cast_slice_mut::<_, u8>(before).zeroize();
        bytemuck::cast_slice_mut::<_, u8>(after).zeroize();
    }
}
