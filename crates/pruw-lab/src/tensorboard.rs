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
    #[prost(message, optional, tag = "7")]
    session_log: Option<SessionLog>,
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

#[derive(Message)]
struct SessionLog {
    /// 1 is a start, at which TensorBoard forgets what it has from that step on.
    #[prost(int32, tag = "1")]
    status: i32,
}

/// Begins another file for `mode`, since a running TensorBoard never reads one twice. It gives the file's name, and the
/// rounds that it need not have: those that are `logged`, if there are earlier files.
pub fn start(folder: &Folder, mode: Mode, logged: usize) -> Result<(String, usize)> {
    // TensorBoard reads the files with `tfevents` in their names, in the order of those.
    let first = format!("tensorboard/{mode}/events.out.tfevents.pruw");
    let mut file = first.clone();
    for number in 1.. {
        if !folder.path.join(&file).exists() {
            break;
        }
        file = format!("{first}.{number:06}");
    }
    let shown = if file == first { 0 } else { logged };
    let version = Event { file_version: Some("brain.Event:2".into()), ..event_now() };
    let start = Event {
        step: shown as i64 + 1,
        session_log: Some(SessionLog { status: 1 }),
        ..event_now()
    };
    folder.write(&file, [record_of(&version), record_of(&start)].concat())?;
    Ok((file, shown))
}

pub fn add(folder: &Folder, file: &str, round: &Round) -> Result<()> {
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
    folder.append(file, &record_of(&event))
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
