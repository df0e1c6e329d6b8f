//! Driving an operation with what JavaScript offers: calls, a store, a clock and the training.

use js_sys::{Array, Float32Array, Uint8Array};
use parking_lot::Mutex;
use pruw_client::DeviceMemory;
use pruw_protocol::devices::http::{Path, REPEATS, failure_of, outcomes_of, request_for};
use pruw_protocol::{Failure, Operation};
use wasm_bindgen::prelude::*;

use crate::aes;
use crate::error::Thrown;
use crate::learner::PageLearner;

#[wasm_bindgen]
extern "C" {
    /// This mirrors `Host` in `session.ts`.
    pub type Host;

    #[wasm_bindgen(method, catch)]
    async fn post(this: &Host, call: &str, body: Vec<u8>) -> Result<JsValue, Thrown>;

    #[wasm_bindgen(method, catch)]
    async fn store(this: &Host, memory: Vec<u8>) -> Result<(), Thrown>;

    #[wasm_bindgen(method, catch, js_name = mayRepeat)]
    async fn may_repeat(this: &Host, failures: usize) -> Result<JsValue, Thrown>;

    #[wasm_bindgen(method, catch)]
    async fn train(this: &Host, facts: String, values: Vec<f32>) -> Result<JsValue, Thrown>;
}

pub fn bytes_of(value: &impl serde::Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("it has a known length")
}

/// A call that got no reply has the status 0.
pub fn failure(status: u16, text: &str) -> Failure {
    if status == 0 { Failure::Unreachable(text.into()) } else { failure_of(status, text) }
}

/// A turn's learner, and the memory that must be stored before anything more is sent.
type Turn<'a> = (&'a PageLearner, &'a Mutex<Option<DeviceMemory>>);

impl Host {
    pub async fn call(
        &self,
        path: Path,
        body: Vec<u8>,
    ) -> Result<Result<Vec<u8>, Failure>, Thrown> {
        let reply: Array = self.post(path.name(), body).await?.unchecked_into();
        let status = reply.get(0).as_f64().unwrap_or_default() as u16;
        let body = reply.get(1).unchecked_into::<Uint8Array>().to_vec();
        Ok(if status == 200 {
            Ok(body)
        } else {
            Err(failure(status, &String::from_utf8_lossy(&body)))
        })
    }

    pub async fn keep(&self, memory: &DeviceMemory) -> Result<(), Thrown> {
        self.store(bytes_of(memory)).await
    }

    /// Drives an `operation` to its end. It is a read unless there is a `turn`.
    pub async fn drive<T>(
        &self,
        mut operation: Operation<'_, T>,
        turn: Option<Turn<'_>>,
    ) -> Result<T, Thrown> {
        loop {
            let exchange = match operation {
                Operation::Done(result) => return Ok(result),
                Operation::Waiting(exchange) => exchange,
            };
            aes::finish().await?;
            if let Some(turn) = turn {
                self.catch_up(turn).await?;
            }
            let failures = exchange.failures();
            operation = if exchange.requests().is_empty() {
                exchange.receive(Vec::new())
            } else if failures == 0
                || failures <= REPEATS && self.may_repeat(failures).await?.is_truthy()
            {
                let (path, body) = request_for(exchange.requests(), turn.is_some());
                let outcomes = outcomes_of(exchange.requests(), self.call(path, body).await?);
                exchange.receive(outcomes)
            } else {
                exchange.give_up()
            };
        }
    }

    /// Does what a turn has left to do: training its rows, or storing its memory.
    async fn catch_up(&self, (learner, unstored): Turn<'_>) -> Result<(), Thrown> {
        if let Some((facts, values)) = learner.take_untrained() {
            let trained: Array = self.train(facts, values).await?.unchecked_into();
            let values = trained.get(0).unchecked_into::<Float32Array>().to_vec();
            learner.put_trained(values, trained.get(1).as_string());
        }
        let memory = unstored.lock().take();
        match memory {
            Some(memory) => self.keep(&memory).await,
            None => Ok(()),
        }
    }
}
