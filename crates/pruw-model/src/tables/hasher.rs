//! The hash of a model.

use sha2::{Digest, Sha256};

/// Hashes tensors one at a time.
#[derive(Default)]
pub struct Hasher(Sha256);

impl Hasher {
    /// Adds a tensor.
    pub fn add(&mut self, path: &str, shape: &[usize], values: &[f32]) {
        let sizes = [path.len(), shape.len()].into_iter().chain(shape.iter().copied());
        for size in sizes {
            self.0.update((size as u64).to_le_bytes());
        }
        self.0.update(path);
        self.0.update(bytemuck::cast_slice(values));
    }

    /// The SHA-256, in hexadecimal.
    pub fn finish(self) -> String {
        hex::encode(self.0.finalize())
    }
}
