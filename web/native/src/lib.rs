//! `pruw-client` for JavaScript. `session.ts` is its other half, and does all waiting and storing.

mod aes;
mod error;
mod host;
mod json;
mod learner;

use error::{Thrown, from_gateway, mistake, thrown};
use host::Host;
use json::json_object;
use learner::{PageLearner, flat, layout, user_in};
use pruw_client::{CardReader, DeviceClient, DeviceMemory};
use pruw_model::{DeviceCard, UserStates};
use pruw_protocol::devices::http::Path;
use pruw_protocol::devices::{DeviceKey, Next, Signed, SigningKey};
use pruw_protocol::{Phase, Traffic};
use wasm_bindgen::prelude::*;

fn secret_in(bytes: &[u8]) -> Result<[u8; 32], Thrown> {
    bytes.try_into().map_err(|_| mistake("a key or a hash is damaged"))
}

fn key_of(credential: &[u8], secret: &[u8]) -> Result<DeviceKey, Thrown> {
    let signed =
        Signed::from_bytes(credential).ok_or_else(|| mistake("the credential is damaged"))?;
    DeviceKey::new(SigningKey::new(secret_in(secret)?), &signed).map_err(|_| {
        mistake("the credential is for another key: enrol the device again under its number")
    })
}

fn memory_in(bytes: Option<Vec<u8>>) -> Result<DeviceMemory, Thrown> {
    let memory = bytes.map_or(Ok(DeviceMemory::default()), |bytes| postcard::from_bytes(&bytes));
    memory.map_err(|_| mistake("the device's state is damaged: forget it to begin afresh"))
}

/// The public key of this `secret`.
#[wasm_bindgen(js_name = publicKey)]
pub fn public_key(secret: &[u8]) -> Result<Vec<u8>, Thrown> {
    Ok(SigningKey::new(secret_in(secret)?).public().into())
}

/// What the device with this `credential` and `secret` shows the gateway.
#[wasm_bindgen]
pub fn token(credential: &[u8], secret: &[u8]) -> Result<Vec<u8>, Thrown> {
    Ok(key_of(credential, secret)?.token())
}

/// The JSON that was kept in the last turn which this `memory` knows to have been summed.
#[wasm_bindgen(js_name = stateIn)]
pub fn state_in(memory: Option<Vec<u8>>) -> Result<Option<String>, Thrown> {
    Ok(memory_in(memory)?.state().and_then(|state| UserStates([(0, state)].into()).try_get(0)))
}

/// The error for a call that was turned down with this `status` and `text`.
#[wasm_bindgen]
pub fn refusal(status: u16, text: &str) -> Thrown {
    from_gateway(host::failure(status, text))
}

/// A device with one card.
#[wasm_bindgen]
pub struct Client(DeviceClient);

#[wasm_bindgen]
impl Client {
    /// Fails unless the `card` is of the cluster that is `trusted`. Its choices follow the secret `draws`.
    #[wasm_bindgen(constructor)]
    pub fn new(
        card: &[u8],
        trusted: &[u8],
        credential: &[u8],
        secret: &[u8],
        draws: &[u8],
    ) -> Result<Self, Thrown> {
        let card = DeviceCard::open(card, &secret_in(trusted)?).map_err(thrown)?;
        let mut client = DeviceClient::new(card, key_of(credential, secret)?, secret_in(draws)?);
        client.platform_aes = Some(aes::begin);
        Ok(Self(client))
    }

    /// What stands for its card.
    pub fn id(&self) -> String {
        format!("{:?}", self.0.card.id)
    }

    /// The names of the rows of a `table`, or of the first.
    pub fn names(&self, table: Option<String>) -> Result<Vec<String>, Thrown> {
        let model = &self.0.card.model;
        let tables = model.table_names();
        let table = table.as_deref().unwrap_or(tables[0]);
        if !tables.contains(&table) {
            return Err(mistake(&format!("the model has no table `{table}`")));
        }
        Ok(model.names_in(table).into())
    }

    /// Checks in, and has the `host` store any change to the `memory`. It gives the answer as JSON, or nothing if
    /// that names another card.
    #[wasm_bindgen(js_name = checkIn)]
    pub async fn check_in(
        &self,
        host: &Host,
        wants_turn: bool,
        memory: Option<Vec<u8>>,
    ) -> Result<Option<String>, Thrown> {
        let check_in = DeviceClient::check_in(wants_turn).map_err(thrown)?;
        let reply =
            host.call(Path::CheckIn, host::bytes_of(&check_in)).await?.map_err(from_gateway)?;
        let answer = self.0.answer_to(check_in, &reply).map_err(thrown)?;
        if answer.card != self.0.card.id {
            return Ok(None);
        }
        let before = memory_in(memory)?;
        let mut memory = before.clone();
        memory.settle(self.0.card.catalog.id(), answer.last_summed);
        if memory != before {
            host.keep(&memory).await?;
        }
        let (later, invitation) = match answer.next {
            Next::Later(seconds) => (seconds, None),
            Next::Turn(invitation) => (Default::default(), Some(host::bytes_of(&invitation))),
        };
        Ok(Some(json_object! {
            "lastSummed": answer.last_summed,
            "isWaiting": answer.is_waiting,
            "later": later,
            "invitation": invitation,
        }))
    }

    /// Takes the turn of an `invitation`, for the rows of this `wish`. It says how that went, as JSON.
    #[wasm_bindgen(js_name = takeTurn)]
    pub async fn take_turn(
        &self,
        host: &Host,
        invitation: Vec<u8>,
        wish: String,
        memory: Option<Vec<u8>>,
    ) -> Result<String, Thrown> {
        let invitation = postcard::from_bytes(&invitation).expect("a check-in has made it");
        let learner = PageLearner::new(&self.0.card, user_in(&wish)?);
        let memory = memory_in(memory)?;
        let unstored = parking_lot::Mutex::new(None);
        let store = |memory| {
            *unstored.lock() = Some(memory);
            Ok(())
        };
        let turn = self.0.take_turn(invitation, &learner, &memory, &store);
        let report = host.drive(turn, Some((&learner, &unstored))).await?.map_err(thrown)?;
        Ok(json_object! {
            "round": invitation.round,
            "hasTrained": invitation.phase == Phase::Train,
            "bytes": report.traffic.total(),
            "hasDiverged": report.incidents.diverged_users > 0,
        })
    }

    /// Reads the rows of a `wish`. It gives their layout as JSON, and their values.
    pub async fn read(&self, host: &Host, wish: String) -> Result<js_sys::Array, Thrown> {
        let reader = CardReader::of_device(&self.0.card);
        let mut traffic = Traffic::default();
        let read = reader.read(user_in(&wish)?, Some(self.0.sealing.clone()), &mut traffic);
        let read = host.drive(read, None).await?.map_err(thrown)?;
        let facts = json_object! {
            "tables": layout(&read.card().schema, read.held(), read.rows()),
            "round": read.round,
            "bytes": read.bytes.total,
            "skipped": read.skipped,
        };
        let values = js_sys::Float32Array::from(&flat(read.rows())[..]);
        Ok(js_sys::Array::of2(&facts.into(), &values))
    }
}
