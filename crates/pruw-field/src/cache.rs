//! Hints to the processor's cache.

/// The bytes that the cache fetches at once.
pub const CACHE_LINE_BYTES: usize = 64;

/// Has the processor start fetching `words` into its cache, and does not wait for them.
#[inline(always)]
pub fn prefetch<W>(words: &[W]) {
    for line in words.chunks(CACHE_LINE_BYTES.div_ceil(size_of::<W>())) {
        prefetch_line(&line[0]);
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn prefetch_line<W>(word: &W) {
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(std::ptr::from_ref(word).cast());
    }
}

/// Stable Rust has no such hint for other processors.
#[cfg(not(target_arch = "x86_64"))]
fn prefetch_line<W>(_: &W) {}
