//! The x86 vector operations that pulp's `Simd` lacks, for AVX2 and AVX-512.

use pulp::x86::{V3, V4};
use pulp::{Simd, cast};

pub(super) trait Wide: Simd {
    /// The 64-bit products of the even 32-bit lanes.
    fn mul_even(self, a: Self::u32s, b: Self::u32s) -> Self::u32s;
    /// These four treat pairs of lanes as 64-bit numbers.
    fn add_wide(self, a: Self::u32s, b: Self::u32s) -> Self::u32s;
    fn down_31(self, a: Self::u32s) -> Self::u32s;
    fn down_32(self, a: Self::u32s) -> Self::u32s;
    fn up_32(self, a: Self::u32s) -> Self::u32s;
    /// The high halves of 16-bit products.
    fn mul_high(self, a: Self::u16s, b: Self::u16s) -> Self::u16s;
    /// `a − b`, plus `modulus` where that borrows.
    fn sub_mod(self, a: Self::u16s, b: Self::u16s, modulus: Self::u16s) -> Self::u16s;
}

/// Methods that are one instruction each.
macro_rules! instructions {
    ($($name:ident($($arg:ident),+): $lanes:ident = $set:ident.$op:ident $(::<$bits:literal>)?;)+) => {$(
        #[inline(always)]
        fn $name(self, $($arg: Self::$lanes),+) -> Self::$lanes {
            cast(self.$set.$op$(::<$bits>)?($(cast($arg)),+))
        }
    )+};
}

impl Wide for V3 {
    instructions! {
        mul_even(a, b): u32s = avx2._mm256_mul_epu32;
        add_wide(a, b): u32s = avx2._mm256_add_epi64;
        down_31(a): u32s = avx2._mm256_srli_epi64::<31>;
        down_32(a): u32s = avx2._mm256_srli_epi64::<32>;
        up_32(a): u32s = avx2._mm256_slli_epi64::<32>;
        mul_high(a, b): u16s = avx2._mm256_mulhi_epu16;
    }

    #[inline(always)]
    fn sub_mod(self, a: Self::u16s, b: Self::u16s, modulus: Self::u16s) -> Self::u16s {
        let fits = self.avx2._mm256_cmpeq_epi16(cast(self.max_u16s(a, b)), cast(a));
        self.add_u16s(self.sub_u16s(a, b), cast(self.avx2._mm256_andnot_si256(fits, cast(modulus))))
    }
}

impl Wide for V4 {
    instructions! {
        mul_even(a, b): u32s = avx512f._mm512_mul_epu32;
        add_wide(a, b): u32s = avx512f._mm512_add_epi64;
        down_31(a): u32s = avx512f._mm512_srli_epi64::<31>;
        down_32(a): u32s = avx512f._mm512_srli_epi64::<32>;
        up_32(a): u32s = avx512f._mm512_slli_epi64::<32>;
        mul_high(a, b): u16s = avx512bw._mm512_mulhi_epu16;
    }

    #[inline(always)]
    fn sub_mod(self, a: Self::u16s, b: Self::u16s, modulus: Self::u16s) -> Self::u16s {
        let borrows = self.avx512bw._mm512_cmplt_epu16_mask(cast(a), cast(b));
        let difference = cast(self.sub_u16s(a, b));
        cast(self.avx512bw._mm512_mask_add_epi16(difference, borrows, difference, cast(modulus)))
    }
}
