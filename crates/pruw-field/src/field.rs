//! The fields, as ark-ff types and as raw words.

use std::fmt::{self, Debug};

use ark_ff::{Field as _, PrimeField};
use pulp::Arch;
use serde::{Deserialize, Serialize};

use crate::cache::prefetch;
use crate::kernel::{self, vectorised};

/// The unsigned integer that holds one symbol.
pub trait Word: bytemuck::Pod + Default + Ord + Debug + Into<u32> + Send + Sync {
    /// Keeps the low bits of `value`.
    fn truncate(value: u32) -> Self;
}

impl Word for u16 {
    #[inline(always)]
    fn truncate(value: u32) -> Self {
        value as u16
    }
}

impl Word for u32 {
    #[inline(always)]
    fn truncate(value: u32) -> Self {
        value
    }
}

/// A prime field whose elements are words below [`Field::MODULUS`].
pub trait Field: Send + Sync + 'static {
    /// The integer type that holds one element.
    type Word: Word;
    /// The ark-ff type of this field, which inverts and which kernels are tested against.
    type Ark: PrimeField;
    /// The prime.
    const MODULUS: u32;

    /// `outputs[o][t] += Σ_i matrix[o][i] · inputs[i][t]`: a small matrix times long rows. Every
    /// step of the protocol is this product. It uses the widest vectors that the processor has.
    ///
    /// # Panics
    /// If the shapes disagree.
    fn multiply_add(
        matrix: &[&[Self::Word]],
        inputs: &[&[Self::Word]],
        outputs: &mut [&mut [Self::Word]],
    );

    /// The element `value` mod p.
    #[inline]
    fn reduce(value: u64) -> Self::Word {
        Self::Word::truncate((value % u64::from(Self::MODULUS)) as u32)
    }

    /// `a + b`.
    #[inline]
    fn add(a: Self::Word, b: Self::Word) -> Self::Word {
        Self::reduce(u64::from(a.into()) + u64::from(b.into()))
    }

    /// `sums[i] += more[i]`, for a prime below 2³¹.
    #[doc(hidden)]
    fn add_to(sums: &mut [Self::Word], more: &[Self::Word]) {
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for (sum, &more) in sums.iter_mut().zip(more) {
                    let whole: u32 = (*sum).into() + more.into();
                    *sum = Self::Word::truncate(whole.min(whole.wrapping_sub(Self::MODULUS)));
                }
            },
        );
    }

    /// Appends each of `left` times all of `right` to the `products`.
    #[doc(hidden)]
    fn outer_product(left: &[Self::Word], right: &[Self::Word], products: &mut Vec<Self::Word>) {
        // The longer one goes in the inner loop, if the order allows.
        let (outer, inner) = if right.len() <= 1 { (right, left) } else { (left, right) };
        let start = products.len();
        products.resize(start + outer.len() * inner.len(), Self::Word::default());
        let rows = products[start..].chunks_exact_mut(inner.len().max(1));
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for (row, &a) in rows.zip(outer) {
                    for (product, &b) in row.iter_mut().zip(inner) {
                        *product = Self::mul(a, b);
                    }
                }
            },
        );
    }

    /// `Σ a[i] · b[i]`.
    fn dot(a: &[Self::Word], b: &[Self::Word]) -> Self::Word {
        // A long `b`, such as a staged update, comes from memory. It is asked for well ahead.
        const PIECE: usize = 256;
        const PIECES_AHEAD: usize = 4;
        let mut later = b.chunks(PIECE).skip(PIECES_AHEAD);
        let mut sum = Self::Word::default();
        for (a, b) in a.chunks(PIECE).zip(b.chunks(PIECE)) {
            prefetch(later.next().unwrap_or_default());
            let products =
                a.iter().zip(b).map(|(&a, &b)| u64::from(a.into()) * u64::from(b.into()));
            // The products' halves are summed apart, so that neither sum overflows.
            let (low, high) = vectorised(
                Arch::new(),
                #[inline(always)]
                || {
                    products.fold((0, 0), |(low, high), product| {
                        (low + (product & 0xffff_ffff), high + (product >> 32))
                    })
                },
            );
            sum = Self::add(
                Self::add(sum, Self::reduce(low)),
                Self::mul(Self::reduce(high), Self::reduce(1 << 32)),
            );
        }
        sum
    }

    /// `a − b`.
    #[inline]
    fn sub(a: Self::Word, b: Self::Word) -> Self::Word {
        Self::reduce(u64::from(a.into()) + u64::from(Self::MODULUS - b.into()))
    }

    /// `a · b`.
    #[inline]
    fn mul(a: Self::Word, b: Self::Word) -> Self::Word {
        Self::reduce(u64::from(a.into()) * u64::from(b.into()))
    }

    /// `1 / a`, or `None` for zero.
    fn inverse(a: Self::Word) -> Option<Self::Word> {
        let inverse = Self::Ark::from(a.into()).inverse()?;
        Some(Self::reduce(inverse.into_bigint().as_ref()[0]))
    }

    /// Whether every word is below the modulus.
    fn all_valid(words: &[Self::Word]) -> bool {
        let largest = vectorised(
            Arch::new(),
            #[inline(always)]
            || words.iter().fold(Self::Word::default(), |largest, &word| largest.max(word)),
        );
        largest.into() < Self::MODULUS
    }

    /// Maps integers of magnitude below p into the field.
    fn from_signed(values: &[i32], words: &mut [Self::Word]) {
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for (word, &value) in words.iter_mut().zip(values) {
                    let wrap = if value < 0 { Self::MODULUS } else { 0 };
                    *word = Self::Word::truncate((value as u32).wrapping_add(wrap));
                }
            },
        );
    }

    /// Maps elements to their representatives in ±(p − 1)/2.
    fn to_signed(words: &[Self::Word], values: &mut [i32]) {
        vectorised(
            Arch::new(),
            #[inline(always)]
            || {
                for (value, &word) in values.iter_mut().zip(words) {
                    let word: u32 = word.into();
                    let wrap = if word > Self::MODULUS / 2 { Self::MODULUS } else { 0 };
                    *value = word.wrapping_sub(wrap) as i32;
                }
            },
        );
    }
}

#[allow(missing_docs, unexpected_cfgs, unsafe_code, reason = "code that ark-ff generates")]
mod ark {
    ark_ff::define_field!(modulus = "2147483647", generator = "7", name = M31);
    ark_ff::define_field!(modulus = "65521", generator = "17", name = P16);
    ark_ff::define_field!(modulus = "7", generator = "3", name = F7);

    // `SmallFp` leaves products unreduced for some one-byte primes, so this one takes a full limb.
    #[derive(ark_ff::MontConfig)]
    #[modulus = "11"]
    #[generator = "2"]
    pub struct F11Config;
    pub type F11 = ark_ff::Fp64<ark_ff::MontBackend<F11Config, 1>>;
}

/// The field of 2³¹ − 1, four bytes a symbol.
#[derive(Debug)]
pub enum M31 {}

impl Field for M31 {
    type Word = u32;
    type Ark = ark::M31;
    const MODULUS: u32 = kernel::mersenne::P;

    fn multiply_add(matrix: &[&[u32]], inputs: &[&[u32]], outputs: &mut [&mut [u32]]) {
        kernel::mersenne::multiply_add(Arch::new(), matrix, inputs, outputs);
    }

    #[inline(always)]
    fn reduce(value: u64) -> u32 {
        kernel::mersenne::reduce(value)
    }
}

macro_rules! short_field {
    ($(#[$doc:meta])* $name:ident, $modulus:literal) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub enum $name {}

        impl Field for $name {
            type Word = u16;
            type Ark = ark::$name;
            const MODULUS: u32 = $modulus;

            fn multiply_add(matrix: &[&[u16]], inputs: &[&[u16]], outputs: &mut [&mut [u16]]) {
                kernel::short::multiply_add::<$modulus>(Arch::new(), matrix, inputs, outputs);
            }

            #[inline(always)]
            fn mul(a: u16, b: u16) -> u16 {
                // A remainder of 64 bits would not be vectorised.
                (u32::from(a) * u32::from(b) % $modulus) as u16
            }
        }
    };
}

short_field!(
    /// The field of 65521, two bytes a symbol.
    P16, 65521
);
short_field!(
    /// A toy field on the kernel of [`P16`], in which tests can enumerate all noise.
    #[doc(hidden)]
    F7, 7
);
short_field!(
    /// A toy field with room for larger codes than [`F7`].
    #[doc(hidden)]
    F11, 11
);

/// A field chosen at run time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FieldId {
    /// [`M31`].
    #[default]
    M31,
    /// [`P16`].
    P16,
}

/// Evaluates an expression with a type name bound to the field of a [`FieldId`].
#[macro_export]
#[doc(hidden)]
macro_rules! with_field {
    ($id:expr, $field:ident => $body:expr) => {
        if $id == $crate::FieldId::P16 {
            type $field = $crate::P16;
            $body
        } else {
            type $field = $crate::M31;
            $body
        }
    };
}

impl FieldId {
    /// The prime.
    pub fn modulus(self) -> u32 {
        with_field!(self, F => F::MODULUS)
    }

    /// Bytes per symbol.
    pub fn symbol_bytes(self) -> usize {
        with_field!(self, F => size_of::<<F as Field>::Word>())
    }
}

impl fmt::Display for FieldId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::M31 => "m31",
            Self::P16 => "p16",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_scalars<F: Field>() {
        assert_eq!(F::Ark::MODULUS.as_ref()[0], u64::from(F::MODULUS));
        assert_eq!(F::inverse(F::reduce(0)), None);
        for value in [1, 2, 5, F::MODULUS - 1] {
            let word = F::reduce(value.into());
            assert_eq!(F::mul(word, F::inverse(word).unwrap()), F::reduce(1));
            assert_eq!(F::sub(F::reduce(0), word).into(), F::MODULUS - value);
        }

        let half = (F::MODULUS / 2) as i32;
        let mut words = [F::Word::default(); 7];
        let mut back = [0; 7];
        F::from_signed(&[0, 1, -1, half, -half, 2 * half, -2 * half], &mut words);
        F::to_signed(&words, &mut back);
        assert_eq!(back, [0, 1, -1, half, -half, -1, 1]);
        assert!(F::all_valid(&words));
        assert!(!F::all_valid(&[F::Word::truncate(F::MODULUS)]));
    }

    fn check_rows<F: Field>() {
        let ark = |word: F::Word| F::Ark::from(word.into());
        for value in [u64::from(F::MODULUS), u64::from(F::MODULUS).pow(2), u64::MAX] {
            assert_eq!(u64::from(F::reduce(value).into()), value % u64::from(F::MODULUS));
        }
        // Every other word is among the largest, whose sums and products wrap the most.
        let word = |at: u64| match at % 2 {
            0 => F::reduce(u64::from(F::MODULUS) - 1 - at % 3),
            _ => F::reduce(at.pow(7) - 1),
        };
        let words = Vec::from_iter((0..150).map(word));
        for (left_len, right_len) in [(0, 3), (3, 0), (1, 70), (70, 1), (5, 32), (67, 67)] {
            let left = &words[..left_len];
            let right = &words[left_len..][..right_len];
            let mut products = vec![words[0]];
            F::outer_product(left, right, &mut products);
            let mut expected = vec![ark(words[0])];
            for &a in left {
                expected.extend(right.iter().map(|&b| ark(a) * ark(b)));
            }
            assert!(F::all_valid(&products));
            assert_eq!(Vec::from_iter(products.into_iter().map(ark)), expected);
        }
        let long = words.repeat(11);
        let expected: F::Ark = long.iter().zip(&long[1..]).map(|(&a, &b)| ark(a) * ark(b)).sum();
        assert_eq!(ark(F::dot(&long, &long[1..])), expected);
        for shift in 0..2 {
            let more = &words[shift..][..149];
            let mut sums = words[..149].to_vec();
            F::add_to(&mut sums, more);
            assert!(F::all_valid(&sums));
            for (at, &sum) in sums.iter().enumerate() {
                assert_eq!(ark(sum), ark(words[at]) + ark(more[at]));
            }
        }
    }

    #[test]
    fn sums_and_products_of_rows_agree_with_ark_ff() {
        check_rows::<M31>();
        check_rows::<P16>();
        check_rows::<F7>();
    }

    #[test]
    fn scalars_and_signed_values_are_exact() {
        check_scalars::<M31>();
        check_scalars::<P16>();
        check_scalars::<F11>();
        check_scalars::<F7>();
    }
}
