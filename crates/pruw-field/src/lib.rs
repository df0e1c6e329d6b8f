//! Prime fields for pruw: their definitions, uniform noise, one vector kernel and fixed point.
//!
//! ark-ff defines each field, inverts in it, and is the reference that the kernels are tested
//! against. Bulk data never uses its types, which are in Montgomery form: a symbol in memory, in
//! storage and on the wire is a plain little-endian word below the modulus.
//!
//! ```
//! use pruw_field::{FieldId, FixedPoint};
//!
//! // Weights of up to ±4 become whole numbers, with room for 20 users to round their changes.
//! let fixed = FixedPoint::new(FieldId::P16, 4.0, 20)?;
//! let weights = fixed.dequantize(&fixed.quantize(&[0.25, -3.0]));
//! assert!((weights[0] - 0.25).abs() < 1e-3 && (weights[1] + 3.0).abs() < 1e-3);
//! # Ok::<(), pruw_field::FixedPointError>(())
//! ```

#[cfg(target_endian = "big")]
compile_error!("pruw reads little-endian symbols in place");

mod cache;
mod field;
mod fixed;
mod kernel;
mod long_stream;
mod noise;
mod stream;

#[doc(hidden)]
pub use cache::{CACHE_LINE_BYTES, prefetch};
pub use field::{F7, F11, Field, FieldId, M31, P16, Word};
pub use fixed::{FixedPoint, FixedPointError, Step, dither};
pub use long_stream::{AesKeystream, Keystream, LongStream};
pub use noise::{Challenge, Entropy, EntropyError, Noise, NoiseSource, Pad, sample};
pub use stream::{AesStream, Stream};
