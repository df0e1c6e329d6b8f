//! Keystreams from WebCrypto, which has the processor's AES instructions. `aes.ts` is its other half.

use std::cell::RefCell;

use js_sys::Promise;
use pruw_field::Keystream;
use wasm_bindgen::prelude::*;

use crate::error::Thrown;

#[wasm_bindgen(raw_module = "../src/aes.js")]
extern "C" {
    #[wasm_bindgen(js_name = Keystream)]
    type WebKeystream;

    #[wasm_bindgen(constructor, js_class = "Keystream")]
    fn new(key: &[u8], len: usize) -> WebKeystream;

    #[wasm_bindgen(method, getter, js_class = "Keystream")]
    fn ready(this: &WebKeystream) -> Promise;

    #[wasm_bindgen(method, js_class = "Keystream", js_name = copyTo)]
    fn copy_to(this: &WebKeystream, offset: usize, bytes: &mut [u8]);
}

thread_local! {
    /// What an operation has begun since it last paused.
    static BEGUN: RefCell<Vec<Promise>> = const { RefCell::new(Vec::new()) };
}

impl Keystream for WebKeystream {
    fn fill(&self, offset: usize, bytes: &mut [u8]) {
        self.copy_to(offset, bytes);
    }
}

pub fn begin(key: &[u8; 16], len: usize) -> Box<dyn Keystream> {
    let keystream = WebKeystream::new(key, len);
    BEGUN.with_borrow_mut(|begun| begun.push(keystream.ready()));
    Box::new(keystream)
}

/// Waits for the keystreams that were begun. It must come before any other wait, in which another operation could take them.
pub async fn finish() -> Result<(), Thrown> {
    let begun = BEGUN.take();
    if !begun.is_empty() {
        Promise::all(&js_sys::Array::from_iter(begun)).await?;
    }
    Ok(())
}
