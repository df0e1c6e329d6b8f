//! Checkpoints before version 4, and the ledgers in them and in commits' notes.

use std::collections::BTreeMap;

use pruw_protocol::{Message, Refusal, Symbols};
use serde_json::{Value, json};

use crate::packed::{FRAME_VERSION, PackedManifest};

/// Brings the `frames` of a checkpoint of this `version` up to date.
pub fn checkpoint(version: u32, frames: &mut Vec<Message>) -> Result<(), Refusal> {
    let Some(first) = frames.first_mut().filter(|_| version < 4) else { return Ok(()) };
    let text: String = first.head_of_version(FRAME_VERSION)?;
    let header = header(&text).map_err(Refusal::malformed)?;
    *first = Message::bare(&header.to_string());
    // Version 2 added a frame for users' states, and version 3 one for the coordinator's memory.
    if version < 2 {
        frames.push(Message::new(&(), Symbols::from(NO_STATES)));
    }
    let old = if version < 3 { None } else { frames.pop() };
    let old = old.as_ref().map_or(NO_MEMORY, |frame| frame.body().bytes());
    frames.push(Message::new(&(), Symbols::from(&memory(1, old.into())[..])));
    Ok(())
}

/// The `body` of the coordinator's memory of this `version`. Version 1 held no rows back, and
/// its counts of bytes had none for a gateway.
pub fn memory(version: u32, mut body: Vec<u8>) -> Vec<u8> {
    type Counts = (u64, u64, u64, u64, u64, u64, u64);
    type First = (Vec<Vec<f32>>, BTreeMap<usize, u64>, Option<Counts>);
    if version < 2 {
        // The counts come last, so each addition is a zero at the end.
        let has_counts =
            postcard::from_bytes::<First>(&body).is_ok_and(|(_, _, counts)| counts.is_some());
        body.resize(body.len() + 2 + usize::from(has_counts), 0);
    }
    body
}

const NO_STATES: &[u8] = &[0];
const NO_MEMORY: &[u8] = &[0, 0, 0];

fn header(text: &str) -> serde_json::Result<Value> {
    let mut header: serde_json::Map<String, Value> = serde_json::from_str(text)?;
    if let Some(manifest) = header.get_mut("manifest") {
        let packed: Option<PackedManifest> = serde_json::from_value(manifest.take())?;
        *manifest = json!(packed.map(PackedManifest::unpack));
    }
    let mut header = Value::Object(header);
    header.pointer_mut("/identity").map(crate::identity);
    header.pointer_mut("/progress/ledger").map(ledger);
    Ok(header)
}

/// The note of a commit, as today's coordinator would have written it.
pub fn note(note: &[u8]) -> Vec<u8> {
    let Ok(mut json) = serde_json::from_slice(note) else { return note.into() };
    ledger(&mut json);
    json.to_string().into()
}

/// Version 0.1.0 verified no writes, and did not say so.
fn ledger(ledger: &mut Value) {
    if ledger["rounds"].as_u64() > Some(0) && ledger["verifies"].is_null() {
        ledger["verifies"] = false.into();
    }
}
