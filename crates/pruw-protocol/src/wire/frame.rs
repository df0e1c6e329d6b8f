//! Framing: `head length (u32) · body length (u64) · head · body`, little-endian.
//!
//! The head is a version byte and a postcard value; the body is symbols. Messages, journal records
//! and checkpoints all use this frame.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Refusal, Symbols};

const VERSION: u8 = 2;
const PREFIX_BYTES: usize = 12;

/// One encoded message. Cloning shares the body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    head: Vec<u8>,
    body: Arc<Symbols>,
}

impl Message {
    /// Encodes `head` in front of `body`.
    pub fn new(head: &impl Serialize, body: impl Into<Arc<Symbols>>) -> Self {
        let head = postcard::to_extend(head, vec![VERSION]).expect("heads have known lengths");
        Self { head, body: body.into() }
    }

    pub fn bare(head: &impl Serialize) -> Self {
        Self::new(head, Symbols::default())
    }

    /// Decodes the head.
    pub fn head<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        self.head_of_version(VERSION)
    }

    /// Decodes the head, which must be of this `version`.
    #[doc(hidden)]
    pub fn head_of_version<T: DeserializeOwned>(&self, version: u8) -> Result<T, Refusal> {
        match self.head.split_first() {
            Some((&found, rest)) if found == version => match postcard::take_from_bytes(rest) {
                Ok((head, [])) => Ok(head),
                Ok(_) => Err(Refusal::malformed("its head has bytes left over")),
                Err(error) => Err(Refusal::malformed(error)),
            },
            Some((&other, _)) => Err(Refusal::Version(other)),
            None => Err(Refusal::malformed("its head is empty")),
        }
    }

    /// The symbols.
    pub fn body(&self) -> &Arc<Symbols> {
        &self.body
    }

    /// The size of the whole frame in bytes.
    pub fn encoded_len(&self) -> usize {
        PREFIX_BYTES + self.head.len() + self.body.bytes().len()
    }

    /// Gives the frame to `sink`, in pieces.
    pub fn write<E>(&self, mut sink: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        sink(&self.preamble())?;
        sink(self.body.bytes())
    }

    /// The frame up to the body.
    pub fn preamble(&self) -> Vec<u8> {
        let lengths = ((self.head.len() as u32), self.body.bytes().len() as u64);
        [&lengths.0.to_le_bytes()[..], &lengths.1.to_le_bytes(), &self.head].concat()
    }
}

/// Reassembles messages from bytes that arrive in pieces of any size.
#[derive(Debug)]
pub struct MessageReader {
    limit: u64,
    used: u64,
    prefix: Vec<u8>,
    partial: Option<Partial>,
    messages: Vec<Message>,
}

#[derive(Debug)]
struct Partial {
    head: Vec<u8>,
    body: Symbols,
    head_len: usize,
    body_len: usize,
}

impl MessageReader {
    /// A reader that refuses more than `limit` bytes in all. It allocates as bytes come, not as a
    /// frame claims.
    pub fn new(limit: u64) -> Self {
        Self { limit, used: 0, prefix: Vec::new(), partial: None, messages: Vec::new() }
    }

    /// Takes the next bytes.
    pub fn push(&mut self, mut bytes: &[u8]) -> Result<(), Refusal> {
        while !bytes.is_empty() {
            if self.partial.is_none() {
                let (taken, rest) =
                    bytes.split_at(bytes.len().min(PREFIX_BYTES - self.prefix.len()));
                self.prefix.extend(taken);
                bytes = rest;
                self.begin()?;
            }
            if let Some(Partial { head, body, head_len, body_len }) = &mut self.partial {
                let mut take =
                    |wanted: usize| bytes.split_off(..wanted.min(bytes.len())).unwrap_or_default();
                head.extend(take(*head_len - head.len()));
                body.extend(take(*body_len - body.bytes().len()), *body_len);
            }
            let complete =
                |p: &mut Partial| (p.head.len(), p.body.bytes().len()) == (p.head_len, p.body_len);
            if let Some(Partial { head, body, .. }) = self.partial.take_if(complete) {
                self.messages.push(Message { head, body: body.into() });
            }
        }
        Ok(())
    }

    /// Starts a message once its prefix is whole.
    fn begin(&mut self) -> Result<(), Refusal> {
        let Some((head, body)) = self.prefix.split_first_chunk() else { return Ok(()) };
        let Ok(body) = body.try_into() else { return Ok(()) };
        let head = u32::from_le_bytes(*head);
        let body = u64::from_le_bytes(body);
        if head == 0 {
            return Err(Refusal::malformed("its head is empty"));
        }
        self.used = self.used.saturating_add(body).saturating_add(u64::from(head) + 12);
        if self.used > self.limit {
            return Err(Refusal::TooLarge { limit: self.limit });
        }
        self.prefix.clear();
        let head_len = head as usize;
        let body_len = body as usize;
        self.partial =
            Some(Partial { head: Vec::new(), body: Symbols::default(), head_len, body_len });
        Ok(())
    }

    /// How many messages are whole so far.
    pub fn count(&self) -> usize {
        self.messages.len()
    }

    /// The messages, unless the bytes ended inside one.
    pub fn finish(self) -> Result<Vec<Message>, Refusal> {
        if self.partial.is_some() || !self.prefix.is_empty() {
            return Err(Refusal::malformed("it is cut off"));
        }
        Ok(self.messages)
    }
}
