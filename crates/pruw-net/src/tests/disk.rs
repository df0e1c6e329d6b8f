//! A disk under redb that fails on demand and loses unsynced writes in a crash.

use std::io;
use std::sync::{Arc, Mutex};

use rand::RngExt;
use rand::rngs::StdRng;
use redb::{BackendError, StorageBackend};

#[derive(Debug, Default)]
struct Platter {
    bytes: Vec<u8>,
    /// Each write since the last sync: its offset, what it replaced, and what it wrote.
    unsynced: Vec<(usize, Vec<u8>, Vec<u8>)>,
    /// Handles from before a crash no longer work.
    boot: u64,
    changes_until_failure: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Disk {
    platter: Arc<Mutex<Platter>>,
    boot: u64,
}

impl Disk {
    pub(super) fn handle(&self) -> Self {
        Self { platter: self.platter.clone(), boot: self.platter.lock().unwrap().boot }
    }

    pub(super) fn copy(&self) -> Self {
        let bytes = self.platter.lock().unwrap().bytes.clone();
        Self { platter: Arc::new(Mutex::new(Platter { bytes, ..Platter::default() })), boot: 0 }
    }

    pub(super) fn fail_after(&self, changes: Option<usize>) {
        self.platter.lock().unwrap().changes_until_failure = changes;
    }

    /// A power cut: each unsynced write is lost or kept.
    pub(super) fn crash(&self, rng: &mut StdRng) {
        let platter = &mut *self.platter.lock().unwrap();
        platter.boot += 1;
        let unsynced = std::mem::take(&mut platter.unsynced);
        let undone = unsynced.iter().rev().map(|(at, old, _)| (at, old));
        let kept = unsynced.iter().filter(|_| rng.random()).map(|(at, _, new)| (at, new));
        for (&at, bytes) in undone.chain(kept) {
            if let Some(place) = platter.bytes.get_mut(at..at + bytes.len()) {
                place.copy_from_slice(bytes);
            }
        }
    }

    fn with<T>(
        &self,
        changes: bool,
        act: impl FnOnce(&mut Platter) -> Option<T>,
    ) -> Result<T, BackendError> {
        let mut platter = self.platter.lock().unwrap();
        if platter.boot != self.boot || (changes && platter.changes_until_failure == Some(0)) {
            return Err(BackendError::Io(io::ErrorKind::StorageFull.into()));
        }
        platter.changes_until_failure.iter_mut().for_each(|left| *left -= usize::from(changes));
        act(&mut platter).ok_or(BackendError::Io(io::ErrorKind::UnexpectedEof.into()))
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        self.with(false, |platter| Some(platter.bytes.len() as u64))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.with(false, |platter| {
            out.copy_from_slice(platter.bytes.get(offset as usize..offset as usize + out.len())?);
            Some(())
        })
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.with(true, |platter| {
            platter.bytes.resize(len as usize, 0);
            Some(())
        })
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.with(true, |platter| {
            platter.unsynced.clear();
            Some(())
        })
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.with(true, |platter| {
            let place = platter.bytes.get_mut(offset as usize..offset as usize + data.len())?;
            platter.unsynced.push((offset as usize, place.to_vec(), data.to_vec()));
            place.copy_from_slice(data);
            Some(())
        })
    }
}
