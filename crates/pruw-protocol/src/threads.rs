//! The parallel iterators of a user's work. WebAssembly has one thread, and is smaller with plain ones.

#[cfg(target_arch = "wasm32")]
pub use one_thread::*;
#[cfg(not(target_arch = "wasm32"))]
pub use rayon::{current_num_threads, prelude::*};

#[cfg(target_arch = "wasm32")]
#[allow(missing_docs, reason = "each name is rayon's")]
mod one_thread {
    use std::slice::{Chunks, ChunksMut, Iter, IterMut};

    pub fn current_num_threads() -> usize {
        1
    }

    pub trait OnOneThread<T>: AsRef<[T]> {
        fn par_iter(&self) -> Iter<'_, T> {
            self.as_ref().iter()
        }

        fn par_chunks(&self, len: usize) -> Chunks<'_, T> {
            self.as_ref().chunks(len)
        }

        fn par_iter_mut(&mut self) -> IterMut<'_, T>
        where
            Self: AsMut<[T]>,
        {
            self.as_mut().iter_mut()
        }

        fn par_chunks_mut(&mut self, len: usize) -> ChunksMut<'_, T>
        where
            Self: AsMut<[T]>,
        {
            self.as_mut().chunks_mut(len)
        }
    }

    impl<T> OnOneThread<T> for [T] {}

    pub trait InTurn: Iterator + Sized {
        fn with_max_len(self, _: usize) -> Self {
            self
        }

        fn for_each_init<S>(self, new: impl Fn() -> S, work: impl Fn(&mut S, Self::Item)) {
            let mut state = new();
            self.for_each(|item| work(&mut state, item));
        }
    }

    impl<I: Iterator> InTurn for I {}
}
