//! A user's long messages take each word of a keystream once, or else one pad would hide two values.

use pruw_field::{AesStream, Field, Keystream, LongStream, M31, Stream};
use pruw_plan::{ModelPart, Shape, Storage};

use crate::Symbols;
use crate::algebra::Algebra;
use crate::algebra::codec::Codec;

/// Each of its words is its own place.
struct Places;

impl Keystream for Places {
    fn fill(&self, offset: usize, bytes: &mut [u8]) {
        for (place, word) in (offset as u32 / 4..).zip(bytes.chunks_mut(4)) {
            word.copy_from_slice(&place.to_le_bytes());
        }
    }
}

#[track_caller]
fn assert_has_each_place(hidden: &Symbols, plain: &Symbols) {
    let pads =
        plain.words().iter().zip(hidden.words()).map(|(&plain, &hidden)| M31::sub(plain, hidden));
    assert!(pads.eq(0..plain.words::<u32>().len() as u32));
}

#[test]
fn queries_and_changes_use_each_word_of_a_keystream_once() {
    let part = ModelPart { shape: Shape { submodels: 1000, len: 30_000 }, visits: 1 };
    let storage = Storage::new("0.7x8".parse().unwrap());
    let layout = storage.design_with(&[part], 4, Default::default()).unwrap().remove(0).layout;
    assert!(layout.sections.len() > 1);
    let algebra: &dyn Algebra = &Codec::<M31>::new(&layout, 1000).unwrap();
    let stream = LongStream { keystream: Box::new(Places), redraws: AesStream::new(&[0; 16]) };
    let streams: [Box<dyn Stream>; 1] = [Box::new(stream)];

    let values = vec![5; 3 * layout.len];
    assert_has_each_place(
        &algebra.hide_values(&values, &streams),
        &algebra.hide_values(&values, &[]),
    );
    let picks = [7; 100];
    assert_has_each_place(
        &algebra.hide_queries(&picks, &streams),
        &algebra.hide_queries(&picks, &[]),
    );
}
