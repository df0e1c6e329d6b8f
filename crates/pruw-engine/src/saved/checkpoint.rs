//! Checkpoint files: `PRUWCKPT`, a version, message frames, and a CRC-32 of all that.
//!
//! The first frame's head is JSON; each further frame's body is one shard or table. In
//! version 2, one more frame holds what users have kept, and in version 3 yet another the
//! coordinator's memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use pruw_protocol::{Manifest, Message, MessageReader, Shares, Symbols};
use serde::{Deserialize, Serialize};

use super::files::write_privately;
use super::identity::Identity;
use super::memory::Memory;
use crate::run::Progress;
use crate::store::Contents;
use crate::{Error, States};

const MAGIC: &[u8; 8] = b"PRUWCKPT";
/// The earliest version that holds everything is written.
const WITHOUT_STATES: u32 = 1;
const WITH_STATES: u32 = 2;
const WITH_MEMORY: u32 = 3;
const PREFIX_BYTES: u64 = 12;
const CHECKSUM_BYTES: u64 = 4;

#[derive(Serialize, Deserialize)]
struct Header {
    identity: Identity,
    progress: Progress,
    manifest: Option<Manifest>,
}

/// What a checkpoint holds.
pub(crate) struct Saved {
    pub(crate) progress: Progress,
    pub(crate) contents: Contents,
    pub(crate) states: States,
    pub(crate) memory: Option<Memory>,
}

pub(crate) fn save(path: &Path, identity: Identity, saved: Saved) -> Result<(), Error> {
    let Saved { progress, contents, states, memory } = saved;
    let version = match memory {
        Some(_) => WITH_MEMORY,
        None if states.0.is_empty() => WITHOUT_STATES,
        None => WITH_STATES,
    };
    write_privately(path, |file| {
        let mut checksum = crc32fast::Hasher::new();
        let mut put = |bytes: &[u8]| {
            checksum.update(bytes);
            file.write_all(bytes)
        };
        put(MAGIC)?;
        put(&version.to_le_bytes())?;
        let header =
            serde_json::to_string(&Header { identity, progress, manifest: contents.manifest })?;
        Message::new(&header, Symbols::default()).write(&mut put)?;
        for buffer in contents.buffers.0 {
            Message::new(&(), buffer).write(&mut put)?;
        }
        if version >= WITH_STATES {
            Message::new(&(), Symbols::from(&states.to_bytes()[..])).write(&mut put)?;
        }
        if let Some(memory) = memory {
            Message::new(&(), Symbols::from(&memory.to_bytes()[..])).write(&mut put)?;
        }
        file.write_all(&checksum.finalize().to_le_bytes())
    })
}

/// The description of the task whose checkpoint is at `path`, if that can be read. Only its start
/// is read, so it is not checked.
pub fn stored_description(path: &Path) -> Option<BTreeMap<String, String>> {
    let mut file = File::open(path).ok()?;
    let mut reader = MessageReader::new(file.metadata().ok()?.len());
    let mut start = [0; PREFIX_BYTES as usize + size_of::<u32>()];
    file.read_exact(&mut start).ok()?;
    let head_length = start.last_chunk()?;
    let mut frame = head_length.to_vec();
    let rest = u64::from(u32::from_le_bytes(*head_length)) + size_of::<u64>() as u64;
    file.take(rest).read_to_end(&mut frame).ok()?;
    reader.push(&frame).ok()?;
    let header: String = reader.finish().ok()?.first()?.head().ok()?;
    Some(serde_json::from_str::<Header>(&header).ok()?.identity.task)
}

/// Reads a checkpoint of the run that has `identity`.
pub(crate) fn load(path: &Path, identity: &Identity) -> Result<Saved, Error> {
    let damaged = |cause: &dyn ToString| {
        Error::file(path, format!("the checkpoint is damaged: {}", cause.to_string()))
    };
    let mut file = File::open(path).map_err(Error::io(path))?;
    let size = file.metadata().map_err(Error::io(path))?.len();
    let mut prefix = [0; PREFIX_BYTES as usize];
    if size < PREFIX_BYTES + CHECKSUM_BYTES
        || file.read_exact(&mut prefix).is_err()
        || !prefix.starts_with(MAGIC)
    {
        return Err(damaged(&"it does not begin like one"));
    }
    let Some(version) =
        (WITHOUT_STATES..=WITH_MEMORY).find(|version| prefix.ends_with(&version.to_le_bytes()))
    else {
        return Err(Error::file(
            path,
            "the checkpoint is not of version 1 to 3, which this release reads",
        ));
    };

    let (mut checksum, mut reader) = (crc32fast::Hasher::new(), MessageReader::new(size));
    checksum.update(&prefix);
    let (mut frames, mut framed) =
        (Read::by_ref(&mut file).take(size - PREFIX_BYTES - CHECKSUM_BYTES), Ok(()));
    let mut piece = vec![0; 1 << 20];
    while let count @ 1.. = frames.read(&mut piece).map_err(Error::io(path))? {
        checksum.update(&piece[..count]);
        framed = framed.and_then(|()| reader.push(&piece[..count]));
    }
    let mut stored = [0; CHECKSUM_BYTES as usize];
    file.read_exact(&mut stored).map_err(Error::io(path))?;
    if stored != checksum.finalize().to_le_bytes() {
        return Err(damaged(&"its checksum does not match, so it was cut off or changed"));
    }

    let mut messages = framed.and_then(|()| reader.finish()).map_err(|cause| damaged(&cause))?;
    let memory = messages
        .pop_if(|_| version >= WITH_MEMORY)
        .map(|last| postcard::from_bytes(last.body().bytes()));
    let memory = memory.transpose().map_err(|cause| damaged(&cause))?;
    let states = match messages.pop_if(|_| version >= WITH_STATES) {
        Some(last) => States::from_bytes(last.body().bytes()).map_err(|cause| damaged(&cause))?,
        None => States::default(),
    };
    let [first, rest @ ..] = &messages[..] else { return Err(damaged(&"it is empty")) };
    let header: String = first.head().map_err(|cause| damaged(&cause))?;
    let header: Header = serde_json::from_str(&header).map_err(|cause| damaged(&cause))?;
    if let Some(change) = identity.change_since(&header.identity) {
        return Err(Error::Resume(change));
    }
    let buffers = Shares(rest.iter().map(|message| message.body().clone()).collect());
    Ok(Saved {
        progress: header.progress,
        contents: Contents { manifest: header.manifest, buffers },
        states,
        memory,
    })
}
