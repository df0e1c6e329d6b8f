//! How a device's messages and refusals travel over HTTP, whatever client sends them.

use crate::tunnel::{packed, through_gateway};
use crate::wire::denial::Denial;
use crate::wire::{Action, Request};
use crate::{Batch, Failure, Message, MessageReader, Outcome, Refusal};

/// Within a turn, the very same request is sent so many times more. Then the device checks in anew.
pub const REPEATS: usize = 3;

const DENIALS: [Denial; 4] = [Denial::Forged, Denial::ReadOnly, Denial::Revoked, Denial::Expired];

/// The calls of a device.
#[derive(Clone, Copy, PartialEq)]
pub enum Path {
    /// It fetches the card.
    Card,
    /// It asks for a turn.
    CheckIn,
    /// It reads in a turn.
    Read,
    /// It writes in a turn.
    Write,
    /// It reads for inference.
    Look,
}

impl Path {
    /// What follows `/v1/` in its URL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Card => "card",
            Self::CheckIn => "check-in",
            Self::Read => "read",
            Self::Write => "write",
            Self::Look => "look",
        }
    }
}

/// The `messages` as one body.
pub fn end_to_end(messages: &[Message]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(messages.iter().map(Message::encoded_len).sum());
    for message in messages {
        bytes.extend(message.preamble());
        bytes.extend(message.body().bytes());
    }
    bytes
}

/// The one call that carries all these `batches`, of a turn or else of a read, and its body.
pub fn request_for(batches: &[Batch], is_turn: bool) -> (Path, Vec<u8>) {
    let messages = packed(batches);
    let path = match messages.first().map(Message::head) {
        _ if !is_turn => Path::Look,
        Some(Ok(Request::Call(sealed))) if matches!(sealed.call.action, Action::Read { .. }) => {
            Path::Read
        }
        _ => Path::Write,
    };
    (path, end_to_end(&messages))
}

/// What came of each of the `batches`, by the `reply` to that call.
pub fn outcomes_of(batches: &[Batch], reply: Result<Vec<u8>, Failure>) -> Vec<Outcome> {
    through_gateway(batches, |_| {
        let body = reply?;
        let mut reader = MessageReader::new(body.len() as u64);
        reader.push(&body).and_then(|()| reader.finish()).map_err(|_| Failure::BadReply)
    })
}

/// The HTTP status of a `denial`.
pub fn status_of(denial: Denial) -> u16 {
    match denial {
        Denial::Forged => 401,
        Denial::ReadOnly => 403,
        Denial::Revoked => 410,
        Denial::Expired => 412,
    }
}

/// What a reply with this `status` and `text` means to a device. A proxy's own page may have any status, so a
/// credential counts as denied only in the gateway's words.
pub fn failure_of(status: u16, text: &str) -> Failure {
    let is_meant =
        |denial: &Denial| status_of(*denial) == status && denial.to_string() == text.trim();
    if let Some(denial) = DENIALS.into_iter().find(is_meant) {
        return Refusal::Denied(denial).into();
    }
    let first = text.lines().next().unwrap_or_default();
    let line: String = first.chars().filter(|letter| !letter.is_control()).take(200).collect();
    let cause = format!("HTTP {status}: {line}");
    match status {
        409 => Refusal::NoTurn.into(),
        408 | 429 | 500..600 => Failure::Unreachable(cause),
        _ => Failure::Down(cause),
    }
}
