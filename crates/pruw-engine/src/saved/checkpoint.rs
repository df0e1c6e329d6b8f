//! Checkpoint files. Their body is a list of message frames.
//!
//! The first frame's head is JSON. Then comes a frame for each shard or table, one for what users
//! have kept, and one for the coordinator's memory.

use std::fmt;
use std::fs::File;
use std::path::Path;

use pruw_coordinator::{Contents, Memory, Progress};
use pruw_files::{Envelope, Unopenable};
use pruw_model::{Error, Identity, UserStates};
use pruw_protocol::{Manifest, Message, MessageReader, Shares, Symbols};
use serde::{Deserialize, Serialize};

use super::files::write_privately;

const ENVELOPE: Envelope = Envelope { magic: b"PRUWCKPT", version: 4, checks_prefix: true };

pub(crate) const DAMAGED: &str = "the checkpoint is damaged";

#[derive(Serialize, Deserialize)]
struct Header {
    identity: Identity,
    progress: Progress,
    manifest: Option<Manifest>,
}

/// What a checkpoint holds.
pub(crate) struct Checkpoint {
    pub(crate) progress: Progress,
    pub(crate) contents: Contents,
    pub(crate) states: UserStates,
    /// It is empty if rounds need none, or if a cluster's coordinator keeps it in its own folder.
    pub(crate) memory: Memory,
}

impl Checkpoint {
    pub(crate) fn save(self, path: &Path, identity: Identity) -> Result<(), Error> {
        let header = Header { identity, progress: self.progress, manifest: self.contents.manifest };
        let mut bodies = self.contents.buffers.0;
        bodies.push(Symbols::from(&self.states.to_bytes()[..]).into());
        bodies.push(Symbols::from(&self.memory.to_bytes()[..]).into());
        write_privately(path, |file| {
            ENVELOPE.write_pieces(file, |mut sink| {
                Message::new(&serde_json::to_string(&header)?, Symbols::default())
                    .write(&mut sink)?;
                for body in bodies {
                    Message::new(&(), body).write(&mut sink)?;
                }
                Ok(())
            })
        })
    }

    /// Reads a checkpoint of the run that has `identity`.
    pub(crate) fn load(path: &Path, identity: &Identity) -> Result<Self, Error> {
        let (checkpoint, stored) = Self::open(path)?;
        match identity.change_since(&stored) {
            Some(change) => Err(Error::Changed(change)),
            None => Ok(checkpoint),
        }
    }

    /// Reads a checkpoint of any run, and gives that run's identity too.
    pub(crate) fn open(path: &Path) -> Result<(Self, Identity), Error> {
        let frames = read_frames(path)?;
        let [header, buffers @ .., states, memory] = &frames[..] else {
            return Err(damaged(path, "it is empty"));
        };
        let header: String = header.head().map_err(|cause| damaged(path, cause))?;
        let header: Header = serde_json::from_str(&header).map_err(|cause| damaged(path, cause))?;
        let states =
            UserStates::from_bytes(states.body().bytes()).map_err(|cause| damaged(path, cause))?;
        let memory =
            postcard::from_bytes(memory.body().bytes()).map_err(|cause| damaged(path, cause))?;
        let buffers = Shares(buffers.iter().map(|frame| frame.body().clone()).collect());
        let contents = Contents { manifest: header.manifest, buffers };
        Ok((Self { progress: header.progress, contents, states, memory }, header.identity))
    }
}

fn read_frames(path: &Path) -> Result<Vec<Message>, Error> {
    let file = File::open(path).map_err(Error::io(path))?;
    let size = file.metadata().map_err(Error::io(path))?.len();
    let mut reader = MessageReader::new(size);
    // A wrong checksum says more than a bad frame does, so reading goes on after one.
    let mut framing = Ok(());
    let opened = ENVELOPE.read_pieces(file, size, |piece| {
        if framing.is_ok() {
            framing = reader.push(piece);
        }
    });
    let version = opened.map_err(|problem| match problem {
        Unopenable::OtherKind => damaged(path, "it does not begin like one"),
        Unopenable::UnknownVersion => {
            let latest = ENVELOPE.version;
            Error::file(
                path,
                format!("the checkpoint is of a later version: this release reads up to {latest}"),
            )
        }
        Unopenable::WrongChecksum => {
            damaged(path, "its checksum does not match, so it was cut off or changed")
        }
        Unopenable::Io(cause) => Error::io(path)(cause),
    })?;
    framing.map_err(|cause| damaged(path, cause))?;
    let mut frames = reader.finish().map_err(|cause| damaged(path, cause))?;
    pruw_migrate::checkpoint(version, &mut frames).map_err(|cause| damaged(path, cause))?;
    Ok(frames)
}

fn damaged(path: &Path, cause: impl fmt::Display) -> Error {
    Error::file(path, format!("{DAMAGED}: {cause}"))
}
