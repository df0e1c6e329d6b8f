//! A device's own folder, with its secret, its memory and the card that it has last seen.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use pruw_client::DeviceMemory;
use pruw_files::Envelope;
use pruw_model::Error;

use crate::saved::files::write_privately;

const MEMORY: &str = "memory";
const CARD: &str = "card";
const ENVELOPE: Envelope = Envelope { magic: b"PRUWDEVC", version: 1, checks_prefix: true };

pub(super) struct DeviceFolder {
    path: PathBuf,
    _lock: File,
}

impl DeviceFolder {
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        pruw_files::make_folder(path).map_err(Error::io(path))?;
        let lock = File::options()
            .append(true)
            .create(true)
            .open(path.join("lock"))
            .map_err(Error::io(path))?;
        // Where files cannot be locked, do without.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::file(path, "another device is using this folder"));
        }
        Ok(Self { path: path.into(), _lock: lock })
    }

    /// A device that has lost its folder begins afresh.
    pub(super) fn memory(&self) -> Result<DeviceMemory, Error> {
        let path = self.path.join(MEMORY);
        let file = match fs::read(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(DeviceMemory::default()),
            file => file.map_err(Error::io(&path))?,
        };
        let memory = ENVELOPE.open(&file).and_then(|body| postcard::from_bytes(&body).ok());
        memory.ok_or_else(|| {
            Error::file(
                &path,
                "the device's state is damaged, or of a later version: delete it to begin afresh",
            )
        })
    }

    pub(super) fn keep_memory(&self, memory: &DeviceMemory) -> Result<(), Error> {
        write_privately(&self.path.join(MEMORY), |file| {
            ENVELOPE.write(file, &postcard::to_allocvec(memory).expect("bytes serialise"))
        })
    }

    /// It only saves a download, so it may be missing or damaged.
    pub(super) fn card(&self) -> Vec<u8> {
        fs::read(self.path.join(CARD)).unwrap_or_default()
    }

    pub(super) fn keep_card(&self, card: &[u8]) -> Result<(), Error> {
        write_privately(&self.path.join(CARD), |file| file.write_all(card))
    }
}
