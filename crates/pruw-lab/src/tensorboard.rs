//! Event files for TensorBoard, in which each mode is a run and each metric a scalar.
//!
//! A file is a list of TFRecords, each of which holds one `Event` of TensorFlow's `event.proto`.

use std::time::SystemTime;

use anyhow::Result;
use prost::Message;
use pruw_coordinator::Round;
use pruw_model::Mode;

use crate::folder::Folder;
use crate::measure::Measure;

#[derive(Message)]
struct Event {
    #[prost(double, tag = "1")]
    wall_time: f64,
    #[prost(int64, tag = "2")]
    step: i64,
    #[prost(string, optional, tag = "3")]
    file_version: Option<String>,
    #[prost(message, optional, tag = "5")]
    summary: Option<Summary>,
}

#[derive(Message)]
struct Summary {
    #[prost(message, repeated, tag = "1")]
    values: Vec<Scalar>,
}

#[derive(Message)]
struct Scalar {
    #[prost(string, tag = "1")]
    tag: String,
    /// It is optional so that a zero is written too.
    #[prost(float, optional, tag = "2")]
    simple_value: Option<f32>,
}

/// TensorBoard reads any file with `tfevents` in its name.
fn file_of(mode: Mode) -> String {
    format!("tensorboard/{mode}/events.out.tfevents.pruw")
}

/// Starts the file of `mode` anew.
pub fn start(folder: &Folder, mode: Mode) -> Result<()> {
    let version = Event { file_version: Some("brain.Event:2".into()), ..event_now() };
    folder.write(&file_of(mode), record_of(&version))
}

pub fn add(folder: &Folder, mode: Mode, round: &Round) -> Result<()> {
    let scalar = |tag: String, value: f64| Scalar { tag, simple_value: Some(value as f32) };
    let mut values = vec![
        scalar("bytes/total".into(), round.bytes.total as f64),
        scalar("seconds".into(), round.seconds),
    ];
    values.extend(round.epsilon.map(|epsilon| scalar("epsilon".into(), epsilon)));
    for measure in Measure::present(round.metrics.as_ref(), round.train_loss) {
        // TensorBoard groups tags by what comes before a slash.
        let tag = measure.key().replacen("federated.", "federated/", 1);
        values.extend(measure.of_round(round).map(|value| scalar(tag, value)));
    }
    let event =
        Event { step: round.round as i64, summary: Some(Summary { values }), ..event_now() };
    folder.append(&file_of(mode), &record_of(&event))
}

fn event_now() -> Event {
    let wall_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    Event { wall_time, ..Event::default() }
}

/// The event's length and then the event, each followed by its checksum.
fn record_of(event: &Event) -> Vec<u8> {
    let body = event.encode_to_vec();
    let length = (body.len() as u64).to_le_bytes();
    [&length[..], &masked_checksum(&length), &body, &masked_checksum(&body)].concat()
}

fn masked_checksum(bytes: &[u8]) -> [u8; 4] {
    crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
}
